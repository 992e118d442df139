//! Inputs from the network: connections, frames and acknowledgements.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use agent_api::Reason;

use crate::control::ControlFrame;
use crate::event::{FailureReason, MailboxId, because};
use crate::frame::{Body, MailItem, Payload, Position, Refusal, SequencedFrame};
use crate::peers::PeerIndex;
use crate::{
    Frame, HandshakeError, Hello, Incarnation, Outputs, Receipt, Server, ServerId, Span, Time,
};

impl Server {
    /// No peer may get a hello before the [commit](Server::commit_needed) that `boot` or `recover`
    /// asks for is on disk, or a crash would lose the incarnation that it names.
    pub fn hello(&self, to: ServerId) -> Hello {
        self.peers.hello(&self.env, to, self.libraries.all().map(|code| *code.digest()).collect())
    }

    /// Asks for a connection before it is needed.
    pub fn reach(&mut self, peer: ServerId, out: &mut impl Outputs) {
        self.peers.connect(&mut self.env, peer, out);
    }

    /// This must come before any frame on the hello's connection.
    pub fn hello_received(
        &mut self,
        now: Time,
        from: ServerId,
        hello: &Hello,
        out: &mut impl Outputs,
    ) -> Result<(), HandshakeError> {
        self.env.now = now;
        if self.peers.check_hello(&mut self.env, from, hello)? {
            self.end_incarnation(from, "restarted without a journal", out);
        }
        self.peers.accept_hello(&mut self.env, &self.libraries, from, hello, out);
        self.end_input(out);
        Ok(())
    }

    /// Frames can now be sent to the peer, which has answered with `hello`.
    pub fn connected(
        &mut self,
        now: Time,
        to: ServerId,
        hello: &Hello,
        out: &mut impl Outputs,
    ) -> Result<(), HandshakeError> {
        self.hello_received(now, to, hello, out)?;
        self.peers.connected(&mut self.env, &self.libraries, to, hello.closing, out);
        self.redirect_unsent(to, out);
        self.end_input(out);
        Ok(())
    }

    /// Whether it has had a hello or a frame from the peer, or has connected to it.
    pub fn has_met(&self, peer: ServerId) -> bool {
        self.peers.has_met(peer)
    }

    /// All peers that it [has met](Server::has_met).
    pub fn peers_met(&self) -> impl Iterator<Item = ServerId> {
        self.peers.incarnations().into_iter().map(|(peer, _)| peer)
    }

    /// Frames that were sent to the peer may have been lost.
    pub fn disconnected(&mut self, to: ServerId, out: &mut impl Outputs) {
        self.peers.disconnected(&mut self.env, to, out);
    }

    /// Launches nothing more, and asks the peers to keep what they have for this server.
    pub fn close(&mut self, now: Time, out: &mut impl Outputs) {
        (self.env.now, self.env.is_closing) = (now, true);
        self.peers.announce(&mut self.env, &ControlFrame::Closing, out);
        self.end_input(out);
    }

    /// Whether, since it began to [close](Server::close), nothing is left in flight between it and
    /// any peer that it can reach.
    pub fn has_handed_over(&self) -> bool {
        !self.env.journal.has_uncommitted() && self.peers.are_drained()
    }

    /// Gives a peer up for good. Only a new incarnation of it is let in again.
    pub fn retire(&mut self, now: Time, peer: ServerId, out: &mut impl Outputs) {
        self.env.now = now;
        let index = self.peers.retire(peer);
        self.end_incarnation(peer, "was retired", out);
        self.redirect_unsent(peer, out);
        for ticket in self.peers.unsent_tickets(index) {
            self.give_up_sending(index, ticket, out);
        }
        self.env.retry_later();
        self.end_input(out);
    }

    pub fn has_retired(&self, peer: ServerId) -> bool {
        self.peers.is_retired(peer)
    }

    /// Whether all that went to or came from the peer is settled.
    pub fn can_forget(&self, peer: ServerId) -> bool {
        self.peers.can_forget(peer)
    }

    /// Frees what is kept for a peer, as if the two had never met. Both must do so at one instant,
    /// when both [can](Server::can_forget) and no acknowledgement is on its way between them.
    pub fn forget(&mut self, peer: ServerId) {
        self.peers.forget(peer);
    }

    /// The peer's incarnation may have taken an agent and passed it on, so no agent is sent again.
    fn end_incarnation(&mut self, peer: ServerId, how: &str, out: &mut impl Outputs) {
        // A peer that is met for the first time has been sent nothing.
        let Some(in_doubt) = self.peers.end_incarnation(&mut self.env, peer) else { return };
        self.libraries.forget_frames_of(peer);
        let what = format!("{} {how}", self.env.server_name(peer));
        self.fail_asks_sent_to(peer, &what, out);
        in_doubt.into_iter().for_each(|payload| self.stays_in_doubt(peer, payload, &what, out));
    }

    /// Fails the asks that the peer's stationary agents have had, and will never answer.
    fn fail_asks_sent_to(&mut self, peer: ServerId, what: &str, out: &mut impl Outputs) {
        let unsent = self.peers.unsent(peer).filter_map(|payload| match payload {
            Payload::Mail(_, message) => Some((message.sender.agent, message.sender.ask)),
            _ => None,
        });
        let (unsent, mut failed): (BTreeSet<_>, _) = (unsent.collect(), vec![]);
        for (slot, resident) in self.residents.iter() {
            for (number, ask) in resident.asks.iter() {
                let is_there = matches!(ask.of, MailboxId::Stationary(_, on) if on == peer);
                failed.extend(
                    (is_there && !unsent.contains(&(resident.id, number)))
                        .then_some((slot, number)),
                );
            }
        }
        for (slot, ask) in failed {
            self.close_ask(slot, ask, Err(because(Reason::AgentFailed, what)), out);
        }
    }

    /// `what` has happened, so that nobody will ever know whether `to` took the payload.
    pub(super) fn stays_in_doubt(
        &mut self,
        to: ServerId,
        payload: Arc<Payload>,
        what: &str,
        out: &mut impl Outputs,
    ) {
        match &*payload {
            // A home takes only the first outcome of a launch, so a second does no harm.
            Payload::Outcome(outcome) if outcome.creator.is_none() => {
                self.peers.send(&mut self.env, to, payload, None, out)
            }
            Payload::Agent(_) | Payload::Outcome(_) => {
                let why = format!("{what}, before or after it took the agent");
                self.suspended.add(&mut self.env, payload, to, why, out);
            }
            _ => {
                let why =
                    because(Reason::Other, format!("{what}, before or after it got the mail"));
                self.settle_payload(to, &payload, Some(why), out);
            }
        }
    }

    pub(super) fn give_up_sending(&mut self, peer: PeerIndex, ticket: u64, out: &mut impl Outputs) {
        let (payload, why) = self.peers.give_up_sending(&mut self.env, peer, ticket);
        self.take_back(self.peers.id(peer), payload, why, out);
    }

    /// Takes back a payload that `to` has certainly not taken.
    fn take_back(
        &mut self,
        to: ServerId,
        payload: Arc<Payload>,
        why: Box<FailureReason>,
        out: &mut impl Outputs,
    ) {
        match &*payload {
            Payload::Agent(_) => self.take_agent_back(to, payload, why, out),
            Payload::Outcome(_) => self.suspended.add(&mut self.env, payload, to, why.text, out),
            _ => self.settle_payload(to, &payload, Some(why), out),
        }
    }

    /// Answers [`Outputs::ack_due`].
    #[inline]
    pub fn acknowledge(&mut self, to: ServerId, out: &mut impl Outputs) {
        self.peers.acknowledge(&mut self.env, to, out);
        self.end_input(out);
    }

    /// Another answer to [`Outputs::ack_due`], for a backend that can reach the peer without a
    /// connection. None if the acknowledgement must be a frame: it holds a refusal, or waits for a commit.
    #[inline]
    pub fn take_receipt(&mut self, to: ServerId) -> Option<Receipt> {
        if self.env.journal.is_kept() { None } else { self.peers.take_receipt(to) }
    }

    /// Takes a [`Receipt`] from a peer, in place of an acknowledgement.
    #[inline]
    pub fn receive_receipt(
        &mut self,
        now: Time,
        from: ServerId,
        receipt: Receipt,
        out: &mut impl Outputs,
    ) {
        self.env.now = now;
        let peer = self.peers.index(from);
        if self.env.journal.is_kept() || !self.peers.release_one(peer, receipt.0) {
            self.receive_ack(peer, receipt.0, &[], out);
        }
        self.end_input(out);
    }

    /// Takes a [`Receipt`] that sets nothing in motion, as that for one agent does. Returns false for
    /// any other, which must go to [`receive_receipt`](Server::receive_receipt).
    #[inline]
    pub fn receive_plain_receipt(&mut self, from: ServerId, receipt: &Receipt) -> bool {
        let peer = self.peers.index(from);
        !self.peers.has_new_acks(peer, receipt.0)
            || !self.env.has_deferred_work && self.peers.release_one(peer, receipt.0)
    }

    /// A frame came from this incarnation of a peer.
    #[inline(always)]
    pub fn receive(
        &mut self,
        now: Time,
        from: ServerId,
        incarnation: Incarnation,
        frame: Frame,
        out: &mut impl Outputs,
    ) {
        self.env.now = now;
        // A late frame from an incarnation that has ended is dropped.
        let current = self.peers.current(from, incarnation);
        let Some(peer) = current.or_else(|| self.peers.meet(&mut self.env, from, incarnation, out))
        else {
            return;
        };
        match frame.0 {
            Body::Sequenced(frame) => {
                if self.peers.has_new_acks(peer, frame.through) {
                    self.receive_ack(peer, frame.through, &[], out);
                }
                let released = self.receive_sequenced(peer, frame, out);
                self.receive_released(peer, released, out);
            }
            Body::Ack { through, refused } => self.receive_ack(peer, through, &refused, out),
            Body::Control(frame) => self.receive_control(from, *frame, out),
        }
        self.end_input(out);
    }

    #[inline(never)]
    fn receive_ack(
        &mut self,
        peer: PeerIndex,
        through: [u64; 2],
        refused: &[Refusal],
        out: &mut impl Outputs,
    ) {
        let id = self.peers.id(peer);
        while let Some((payload, refusal)) =
            self.peers.release(&mut self.env, peer, through, refused)
        {
            match (refusal, &*payload) {
                (Some(why), _) => self.take_back(id, payload, why, out),
                (None, Payload::Mail(..) | Payload::Batch(..)) => {
                    self.settle_payload(id, &payload, None, out)
                }
                (None, _) => {}
            }
        }
    }

    /// Returns the frames that have waited for this one.
    #[inline(always)]
    fn receive_sequenced(
        &mut self,
        peer: PeerIndex,
        frame: SequencedFrame,
        out: &mut impl Outputs,
    ) -> Vec<SequencedFrame> {
        let waited = frame.journal;
        // The frame is a duplicate, or the link holds it until an earlier one has come.
        let Some((position, payload)) = self.peers.admit(&mut self.env, peer, frame) else {
            return vec![];
        };
        if let Payload::Agent(agent) = &*payload {
            self.peers.note_library(peer, &agent.library);
            if let Some(code) = self.libraries.code_for(&self.env, agent) {
                let refusal = self.arrive(code, payload, waited, out).err();
                return self.peers.settle(&mut self.env, peer, position, refusal);
            }
        }
        self.receive_other(peer, position, payload, waited, out)
    }

    /// Takes anything but an agent whose code is here. A frame that waits for code is settled later.
    #[inline(never)]
    fn receive_other(
        &mut self,
        peer: PeerIndex,
        position: Position,
        payload: Arc<Payload>,
        waited: Span,
        out: &mut impl Outputs,
    ) -> Vec<SequencedFrame> {
        let (now, from, mut refusal) = (self.env.now, self.peers.id(peer), None);
        if let Payload::Agent(_) = *payload {
            let (env, peers) = (&mut self.env, &mut self.peers);
            return match self.libraries.await_code(env, peers, (from, position), payload, out) {
                Ok(()) => vec![],
                Err(why) => peers.settle(env, peer, position, Some(why)),
            };
        }
        match Arc::unwrap_or_clone(payload) {
            Payload::Mail(to, mut message) => {
                message.arrives(now, waited);
                refusal = self.deliver_to_stationary(to, message, out).err();
            }
            Payload::Retraction(to, retraction) => {
                self.stationary.retract(&mut self.env, to, retraction)
            }
            Payload::Batch(agent, mut items) => {
                for item in &mut items {
                    if let MailItem::Message(message) = item {
                        message.arrives(now, waited);
                    }
                }
                self.peers.note_awaits_ack(peer);
                refusal = self.receive_batch(from, agent, items, out).err();
            }
            Payload::Code(file) if self.libraries.get(&file.digest).is_none() => {
                self.load(from, position, file, out);
                return vec![];
            }
            Payload::Outcome(mut outcome) => {
                outcome.residences += waited;
                self.take_outcome(outcome, out)
            }
            Payload::Answer(mut answer) => {
                answer.held += waited;
                self.take_answer(answer, out)
            }
            Payload::Agent(_) | Payload::Code(_) => {}
        }
        self.peers.settle(&mut self.env, peer, position, refusal)
    }

    #[inline(always)]
    fn receive_released(
        &mut self,
        peer: PeerIndex,
        released: Vec<SequencedFrame>,
        out: &mut impl Outputs,
    ) {
        if !released.is_empty() {
            self.receive_in_order(peer, released.into(), out);
        }
        self.peers.request_ack(peer, out);
    }

    #[inline(never)]
    fn receive_in_order(
        &mut self,
        peer: PeerIndex,
        mut frames: VecDeque<SequencedFrame>,
        out: &mut impl Outputs,
    ) {
        while let Some(frame) = frames.pop_front() {
            frames.extend(self.receive_sequenced(peer, frame, out));
        }
    }

    /// Settles a frame that has had to wait for code.
    pub(super) fn settle_late(
        &mut self,
        from: ServerId,
        position: Position,
        refusal: Option<Box<FailureReason>>,
        out: &mut impl Outputs,
    ) {
        let peer = self.peers.index(from);
        let released = self.peers.settle(&mut self.env, peer, position, refusal);
        self.receive_released(peer, released, out);
    }

    #[inline(never)]
    pub(super) fn receive_control(
        &mut self,
        from: ServerId,
        frame: ControlFrame,
        out: &mut impl Outputs,
    ) {
        let (env, peers) = (&mut self.env, &mut self.peers);
        match frame {
            ControlFrame::Holds(library) => {
                let peer = peers.index(from);
                peers.note_library(peer, &library);
            }
            ControlFrame::Wants(library, taken) => self.code_wanted(from, library, taken, out),
            ControlFrame::Lacks(library) => {
                if self.libraries.note_unavailable(env, from, library) {
                    self.wait_for_code_is_over(library, out);
                }
            }
            ControlFrame::Locate(round) => self.locate(from, round, out),
            ControlFrame::Located(round, presence) => {
                if let Some(why) = self.mail.located(env, peers, from, round, presence, out) {
                    self.settle_items(round.agent, usize::MAX, Some(why), out);
                }
            }
            ControlFrame::EndLocate { agent, search } => {
                self.end_lookup(from, agent, Some(search), out)
            }
            ControlFrame::IsSettled(range) => self.mail.inquire(env, peers, from, range, out),
            ControlFrame::Settled(range) => self.release_held(from, range, out),
            ControlFrame::Closing => peers.pause(env, from, out),
            ControlFrame::Paused(last) => peers.paused(env, from, last, out),
            ControlFrame::Open => peers.unpause(env, &self.libraries, from, out),
            ControlFrame::Status(agent, status) => self.status_arrived(from, agent, status, out),
            ControlFrame::StatusTaken(agent, number) => {
                self.status_reports.acknowledged(env, peers, (agent, number), out)
            }
            ControlFrame::Census(question) => {
                let agents = (&self.residents, &self.suspended);
                self.censuses.answer(env, peers, agents, from, question, out)
            }
            ControlFrame::CensusAnswer(answer) => {
                self.censuses.answered(env, peers, &mut self.launches, from, *answer, out)
            }
        }
    }
}
