//! A server's dealings with its peers: connections, and the frames that go over each [`Link`].
//!
//! An agent never runs in two places. Its sender gives it up only on an acknowledgement, and takes
//! it back only on a refusal or if it was never sent. In between, the move is in doubt.

mod connections;
mod receiving;
mod sending;

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use slab::Slab;

use super::TimerKey;
use crate::frame::Cargo;
use crate::link::Link;
use crate::{Incarnation, Outputs, Receipt, ServerId, limits};

#[derive(Default)]
pub(super) struct Peers {
    all: Slab<Peer>,
    indices: FxHashMap<ServerId, usize>,
    /// What waits for a connection or an acknowledgement, over all peers.
    frames: usize,
    bytes: usize,
    tickets: u64,
    /// Agents whose fate is unknown.
    set_aside: Vec<Arc<Cargo>>,
}

/// In order, as a [`Link`] is.
#[repr(C)]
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
        let index = self.all.insert(Peer {
            id,
            incarnation: None,
            connection: Connection::Down,
            ack_asked: None,
            link: Link::default(),
            unsent: BTreeMap::new(),
        });
        self.indices.insert(id, index);
        index
    }

    pub fn is_idle(&self) -> bool {
        self.frames == 0
    }

    pub fn hold_mail_for_workload(&self) -> bool {
        self.hold_any(Cargo::is_mail_for_workload)
    }

    pub fn hold_agents(&self) -> bool {
        self.hold_any(|cargo| matches!(cargo, Cargo::Agent(_) | Cargo::Outcome(_)))
    }

    fn hold_any(&self, wanted: impl Fn(&Cargo) -> bool) -> bool {
        !self.is_idle()
            && self.all.iter().any(|(_, peer)| {
                let unsent = peer.unsent.values().map(|(cargo, _)| cargo);
                peer.link.unheard().map(|sent| &sent.cargo).chain(unsent).any(|cargo| wanted(cargo))
            })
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

    #[inline(always)]
    fn ask_for_ack<Out: Outputs>(&mut self, out: &mut Out) {
        if Out::TAKES_RECEIPTS
            && let Some(through) = self.link.plain_ack()
        {
            return out.receipt(self.id, Receipt(through));
        }
        let urgent = self.link.has_refusals();
        if self.link.owes_ack && self.ack_asked < Some(urgent) {
            self.ack_asked = Some(urgent);
            out.ack_due(self.id, urgent);
        }
    }
}
