//! What passes between servers and costs no time: connecting, and acknowledging.

use platform::{Frame, ServerId};

use super::{INCARNATION, World};

/// Past this many connections, one is closed as soon as all on it is acknowledged. Agents that roam
/// among 10,000 servers would otherwise leave one behind at almost every move.
const KEPT_CONNECTIONS: usize = 20_000;

impl World<'_, '_> {
    #[inline]
    pub(super) fn receive(&mut self, to: usize, from: ServerId, frame: Frame) {
        self.servers[to].receive(self.out.agenda.now(), from, INCARNATION, frame, self.out.of(to));
        self.hand_over_receipts();
    }

    /// No agent can tell when one comes. At once, the sender's copy is still in the cache.
    #[inline]
    pub(super) fn hand_over_receipts(&mut self) {
        while let Some((server, peer, written)) = self.out.receipts.pop() {
            let Some(receipt) = written.or_else(|| self.servers[server].receipt(peer)) else {
                continue;
            };
            let (now, id, other) =
                (self.out.agenda.now(), self.out.ids[server], self.out.indices[&peer]);
            self.servers[other].take_receipt(now, id, receipt, self.out.of(other));
            if self.connections > KEPT_CONNECTIONS && self.out.receipts.is_empty() {
                self.close(server, peer);
            }
        }
    }

    #[inline(never)]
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
        self.connections += 1;
        self.hand_over_receipts();
    }
}
