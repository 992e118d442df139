//! Sequenced frames and acknowledgements that come in, and the acknowledgements that go back.

use std::sync::Arc;

use super::{PeerIndex, Peers};
use crate::env::Env;
use crate::event::FailureReason;
use crate::frame::{Payload, Position, Refusal, SequencedFrame};
use crate::journal::Key;
use crate::{Digest, Incarnation, Outputs, Receipt, ServerId};

impl Peers {
    /// The peer, if this is its current incarnation.
    #[inline(always)]
    pub fn current(&self, id: ServerId, incarnation: Incarnation) -> Option<PeerIndex> {
        let index = self.indices.get(id.0)?;
        (self.all[index].incarnation == Some(incarnation)).then_some(PeerIndex(index))
    }

    #[inline(always)]
    pub fn has_new_acks(&self, peer: PeerIndex, through: [u64; 2]) -> bool {
        self.all[peer.0].link.has_new_acks(through)
    }

    /// Drops the next payload that an acknowledgement covers. Returns it, with its refusal if any.
    #[inline]
    pub fn release(
        &mut self,
        env: &mut Env,
        peer: PeerIndex,
        through: [u64; 2],
        refused: &[Refusal],
    ) -> Option<(Arc<Payload>, Option<Box<FailureReason>>)> {
        let peer = &mut self.all[peer.0];
        let (position, sent, refusal) = peer.link.release(through, refused)?;
        self.backlog.remove(sent.size);
        env.journal.delete(Key::sent(peer.id, position));
        env.journal.touch_peer(peer.id);
        Some((sent.payload, refusal))
    }

    /// The fast path of [`release`](Peers::release), for one agent that is in no journal. Returns
    /// false if it does not apply.
    #[inline(always)]
    pub fn release_one(&mut self, peer: PeerIndex, through: [u64; 2]) -> bool {
        self.all[peer.0].link.release_one(through).map(|size| self.backlog.remove(size)).is_some()
    }

    /// Returns the frame's payload, unless the frame is a duplicate or must wait for another.
    #[inline(always)]
    pub fn admit(
        &mut self,
        env: &mut Env,
        peer: PeerIndex,
        frame: SequencedFrame,
    ) -> Option<(Position, Arc<Payload>)> {
        let peer = &mut self.all[peer.0];
        if env.journal.is_kept() && peer.link.has_refusals() {
            // Even a duplicate may show that the peer has heard a refusal, which is then dropped.
            env.journal.touch_peer_later(peer.id);
        }
        peer.link.admit(frame)
    }

    /// Notes that a frame was taken or refused. Returns the frames that have waited for it.
    #[inline(always)]
    pub fn settle(
        &mut self,
        env: &mut Env,
        peer: PeerIndex,
        position: Position,
        refusal: Option<Box<FailureReason>>,
    ) -> Vec<SequencedFrame> {
        let peer = &mut self.all[peer.0];
        env.journal.touch_peer(peer.id);
        peer.link.settle(position, refusal)
    }

    pub fn is_settled(&self, id: ServerId, position: Position) -> bool {
        self.get(id).is_some_and(|peer| peer.link.is_settled(position))
    }

    /// The highest number in each lane of the peer's frames that were taken or refused.
    pub fn taken(&self, id: ServerId) -> [u64; 2] {
        self.get(id).map_or([0, 0], |peer| peer.link.taken())
    }

    #[inline(always)]
    pub fn note_library(&mut self, peer: PeerIndex, library: &Digest) {
        self.all[peer.0].link.note_held(library);
    }

    /// The peer lacks the library, though it has `taken` these frames.
    pub fn note_missing_library(&mut self, id: ServerId, library: &Digest, taken: [u64; 2]) {
        self.get_or_add(id).link.note_lacking(library, taken);
    }

    /// Makes the next acknowledgement urgent.
    pub fn note_awaits_ack(&mut self, peer: PeerIndex) {
        self.all[peer.0].awaits_ack = true;
    }

    /// Tells the backend if the peer is owed an acknowledgement.
    #[inline(always)]
    pub fn request_ack(&mut self, peer: PeerIndex, out: &mut impl Outputs) {
        let peer = &mut self.all[peer.0];
        let is_urgent = peer.link.has_refusals() | std::mem::take(&mut peer.awaits_ack);
        if peer.link.owes_ack && peer.ack_requested < Some(is_urgent) {
            peer.ack_requested = Some(is_urgent);
            out.ack_due(peer.id, is_urgent);
        }
    }

    #[inline]
    pub fn acknowledge(&mut self, env: &mut Env, to: ServerId, out: &mut impl Outputs) {
        let index = self.index_to_send(env, to, out);
        let peer = &mut self.all[index.0];
        peer.ack_requested = None;
        if peer.link.owes_ack && peer.is_connected() {
            env.journal.send(to, peer.link.ack(), out);
        } else if peer.link.owes_ack {
            peer.want_connection(out);
        }
    }

    /// None if the acknowledgement has to hold a refusal.
    #[inline]
    pub fn take_receipt(&mut self, to: ServerId) -> Option<Receipt> {
        let peer = Some(self.get_or_add(to)).filter(|peer| !peer.link.has_refusals())?;
        (peer.ack_requested, peer.link.owes_ack) = (None, false);
        Some(Receipt(peer.link.through()))
    }
}
