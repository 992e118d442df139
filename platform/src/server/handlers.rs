//! Starting handlers, one at a time for each agent, and applying their effects when they end.

use std::hash::BuildHasher;

use agent_api::abi::flag;
use agent_api::{Reason, codec};

use crate::event::{Event, Letter, trouble};
use crate::frame::Outcome;
use crate::job::{Effect, Ending};
use crate::passport::{Cause, Passport};
use crate::resident::{Began, Role};
use crate::{Fault, Fingerprint, Job, Outputs, Record, Server, Span, Time, limits};

/// A job keeps room for this many effects between its handlers.
const KEPT_EFFECTS: usize = 16;

impl Server {
    /// Takes back a job whose handler ended at `ended`, which live may be a moment before `now`.
    pub fn handler_ended(
        &mut self,
        now: Time,
        mut job: Box<Job>,
        ended: Time,
        out: &mut impl Outputs,
    ) {
        self.now = now;
        self.running -= 1;
        self.served.1 += u64::from(job.for_workload);
        job.turn.passport.has_run = true;
        let resident = &mut self.residents[job.slot];
        match &mut resident.role {
            Role::Mobile(visit) => visit.handlers = (visit.handlers.0.min(job.started), ended),
            Role::Stationary { index, .. } => {
                let gauge = &mut self.stationary[*index].gauge;
                gauge.busy.lower(now);
                if let Event::Mail(letter) = &job.event {
                    gauge.left(job.turn.queued, now - letter.sender.arrived);
                }
            }
            Role::Vacant => {}
        }
        let is_usual = (self.booting == 0) & (self.flags == 0) & resident.holds_little();
        if !is_usual || job.turn.effects.len() > 1 || matches!(job.turn.ending, Ending::Fail(_)) {
            self.end_unusual(&mut job, out);
        } else if let Some(effect) = job.turn.effects.pop() {
            self.apply(&mut job, effect, out);
        }
        match job.turn.ending {
            Ending::Stay => self.next_turn(job, out),
            _ => self.end_here(job, out),
        }
        self.settle(out);
    }

    /// What most handlers do not need, and then all the effects.
    #[inline(never)]
    fn end_unusual(&mut self, job: &mut Job, out: &mut impl Outputs) {
        if self.booting > 0 && job.turn.stationary && matches!(job.event, Event::Create(_)) {
            self.booting -= 1;
        }
        if self.residents[job.slot].open() > limits::OPEN {
            let text = format!("it has over {} open requests, timers and watches", limits::OPEN);
            job.turn.ending = Ending::failure(text);
        }
        if self.flags & flag::VERIFY != 0 {
            out.record(self.now, Record::Handler(fingerprint(job)));
        }
        let mut effects = std::mem::take(&mut job.turn.effects);
        if let Ending::Fail(_) = job.turn.ending {
            effects.retain(|effect| matches!(effect, Effect::Log { .. }));
        }
        effects.drain(..).for_each(|effect| self.apply(job, effect, out));
        effects.shrink_to(KEPT_EFFECTS);
        job.turn.effects = effects;
    }

    #[inline]
    fn end_here(&mut self, mut job: Box<Job>, out: &mut impl Outputs) {
        match std::mem::replace(&mut job.turn.ending, Ending::Stay) {
            Ending::Go { to, timeout } => self.depart(job, to, timeout, out),
            Ending::Finish(result) => self.end_agent(job, Ok(result), out),
            Ending::Fail(fault) => self.fail(job, &fault, out),
            Ending::Stay => {}
        }
    }

    #[cold]
    fn fail(&mut self, job: Box<Job>, fault: &Fault, out: &mut impl Outputs) {
        let kind = job.kind_name();
        let (handler, server) = (job.event.handler(), &self.place.name);
        let text = format!("{kind} failed in {handler} on {server}: {fault}");
        match self.residents[job.slot].role {
            Role::Stationary { index, .. } => self.restart(index, job, text, out),
            _ => self.end_agent(job, Err(text), out),
        }
    }

    #[inline(always)]
    fn apply(&mut self, job: &mut Job, effect: Effect, out: &mut impl Outputs) {
        let slot = job.slot;
        match effect {
            Effect::Mail { server, to, mut letter, timeout } => {
                letter.sender.slot = slot as u32;
                if letter.sender.ask != 0 {
                    self.open_ask(slot, letter.sender.ask, timeout, job.turn.follow_up());
                }
                self.post(server, to, letter, out);
            }
            Effect::Answer { request, packet } => {
                if let Some(sender) = self.residents[slot].owed.remove(request) {
                    self.answer(job.agent(), sender, packet, out);
                }
            }
            rare => self.apply_rare(job, rare, out),
        }
    }

    #[inline(never)]
    fn apply_rare(&mut self, job: &mut Job, effect: Effect, out: &mut impl Outputs) {
        let slot = job.slot;
        match effect {
            Effect::Mail { .. } | Effect::Answer { .. } => {}
            Effect::Timer { name, after } => {
                self.set_timer(slot, name, after.map(|after| (after, job.turn.follow_up())));
            }
            Effect::Create { passport, args } => {
                if let Some(child) = self.make_child(job, *passport, out) {
                    self.begin_turn(child, Event::Create(args.into()), out);
                }
            }
            Effect::Clone { passport, state, to } => {
                if let Some(mut child) = self.make_child(job, *passport, out) {
                    child.turn.state = state;
                    self.depart(child, to, limits::CONNECT_TIMEOUT, out);
                }
            }
            Effect::Board { path, change } => self.change_board(job, path, *change, out),
            Effect::Watch { path, on } => self.watch(job, path, on, out),
            Effect::Tell(event) => self.deliver(slot, *event, out),
            Effect::Measure(measured) => {
                let ((name, what), workload) = (*measured, job.workload());
                out.record(self.now, Record::Measured { workload, agent: job.agent(), name, what });
            }
            Effect::Log { warning, text } => {
                out.record(self.now, Record::Log { agent: job.agent(), warning, text });
            }
        }
    }

    #[inline(never)]
    fn make_child(
        &mut self,
        parent: &Job,
        passport: Passport,
        out: &mut impl Outputs,
    ) -> Option<Box<Job>> {
        let (agent, workload) = (passport.id, passport.workload());
        out.record(self.now, Record::Created { workload, agent, creator: parent.agent() });
        if let Err(full) = self.room_for_agent() {
            self.take_outcome(Outcome::of(&passport, Err(full.text)), out);
            return None;
        }
        Some(self.house(parent.turn.code, passport, Role::mobile(self.now, Began::WithoutArrival)))
    }

    /// Starts the agent's handler for `event` or, if one is running, leaves it in the mailbox.
    #[inline(never)]
    pub(super) fn deliver(&mut self, slot: usize, event: Event, out: &mut impl Outputs) {
        let resident = &mut self.residents[slot];
        match resident.job.take() {
            Some(job) => self.begin_turn(job, event, out),
            None => resident.mailbox.push_back(event),
        }
    }

    /// Gives the agent its next event, or lets it rest.
    #[inline(always)]
    fn next_turn(&mut self, mut job: Box<Job>, out: &mut impl Outputs) {
        let resident = &mut self.residents[job.slot];
        if !resident.mailbox.is_empty() {
            return self.next_from_mailbox(job, out);
        }
        if let Role::Stationary { index, listed } = &mut resident.role
            && let Some(letter) = self.stationary[*index].next_for(self.now, job.slot, listed)
        {
            return self.begin_mail(job, letter, out);
        }
        job.rest();
        resident.job = Some(job);
    }

    #[inline(never)]
    fn next_from_mailbox(&mut self, job: Box<Job>, out: &mut impl Outputs) {
        if let Some(event) = self.residents[job.slot].mailbox.pop_front() {
            self.begin_turn(job, event, out);
        }
    }

    #[inline(never)]
    pub(super) fn begin_turn(&mut self, mut job: Box<Job>, event: Event, out: &mut impl Outputs) {
        let resident = &mut self.residents[job.slot];
        match event {
            Event::Mail(letter) => return self.begin_mail(job, letter, out),
            Event::Outcome(ref outcome) => out.record(self.now, outcome.record(None, true)),
            Event::Timer { ref name, .. } => drop(resident.extras().timers.remove(name)),
            Event::Change(ref path) => drop(resident.extras().changed.remove(path)),
            _ => {}
        }
        let cause = event.cause();
        job.turn.queued = Span::ZERO;
        self.run(job, || event, cause, out);
    }

    #[inline]
    pub(super) fn begin_mail(
        &mut self,
        mut job: Box<Job>,
        letter: Box<Letter>,
        out: &mut impl Outputs,
    ) {
        job.request = 0;
        if letter.sender.ask != 0 {
            job.request = job.turn.passport.next_serial();
            if self.residents[job.slot].owed.insert(job.request, letter.sender) > limits::OPEN {
                self.drop_oldest_request(job.slot, out);
            }
        }
        job.turn.queued = self.now - letter.sender.arrived;
        let cause = letter.cause;
        self.run(job, || Event::Mail(letter), Some(cause), out);
    }

    /// Begins a turn for an event that needs nothing else done, and has this cause.
    #[inline(always)]
    pub(super) fn run(
        &mut self,
        mut job: Box<Job>,
        event: impl FnOnce() -> Event,
        cause: Option<Cause>,
        out: &mut impl Outputs,
    ) {
        if job.turn.stationary
            && let Role::Stationary { index, .. } = self.residents[job.slot].role
        {
            self.stationary[index].gauge.busy.raise(self.now);
        }
        job.take_up(event, cause, &self.board);
        self.served.0 += u64::from(job.for_workload);
        self.running += 1;
        out.run(job);
    }

    #[cold]
    fn drop_oldest_request(&mut self, slot: usize, out: &mut impl Outputs) {
        let resident = &mut self.residents[slot];
        if let Some((_, sender)) = resident.owed.pop_oldest() {
            let (from, most) = (resident.id, limits::OPEN);
            let text = format!("{from} has left over {most} requests unanswered");
            self.answer_anywhere(from, sender, Err(trouble(Reason::MailboxFull, text)), out);
        }
    }
}

#[inline(never)]
fn fingerprint(job: &mut Job) -> Box<Fingerprint> {
    Box::new(Fingerprint {
        agent: job.agent(),
        kind: job.kind_name(),
        handler: job.event.handler().to_owned(),
        effects: std::mem::take(&mut job.turn.fingerprint),
        state: rustc_hash::FxBuildHasher.hash_one(&job.turn.state),
        state_unordered: codec::unordered_hash(&job.turn.state),
    })
}
