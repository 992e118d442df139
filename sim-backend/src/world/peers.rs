//! What passes between servers: frames, and instant connecting, loading and acknowledging.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use monitor::StopReason;
use platform::{Digest, HandshakeError, Server};

use super::out::ImmediateAction;
use super::partition::SentReceipt;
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

    pub fn set(&mut self, server: usize, list: &[Digest]) {
        let known = self.lists.get_index_of(list);
        self.by_server[server] =
            known.unwrap_or_else(|| self.lists.insert_full(list.to_vec()).0) as u32;
    }
}

fn libraries_of(server: &Server) -> Vec<Digest> {
    server.library_files().map(|file| file.digest).collect()
}

/// Connections from one server to another, where faults can break them.
#[derive(Default)]
pub(super) struct Connections {
    pub up: BTreeSet<(usize, usize)>,
    /// The connections that were requested, but that a fault blocks.
    pub wanted: BTreeSet<(usize, usize)>,
}

impl World<'_, '_> {
    /// Each server's libraries.
    pub(super) fn held_libraries(&self) -> impl Iterator<Item = (usize, Vec<Digest>)> {
        self.servers.indices().zip(self.servers.iter().map(libraries_of))
    }

    #[inline(never)]
    pub(super) fn receive(&mut self, packet: u32) {
        if self.out.models_faults && !self.out.network.has_arrived(packet, &mut self.out.events) {
            return;
        }
        let (Packet { from, to, frame }, now) =
            (self.out.network.take(packet), self.out.events.now());
        // Frames from a server's earlier incarnations were lost when it crashed.
        let incarnation = if self.out.tracks_connections {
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

    /// Returns false if the acknowledgement is not there at once: it holds a refusal, and so has to
    /// travel as a frame, or it waits for the end of its window.
    #[inline(always)]
    fn acknowledge_at_once(&mut self, server: usize, sender: usize) -> bool {
        let (now, id, peer) = (self.out.events.now(), self.out.ids[server], self.out.ids[sender]);
        let Some(receipt) = self.servers[server].take_receipt(peer) else {
            self.out.of(server).defer(ImmediateAction::Acknowledge(peer));
            return false;
        };
        if self.out.recorder.is_deferred() {
            let (from, to, receipt) = (server, sender, Some(receipt));
            self.out.receipts.push(SentReceipt { from, to, receipt, can_forget: false });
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
    pub(super) fn run_action(&mut self) -> Result<(), StopReason> {
        let (Some((server, action)), now) = (self.out.actions.pop_front(), self.out.events.now())
        else {
            return Ok(());
        };
        let comes_first = |(of, action): &(usize, ImmediateAction)| {
            (*of == server || self.out.tracks_connections)
                && !matches!(action, ImmediateAction::Commit)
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
            ImmediateAction::Connect(peer) => self.connect(server, self.out.index_of(peer))?,
            ImmediateAction::Load(file) => {
                let code = loader::load(&file).map_err(|cause| cause.to_string());
                self.servers[server].loaded(now, &file, code, self.out.of(server));
                let held = libraries_of(&self.servers[server]);
                match self.out.recorder.is_deferred() {
                    true => self.out.loaded.push((server, held)),
                    false => self.out.libraries.set(server, &held),
                }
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
