//! What passes between servers: frames, and instant connecting, loading and acknowledging.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use monitor::StopReason;
use platform::{Digest, HandshakeError, Server};

use super::out::ImmediateAction;
use super::{FIRST_INCARNATION, World};
use crate::network::Packet;

/// With more servers than this, two of them forget each other as soon as all between them is
/// acknowledged. Agents that roam would otherwise leave a connection behind at almost every move,
/// and to make one anew costs less than to fetch it from main memory.
const MOST_THAT_STAY_CONNECTED: usize = 48;

/// The libraries that each server holds, as its hello would list them. Equal lists are shared.
pub(super) struct HeldLibraries {
    by_server: Vec<u32>,
    lists: IndexSet<Vec<Digest>>,
}

impl HeldLibraries {
    pub fn new(servers: usize) -> HeldLibraries {
        HeldLibraries { by_server: vec![0; servers], lists: [vec![]].into() }
    }

    #[inline]
    pub fn of(&self, server: usize) -> &[Digest] {
        &self.lists[self.by_server[server] as usize]
    }

    pub fn update(&mut self, index: usize, server: &Server) {
        let list = server.library_files().map(|file| file.digest).collect();
        self.by_server[index] = self.lists.insert_full(list).0 as u32;
    }
}

/// Connections from one server to another, where faults can break them.
#[derive(Default)]
pub(super) struct Connections {
    pub up: BTreeSet<(usize, usize)>,
    /// The connections that were requested, but that a fault blocks.
    pub wanted: BTreeSet<(usize, usize)>,
}

impl World<'_, '_> {
    #[inline(never)]
    pub(super) fn receive(&mut self, packet: u32) {
        if self.out.models_faults && !self.out.network.has_arrived(packet, &mut self.out.events) {
            return;
        }
        let (Packet { from, to, frame }, now) =
            (self.out.network.take(packet), self.out.events.now());
        // Frames from a server's earlier incarnations were lost when it crashed.
        let incarnation = if self.out.models_faults {
            self.servers[from].incarnation()
        } else {
            FIRST_INCARNATION
        };
        self.servers[to].receive(now, self.out.ids[from], incarnation, frame, self.out.of(to));
        while let Some((server, peer)) = self.out.acks_due.pop() {
            let sender = if peer == self.out.ids[from] { from } else { self.out.index_of(peer) };
            if self.acknowledge_at_once(server, sender)
                && self.servers.len() > MOST_THAT_STAY_CONNECTED
            {
                self.close(sender, server);
            }
        }
    }

    /// Returns false if the acknowledgement holds a refusal, and so has to travel as a frame.
    #[inline(always)]
    fn acknowledge_at_once(&mut self, server: usize, sender: usize) -> bool {
        let (now, id, peer) = (self.out.events.now(), self.out.ids[server], self.out.ids[sender]);
        let Some(receipt) = self.servers[server].take_receipt(peer) else {
            self.out.of(server).defer(ImmediateAction::Acknowledge(peer));
            return false;
        };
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
    pub(super) fn run_action(&mut self) -> Result<(), StopReason> {
        let (Some((server, action)), now) = (self.out.actions.pop_front(), self.out.events.now())
        else {
            return Ok(());
        };
        match action {
            ImmediateAction::Acknowledge(peer) => {
                self.servers[server].acknowledge(peer, self.out.of(server))
            }
            // Commit last, so that the changes of the other actions are included.
            ImmediateAction::Commit
                if self.out.actions.iter().any(|(_, e)| !matches!(e, ImmediateAction::Commit)) =>
            {
                self.out.of(server).defer(ImmediateAction::Commit)
            }
            ImmediateAction::Commit => self.commit(server, false),
            ImmediateAction::Connect(peer) => self.connect(server, self.out.index_of(peer))?,
            ImmediateAction::Load(file) => {
                let code = loader::load(&file).map_err(|cause| cause.to_string());
                self.servers[server].loaded(now, &file, code, self.out.of(server));
                self.out.libraries.update(server, &self.servers[server]);
            }
        }
        while let Some((server, peer)) = self.out.acks_due.pop() {
            self.acknowledge_at_once(server, self.out.index_of(peer));
        }
        Ok(())
    }

    pub(super) fn connect(&mut self, server: usize, other: usize) -> Result<(), StopReason> {
        if self.out.models_faults {
            if !self.out.faults.can_talk(server, other) {
                self.links.wanted.insert((server, other));
                if !self.out.faults.is_down(server) {
                    let (now, peer) = (self.out.events.now(), self.out.ids[other]);
                    self.servers[server].unreachable(now, peer, self.out.of(server));
                }
                return Ok(());
            }
            self.links.up.insert((server, other));
        }
        let (now, id, peer) = (self.out.events.now(), self.out.ids[server], self.out.ids[other]);
        let (hello, answer) = (self.servers[server].hello(peer), self.servers[other].hello(id));
        let hello_received =
            self.servers[other].hello_received(now, id, &hello, self.out.of(other));
        let connected = hello_received
            .and_then(|()| self.servers[server].connected(now, peer, &answer, self.out.of(server)));
        connected.map_err(|error| {
            let [one, other] = [server, other].map(|index| &self.servers[index].info().name);
            let why = match &error {
                HandshakeError::Stale | HandshakeError::Stranger(_) => "one has been replaced",
                HandshakeError::Behind(why) => why,
            };
            StopReason::Broken(format!("{one} could not connect to {other}: {why}"))
        })
    }
}
