//! The end of a mobile agent, and the way of its outcome to whoever waits for it.

use std::sync::Arc;

use agent_api::Reason;

use crate::bytes::Bytes;
use crate::event::{Action, Event, Trouble, trouble};
use crate::frame::{Cargo, Outcome};
use crate::{Ended, Job, Outputs, Record, Server, ServerId};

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
        self.evict(job.slot, why, out);
        let creator = passport.creator.as_deref().copied();
        let outcome = Outcome {
            agent: passport.id,
            workload: passport.workload(),
            home: passport.home,
            creator,
            residences: passport.residences,
            migrations: 0,
            result,
        };
        self.forward_outcome(creator.map_or(passport.home, |creator| creator.server), outcome, out);
    }

    /// Removes an agent for good, and tells the senders of all that it has not read or answered.
    pub(super) fn evict(
        &mut self,
        slot: usize,
        why: impl FnOnce() -> Box<Trouble>,
        out: &mut impl Outputs,
    ) {
        self.drop_ties(slot);
        let mut resident = self.residents.remove(slot);
        self.slots.remove(&resident.id);
        if resident.owed.len() + resident.mailbox.len() == 0 {
            return;
        }
        let why = why();
        while let Some((_, sender)) = resident.owed.pop_oldest() {
            self.answer(resident.id, sender, Err(why.clone()), out);
        }
        for event in resident.mailbox {
            if let Event::Mail(letter) = event {
                self.bounce(letter.sender, why.clone(), out);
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
        let slot = self.slots.get(&creator.agent).copied();
        if slot.is_none() && outcome.home != self.place.id {
            return self.forward_outcome(outcome.home, outcome, out);
        }
        out.record(
            self.now,
            Record::Ended(Box::new(Ended { claimed: slot.is_some(), ..outcome.ended() })),
        );
        if let Some(slot) = slot {
            let (agent, cause) = (outcome.agent, creator.cause);
            let event = match outcome.result {
                Ok(result) => Event::Finished { agent, result, cause },
                Err(text) => {
                    let trouble = trouble(Reason::AgentFailed, text);
                    Event::Failure { action: Action::Create(agent), trouble, cause }
                }
            };
            self.deliver(slot, event, out);
        }
    }
}

impl Outcome {
    pub(super) fn ended(&self) -> Ended {
        Ended {
            workload: self.workload,
            agent: self.agent,
            trip: None,
            claimed: false,
            migrations: self.migrations,
            result: match &self.result {
                Ok(json) => Ok(String::from_utf8_lossy(json).into_owned()),
                Err(text) => Err(text.clone()),
            },
        }
    }
}
