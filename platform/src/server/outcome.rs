//! The end of a mobile agent, and the way of its outcome to whoever waits for it.

use std::sync::Arc;

use agent_api::Reason;

use crate::bytes::Bytes;
use crate::event::{Event, Trouble, trouble};
use crate::frame::{Cargo, Outcome};
use crate::passport::Passport;
use crate::{Ended, Job, Outputs, Record, Server, ServerId, Span};

impl Server {
    #[inline(never)]
    pub(super) fn end_agent(
        &mut self,
        mut job: Box<Job>,
        result: Result<Bytes, String>,
        out: &mut impl Outputs,
    ) {
        self.end_stay(&mut job, out);
        let passport = &job.turn.passport;
        let why = || match &result {
            Ok(_) => trouble(Reason::UnknownAgent, format!("{} finished first", passport.id)),
            Err(text) => trouble(Reason::AgentFailed, text),
        };
        let is_tidy = result.is_ok() && self.residents[job.slot].holds_nothing();
        if !is_tidy {
            self.evict(job.slot, why, out);
        }
        let (to, outcome) = (passport.reports_to(), Outcome::of(passport, result));
        if is_tidy {
            job.turn.state.clear();
            self.vacate(job);
        }
        self.forward_outcome(to, outcome, out);
    }

    /// Removes an agent for good. The senders of all that it has not read or answered are told, and
    /// outcomes that it has not read are the run's.
    pub(super) fn evict(
        &mut self,
        slot: usize,
        why: impl FnOnce() -> Box<Trouble>,
        out: &mut impl Outputs,
    ) {
        self.drop_ties(slot);
        let mut resident = self.residents.remove(slot);
        self.slots.remove(resident.id, slot);
        if resident.owed.len() + resident.mailbox.len() == 0 {
            return;
        }
        let why = why();
        while let Some((_, sender)) = resident.owed.pop_oldest() {
            self.answer_anywhere(resident.id, sender, Err(why.clone()), out);
        }
        for event in resident.mailbox {
            match event {
                Event::Mail(letter) => self.bounce(letter.sender, why.clone(), out),
                Event::Outcome(outcome) => out.record(self.now, outcome.record(None, false)),
                _ => {}
            }
        }
    }

    fn forward_outcome(&mut self, to: ServerId, mut outcome: Outcome, out: &mut impl Outputs) {
        if to == self.place.id {
            return self.take_outcome(outcome, out);
        }
        outcome.migrations += u32::from(outcome.result.is_ok());
        self.hand_over(to, Arc::new(Cargo::Outcome(outcome)), None, out);
    }

    /// An outcome looks for its creator where it was created, and then at home.
    #[inline(never)]
    pub(super) fn take_outcome(&mut self, outcome: Outcome, out: &mut impl Outputs) {
        let Some(creator) = outcome.creator else { return self.launch_returned(outcome, out) };
        match self.slots.get(creator.agent) {
            Some(slot) => self.deliver(slot, Event::Outcome(Box::new(outcome)), out),
            None if outcome.home != self.place.id => {
                self.forward_outcome(outcome.home, outcome, out)
            }
            None => out.record(self.now, outcome.record(None, false)),
        }
    }
}

impl Outcome {
    pub(super) fn of(passport: &Passport, result: Result<Bytes, String>) -> Outcome {
        Outcome {
            agent: passport.id,
            workload: passport.workload(),
            home: passport.home,
            creator: passport.creator.as_deref().copied(),
            residences: passport.residences,
            migrations: 0,
            result,
        }
    }

    pub(super) fn record(&self, trip: Option<(Span, Span)>, claimed: bool) -> Record {
        Record::Ended(Box::new(Ended {
            workload: self.workload,
            agent: self.agent,
            trip,
            claimed,
            migrations: self.migrations,
            result: match &self.result {
                Ok(json) => Ok(String::from_utf8_lossy(json).into_owned()),
                Err(text) => Err(text.clone()),
            },
        }))
    }
}
