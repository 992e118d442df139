//! Starting handlers, one at a time for each agent, and applying their effects when they end.

use std::hash::BuildHasher;

use agent_api::abi::flag;
use agent_api::{Reason, codec};

use crate::event::{Event, trouble};
use crate::frame::Outcome;
use crate::job::{Effect, Ending};
use crate::passport::Passport;
use crate::resident::{Began, Resident, Role};
use crate::{Fault, Fingerprint, Job, Outputs, Record, Server, Time, limits};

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
        if self.booting > 0 && job.turn.stationary && matches!(job.event, Event::Create(_)) {
            self.booting -= 1;
        }
        let slot = job.slot;
        let resident = &mut self.residents[slot];
        match &mut resident.role {
            Role::Mobile(visit) => visit.handlers.get_or_insert((job.started, ended)).1 = ended,
            Role::Stationary { index, .. } => {
                let gauge = &mut self.stationary[*index].gauge;
                gauge.busy.lower(now);
                if let Some(posted) = job.posted {
                    gauge.left(job.taken - posted, now - posted);
                }
            }
        }
        if resident.open() > limits::OPEN {
            let text = format!("it has over {} open requests, timers and watches", limits::OPEN);
            job.turn.ending = Ending::failure(text);
        }
        if self.flags & flag::VERIFY != 0 {
            out.record(now, Record::Handler(fingerprint(&mut job)));
        }
        let ending = std::mem::replace(&mut job.turn.ending, Ending::Stay);
        if !job.turn.effects.is_empty() {
            let mut effects = std::mem::take(&mut job.turn.effects);
            if let Ending::Fail(_) = ending {
                effects.retain(|effect| matches!(effect, Effect::Log { .. }));
            }
            // In order. For the usual single effect, this is quicker than `drain`.
            effects.reverse();
            while let Some(effect) = effects.pop() {
                self.apply(&mut job, effect, out);
            }
            job.turn.effects = effects;
        }
        match ending {
            Ending::Stay => self.next_turn(job, out),
            Ending::Go { to, timeout } => self.depart(job, to, timeout, out),
            Ending::Finish(result) => self.end_agent(job, Ok(result), out),
            Ending::Fail(fault) => self.fail(job, &fault, out),
        }
        self.settle(out);
    }

    #[cold]
    fn fail(&mut self, job: Box<Job>, fault: &Fault, out: &mut impl Outputs) {
        let kind = job.kind_name();
        let (handler, server) = (job.event.handler(), &self.place.name);
        let text = format!("{kind} failed in {handler} on {server}: {fault}");
        match self.residents[job.slot].role {
            Role::Mobile(_) => self.end_agent(job, Err(text), out),
            Role::Stationary { index, .. } => self.restart(index, job, text, out),
        }
    }

    #[inline(always)]
    fn apply(&mut self, job: &mut Job, effect: Effect, out: &mut impl Outputs) {
        let slot = job.slot;
        match effect {
            Effect::Mail { server, to, letter, timeout } => {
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
        let job = Job::new(parent.turn.code, passport, self.flags);
        Some(self.house(job, Role::mobile(self.now, Began::WithoutArrival)))
    }

    /// Makes the job's agent a resident that is busy until its turn is begun.
    #[inline]
    pub(super) fn house(&mut self, mut job: Box<Job>, role: Role) -> Box<Job> {
        job.slot = self.residents.insert(Resident {
            id: job.agent(),
            job: None,
            role,
            mailbox: Default::default(),
            asks: Default::default(),
            owed: Default::default(),
            extras: None,
        });
        self.slots.insert(job.agent(), job.slot);
        job
    }

    /// Starts the agent's handler for `event` or, if one is running, leaves it in the mailbox.
    #[inline(always)]
    pub(super) fn deliver(&mut self, slot: usize, event: Event, out: &mut impl Outputs) {
        let resident = &mut self.residents[slot];
        match resident.job.take() {
            Some(job) => self.begin_turn(job, event, out),
            None => resident.mailbox.push_back(event),
        }
    }

    /// Gives the agent its next event, or lets it rest.
    #[inline]
    fn next_turn(&mut self, mut job: Box<Job>, out: &mut impl Outputs) {
        let resident = &mut self.residents[job.slot];
        let event = match (resident.mailbox.pop_front(), &mut resident.role) {
            (None, Role::Stationary { index, listed }) => {
                self.stationary[*index].next_for(self.now, job.slot, listed).map(Event::Mail)
            }
            (event, _) => event,
        };
        match event {
            Some(event) => self.begin_turn(job, event, out),
            None => {
                // Neither a large message nor an old blackboard is kept for an agent that rests.
                (job.event, job.turn.board) = (Event::Arrival, Default::default());
                self.residents[job.slot].job.replace(job);
            }
        }
    }

    #[inline]
    pub(super) fn begin_turn(&mut self, mut job: Box<Job>, event: Event, out: &mut impl Outputs) {
        let resident = &mut self.residents[job.slot];
        (job.request, job.posted, job.taken) = (0, None, self.now);
        if let Role::Stationary { index, .. } = resident.role {
            self.stationary[index].gauge.busy.raise(self.now);
        }
        match &event {
            Event::Mail(letter) if letter.sender.ask == 0 => {
                job.posted = Some(letter.sender.arrived)
            }
            Event::Mail(letter) => {
                job.posted = Some(letter.sender.arrived);
                job.request = job.turn.passport.next_serial();
                resident.owed.insert(job.request, letter.sender);
                if resident.owed.len() > limits::OPEN {
                    self.drop_oldest_request(job.slot, out);
                }
            }
            Event::Outcome(outcome) => out.record(self.now, outcome.record(None, true)),
            Event::Timer { name, .. } => drop(resident.extras().timers.remove(name)),
            Event::Change(path) => drop(resident.extras().changed.remove(path)),
            _ => {}
        }
        job.for_workload = event.is_for_workload();
        self.served.0 += u64::from(job.for_workload);
        job.event = event;
        job.turn.board = self.board.clone();
        self.running += 1;
        out.run(job);
    }

    #[cold]
    fn drop_oldest_request(&mut self, slot: usize, out: &mut impl Outputs) {
        let resident = &mut self.residents[slot];
        if let Some((_, sender)) = resident.owed.pop_oldest() {
            let (from, most) = (resident.id, limits::OPEN);
            let text = format!("{from} has left over {most} requests unanswered");
            self.answer(from, sender, Err(trouble(Reason::MailboxFull, text)), out);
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
