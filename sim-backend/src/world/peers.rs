//! What passes between servers: frames, and the connecting, loading and acknowledging that cost no
//! time.

use platform::ServerId;

use super::out::Errand;
use super::{INCARNATION, World};
use crate::network::Parcel;

/// Past this many connections, one is closed as soon as all on it is acknowledged. Agents that roam
/// among 10,000 servers would otherwise leave one behind at almost every move.
const KEPT_CONNECTIONS: usize = 20_000;

impl World<'_, '_> {
    #[inline(never)]
    pub(super) fn receive(&mut self, parcel: u32) {
        let (Parcel { from, to, frame }, now) =
            (self.out.network.take(parcel), self.out.agenda.now());
        self.servers[to].receive(now, self.out.ids[from], INCARNATION, frame, self.out.of(to));
        // A frame gets at most one, and that is for its sender.
        if let Some((_, receipt)) = self.out.receipts.pop() {
            self.servers[from].take_receipt(now, self.out.ids[to], receipt, self.out.of(from));
            if self.connections > KEPT_CONNECTIONS {
                self.close(from, to);
            }
        }
    }

    #[inline(never)]
    fn close(&mut self, one: usize, other: usize) {
        let ends = [(one, self.out.ids[other]), (other, self.out.ids[one])];
        if ends.iter().all(|&(server, peer)| self.servers[server].can_forget(peer)) {
            ends.into_iter().for_each(|(server, peer)| self.servers[server].forget(peer));
        }
    }

    #[inline(never)]
    pub(super) fn run_errand(&mut self) {
        let (Some((server, errand)), now) = (self.out.errands.pop_front(), self.out.agenda.now())
        else {
            return;
        };
        match errand {
            Errand::Acknowledge(peer) => {
                self.servers[server].acknowledge(peer, self.out.of(server))
            }
            Errand::Connect(peer) => self.connect(server, peer),
            Errand::Load(file) => {
                let code = loader::load(&file).map_err(|cause| cause.to_string());
                self.servers[server].loaded(now, &file, code, self.out.of(server));
            }
        }
        while let Some((peer, receipt)) = self.out.receipts.pop() {
            let peer = self.out.indices[&peer];
            self.servers[peer].take_receipt(now, self.out.ids[server], receipt, self.out.of(peer));
        }
    }

    fn connect(&mut self, server: usize, peer: ServerId) {
        let (now, id, other) =
            (self.out.agenda.now(), self.out.ids[server], self.out.indices[&peer]);
        let (hello, answer) = (self.servers[server].hello(), self.servers[other].hello());
        self.servers[other].greeted(now, id, &hello, self.out.of(other));
        self.servers[server].connected(now, peer, &answer, self.out.of(server));
        self.connections += 1;
    }
}
