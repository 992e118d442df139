//! What passes between servers and costs no time: connecting, and acknowledging.

use platform::{Frame, Lane, ServerId};

use super::{INCARNATION, World};

/// An acknowledgement without a refusal changes no time, so they are gathered over this many small
/// frames, and then handed over at once.
const GATHERED_FRAMES: usize = 4096;
/// Past this many connections, one is closed as soon as all on it is acknowledged. Agents that roam
/// among 10,000 servers would otherwise leave one behind at almost every move.
const KEPT_CONNECTIONS: usize = 20_000;

#[derive(Default)]
pub(super) struct Peers {
    /// Frames since the acknowledgements were last handed over.
    unacknowledged: usize,
    made: usize,
}

impl World<'_, '_> {
    #[inline]
    pub(super) fn receive(&mut self, to: usize, from: ServerId, frame: Frame) {
        self.peers.unacknowledged += if frame.lane() == Lane::Bulk { GATHERED_FRAMES } else { 1 };
        self.servers[to].receive(self.out.agenda.now(), from, INCARNATION, frame, self.out.of(to));
        if self.peers.unacknowledged >= GATHERED_FRAMES {
            self.acknowledge();
        }
    }

    #[inline(never)]
    pub(super) fn acknowledge(&mut self) {
        self.peers.unacknowledged = 0;
        let (now, due) = (self.out.agenda.now(), std::mem::take(&mut self.out.acks_due));
        for &(server, peer) in &due {
            self.servers[server].acknowledge(peer, self.out.of(server));
        }
        while let Some((from, to, frame)) = self.out.acks.pop() {
            let (from, to) = (self.out.ids[from], self.out.indices[&to]);
            self.servers[to].receive(now, from, INCARNATION, frame, self.out.of(to));
        }
        if self.peers.made > KEPT_CONNECTIONS {
            due.into_iter().for_each(|(server, peer)| self.close(server, peer));
        }
    }

    fn close(&mut self, server: usize, peer: ServerId) {
        let ends = [(server, peer), (self.out.indices[&peer], self.out.ids[server])];
        if ends.iter().all(|&(server, peer)| self.servers[server].can_forget(peer)) {
            ends.into_iter().for_each(|(server, peer)| self.servers[server].forget(peer));
        }
    }

    #[inline(never)]
    pub(super) fn connect(&mut self, server: usize, peer: ServerId) {
        let (now, id, other) =
            (self.out.agenda.now(), self.out.ids[server], self.out.indices[&peer]);
        let (hello, answer) = (self.servers[server].hello(), self.servers[other].hello());
        self.servers[other].greeted(now, id, &hello, self.out.of(other));
        self.servers[server].connected(now, peer, &answer, self.out.of(server));
        self.peers.made += 1;
    }
}
