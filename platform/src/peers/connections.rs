//! Connections that come and go, and peers that restart, close or are retired.

use std::sync::Arc;

use super::{Connection, Peer, PeerIndex, Peers};
use crate::control::ControlFrame;
use crate::env::Env;
use crate::expiry::{Retractions, deduct_wait};
use crate::frame::{Body, Payload, PeerProgress};
use crate::journal::Key;
use crate::libraries::Libraries;
use crate::{Digest, Hello, Incarnation, Outputs, ServerId};

/// How many former incarnations of each peer a server remembers.
const KEPT_INCARNATIONS: usize = 16;

/// Why a server refuses a peer's hello.
#[derive(Debug, PartialEq)]
pub enum HandshakeError {
    /// That incarnation of the peer has been replaced or retired.
    Stale,
    /// The named one of the two servers has another journal than before, and was never retired.
    Stranger(ServerId),
    /// This server must stop, for this reason: the peer has seen a past that its journal lacks.
    Behind(String),
}

impl Peers {
    pub fn hello(&self, env: &Env, to: ServerId, libraries: Vec<Digest>) -> Hello {
        let seen = self.get(to).and_then(|Peer { incarnation, link, .. }| {
            let (taken, acked) = (link.taken(), link.acked());
            Some(PeerProgress { incarnation: (*incarnation)?, taken, acked })
        });
        Hello {
            incarnation: env.incarnation,
            replaces: self.replaces,
            libraries,
            closing: env.is_closing,
            seen,
            former: self.former.get(&to).cloned().unwrap_or_default(),
        }
    }

    /// Asks the backend for a connection, unless there is one or one has been asked for.
    pub fn connect(&mut self, env: &mut Env, to: ServerId, out: &mut impl Outputs) {
        let index = self.index_to_send(env, to, out);
        self.all[index.0].want_connection(out);
    }

    /// Like [`Peers::index`], and connects at once if the backend can.
    #[inline(always)]
    pub(super) fn index_to_send(
        &mut self,
        env: &mut Env,
        to: ServerId,
        out: &impl Outputs,
    ) -> PeerIndex {
        let index = self.index(to);
        if self.all[index.0].connection == Connection::Down {
            self.all[index.0].connect_at_once(env, out);
        }
        index
    }

    /// Notes the sender of a frame that has come without a hello, if the backend needs none.
    #[inline(never)]
    pub fn meet(
        &mut self,
        env: &mut Env,
        from: ServerId,
        incarnation: Incarnation,
        out: &impl Outputs,
    ) -> Option<PeerIndex> {
        out.instant_hello(from)?;
        let index = self.index(from);
        self.all[index.0].incarnation = Some(incarnation);
        env.journal.touch_peer(from);
        Some(index)
    }

    pub fn connect_to_known(&mut self, out: &mut impl Outputs) {
        for (_, peer) in self.all.iter_mut().filter(|(_, peer)| !self.retired.contains(&peer.id)) {
            peer.want_connection(out);
        }
    }

    /// Returns whether the hello is from a new incarnation. The caller must then
    /// [end](Peers::end_incarnation) the old one before it [accepts](Peers::accept_hello) the hello.
    pub fn check_hello(
        &mut self,
        env: &mut Env,
        from: ServerId,
        hello: &Hello,
    ) -> Result<bool, HandshakeError> {
        let known = self.get_or_add(from).incarnation;
        if self.former.get(&from).is_some_and(|former| former.contains(&hello.incarnation)) {
            return Err(HandshakeError::Stale);
        }
        self.get_or_add(from).check_own_past(env, hello)?;
        let knew_other = hello.seen.as_ref().is_some_and(|it| it.incarnation != env.incarnation);
        if known.is_some_and(|old| old != hello.incarnation) && !hello.replaces {
            return Err(HandshakeError::Stranger(from));
        } else if knew_other && !self.replaces {
            return Err(HandshakeError::Stranger(env.here()));
        } else if hello.seen.is_none() && !hello.former.is_empty() && !self.replaces {
            // The peer has retired this server's name, which a peer that was down has not heard.
            self.replaces = true;
            env.journal.touch_server();
        }
        let is_new = known != Some(hello.incarnation);
        if is_new {
            self.retired.remove(&from);
        }
        Ok(is_new)
    }

    pub fn accept_hello(
        &mut self,
        env: &mut Env,
        libraries: &Libraries,
        from: ServerId,
        hello: &Hello,
        out: &mut impl Outputs,
    ) {
        let peer = self.get_or_add(from);
        peer.incarnation = Some(hello.incarnation);
        hello.libraries.iter().for_each(|library| peer.link.note_held(library));
        if !hello.closing {
            self.unpause(env, libraries, from, out);
        }
    }

    /// Sends all that the peer has not acknowledged, and all that has waited for the connection.
    pub fn connected(
        &mut self,
        env: &mut Env,
        libraries: &Libraries,
        to: ServerId,
        is_closing: bool,
        out: &mut impl Outputs,
    ) {
        let index = self.index(to);
        let peer = &mut self.all[index.0];
        peer.is_unreachable = false;
        peer.connection = if is_closing { Connection::Paused } else { Connection::Up };
        let retracted = Retractions::among_payloads(peer.payloads());
        for (mut frame, sent) in peer.link.resend().into_iter().zip(peer.link.unacked()) {
            if let Body::Sequenced(frame) = &mut frame.0 {
                retracted.update_payload(&mut frame.payload, env.now);
                deduct_wait(&mut frame.payload, env.now - sent.since);
            }
            env.journal.send(to, frame, out);
        }
        self.send_unsent(env, libraries, index, out);
        // The last acknowledgement may have been lost with the last connection.
        if self.all[index.0].link.has_received() {
            env.journal.send(to, self.all[index.0].link.ack(), out);
        }
        let closing = env.is_closing.then_some(ControlFrame::Closing);
        for frame in self.unsent_control.remove(&to).into_iter().flatten().chain(closing) {
            self.send_control(env, to, frame, out);
        }
    }

    pub fn disconnected(&mut self, env: &mut Env, to: ServerId, out: &mut impl Outputs) {
        env.journal.drop_frames(to);
        let peer = self.get_or_add(to);
        (peer.connection, peer.is_unreachable) = (Connection::Down, true);
        peer.want_connection(out);
    }

    /// Answers [`ControlFrame::Closing`].
    pub fn pause(&mut self, env: &mut Env, to: ServerId, out: &mut impl Outputs) {
        let peer = self.get_or_add(to);
        if peer.connection == Connection::Up {
            peer.connection = Connection::Paused;
        }
        let paused = ControlFrame::Paused(peer.link.numbered());
        self.send_control(env, to, paused, out);
    }

    /// Takes [`ControlFrame::Paused`]. That may come after this server has started again.
    pub fn paused(&mut self, env: &mut Env, by: ServerId, last: [u64; 2], out: &mut impl Outputs) {
        if env.is_closing {
            self.last_frames.insert(by, last);
        } else {
            self.send_control(env, by, ControlFrame::Open, out);
        }
    }

    pub fn unpause(
        &mut self,
        env: &mut Env,
        libraries: &Libraries,
        to: ServerId,
        out: &mut impl Outputs,
    ) {
        let index = self.index(to);
        if self.all[index.0].connection == Connection::Paused {
            self.all[index.0].connection = Connection::Up;
            self.send_unsent(env, libraries, index, out);
        }
    }

    /// Whether every connected peer has paused, and nothing is in flight to or from it.
    pub fn are_drained(&self) -> bool {
        self.iter().filter(|peer| peer.is_connected()).all(|Peer { id, link, .. }| {
            let has_all = |last: &[u64; 2]| last.iter().zip(link.through()).all(|(&a, b)| a <= b);
            self.last_frames.get(id).is_some_and(has_all)
                && !link.owes_ack
                && link.unacked().next().is_none()
        })
    }

    /// The caller must then end the peer's incarnation, and give up its unsent payloads.
    pub fn retire(&mut self, id: ServerId) -> PeerIndex {
        self.retired.insert(id);
        self.unsent_control.remove(&id);
        let peer = self.get_or_add(id);
        if peer.is_connected() {
            peer.connection = Connection::Wanted;
        }
        self.index(id)
    }

    /// Returns the payloads that the peer's incarnation may or may not have taken, if one was known.
    pub fn end_incarnation(&mut self, env: &mut Env, id: ServerId) -> Option<Vec<Arc<Payload>>> {
        env.journal.touch_peer(id);
        let incarnation = self.get_or_add(id).incarnation.take()?;
        let former = self.former.entry(id).or_default();
        former.push(incarnation);
        former.drain(..former.len().saturating_sub(KEPT_INCARNATIONS));
        env.journal.drop_frames(id);
        let mut in_doubt = vec![];
        for (position, sent) in std::mem::take(&mut self.get_or_add(id).link).into_unacked() {
            self.backlog.remove(sent.size);
            env.journal.delete(Key::sent(id, position));
            in_doubt.push(sent.payload);
        }
        Some(in_doubt)
    }

    pub fn can_forget(&self, id: ServerId) -> bool {
        self.get(id).is_some_and(|peer| {
            peer.link.is_quiescent()
                && peer.unsent.is_empty()
                && peer.ack_requested.is_none()
                && peer.connection != Connection::Wanted
        })
    }

    pub fn forget(&mut self, id: ServerId) {
        if let Some(index) = self.indices.remove(id.0) {
            self.all.remove(index);
        }
    }
}

impl Peer {
    #[inline(never)]
    fn connect_at_once(&mut self, env: &mut Env, out: &impl Outputs) {
        if let Some((incarnation, libraries)) = out.instant_hello(self.id) {
            if self.incarnation.replace(incarnation).is_none() {
                env.journal.touch_peer(self.id);
            }
            self.connection = Connection::Up;
            libraries.iter().for_each(|library| self.link.note_held(library));
        }
    }

    /// All that a peer has seen of this server was on disk here first. So if it has seen a frame
    /// that the journal has no record of, the journal was restored from a backup.
    fn check_own_past(&self, env: &Env, hello: &Hello) -> Result<(), HandshakeError> {
        let name = env.server_name(self.id);
        // This server's counters for another incarnation of the peer say nothing about this one.
        let is_known = self.incarnation == Some(hello.incarnation);
        let ours = if is_known { [self.link.numbered(), self.link.through()] } else { [[0; 2]; 2] };
        let has_seen_more = |seen: &PeerProgress| {
            let theirs = seen.taken.iter().chain(&seen.acked);
            seen.incarnation == env.incarnation
                && theirs.zip(ours.as_flattened()).any(|(theirs, ours)| theirs > ours)
        };
        Err(HandshakeError::Behind(if hello.former.contains(&env.incarnation) {
            format!("{name} knows this server as retired, or as replaced by another of its name")
        } else if hello.seen.as_ref().is_some_and(has_seen_more) {
            format!("its journal is behind what {name} has seen of it")
        } else {
            return Ok(());
        }))
    }
}
