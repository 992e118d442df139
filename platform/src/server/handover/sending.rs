//! Frames on their way out, and those that come back because they were refused or never sent.

use std::sync::Arc;

use agent_api::Reason;

use super::Connection;
use crate::event::{Trouble, trouble};
use crate::frame::{Body, Cargo};
use crate::server::timers::Alarm;
use crate::{Digest, Frame, Outputs, Server, ServerId, Span, limits};

impl Server {
    #[inline]
    pub(in crate::server) fn room_to_send(&self, size: usize) -> Result<(), Box<Trouble>> {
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
    #[inline(always)]
    pub(in crate::server) fn hand_over(
        &mut self,
        to: ServerId,
        cargo: Arc<Cargo>,
        timeout: Option<Span>,
        out: &mut impl Outputs,
    ) {
        let (index, size) = (self.peers.index(to), cargo.size());
        self.peers.hold(size);
        if self.peers.all[index].connection == Connection::Up {
            return self.transmit(index, cargo, size, out);
        }
        self.keep_unsent(index, cargo, timeout, out);
    }

    #[inline(never)]
    fn keep_unsent(
        &mut self,
        index: usize,
        cargo: Arc<Cargo>,
        timeout: Option<Span>,
        out: &mut impl Outputs,
    ) {
        self.peers.tickets += 1;
        let peer = &mut self.peers.all[index];
        let ticket = self.peers.tickets;
        let alarm = Alarm::Unsent { peer: index, ticket };
        let timer = timeout.map(|timeout| self.timers.set(self.now + timeout, alarm));
        peer.unsent.insert(ticket, (cargo, timer));
        peer.want_connection(out);
    }

    /// Pushes an agent's library ahead of it, unless the peer holds it.
    #[inline(always)]
    pub(super) fn transmit(
        &mut self,
        index: usize,
        cargo: Arc<Cargo>,
        size: usize,
        out: &mut impl Outputs,
    ) {
        if let Cargo::Agent(agent) = &*cargo
            && !self.peers.all[index].link.will_hold(&agent.library)
        {
            self.push_library(index, &agent.library, out);
        }
        let peer = &mut self.peers.all[index];
        out.send(peer.id, peer.link.number(cargo, size));
    }

    #[inline(never)]
    fn push_library(&mut self, index: usize, library: &Digest, out: &mut impl Outputs) {
        let Some(code) = self.libraries.get(library) else { return };
        let code = Cargo::Code(code.file.clone());
        let size = code.size();
        self.peers.hold(size);
        let peer = &mut self.peers.all[index];
        out.send(peer.id, peer.link.number(Arc::new(code), size));
    }

    pub(in crate::server) fn give_up_sending(
        &mut self,
        index: usize,
        ticket: u64,
        out: &mut impl Outputs,
    ) {
        let peer = &mut self.peers.all[index];
        let Some((cargo, _)) = peer.unsent.remove(&ticket) else { return };
        let to = peer.id;
        self.peers.let_go(cargo.size());
        let text = format!("{} could not be reached in time", self.place.directory.server_name(to));
        self.take_back(to, cargo, trouble(Reason::TimedOut, text), out);
    }

    pub(super) fn take_back(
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
    pub(in crate::server) fn announce(&mut self, library: Digest, out: &mut impl Outputs) {
        for (_, peer) in self.peers.all.iter().filter(|(_, peer)| peer.connection == Connection::Up)
        {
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
