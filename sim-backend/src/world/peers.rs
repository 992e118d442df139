//! What passes between servers: frames, and instant connecting, loading and acknowledging.

use indexmap::IndexSet;
use platform::{Digest, Incarnation};

use super::World;
use super::out::ImmediateAction;
use super::partition::SentReceipt;
use crate::network::Packet;

/// With more servers than this, two of them forget each other as soon as all between them is
/// acknowledged. Agents that roam would otherwise leave a connection behind at almost every move,
/// and to make one anew costs less than to fetch it from main memory.
const MOST_THAT_STAY_CONNECTED: usize = 48;

/// What each server's hello would say: its incarnation and its libraries. Equal ones are shared.
pub(crate) struct Hellos {
    by_server: Vec<u32>,
    all: IndexSet<(Incarnation, Vec<Digest>)>,
}

impl Hellos {
    pub fn new(servers: usize) -> Hellos {
        Hellos { by_server: vec![0; servers], all: IndexSet::new() }
    }

    #[inline]
    pub fn of(&self, server: usize) -> (Incarnation, &[Digest]) {
        let (incarnation, libraries) = &self.all[self.by_server[server] as usize];
        (*incarnation, libraries)
    }

    pub fn set(&mut self, server: usize, incarnation: Incarnation, libraries: &[Digest]) {
        self.by_server[server] = self.all.insert_full((incarnation, libraries.to_vec())).0 as u32;
    }
}

impl World<'_, '_> {
    pub fn hello_of(&self, server: usize) -> (Incarnation, Vec<Digest>) {
        let server = &self.servers[server];
        (server.incarnation(), server.library_files().map(|file| file.digest).collect())
    }

    #[inline(never)]
    pub(super) fn receive(&mut self, packet: u32) {
        if self.out.models_faults && self.out.network.drop_if_lost(packet) {
            return;
        }
        let (Packet { from, to, frame }, now) =
            (self.out.network.take(packet), self.out.events.now());
        // Frames from a server's earlier incarnations were lost when it crashed.
        let incarnation = if self.out.models_faults {
            self.out.hellos.of(from).0
        } else {
            self.start.incarnation
        };
        self.servers[to].receive(now, self.out.ids[from], incarnation, frame, self.out.of(to));
        while let Some((server, peer)) = self.out.acks_due.pop() {
            let sender = if peer == self.out.ids[from] { from } else { self.out.index_of(peer) };
            if self.acknowledge_at_once(server, sender)
                && self.out.ids.len() > MOST_THAT_STAY_CONNECTED
            {
                self.close(sender, server);
            }
        }
    }

    /// Returns false if the acknowledgement is not there at once: it holds a refusal, and so has to
    /// travel as a frame, or it waits for the end of its window.
    #[inline(always)]
    fn acknowledge_at_once(&mut self, server: usize, sender: usize) -> bool {
        let (now, id, peer) = (self.out.events.now(), self.out.ids[server], self.out.ids[sender]);
        let Some(receipt) = self.servers[server].take_receipt(peer) else {
            self.out.of(server).defer(ImmediateAction::Acknowledge(peer));
            return false;
        };
        if let Some(window) = self.out.window_between(server, sender) {
            let (from, to, receipt) = (server, sender, Some(receipt));
            window.receipts.push(SentReceipt { from, to, receipt, can_forget: false });
            return false;
        }
        self.servers[sender].receive_receipt(now, id, receipt, self.out.of(sender));
        true
    }

    #[inline(never)]
    fn close(&mut self, one: usize, other: usize) {
        let ends = [(one, self.out.ids[other]), (other, self.out.ids[one])];
        if ends.iter().all(|&(server, peer)| self.servers[server].can_forget(peer)) {
            ends.into_iter().for_each(|(server, peer)| self.servers[server].forget(peer));
        }
    }

    #[inline(never)]
    pub(super) fn run_action(&mut self) {
        let (Some((server, action)), now) = (self.out.actions.pop_front(), self.out.events.now())
        else {
            return;
        };
        let comes_first = |(of, action): &(usize, ImmediateAction)| {
            *of == server && !matches!(action, ImmediateAction::Commit)
        };
        match action {
            ImmediateAction::Acknowledge(peer) => {
                self.servers[server].acknowledge(peer, self.out.of(server))
            }
            // Commit last, so that the changes of the other actions are included.
            ImmediateAction::Commit if self.out.actions.iter().any(comes_first) => {
                self.out.of(server).defer(ImmediateAction::Commit)
            }
            ImmediateAction::Commit => self.commit(server, false),
            // Without a fault in the way, the server would have had an instant hello.
            ImmediateAction::Connect(peer) => self.fail_to_connect(server, self.out.index_of(peer)),
            ImmediateAction::Load(file) => {
                let code = loader::load(&file).map_err(|cause| cause.to_string());
                self.servers[server].loaded(now, &file, code, self.out.of(server));
                let (incarnation, libraries) = self.hello_of(server);
                match &mut self.out.window {
                    Some(window) => window.loaded.push((server, incarnation, libraries)),
                    None => self.out.hellos.set(server, incarnation, &libraries),
                }
            }
        }
        while let Some((server, peer)) = self.out.acks_due.pop() {
            self.acknowledge_at_once(server, self.out.index_of(peer));
        }
    }
}
