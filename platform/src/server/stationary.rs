//! Stationary agents: instances that share one mailbox, and start anew when a handler fails.

use std::collections::VecDeque;

use agent_api::Reason;

use crate::event::{Event, Letter, Trouble, trouble};
use crate::passport::{Cause, Passport};
use crate::resident::Role;
use crate::{
    AgentId, Gauge, Job, Outputs, Reading, Record, Server, Station, StationaryId, StationarySpec,
    Time, WorkloadId, limits, mix,
};

pub(super) struct Stationary {
    spec: StationarySpec,
    mailbox: VecDeque<Box<Letter>>,
    /// The slots of instances that were idle, longest first. One may since have had an event of
    /// its own.
    idle: VecDeque<usize>,
    alive: u32,
    pub gauge: Gauge,
    /// Why the last instance could not be created.
    down: Option<String>,
    /// Since when it has failed how often of its own accord.
    own_failures: (Time, u32),
}

impl Stationary {
    pub fn new(spec: StationarySpec) -> Self {
        let alive = spec.instances;
        Stationary {
            spec,
            mailbox: VecDeque::new(),
            idle: VecDeque::new(),
            alive,
            gauge: Gauge::default(),
            down: None,
            own_failures: (Time::ZERO, 0),
        }
    }

    pub fn name(&self) -> &str {
        &self.spec.name
    }

    pub fn mail(&self) -> usize {
        self.mailbox.len()
    }

    pub fn read_gauge(&mut self, at: Time) -> Option<Box<Reading>> {
        self.gauge.read(at, self.spec.instances, || Station::Stationary(self.spec.name.clone()))
    }

    pub fn has_mail_for_workload(&self) -> bool {
        self.mailbox.iter().any(|letter| letter.cause.workload != WorkloadId::NONE)
    }

    /// Notes a failure that no workload caused. Returns whether there have been too many.
    fn fails_too_often(&mut self, now: Time) -> bool {
        let (since, count) = &mut self.own_failures;
        if now - *since > limits::RESTART_PERIOD {
            (*since, *count) = (now, 0);
        }
        *count += 1;
        *count > limits::RESTARTS * self.spec.instances
    }

    /// The next letter for an instance that has nothing to do. If there is none, it is idle.
    #[inline]
    pub fn next_for(&mut self, now: Time, slot: usize, listed: &mut bool) -> Option<Box<Letter>> {
        let letter = self.mailbox.pop_front();
        if letter.is_some() {
            self.gauge.waiting.lower(now);
        } else if !std::mem::replace(listed, true) {
            self.idle.push_back(slot);
        }
        letter
    }
}

impl Server {
    /// Creates the stationary agents. Call it once, before any other input.
    pub fn boot(&mut self, now: Time, out: &mut impl Outputs) {
        self.now = now;
        for index in 0..self.stationary.len() {
            let (id, spec) = (self.stationary_ids[index], &self.stationary[index].spec);
            let (code, kind, args) = (spec.code, spec.kind, spec.args.clone());
            let origin = self.place.stationary_agent(id).origin;
            for number in 1..=u64::from(spec.instances) {
                let key = mix(mix(self.key, origin), number);
                let cause = Cause { workload: WorkloadId::NONE, key };
                let passport =
                    Passport::new(AgentId { origin, number }, kind, self.place.id, cause);
                let job = self.house(code, passport, Role::Stationary { index, listed: false });
                self.begin_turn(job, Event::Create(args.clone()), out);
            }
        }
    }

    #[inline(always)]
    pub(super) fn take_stationary_letter(
        &mut self,
        id: StationaryId,
        letter: Box<Letter>,
        out: &mut impl Outputs,
    ) -> Result<(), Box<Trouble>> {
        // Without an early way out, which the processor would often guess wrong.
        let ids = self.stationary_ids.iter().enumerate();
        let index =
            ids.fold(usize::MAX, |found, (index, &known)| if known == id { index } else { found });
        let Some(agent) = self.stationary.get_mut(index) else {
            return Err(self.cannot_take(id, None));
        };
        while let Some(slot) = agent.idle.pop_front() {
            let resident = &mut self.residents[slot];
            if let Role::Stationary { listed, .. } = &mut resident.role {
                *listed = false;
            }
            if let Some(job) = resident.job.take() {
                self.begin_mail(job, letter, out);
                return Ok(());
            }
        }
        if agent.alive == 0 || agent.mailbox.len() >= agent.spec.mailbox {
            return Err(self.cannot_take(id, Some(index)));
        }
        agent.gauge.waiting.raise(self.now);
        agent.mailbox.push_back(letter);
        Ok(())
    }

    /// Why the stationary agent, which has this index if it runs here, cannot take a letter.
    #[cold]
    #[inline(never)]
    fn cannot_take(&self, id: StationaryId, index: Option<usize>) -> Box<Trouble> {
        let (name, server) = (self.place.directory.stationary_name(id), &self.place.name);
        match index.map(|index| &self.stationary[index].down) {
            None => trouble(Reason::UnknownAgent, format!("\"{name}\" does not run on {server}")),
            Some(Some(why)) => trouble(Reason::AgentFailed, why),
            Some(None) => trouble(
                Reason::MailboxFull,
                format!("the mailbox of \"{name}\" on {server} is full"),
            ),
        }
    }

    /// Creates an instance anew, and tells whoever waited for it. Its unread mail stays. One that
    /// fails in `create`, or again and again of its own accord, stays down.
    pub(super) fn restart(
        &mut self,
        index: usize,
        job: Box<Job>,
        text: String,
        out: &mut impl Outputs,
    ) {
        let (slot, own_accord) = (job.slot, job.workload() == WorkloadId::NONE);
        let down = matches!(job.event, Event::Create(_))
            || (own_accord && self.stationary[index].fails_too_often(self.now));
        let told = self.residents[slot].owed.len() > 0;
        let name = self.stationary[index].spec.name.clone();
        out.record(self.now, Record::StationaryFailed { name, down, told, text: text.clone() });
        let why = trouble(Reason::AgentFailed, &text);
        if !down {
            self.drop_ties(slot);
            self.residents[slot].mailbox.retain(|event| {
                if let Event::Outcome(outcome) = event {
                    out.record(self.now, outcome.record(None, false));
                }
                matches!(event, Event::Mail(_))
            });
            while let Some((_, sender)) = self.residents[slot].owed.pop_oldest() {
                self.answer_anywhere(job.agent(), sender, Err(why.clone()), out);
            }
            let args = self.stationary[index].spec.args.clone();
            return self.begin_turn(job, Event::Create(args), out);
        }
        let agent = &mut self.stationary[index];
        agent.idle.retain(|&idle| idle != slot);
        agent.alive -= 1;
        if agent.alive == 0 {
            agent.down = Some(text);
            agent.gauge.waiting.set(self.now, 0.0);
            for letter in std::mem::take(&mut agent.mailbox) {
                self.bounce(letter.sender, why.clone(), out);
            }
        }
        self.evict(slot, || why, out);
    }
}
