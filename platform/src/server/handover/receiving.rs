//! Frames that come in.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::event::Trouble;
use crate::frame::{Body, Cargo, Numbered, Position, Refusal};
use crate::{Frame, Incarnation, Outputs, Receipt, Server, ServerId, Time};

impl Server {
    /// A frame came from this incarnation of a peer. One from an earlier incarnation is dropped.
    #[inline(always)]
    pub fn receive(
        &mut self,
        now: Time,
        from: ServerId,
        incarnation: Incarnation,
        frame: Frame,
        out: &mut impl Outputs,
    ) {
        self.now = now;
        let Some(&index) = self.peers.indices.get(&from) else { return };
        if self.peers.all[index].incarnation != Some(incarnation) {
            return;
        }
        match frame.0 {
            Body::Numbered(frame) => {
                if self.peers.all[index].link.is_news(frame.through) {
                    self.take_ack(index, frame.through, &[], out);
                }
                let released = self.take_numbered(index, frame, out);
                self.take_released(index, released, out);
            }
            Body::Ack { through, refused } => self.take_ack(index, through, &refused, out),
            Body::Holds(library) => self.peers.all[index].link.note_held(&library),
        }
        self.settle(out);
    }

    /// Takes a [`Receipt`] from a peer, in place of an acknowledgement.
    #[inline]
    pub fn take_receipt(
        &mut self,
        now: Time,
        from: ServerId,
        receipt: Receipt,
        out: &mut impl Outputs,
    ) {
        self.now = now;
        let Some(&index) = self.peers.indices.get(&from) else { return };
        match self.peers.all[index].link.release_one(receipt.0) {
            Some(size) => self.peers.let_go(size),
            None => self.take_ack(index, receipt.0, &[], out),
        }
        self.settle(out);
    }

    #[inline(never)]
    fn take_ack(
        &mut self,
        index: usize,
        through: [u64; 2],
        refused: &[Refusal],
        out: &mut impl Outputs,
    ) {
        while let Some((sent, refusal)) = self.peers.all[index].link.release(through, refused) {
            self.peers.let_go(sent.size);
            if let Some(why) = refusal {
                self.take_back(self.peers.all[index].id, sent.cargo, why, out);
            }
        }
    }

    /// Returns the frames that waited for this one.
    #[inline(always)]
    fn take_numbered(
        &mut self,
        index: usize,
        frame: Numbered,
        out: &mut impl Outputs,
    ) -> Vec<Numbered> {
        let peer = &mut self.peers.all[index];
        let Some((position, cargo)) = peer.link.admit(frame) else { return vec![] };
        let Cargo::Agent(agent) = &*cargo else {
            return self.take_other(index, position, cargo, out);
        };
        peer.link.note_held(&agent.library);
        let taken = self.arrive(cargo, out);
        self.peers.all[index].link.settle(position, taken.err())
    }

    #[inline(never)]
    fn take_other(
        &mut self,
        index: usize,
        position: Position,
        cargo: Arc<Cargo>,
        out: &mut impl Outputs,
    ) -> Vec<Numbered> {
        let mut taken = Ok(());
        match Arc::unwrap_or_clone(cargo) {
            Cargo::Mail(to, letter) => taken = self.take_letter(to, letter, out),
            Cargo::Code(file) if self.libraries.get(&file.digest).is_none() => {
                self.load(self.peers.all[index].id, position, file, out);
                return vec![];
            }
            Cargo::Outcome(outcome) => self.take_outcome(outcome, out),
            Cargo::Answer(answer) => self.take_answer(answer, out),
            Cargo::Agent(_) | Cargo::Code(_) => {}
        }
        self.peers.all[index].link.settle(position, taken.err())
    }

    #[inline(always)]
    fn take_released(&mut self, index: usize, released: Vec<Numbered>, out: &mut impl Outputs) {
        if !released.is_empty() {
            self.take_in_order(index, released.into(), out);
        }
        self.peers.all[index].ask_for_ack(out);
    }

    #[inline(never)]
    fn take_in_order(
        &mut self,
        index: usize,
        mut frames: VecDeque<Numbered>,
        out: &mut impl Outputs,
    ) {
        while let Some(frame) = frames.pop_front() {
            frames.extend(self.take_numbered(index, frame, out));
        }
    }

    pub(in crate::server) fn code_dealt_with(
        &mut self,
        from: ServerId,
        position: Position,
        refusal: Option<Box<Trouble>>,
        out: &mut impl Outputs,
    ) {
        let index = self.peers.index(from);
        let released = self.peers.all[index].link.settle(position, refusal);
        self.take_released(index, released, out);
    }
}
