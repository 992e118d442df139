//! A server's peers: the connection and the [`Link`] to each, and all that waits to be sent.
//!
//! An agent never runs in two places. Its sender gives it up only on an acknowledgement, and takes
//! it back only on a refusal or if it was never sent. In between, the move is in doubt.

mod connections;
mod groups;
mod last_mail;
mod link;
mod receiving;
mod rows;
mod sending;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use slab::Slab;

use crate::control::ControlFrame;
use crate::env::Env;
use crate::frame::{MailItem, Payload};
use crate::id_map::IdMap;
use crate::prefetch::SlabAddress;
use crate::timers::{Alarm, TimerKey};
use crate::views::{PeerStatus, PeerView, Status};
use crate::{Digest, Incarnation, Limits, Outputs, Prefetcher, ServerId, Time};
use link::Link;

pub use connections::HandshakeError;
pub(crate) use link::Counters;

/// Names a peer without the hash look-up that its [`ServerId`] needs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PeerIndex(usize);

/// The fields that every move uses come first, so that it touches few cache lines.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Peers {
    all: Slab<Peer>,
    address: SlabAddress,
    indices: IdMap,
    backlog: Backlog,
    last_ticket: u64,
    /// See [`Hello::replaces`](crate::Hello).
    replaces: bool,
    /// The control frames that wait for a connection.
    unsent_control: BTreeMap<ServerId, BTreeSet<ControlFrame>>,
    /// The control frames that this server has sent to itself.
    loopback: VecDeque<ControlFrame>,
    /// The libraries that wait for a connection.
    unsent_libraries: BTreeSet<(ServerId, Digest)>,
    /// Each peer's latest incarnations that have ended.
    former: BTreeMap<ServerId, Vec<Incarnation>>,
    retired: BTreeSet<ServerId>,
    /// While this server closes: the numbers of the last frames that each peer will send it.
    last_frames: BTreeMap<ServerId, [u64; 2]>,
    /// The peers and tickets of the unsent payloads that any member of the peer's group may get.
    for_groups: BTreeSet<(ServerId, u64)>,
}

/// The payloads and mail that wait to be sent or acknowledged, which `limits.backlog` bounds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Backlog {
    pub frames: usize,
    pub bytes: usize,
}

/// The fields that every move uses come first, so that it touches few cache lines.
#[repr(C)]
struct Peer {
    id: ServerId,
    incarnation: Option<Incarnation>,
    connection: Connection,
    /// Set while the backend owes an answer to [`Outputs::ack_due`]; true if that was urgent.
    ack_requested: Option<bool>,
    /// Whether the peer waits for the next acknowledgement.
    awaits_ack: bool,
    /// Its last connection broke, or the last attempt at one failed.
    is_unreachable: bool,
    link: Link,
    /// The payloads that wait for a connection, by ticket.
    unsent: BTreeMap<u64, Unsent>,
}

struct Unsent {
    payload: Arc<Payload>,
    timeout: Option<TimerKey>,
    since: Time,
}

#[derive(Clone, Copy, PartialEq)]
enum Connection {
    Down,
    Wanted,
    Up,
    /// Connected, but the peer is closing, and is sent only what it may be waiting for.
    Paused,
}

impl Peers {
    pub fn new(replaces: bool) -> Peers {
        Peers { replaces, ..Peers::default() }
    }

    /// Adds the peer if it is new.
    #[inline]
    pub fn index(&mut self, id: ServerId) -> PeerIndex {
        PeerIndex(match self.indices.get(id.0) {
            Some(index) => index,
            None => self.add(id),
        })
    }

    #[inline(never)]
    fn add(&mut self, id: ServerId) -> usize {
        let index = self.all.insert(Peer {
            id,
            incarnation: None,
            connection: Connection::Down,
            ack_requested: None,
            awaits_ack: false,
            is_unreachable: false,
            link: Link::default(),
            unsent: BTreeMap::new(),
        });
        self.indices.insert(id.0, index);
        self.address = SlabAddress::of(&self.all, index);
        index
    }

    /// The peer with this id or, if it is new, the place that it will get.
    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self, depth: usize, id: ServerId) {
        match depth {
            0 => self.prefetch_index::<P>(),
            1 => self.indices.prefetch::<P>(id.0),
            2 => P::value(
                self.address.entry::<Peer>(self.indices.get(id.0).unwrap_or(self.all.vacant_key())),
            ),
            _ => {}
        }
    }

    #[inline(always)]
    pub fn prefetch_index<P: Prefetcher>(&self) {
        P::bytes(std::ptr::from_ref(self).cast(), std::mem::offset_of!(Peers, replaces));
    }

    /// What a peer that is not known yet will need.
    #[inline(always)]
    pub fn prefetch_free<P: Prefetcher>(&self) {
        self.indices.prefetch_start::<P>();
        P::value(self.address.entry::<Peer>(self.all.vacant_key()));
    }

    fn get(&self, id: ServerId) -> Option<&Peer> {
        self.indices.get(id.0).map(|index| &self.all[index])
    }

    #[inline]
    fn get_or_add(&mut self, id: ServerId) -> &mut Peer {
        let index = self.index(id);
        &mut self.all[index.0]
    }

    fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.all.iter().map(|(_, peer)| peer)
    }

    #[inline(always)]
    pub fn id(&self, peer: PeerIndex) -> ServerId {
        self.all[peer.0].id
    }

    pub fn is_connected(&self, id: ServerId) -> bool {
        self.get(id).is_some_and(Peer::is_connected)
    }

    pub fn has_met(&self, id: ServerId) -> bool {
        self.get(id).is_some_and(|peer| peer.incarnation.is_some())
    }

    pub fn is_retired(&self, id: ServerId) -> bool {
        self.retired.contains(&id)
    }

    /// The servers of the scenario that are not retired, this one included.
    pub fn active_servers(&self, env: &Env) -> BTreeSet<ServerId> {
        env.info.directory.servers().iter().copied().filter(|&id| !self.is_retired(id)).collect()
    }

    /// The incarnations whose frames this server would take.
    pub fn incarnations(&self) -> Vec<(ServerId, Incarnation)> {
        self.iter().filter_map(|peer| Some((peer.id, peer.incarnation?))).collect()
    }

    /// A rising number, which keeps what waits on this server in the order in which it came.
    pub fn next_ticket(&mut self) -> u64 {
        self.last_ticket += 1;
        self.last_ticket
    }

    pub fn restore_ticket(&mut self, ticket: u64) {
        self.last_ticket = self.last_ticket.max(ticket);
    }

    pub fn backlog(&self) -> Backlog {
        self.backlog
    }

    /// Counts mail that waits on this server before it is handed to a peer.
    pub fn add_to_backlog(&mut self, item: &MailItem) {
        self.backlog.add(item.size());
    }

    pub fn remove_from_backlog(&mut self, item: &MailItem) {
        self.backlog.remove(item.size());
    }

    /// All that waits for a connection or an acknowledgement, with the peer that it is for.
    pub fn payloads(&self) -> impl Iterator<Item = (ServerId, &Arc<Payload>)> {
        self.iter().flat_map(|peer| peer.payloads().map(|payload| (peer.id, payload)))
    }

    pub fn has_payload(&self, is_meant: impl Fn(&Payload) -> bool) -> bool {
        self.backlog.frames > 0 && self.payloads().any(|(_, payload)| is_meant(payload))
    }

    /// The payloads that wait for a connection to this peer.
    pub fn unsent(&self, to: ServerId) -> impl Iterator<Item = &Payload> {
        self.get(to).into_iter().flat_map(|peer| peer.unsent.values()).map(|it| &*it.payload)
    }

    /// Each payload as an operator sees it: its status, since when, and its destination.
    pub fn outgoing(&self) -> impl Iterator<Item = (&Arc<Payload>, Status, Time, ServerId)> {
        self.iter().flat_map(|peer| {
            let sent = peer.link.unacked().map(|it| (&it.payload, Status::InDoubt, it.since));
            let unsent = peer.unsent.values().map(|it| (&it.payload, Status::Leaving, it.since));
            sent.chain(unsent).map(|(payload, status, since)| (payload, status, since, peer.id))
        })
    }

    pub fn views(&self, env: &Env) -> Vec<PeerView> {
        let view = |peer: &Peer| PeerView {
            server: env.server_name(peer.id).to_owned(),
            status: match peer.connection {
                _ if self.is_retired(peer.id) => PeerStatus::Retired,
                Connection::Up => PeerStatus::Connected,
                Connection::Paused => PeerStatus::Closing,
                Connection::Down | Connection::Wanted => PeerStatus::Unreachable,
            },
        };
        self.iter().map(view).collect()
    }

    /// `waiting_mail` is all that [`add_to_backlog`](Peers::add_to_backlog) should have counted.
    pub fn check_invariants<'a>(
        &self,
        env: &Env,
        waiting_mail: impl Iterator<Item = &'a MailItem>,
    ) {
        let mut backlog = Backlog::default();
        self.payloads().for_each(|(_, payload)| backlog.add(payload.size()));
        waiting_mail.for_each(|item| backlog.add(item.size()));
        assert_eq!(self.backlog, backlog, "the backlog counts all that waits");
        for &(id, ticket) in &self.for_groups {
            assert!(self.get(id).is_some_and(|peer| peer.unsent.contains_key(&ticket)), "it waits");
        }
        for (index, peer) in &self.all {
            assert_eq!(self.indices.get(peer.id.0), Some(index), "a peer is found by its id");
            let is_known = peer.incarnation.is_some();
            assert!(is_known || peer.link.numbered() == [0, 0], "frames go to one incarnation");
            assert!(peer.connection != Connection::Up || peer.unsent.is_empty(), "all is sent");
            for (&ticket, unsent) in &peer.unsent {
                let alarm = Alarm::Unsent { peer: PeerIndex(index), ticket };
                assert!(unsent.timeout.is_none_or(|key| env.timers.get(key) == Some(&alarm)));
                assert!(ticket <= self.last_ticket, "no ticket is given out twice");
            }
        }
    }
}

impl Backlog {
    #[inline]
    fn add(&mut self, size: usize) {
        self.frames += 1;
        self.bytes += size;
    }

    #[inline]
    fn remove(&mut self, size: usize) {
        self.frames -= 1;
        self.bytes -= size;
    }

    pub fn is_under_half(self, limits: &Limits) -> bool {
        self.frames <= limits.backlog / 2 && self.bytes <= limits.backlog_bytes / 2
    }
}

impl Peer {
    fn is_connected(&self) -> bool {
        matches!(self.connection, Connection::Up | Connection::Paused)
    }

    fn payloads(&self) -> impl Iterator<Item = &Arc<Payload>> {
        let unsent = self.unsent.values().map(|unsent| &unsent.payload);
        self.link.unacked().map(|sent| &sent.payload).chain(unsent)
    }

    fn want_connection(&mut self, out: &mut impl Outputs) {
        if self.connection == Connection::Down {
            self.connection = Connection::Wanted;
            out.connect(self.id);
        }
    }
}
