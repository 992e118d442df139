//! Starts handlers, one at a time for each agent, and applies their effects when they end.

use agent_api::Reason;
use agent_api::abi::{JSON_PACKET, flag};

use crate::balancer::GroupAddress;
use crate::bytes::Bytes;
use crate::event::{Envelope, Event, Recipient, Sender, because};
use crate::frame::Outcome;
use crate::job::{Disposition, Effect, IdleJob};
use crate::journal::{Key, Row, Table};
use crate::meta::{AgentMeta, TraceContext};
use crate::residents::{Role, StayOrigin};
use crate::{
    HandlerError, Job, JobSnapshot, Measurement, Outputs, Record, Rule, Server, ServerId, Span,
    Time, limits,
};

/// A job keeps room for this many effects between its handlers.
const KEPT_EFFECTS: usize = 16;
/// How a library from before cancellation answers that event. It has no other way to say so.
const CANCEL_IS_UNKNOWN: &str = "event 12 is newer than this library; build it again";

#[derive(Default)]
pub(super) struct Counts {
    /// How many jobs are with the backend.
    pub running: usize,
    /// How many handlers have begun, and how many have ended, on behalf of a workload.
    pub begun_for_workloads: u64,
    pub ended_for_workloads: u64,
}

impl Counts {
    #[inline(always)]
    pub fn ended(&mut self, job: &Job) {
        self.running -= 1;
        self.ended_for_workloads += u64::from(job.for_workload);
    }
}

impl Server {
    /// Takes back a job whose handler ended at `ended`, which live may be a moment before `now`.
    pub fn handler_ended(
        &mut self,
        now: Time,
        mut job: Box<Job>,
        ended: Time,
        out: &mut impl Outputs,
    ) {
        self.env.now = now;
        self.handlers.ended(&job);
        job.handler.meta.has_run = true;
        let resident = &mut self.residents[job.slot];
        debug_assert!(
            resident.id == job.agent() && resident.job.is_none(),
            "the job was given out"
        );
        resident.since = now;
        let has_failed = matches!(job.handler.disposition, Disposition::Fail(_));
        let mut is_simple = self.stationary.is_booted()
            & (self.env.flags == 0)
            & resident.is_simple()
            & (job.handler.form == Rule::Trusted);
        match &mut resident.role {
            Role::Mobile(visit) => visit.add_handler(&mut job, ended),
            Role::Stationary(instance) => {
                let mail = match &job.event {
                    Event::Mail(message) => Some((job.handler.queued, message.sender.arrived)),
                    other => {
                        is_simple &= !matches!(other, Event::Create(_));
                        None
                    }
                };
                is_simple &= instance.failures == 0;
                job.handler.holds_thread &= !has_failed;
                let holds = job.handler.holds_thread;
                self.stationary[instance.index].handler_ended(now, instance, mail, holds);
            }
            Role::Vacant => unreachable!("an agent keeps its slot while its handler runs"),
        }
        if !is_simple || job.handler.effects.len() > 1 || has_failed {
            self.handler_ended_slow(job, out);
            return self.end_input(out);
        }
        if let Some(effect) = job.handler.effects.pop() {
            self.apply(&mut job, effect, out);
        }
        match job.handler.disposition {
            Disposition::Stay => self.run_next(job, out),
            _ => self.leave_or_end(job, out),
        }
        self.end_input(out);
    }

    /// Ends a handler whose outside `effect` has not returned within `timeout`. The agent fails, or
    /// goes on from its checkpoint. If the handler's job ever comes back, the backend drops it.
    pub fn time_out(
        &mut self,
        now: Time,
        handler: JobSnapshot,
        effect: &str,
        timeout: Span,
        out: &mut impl Outputs,
    ) {
        let slot = self.residents.slot_of(handler.agent()).expect("an agent in a handler is here");
        let (mut job, failure) =
            handler.into_timed_out_job(effect, timeout, self.env.flags, &self.env.info);
        let resident = &mut self.residents[slot];
        (job.slot, job.due, job.started) = (slot, resident.since, resident.since);
        if let Some(failure) = failure {
            resident.put_next(&mut self.env, failure);
        }
        self.handler_ended(now, job, now, out);
    }

    /// The rest of [`Server::handler_ended`], with the steps that most handlers do not need.
    #[inline(never)]
    fn handler_ended_slow(&mut self, mut job: Box<Job>, out: &mut impl Outputs) {
        if job.is_stationary() && matches!(job.event, Event::Create(_)) {
            self.stationary.note_created(self.residents[job.slot].instance());
        }
        if self.residents[job.slot].open_count() > limits::OPEN {
            let text = format!("it has over {} open requests, timers and watches", limits::OPEN);
            job.handler.disposition = Disposition::failure(text);
        }
        if job.handler.is_confined() {
            self.residents[job.slot].check_confined_effects(&mut job);
        }
        if self.env.flags & flag::VERIFY != 0 {
            self.env.record(Record::Handler(job.take_fingerprint()), out);
        }
        if let Event::Outcome(outcome) = &job.event {
            self.env.record(outcome.record(None, true), out);
        }
        self.env.journal.delete(Key::agent(Table::Handling, job.agent()));
        self.env.journal.touch(job.agent());
        let mut effects = std::mem::take(&mut job.handler.effects);
        if let Disposition::Fail(_) = job.handler.disposition {
            effects.retain(|effect| matches!(effect, Effect::Log { .. } | Effect::Status(_)));
        }
        effects.drain(..).for_each(|effect| self.apply(&mut job, effect, out));
        effects.shrink_to(KEPT_EFFECTS);
        job.handler.effects = effects;
        let stays = matches!(job.handler.disposition, Disposition::Stay);
        if self.env.flags & flag::KEEP != 0 && (stays || job.is_stationary()) {
            let (key, state) =
                (Key::agent(Table::State, job.agent()), std::mem::take(&mut job.handler.state));
            self.env.journal.put(key, || Row::State(job.to_payload(state)));
        }
        if self.residents[job.slot].cancellation().is_some() {
            self.cancelled_handler_ended(&job);
        }
        let is_terminated = self.residents[job.slot].termination().is_some();
        match job.handler.disposition {
            Disposition::Stay | Disposition::Go { .. } | Disposition::GoToGroup { .. }
                if is_terminated =>
            {
                self.carry_out_termination(job, out)
            }
            Disposition::Stay if job.is_stationary() => self.instance_succeeded(job, out),
            Disposition::Stay => self.run_next(job, out),
            _ => self.leave_or_end(job, out),
        }
    }

    #[inline]
    fn leave_or_end(&mut self, mut job: Box<Job>, out: &mut impl Outputs) {
        match std::mem::replace(&mut job.handler.disposition, Disposition::Stay) {
            Disposition::Go { to, timeout } => self.depart(job, to, timeout, out),
            Disposition::GoToGroup { group, timeout } => {
                self.depart_to_group(job, group, timeout, out)
            }
            Disposition::Finish(result) => self.end_agent(job, Ok(result), out),
            Disposition::Fail(error) => self.handler_failed(job, &error, out),
            Disposition::Stay => unreachable!("an agent that stays gets its next event"),
        }
    }

    #[cold]
    fn handler_failed(&mut self, job: Box<Job>, error: &HandlerError, out: &mut impl Outputs) {
        let (kind, handler, server) = (job.kind_name(), job.event.handler(), &self.env.info.name);
        let mut text = match &job.event {
            Event::Cancel { why, .. } if error.text == CANCEL_IS_UNKNOWN => {
                format!("{kind} failed on {server}: {why}")
            }
            _ if error.server.is_some() || job.handler.code.is_workflow(job.handler.meta.kind) => {
                format!("{kind} failed on {}: {error}", error.server.as_deref().unwrap_or(server))
            }
            _ => format!("{kind} failed in {handler} on {server}: {error}"),
        };
        self.stationary.hide_secrets(&job, &mut text);
        self.retract_asks(job.slot, out);
        match self.residents[job.slot].is_mobile() {
            true => self.end_agent(job, Err(text), out),
            false => self.instance_failed(job, text, out),
        }
    }

    #[inline(always)]
    fn apply(&mut self, job: &mut Job, effect: Effect, out: &mut impl Outputs) {
        let slot = job.slot;
        match effect {
            Effect::Mail { server, to, mut message, timeout } => {
                message.sender.slot = slot as u32;
                if message.sender.ask != 0 {
                    self.open_ask(job, &mut message, to.on(server), timeout);
                }
                match to {
                    Recipient::Stationary(id)
                        if (server == self.env.here()) & self.residents[slot].rare.is_none() =>
                    {
                        self.send_locally(id, message, out)
                    }
                    _ => self.send_in_order(slot, to.on(server), server, message, timeout, out),
                }
            }
            Effect::Answer { request, mut packet } => {
                if let Err(refusal) = &mut packet {
                    self.stationary.hide_secrets(job, &mut refusal.text);
                }
                if let Some(sender) = self.residents[slot].owed.remove(request) {
                    let is_json = |packet: &Bytes| packet.first() == Some(&JSON_PACKET);
                    if job.handler.form == Rule::Confined
                        && sender.ask == Sender::REQUEST
                        && !packet.as_ref().map_or(true, is_json)
                    {
                        packet = Err(because(Reason::AgentFailed, "its reply is not JSON"));
                    }
                    self.answer(job.agent(), sender, packet, out);
                }
            }
            rare => self.apply_rare(job, rare, out),
        }
    }

    #[inline(never)]
    fn apply_rare(&mut self, job: &mut Job, effect: Effect, out: &mut impl Outputs) {
        let (slot, agent) = (job.slot, job.agent());
        match effect {
            Effect::Mail { .. } | Effect::Answer { .. } => unreachable!("`apply` has taken these"),
            Effect::GroupMail { group, to, message, timeout } => {
                self.send_to_group(job, (group, to), message, timeout, out)
            }
            Effect::Abandon(ask) => self.abandon_ask(slot, ask, out),
            Effect::UseThreads(limit) => self.use_threads(slot, limit),
            Effect::RefuseStray(why) => self.refuse_stray(job, why, out),
            Effect::Timer { name, after } => {
                let after = after.map(|after| (after, job.handler.next_context()));
                self.residents[slot].set_timer(&mut self.env, slot, name, after);
            }
            Effect::Create { mut meta, args } => {
                if self.admit_child(job, &mut meta, None, out) {
                    self.create(job.handler.code, *meta, args.into(), out);
                }
            }
            Effect::CreateFrom(mut pending) => {
                if self.admit_child(job, &mut pending.meta, None, out) {
                    self.create_when_loaded(pending, out);
                }
            }
            Effect::Clone { mut meta, state, mut to } => {
                if let Ok(group) = &mut to
                    && self.env.info.directory.is_group(*group)
                {
                    let address = GroupAddress { group: *group, agent: None };
                    *group = self.pick_member(address, meta.draws.context.key);
                }
                if self.admit_child(job, &mut meta, to.as_ref().ok().copied(), out) {
                    let mut child =
                        self.add_mobile(job.handler.code, *meta, StayOrigin::WithoutArrival);
                    child.handler.state = state;
                    to.iter().for_each(|&to| self.mail.remember_location(child.agent(), to));
                    self.depart(child, to, limits::CONNECT_TIMEOUT, out);
                }
            }
            Effect::Cancel(child) => self.cancel_child(job, child, out),
            Effect::Status(json) => self.publish_status(&mut job.handler.meta, json, out),
            Effect::Itinerary(servers) => self.push_code_ahead(job, &servers, out),
            Effect::Board { path, change } => self.change_board(job, path, *change, out),
            Effect::Watch { path, on: true } => self.watch(job, &path, out),
            Effect::Watch { path, on: false } => self.residents.unwatch(slot, &path),
            Effect::Tell(event) => self.deliver(slot, *event, out),
            Effect::Measure(measured) => {
                let ((name, mut what), workload) = (*measured, job.workload());
                if let Measurement::Event(details) = &mut what {
                    self.stationary.hide_secrets(job, details);
                }
                self.env.record(Record::Measured { workload, agent, name, what }, out);
            }
            Effect::Log { warning, mut text } => {
                self.stationary.hide_secrets(job, &mut text);
                self.env.record(Record::Log { agent, warning, text }, out);
            }
        }
    }

    /// Notes a new agent, which may be going `to` another server, and gives it its parent's deadline.
    /// If there is no room, it fails, and this returns false.
    #[inline(never)]
    fn admit_child(
        &mut self,
        parent: &Job,
        child: &mut AgentMeta,
        to: Option<ServerId>,
        out: &mut impl Outputs,
    ) -> bool {
        let (agent, workload, creator) = (child.id, child.workload(), parent.agent());
        self.env.record(Record::Created { workload, agent, creator, within: parent.trace() }, out);
        // A mobile agent is refused a child past the limit, and a stationary one is not.
        let most = parent.is_stationary().then_some(self.env.limits.clones);
        let on = to.unwrap_or(self.env.here());
        self.residents[parent.slot].rare().children.add(agent, on, most);
        if let Err(full) = self.residents.room_for(&self.env, child) {
            self.take_outcome(Outcome::of(child, Err(full.text)), out);
            return false;
        }
        self.residents[parent.slot].pass_on_time_left(self.env.now, &parent.handler.meta, child);
        true
    }

    /// Starts the agent's handler for `event` or, if one is running, leaves it in the mailbox.
    #[inline(never)]
    pub(super) fn deliver(&mut self, slot: usize, event: Event, out: &mut impl Outputs) {
        let resident = &mut self.residents[slot];
        match resident.job.take() {
            Some(job) => self.handle(job, event, out),
            None => {
                self.env.journal.touch(resident.id);
                resident.mailbox.push(&mut self.env.journal, resident.id, event);
            }
        }
    }

    /// Starts the handler for the agent's next event, or leaves the agent idle.
    #[inline(always)]
    pub(super) fn run_next(&mut self, mut job: Box<Job>, out: &mut impl Outputs) {
        let is_crowded = self.residents.is_crowded();
        let resident = &mut self.residents[job.slot];
        if !resident.mailbox.is_empty() {
            return self.run_from_mailbox(job, out);
        }
        if let Role::Stationary(instance) = &mut resident.role
            && !instance.holds_thread
            && let Some(message) =
                self.stationary[instance.index].next_message(&mut self.env, job.slot, instance)
        {
            return self.handle_mail(job, message, out);
        }
        job.rest();
        resident.job = IdleJob::of(job, is_crowded);
    }

    #[inline(never)]
    fn run_from_mailbox(&mut self, job: Box<Job>, out: &mut impl Outputs) {
        while let Some(event) =
            self.residents[job.slot].mailbox.pop(&mut self.env.journal, job.agent())
        {
            if !matches!(&event, Event::Mail(message) if self.is_abandoned(job.slot, message)) {
                return self.handle(job, event, out);
            }
        }
        if job.is_stationary() {
            self.instance_succeeded(job, out)
        } else {
            self.run_next(job, out)
        }
    }

    #[inline(never)]
    pub(super) fn handle(&mut self, mut job: Box<Job>, mut event: Event, out: &mut impl Outputs) {
        let resident = &mut self.residents[job.slot];
        match event {
            Event::Mail(message) => return self.handle_mail(job, message, out),
            // The slow path records the outcome as read.
            Event::Outcome(_) => resident.use_slow_path(),
            Event::Timer { ref name, .. } => drop(resident.rare().timers.remove(name)),
            Event::Change(ref path) => drop(resident.rare().changed.remove(path)),
            Event::Cancel { ref mut left, .. } => {
                *left = resident.time_left(self.env.now).unwrap_or_default()
            }
            _ => {}
        }
        let context = event.context();
        job.handler.queued = Span::ZERO;
        self.run(job, || event, context, out);
    }

    #[inline]
    pub(super) fn handle_mail(
        &mut self,
        mut job: Box<Job>,
        message: Box<Envelope>,
        out: &mut impl Outputs,
    ) {
        job.request = 0;
        if message.sender.ask != 0 {
            job.request = job.handler.meta.next_serial();
            if self.residents[job.slot].owed.insert(job.request, message.sender) > limits::OPEN {
                self.drop_oldest_request(job.slot, out);
            }
        }
        job.handler.queued = self.env.now - message.sender.arrived;
        let context = message.context;
        self.run(job, || Event::Mail(message), Some(context), out);
    }

    /// Starts a handler that was started before, and whose event is in the journal.
    pub(super) fn handle_again(&mut self, job: Box<Job>, event: Event, out: &mut impl Outputs) {
        self.env.journal.delete(Key::agent(Table::Handling, job.agent()));
        self.handle(job, event, out);
    }

    /// Hands the job to the backend. The event must need none of the steps of [`Server::handle`].
    #[inline(always)]
    pub(super) fn run(
        &mut self,
        mut job: Box<Job>,
        event: impl FnOnce() -> Event,
        context: Option<TraceContext>,
        out: &mut impl Outputs,
    ) {
        let (now, resident) = (self.env.now, &mut self.residents[job.slot]);
        debug_assert!(resident.job.is_none(), "an agent runs one handler at a time");
        (resident.since, job.due) = (now, now);
        if let Role::Stationary(instance) = &resident.role {
            self.stationary[instance.index].handler_began(now, instance);
        }
        job.prepare(event, context, &self.board);
        self.handlers.begun_for_workloads += u64::from(job.for_workload);
        self.handlers.running += 1;
        if self.env.flags & flag::KEEP != 0 {
            self.write_event(&mut job);
        }
        out.run(job);
    }

    #[inline(never)]
    fn write_event(&mut self, job: &mut Job) {
        let journal = &mut self.env.journal;
        // A stationary agent's arguments may hold secrets, and come from its scenario anyway.
        if !(job.is_stationary() && matches!(job.event, Event::Create(_))) {
            journal
                .add(Key::agent(Table::Handling, job.agent()), || Row::Handling(job.event.clone()));
        }
        journal.touch(job.agent());
        job.commit = journal.next_commit();
    }

    #[cold]
    fn drop_oldest_request(&mut self, slot: usize, out: &mut impl Outputs) {
        let resident = &mut self.residents[slot];
        let (_, sender) = resident.owed.pop_oldest().expect("it has too many requests");
        let (from, most) = (resident.id, limits::OPEN);
        let text = format!("{from} has left over {most} requests unanswered");
        self.answer_anywhere(from, sender, Err(because(Reason::MailboxFull, text)), out);
    }
}
