//! Takes mail to other servers and to agents that move, with the [`MailRouter`](crate::mail).

use std::sync::Arc;

use agent_api::Reason;

use crate::control::{ControlFrame, MessageRange, SearchRound};
use crate::event::{Envelope, FailureReason, MailboxId};
use crate::expiry::Retraction;
use crate::frame::{MailItem, OrderMarker, Payload};
use crate::mail::{Delivery, Location};
use crate::residents::Hold;
use crate::{AgentId, Outputs, Server, ServerId, Span, limits};

/// How long a batch waits for a connection before its agent is searched for elsewhere too.
const BATCH_TIMEOUT: Span = Span(1_000_000_000);

impl Server {
    /// Sends a resident's message, behind its earlier mail to that mailbox.
    #[inline(never)]
    pub(super) fn send_in_order(
        &mut self,
        slot: usize,
        to: MailboxId,
        on: ServerId,
        message: Box<Envelope>,
        timeout: Option<Span>,
        out: &mut impl Outputs,
    ) {
        let sender = &mut self.residents[slot];
        sender.may_have_open_mail |= message.number != 0;
        let marker = sender.rare.as_mut().and_then(|rare| rare.markers.remove(&to));
        let awaits = marker.filter(|marker| marker.server != self.env.here());
        let (from, item) = (message.sender.agent, MailItem::Message(message));
        if awaits.is_none() && !self.mail.holds_back(from, to) {
            return self.dispatch(to, on, item, timeout, out);
        }
        if let Err(full) = self.peers.room_to_send(&self.env, item.size()) {
            self.residents[slot].rare().markers.extend(awaits.map(|marker| (to, marker)));
            return self.settle(Delivery::of(to, &item), Some(full), out);
        }
        self.hold_back(to, on, item, awaits, out);
    }

    /// Keeps an item until its sender's earlier mail to that mailbox is settled.
    pub(super) fn hold_back(
        &mut self,
        to: MailboxId,
        on: ServerId,
        item: MailItem,
        awaits: Option<OrderMarker>,
        out: &mut impl Outputs,
    ) {
        let from = item.sender();
        self.mail.hold_back(&mut self.env, &mut self.peers, (to, on, item, awaits));
        if let Some(OrderMarker { server, number }) = awaits {
            let question = ControlFrame::IsSettled(MessageRange { from, to, number });
            self.peers.send_control(&mut self.env, server, question, out);
        }
    }

    /// A retraction goes the way of its asks, behind them.
    pub(super) fn send_retraction(
        &mut self,
        to: MailboxId,
        retraction: Retraction,
        out: &mut impl Outputs,
    ) {
        let (here, item) = (self.env.here(), MailItem::Retraction(retraction));
        if self.mail.holds_back(retraction.asker, to) {
            self.mail.hold_back(&mut self.env, &mut self.peers, (to, here, item, None));
        } else {
            self.dispatch(to, here, item, None, out);
        }
    }

    /// Delivers or sends mail that waits for no other. `on` is where to look for its recipient first.
    pub(super) fn dispatch(
        &mut self,
        to: MailboxId,
        on: ServerId,
        item: MailItem,
        timeout: Option<Span>,
        out: &mut impl Outputs,
    ) {
        let is_here = match to {
            MailboxId::Stationary(_, server) => server == self.env.here(),
            MailboxId::Agent(agent) => {
                !self.mail.has_outbox(agent) && self.residents.slot_of(agent).is_some()
            }
        };
        let delivery = Delivery::of(to, &item);
        let delivered = match (to, item) {
            (MailboxId::Stationary(id, _), MailItem::Message(message)) if is_here => {
                self.deliver_to_stationary(id, message, out)
            }
            (MailboxId::Stationary(id, _), MailItem::Retraction(retraction)) if is_here => {
                return self.stationary.retract(&mut self.env, id, retraction);
            }
            (MailboxId::Agent(agent), item) if is_here => {
                self.deliver_items(agent, vec![item], out)
            }
            (_, item) => match self.peers.room_to_send(&self.env, item.size()) {
                Err(full) if matches!(item, MailItem::Message(_)) => Err(full),
                _ => return self.send_away(to, on, item, timeout, out),
            },
        };
        self.settle(delivery, delivered.err(), out);
    }

    fn send_away(
        &mut self,
        to: MailboxId,
        on: ServerId,
        item: MailItem,
        timeout: Option<Span>,
        out: &mut impl Outputs,
    ) {
        let (server, payload, timeout) = match (to, item) {
            (MailboxId::Agent(agent), item) => {
                return self.mail.enqueue(&mut self.env, &mut self.peers, agent, on, item);
            }
            (MailboxId::Stationary(id, server), MailItem::Message(message)) => {
                self.mail.open(to, &message);
                let timeout =
                    timeout.map_or(limits::CONNECT_TIMEOUT, |it| it.min(limits::CONNECT_TIMEOUT));
                (server, Payload::Mail(id, message), Some(timeout))
            }
            (MailboxId::Stationary(id, server), MailItem::Retraction(retraction)) => {
                // Behind an unsent ask, it waits no longer than that ask does. Otherwise a retraction
                // for each asker would pile up for a server that is away.
                let is_unsent = self.peers.unsent(server).any(|payload| {
                    matches!(payload, Payload::Mail(of, ask) if *of == id && retraction.covers(ask))
                });
                (
                    server,
                    Payload::Retraction(id, retraction),
                    is_unsent.then_some(limits::CONNECT_TIMEOUT),
                )
            }
            (MailboxId::Stationary(..), _) => unreachable!("any other item is for one agent"),
        };
        self.peers.send(&mut self.env, server, Arc::new(payload), timeout, out);
    }

    /// The peer has taken this payload or, with a `failure`, has not and never will.
    #[inline(never)]
    pub(super) fn settle_payload(
        &mut self,
        peer: ServerId,
        payload: &Payload,
        failure: Option<Box<FailureReason>>,
        out: &mut impl Outputs,
    ) {
        match payload {
            Payload::Mail(id, message) => {
                let delivery = Delivery::new(MailboxId::Stationary(*id, peer), message);
                self.settle(Some(delivery), failure, out);
            }
            Payload::Batch(agent, _) => self.settle_batch(*agent, failure, out),
            _ => {}
        }
    }

    /// A message has been delivered or, with a `failure`, has not and never will be.
    fn settle(
        &mut self,
        delivery: Option<Delivery>,
        failure: Option<Box<FailureReason>>,
        out: &mut impl Outputs,
    ) {
        if let Some(delivery @ Delivery { sender, .. }) = delivery {
            match failure {
                Some(why) => self.bounce(sender, why, out),
                None if sender.ask == 0 => {
                    self.launches.outside.mail_delivered(&mut self.env, sender.agent, out)
                }
                None => {}
            }
            self.mail.close(&mut self.env, &mut self.peers, delivery, out);
        }
    }

    /// Sends what was deferred to the end of the input, so that one handler's messages go together.
    pub(super) fn flush_mail(&mut self, out: &mut impl Outputs) {
        loop {
            if self.mail.report_arrival(&mut self.env, &mut self.peers, out) {
                continue;
            } else if let Some(frame) = self.peers.pop_loopback() {
                self.receive_control(self.env.here(), frame, out);
            } else if let Some(agent) = self.mail.pop_ready() {
                self.send_batch(agent, out);
            } else {
                return self.mail.update_busy();
            }
        }
    }

    fn send_batch(&mut self, agent: AgentId, out: &mut impl Outputs) {
        match self.mail.next_batch(&self.env, agent, self.residents.slot_of(agent).is_some()) {
            Some((to, items)) if to == self.env.here() => {
                let delivered = self.receive_batch(to, agent, items, out);
                self.settle_batch(agent, delivered.err(), out);
            }
            Some((to, items)) => {
                let batch = Arc::new(Payload::Batch(agent, items));
                self.peers.send(&mut self.env, to, batch, Some(BATCH_TIMEOUT), out);
            }
            None => {}
        }
    }

    pub(super) fn receive_batch(
        &mut self,
        from: ServerId,
        agent: AgentId,
        items: Vec<MailItem>,
        out: &mut impl Outputs,
    ) -> Result<(), Box<FailureReason>> {
        let delivered = self.deliver_items(agent, items, out);
        self.end_lookup(from, agent, None, out);
        delivered
    }

    fn settle_batch(
        &mut self,
        agent: AgentId,
        failure: Option<Box<FailureReason>>,
        out: &mut impl Outputs,
    ) {
        let count = match &failure {
            None => self.mail.batch_taken(agent),
            Some(why) => {
                self.mail.batch_refused(&mut self.env, &mut self.peers, agent, why.reason, out)
            }
        };
        if let Some(count) = count {
            self.settle_items(agent, count, failure, out);
        }
    }

    /// Settles the first `count` items of the agent's outbox.
    pub(super) fn settle_items(
        &mut self,
        agent: AgentId,
        count: usize,
        failure: Option<Box<FailureReason>>,
        out: &mut impl Outputs,
    ) {
        let reason = failure.as_ref().map(|why| why.reason);
        for item in self.mail.take_items(&mut self.env, &mut self.peers, agent, count, reason) {
            match item {
                MailItem::Outcome(outcome) if reason.is_some() && outcome.workflow().is_some() => {
                    self.launches.outside.take_unclaimed(&mut self.env, outcome, out)
                }
                // Unless it may have arrived, an outcome that finds no creator goes home.
                MailItem::Outcome(outcome) if reason.is_some_and(|it| it != Reason::Other) => {
                    self.send_outcome(outcome.home, outcome, out)
                }
                item => {
                    self.settle(Delivery::of(MailboxId::Agent(agent), &item), failure.clone(), out)
                }
            }
        }
    }

    /// `server` has settled these messages, so the mail behind them may go.
    pub(super) fn release_held(
        &mut self,
        server: ServerId,
        range: MessageRange,
        out: &mut impl Outputs,
    ) {
        // The question is repeated, so its answer may come twice.
        let Some(retracted) = self.mail.note_settled(server, range) else { return };
        while let Some((on, mut item)) =
            self.mail.pop_released(&mut self.env, &mut self.peers, range)
        {
            retracted.update_item(&mut item, self.env.now);
            self.dispatch(range.to, on, item, None, out);
        }
        self.env.has_deferred_work = true;
    }

    pub(super) fn locate(&mut self, by: ServerId, round: SearchRound, out: &mut impl Outputs) {
        let is_moving =
            |it: &Payload| matches!(it, Payload::Agent(it) if it.meta.id == round.agent);
        let location = if let Some(slot) = self.residents.slot_of(round.agent) {
            self.residents[slot].use_slow_path();
            Location::Resident
        } else if self.libraries.is_pending(round.agent) || self.peers.has_payload(is_moving) {
            Location::Leaving
        } else {
            Location::Elsewhere
        };
        self.mail.locate(&mut self.env, &mut self.peers, by, round, location, out);
    }

    /// Removes a server's lookup. Once the last is gone, an agent that was pinned leaves.
    pub(super) fn end_lookup(
        &mut self,
        by: ServerId,
        agent: AgentId,
        search: Option<u64>,
        out: &mut impl Outputs,
    ) {
        if self.mail.end_lookup(by, agent, search) {
            self.env.has_deferred_work = true;
            let is_pinned = |hold: &Hold| matches!(hold, Hold::Pinned { .. });
            let held = self
                .residents
                .slot_of(agent)
                .and_then(|slot| self.residents[slot].take_held(is_pinned));
            if let Some((job, Hold::Pinned { to, timeout })) = held {
                self.depart(job, Ok(to), timeout, out);
            }
        }
    }

    /// Repeats the questions that have had no answer, and drops the lookups that have expired.
    pub(super) fn retry_mail(&mut self, out: &mut impl Outputs) {
        for (server, range) in self.mail.awaited() {
            self.env.retry_later();
            match self.peers.is_retired(server) {
                true => self.release_held(server, range, out),
                false => self.peers.send_control(
                    &mut self.env,
                    server,
                    ControlFrame::IsSettled(range),
                    out,
                ),
            }
        }
        for agent in self.mail.agents_with_outbox() {
            if let Some(why) = self.mail.retry_search(&mut self.env, &mut self.peers, agent, out) {
                self.settle_items(agent, usize::MAX, Some(why), out);
            }
        }
        for (agent, by, until) in self.mail.lookups() {
            if until <= self.env.now {
                self.end_lookup(by, agent, None, out)
            } else {
                self.env.retry_later()
            }
        }
        self.env.has_deferred_work = true;
    }
}
