//! The end of a mobile agent, and the way of its outcome to whoever waits for it.

use std::sync::Arc;

use agent_api::Reason;

use crate::bytes::Bytes;
use crate::event::{Event, FailureReason, MailboxId, because};
use crate::frame::{MailItem, Outcome, Payload};
use crate::meta::CancelledBy;
use crate::{Job, Outputs, Server, ServerId};

impl Server {
    #[inline(never)]
    pub(super) fn end_agent(
        &mut self,
        mut job: Box<Job>,
        result: Result<Bytes, String>,
        out: &mut impl Outputs,
    ) {
        let to = job.handler.meta.reports_to();
        let bytes =
            Payload::size_of_reply(result.as_ref().map_or_else(String::len, |json| json.len()));
        self.end_stay(&mut job, to, bytes, out);
        let (resident, mut outcome) =
            (&self.residents[job.slot], Outcome::of(&job.handler.meta, result));
        outcome.is_cancelled =
            resident.cancellation().is_some_and(|it| it.by == CancelledBy::Creator);
        // The agent may have left mail for its workflow on an earlier server.
        let earlier_mail = outcome.workflow().map(MailboxId::Agent).and_then(|mailbox| {
            let marker = *resident.rare.as_ref()?.markers.get(&mailbox)?;
            (marker.server != self.env.here()).then_some((mailbox, marker))
        });
        // An agent that has only sent mail leaves a slot that the next agent can use.
        let has_sent = resident.rare.is_some() || resident.may_have_open_mail;
        if outcome.result.is_ok() && has_sent && self.listings.is_empty() {
            self.residents.cancel_pending(&mut self.env, job.slot);
        }
        if outcome.result.is_ok() && self.residents[job.slot].has_nothing_pending() {
            job.handler.state.clear();
            self.residents.vacate(&mut self.env, job);
        } else {
            let why = || match &outcome.result {
                Ok(_) => because(Reason::UnknownAgent, format!("{} finished first", outcome.agent)),
                Err(text) => because(Reason::AgentFailed, text),
            };
            self.evict(job.slot, why, out);
        }
        match earlier_mail {
            Some((mailbox, marker)) => {
                outcome.count_move_to(to, self.env.here());
                self.hold_back(mailbox, to, MailItem::Outcome(outcome), Some(marker), out)
            }
            None => self.forward_outcome(to, outcome, out),
        }
    }

    /// Removes an agent for good. The senders of all that it has not read or answered are told, and
    /// the outcomes that it has not read are unclaimed.
    pub(super) fn evict(
        &mut self,
        slot: usize,
        why: impl FnOnce() -> Box<FailureReason>,
        out: &mut impl Outputs,
    ) {
        let mut resident = self.residents.remove(&mut self.env, slot);
        self.listings.note_departure(self.env.now, resident.id, None);
        if resident.owed.len() + resident.mailbox.len() == 0 {
            return;
        }
        let why = why();
        while let Some((_, sender)) = resident.owed.pop_oldest() {
            self.answer_anywhere(resident.id, sender, Err(why.clone()), out);
        }
        resident.mailbox.take().for_each(|event| self.return_unread(event, &why, out));
    }

    /// Deals with an event that its agent will never handle.
    pub(super) fn return_unread(
        &mut self,
        event: Event,
        why: &FailureReason,
        out: &mut impl Outputs,
    ) {
        match event {
            Event::Mail(message) => self.bounce(message.sender, Box::new(why.clone()), out),
            Event::Outcome(outcome) => {
                self.launches.outside.take_unclaimed(&mut self.env, *outcome, out)
            }
            _ => {}
        }
    }

    /// Sends an outcome behind any mail from its agent to its creator.
    pub(super) fn forward_outcome(
        &mut self,
        to: ServerId,
        mut outcome: Outcome,
        out: &mut impl Outputs,
    ) {
        outcome.count_move_to(to, self.env.here());
        match outcome.creator {
            Some(creator) if self.mail.has_mail_between(outcome.agent, creator.agent) => {
                let item = MailItem::Outcome(outcome);
                self.mail.queue_behind(&mut self.env, &mut self.peers, creator.agent, to, item);
            }
            // As mail, it does not depend on the server where the workflow once was.
            Some(creator) if creator.is_workflow && to != self.env.here() => {
                let item = MailItem::Outcome(outcome);
                self.mail.enqueue(&mut self.env, &mut self.peers, creator.agent, to, item);
            }
            _ => self.send_outcome(to, outcome, out),
        }
    }

    pub(super) fn send_outcome(&mut self, to: ServerId, outcome: Outcome, out: &mut impl Outputs) {
        if to == self.env.here() {
            return self.take_outcome(outcome, out);
        }
        self.peers.send(&mut self.env, to, Arc::new(Payload::Outcome(outcome)), None, out);
    }

    /// An outcome looks for its creator on the server where its agent was created, and then at home.
    /// It looks for a workflow everywhere.
    #[inline(never)]
    pub(super) fn take_outcome(&mut self, outcome: Outcome, out: &mut impl Outputs) {
        match outcome.creator.map(|creator| self.residents.slot_of(creator.agent)) {
            None => self.launches.returned(&mut self.env, outcome, out),
            Some(Some(slot)) => self.deliver_outcome(slot, outcome, out),
            Some(None) if let Some(workflow) = outcome.workflow() => {
                let (here, item) = (self.env.here(), MailItem::Outcome(outcome));
                self.mail.enqueue(&mut self.env, &mut self.peers, workflow, here, item);
            }
            Some(None) if outcome.home != self.env.here() => {
                self.forward_outcome(outcome.home, outcome, out)
            }
            Some(None) => self.launches.outside.take_unclaimed(&mut self.env, outcome, out),
        }
    }

    fn deliver_outcome(&mut self, slot: usize, mut outcome: Outcome, out: &mut impl Outputs) {
        match self.residents[slot].rare().children.remove(outcome.agent) {
            Some(child) => outcome.is_cancelled |= child.is_cancelled,
            // It was sent again after a server had restarted without a journal.
            None if outcome.workflow().is_some() => return,
            // A stationary agent forgets its children when it is created anew.
            None => {}
        }
        self.deliver(slot, Event::Outcome(Box::new(outcome)), out);
    }
}
