//! A server's dealings with its peers: connections, and the frames that go over each [`Link`].
//!
//! An agent never runs in two places. Its sender gives it up only on an acknowledgement, and takes
//! it back only on a refusal or if it was never sent. In between, the move is in doubt.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use agent_api::Reason;
use rustc_hash::FxHashMap;

use super::TimerKey;
use super::timers::Alarm;
use crate::event::{Trouble, trouble};
use crate::frame::{Body, Cargo, Numbered, Position, Refusal};
use crate::link::Link;
use crate::{
    Digest, Frame, Hello, Incarnation, Outputs, Record, Server, ServerId, Span, Time, limits,
};

#[derive(Default)]
pub(super) struct Peers {
    /// In the order of first contact.
    all: Vec<Peer>,
    indices: FxHashMap<ServerId, usize>,
    /// What waits for a connection or an acknowledgement, over all peers.
    frames: usize,
    bytes: usize,
    tickets: u64,
    /// Agents whose fate is unknown.
    set_aside: Vec<Arc<Cargo>>,
}

struct Peer {
    id: ServerId,
    incarnation: Option<Incarnation>,
    connection: Connection,
    /// Whether the backend is going to call `acknowledge`, and urgently.
    ack_asked: Option<bool>,
    link: Link,
    /// What has not been numbered, for want of a connection.
    unsent: BTreeMap<u64, (Arc<Cargo>, Option<TimerKey>)>,
}

#[derive(PartialEq)]
enum Connection {
    Down,
    Wanted,
    Up,
}

impl Peers {
    #[inline]
    fn index(&mut self, id: ServerId) -> usize {
        match self.indices.get(&id) {
            Some(&index) => index,
            None => self.add(id),
        }
    }

    #[cold]
    fn add(&mut self, id: ServerId) -> usize {
        self.indices.insert(id, self.all.len());
        self.all.push(Peer {
            id,
            incarnation: None,
            connection: Connection::Down,
            ack_asked: None,
            link: Link::default(),
            unsent: BTreeMap::new(),
        });
        self.all.len() - 1
    }

    pub fn is_idle(&self) -> bool {
        self.frames == 0
    }

    pub fn is_under_half_full(&self) -> bool {
        self.frames <= limits::BACKLOG_FRAMES / 2 && self.bytes <= limits::BACKLOG_BYTES / 2
    }

    #[inline]
    fn hold(&mut self, size: usize) {
        self.frames += 1;
        self.bytes += size;
    }

    #[inline]
    fn let_go(&mut self, size: usize) {
        self.frames -= 1;
        self.bytes -= size;
    }
}

impl Peer {
    fn want_connection(&mut self, out: &mut impl Outputs) {
        if self.connection == Connection::Down {
            self.connection = Connection::Wanted;
            out.connect(self.id);
        }
    }

    #[inline]
    fn ask_for_ack(&mut self, out: &mut impl Outputs) {
        let urgent = self.link.has_refusals();
        if self.link.owes_ack && self.ack_asked < Some(urgent) {
            self.ack_asked = Some(urgent);
            out.ack_due(self.id, urgent);
        }
    }
}

/// Connections.
impl Server {
    /// Asks for a connection before it is needed.
    pub fn reach(&mut self, peer: ServerId, out: &mut impl Outputs) {
        let index = self.peers.index(peer);
        self.peers.all[index].want_connection(out);
    }

    /// A peer has said hello. This must come before any frame on that connection.
    pub fn greeted(&mut self, now: Time, from: ServerId, hello: &Hello, out: &mut impl Outputs) {
        self.now = now;
        let index = self.peers.index(from);
        let known = self.peers.all[index].incarnation.replace(hello.incarnation);
        if known.is_some_and(|known| known != hello.incarnation) {
            self.peer_restarted(index, out);
        }
        for library in &hello.libraries {
            self.peers.all[index].link.note_held(library);
        }
        self.settle(out);
    }

    /// Frames can now be sent to the peer, which has answered with `hello`.
    pub fn connected(&mut self, now: Time, to: ServerId, hello: &Hello, out: &mut impl Outputs) {
        self.greeted(now, to, hello, out);
        let index = self.peers.index(to);
        let peer = &mut self.peers.all[index];
        peer.connection = Connection::Up;
        for frame in peer.link.resend() {
            out.send(to, frame);
        }
        for (cargo, timer) in std::mem::take(&mut peer.unsent).into_values() {
            self.timers.cancel(timer);
            let size = cargo.size();
            self.transmit(index, cargo, size, out);
        }
        // The last acknowledgement may have been lost with the last connection.
        if self.peers.all[index].link.has_received() {
            out.send(to, self.peers.all[index].link.ack());
        }
    }

    /// Frames that were sent to the peer may have been lost.
    pub fn disconnected(&mut self, to: ServerId, out: &mut impl Outputs) {
        let index = self.peers.index(to);
        self.peers.all[index].connection = Connection::Down;
        self.peers.all[index].want_connection(out);
    }

    /// The earlier incarnation may have taken an agent and passed it on, so none is sent again.
    fn peer_restarted(&mut self, index: usize, out: &mut impl Outputs) {
        let to = self.peers.all[index].id;
        self.libraries.forget_frames_of(to);
        for sent in std::mem::take(&mut self.peers.all[index].link).into_unheard() {
            self.peers.let_go(sent.size);
            match &*sent.cargo {
                Cargo::Agent(agent) => {
                    let (workload, agent) = (agent.passport.workload(), agent.passport.id);
                    out.record(self.now, Record::SetAside { workload, agent, to });
                    self.peers.set_aside.push(sent.cargo);
                }
                Cargo::Mail(_, letter) => {
                    let server = self.place.directory.server_name(to);
                    let text = format!("{server} restarted, before or after it got the mail");
                    self.bounce(letter.sender, trouble(Reason::UnknownAgent, text), out);
                }
                _ => {}
            }
        }
    }
}

/// Sending.
impl Server {
    #[inline]
    pub(super) fn room_to_send(&self, size: usize) -> Result<(), Box<Trouble>> {
        let text = if size > limits::FRAME_BYTES {
            format!("it has {size} bytes; the most is {} MiB", limits::FRAME_BYTES >> 20)
        } else if self.peers.frames >= limits::BACKLOG_FRAMES
            || self.peers.bytes + size > limits::BACKLOG_BYTES
        {
            format!("{} has too much waiting to be sent", self.place.name)
        } else {
            return Ok(());
        };
        Err(trouble(Reason::ServerFull, text))
    }

    /// Sends `cargo`, or keeps it until there is a connection or `timeout` has passed.
    #[inline]
    pub(super) fn hand_over(
        &mut self,
        to: ServerId,
        cargo: Arc<Cargo>,
        timeout: Option<Span>,
        out: &mut impl Outputs,
    ) {
        let (index, size) = (self.peers.index(to), cargo.size());
        self.peers.hold(size);
        let peer = &mut self.peers.all[index];
        if peer.connection == Connection::Up {
            return self.transmit(index, cargo, size, out);
        }
        self.peers.tickets += 1;
        let ticket = self.peers.tickets;
        let alarm = Alarm::Unsent { peer: index, ticket };
        let timer = timeout.map(|timeout| self.timers.set(self.now + timeout, alarm));
        peer.unsent.insert(ticket, (cargo, timer));
        peer.want_connection(out);
    }

    /// Pushes an agent's library ahead of it, unless the peer holds it.
    #[inline]
    fn transmit(&mut self, index: usize, cargo: Arc<Cargo>, size: usize, out: &mut impl Outputs) {
        if let Cargo::Agent(agent) = &*cargo
            && !self.peers.all[index].link.will_hold(&agent.library)
            && let Some(code) = self.libraries.get(&agent.library)
        {
            let code = Cargo::Code(code.file.clone());
            let size = code.size();
            self.peers.hold(size);
            let peer = &mut self.peers.all[index];
            out.send(peer.id, peer.link.number(Arc::new(code), size));
        }
        let peer = &mut self.peers.all[index];
        out.send(peer.id, peer.link.number(cargo, size));
    }

    pub(super) fn give_up_sending(&mut self, index: usize, ticket: u64, out: &mut impl Outputs) {
        let peer = &mut self.peers.all[index];
        let Some((cargo, _)) = peer.unsent.remove(&ticket) else { return };
        let to = peer.id;
        self.peers.let_go(cargo.size());
        let text = format!("{} could not be reached in time", self.place.directory.server_name(to));
        self.take_back(to, cargo, trouble(Reason::TimedOut, text), out);
    }

    fn take_back(
        &mut self,
        to: ServerId,
        cargo: Arc<Cargo>,
        why: Box<Trouble>,
        out: &mut impl Outputs,
    ) {
        match &*cargo {
            Cargo::Agent(_) => self.come_back(to, cargo, why, out),
            Cargo::Mail(_, letter) => self.bounce(letter.sender, why, out),
            Cargo::Outcome(_) | Cargo::Answer(_) | Cargo::Code(_) => {}
        }
    }

    /// Tells the peers that they need not push a library.
    pub(super) fn announce(&mut self, library: Digest, out: &mut impl Outputs) {
        for peer in self.peers.all.iter().filter(|peer| peer.connection == Connection::Up) {
            out.send(peer.id, Frame(Body::Holds(library)));
        }
    }

    /// The answer to [`Outputs::ack_due`].
    #[inline]
    pub fn acknowledge(&mut self, to: ServerId, out: &mut impl Outputs) {
        let index = self.peers.index(to);
        let peer = &mut self.peers.all[index];
        peer.ack_asked = None;
        match peer.connection {
            _ if !peer.link.owes_ack => {}
            Connection::Up => out.send(to, peer.link.ack()),
            Connection::Down | Connection::Wanted => peer.want_connection(out),
        }
    }
}

/// Receiving.
impl Server {
    /// A frame came from this incarnation of a peer. One from an earlier incarnation is dropped.
    pub fn receive(
        &mut self,
        now: Time,
        from: ServerId,
        incarnation: Incarnation,
        frame: Frame,
        out: &mut impl Outputs,
    ) {
        self.now = now;
        let index = self.peers.index(from);
        if self.peers.all[index].incarnation != Some(incarnation) {
            return;
        }
        match frame.0 {
            Body::Numbered(frame) => {
                if self.peers.all[index].link.awaits_ack() {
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

    #[inline]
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
    #[inline]
    fn take_numbered(
        &mut self,
        index: usize,
        frame: Numbered,
        out: &mut impl Outputs,
    ) -> Vec<Numbered> {
        let peer = &mut self.peers.all[index];
        let Some(Numbered { position, cargo, .. }) = peer.link.admit(frame) else { return vec![] };
        let taken = if let Cargo::Agent(agent) = &*cargo {
            peer.link.note_held(&agent.library);
            self.arrive(cargo, out)
        } else {
            match Arc::unwrap_or_clone(cargo) {
                Cargo::Mail(to, letter) => self.take_letter(to, letter, out),
                Cargo::Code(file) if self.libraries.get(&file.digest).is_none() => {
                    self.load(self.peers.all[index].id, position, file, out);
                    return vec![];
                }
                Cargo::Outcome(outcome) => {
                    self.take_outcome(outcome, out);
                    Ok(())
                }
                Cargo::Answer(answer) => {
                    self.take_answer(answer, out);
                    Ok(())
                }
                Cargo::Agent(_) | Cargo::Code(_) => Ok(()),
            }
        };
        self.peers.all[index].link.settle(position, taken.err())
    }

    #[inline]
    fn take_released(&mut self, index: usize, released: Vec<Numbered>, out: &mut impl Outputs) {
        if !released.is_empty() {
            let mut released = VecDeque::from(released);
            while let Some(frame) = released.pop_front() {
                released.extend(self.take_numbered(index, frame, out));
            }
        }
        self.peers.all[index].ask_for_ack(out);
    }

    pub(super) fn code_dealt_with(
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
