//! Connections that come and go, and peers that restart.

use agent_api::Reason;

use super::Connection;
use crate::event::trouble;
use crate::frame::Cargo;
use crate::{Hello, Outputs, Record, Server, ServerId, Time};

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

    /// Whether all that went to or came from the peer is settled.
    pub fn can_forget(&self, peer: ServerId) -> bool {
        self.peers.indices.get(&peer).is_some_and(|&index| {
            let peer = &self.peers.all[index];
            peer.link.is_at_rest()
                && peer.unsent.is_empty()
                && peer.ack_asked.is_none()
                && peer.connection != Connection::Wanted
        })
    }

    /// Frees what is kept for a peer, as if the two had never met. Both must do so at one instant,
    /// when both [can](Server::can_forget) and no acknowledgement is on its way between them.
    pub fn forget(&mut self, peer: ServerId) {
        if let Some(index) = self.peers.indices.remove(&peer) {
            self.peers.all.remove(index);
        }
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
