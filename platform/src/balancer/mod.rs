//! Picks one member of a group, for mail to `NAME@GROUP` and for a move to a group.
//!
//! Each server picks by itself, from what it has sent and what it knows of its peers. None of this
//! is journalled.

mod outstanding;

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::event::Sender;
use crate::{AgentId, Directory, Prefetcher, ServerId, ServerInfo, StationaryId, mix};
use outstanding::Outstanding;

/// How many times a random choice is made anew, before the next member that is up is taken.
const REDRAWS: u64 = 32;

/// How a member of a group is picked.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Balance {
    #[default]
    RoundRobin,
    Random,
    /// The member with the fewest open asks from this server, and of those the least recently picked.
    LeastOutstanding,
}

/// A stationary agent on a group or, without an agent, the group as the destination of moves.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct GroupAddress {
    pub group: ServerId,
    pub agent: Option<StationaryId>,
}

/// An asker, and the number of its ask.
pub(crate) type AskKey = (AgentId, u64);

#[derive(Default)]
pub(crate) struct Balancer {
    choosers: FxHashMap<GroupAddress, Chooser>,
    /// The open asks that are counted, or whose client may cancel them.
    open: FxHashMap<AskKey, OpenAsk>,
    out_of_service: FxHashSet<ServerId>,
}

struct OpenAsk {
    member: ServerId,
    /// The address whose chooser counts it as outstanding.
    counted_by: Option<GroupAddress>,
}

struct Chooser {
    balance: Balance,
    /// The members that are in service or, if none is, all. None after a change of that.
    members: Option<Arc<[ServerId]>>,
    /// The position in `members` at which round robin goes on.
    next: usize,
    outstanding: Outstanding,
}

impl Balancer {
    /// Picks a member that is not down, if there is one. `draw` is a random number. For an address
    /// that an install has just removed, it gives the group's own id, which is that of no server.
    pub fn pick(
        &mut self,
        info: &ServerInfo,
        address: GroupAddress,
        draw: u64,
        ask: Option<AskKey>,
        is_down: impl Fn(ServerId) -> bool,
    ) -> ServerId {
        let Some((balance, all)) = info.directory.choice(address) else { return address.group };
        let Chooser { balance, members, next, outstanding } =
            self.choosers.entry(address).or_insert_with(|| Chooser {
                balance: *balance,
                members: None,
                // Servers that send little would otherwise all pick the first member.
                next: info.directory.position(info.id).unwrap_or(0),
                outstanding: Outstanding::default(),
            });
        let members = members.get_or_insert_with(|| {
            outstanding.forget_members();
            in_service(all, &self.out_of_service)
        });
        let first_up = |from: usize| {
            let mut positions = (from..from + members.len()).map(|at| at % members.len());
            positions.find(|&at| !is_down(members[at])).unwrap_or(from % members.len())
        };
        let member = match balance {
            Balance::RoundRobin => {
                let position = first_up(*next);
                *next = position + 1;
                members[position]
            }
            Balance::Random => {
                let drawn = |attempt: u64| (mix(draw, !attempt) % members.len() as u64) as usize;
                let position = (0..REDRAWS).map(drawn).find(|&at| !is_down(members[at]));
                members[position.unwrap_or_else(|| first_up(drawn(0)))]
            }
            Balance::LeastOutstanding => outstanding.pick(members, *next, ask.is_some(), is_down),
        };
        let is_counted = *balance == Balance::LeastOutstanding;
        if let Some(ask) = ask.filter(|&(_, number)| is_counted || number == Sender::REQUEST) {
            self.open.insert(ask, OpenAsk { member, counted_by: is_counted.then_some(address) });
        }
        member
    }

    /// Whether [`pick`](Balancer::pick) would find a member that is not down.
    pub fn has_member_up(
        &self,
        directory: &Directory,
        address: GroupAddress,
        is_down: impl Fn(ServerId) -> bool,
    ) -> bool {
        let members =
            directory.choice(address).map(|(_, all)| in_service(all, &self.out_of_service));
        members.is_some_and(|members| members.iter().any(|&member| !is_down(member)))
    }

    /// The asker waits no longer, for whatever reason. Any ask may be given.
    #[inline(always)]
    pub fn ask_closed(&mut self, ask: AskKey) {
        if !self.open.is_empty() {
            self.remove(ask);
        }
    }

    #[inline(never)]
    fn remove(&mut self, ask: AskKey) {
        if let Some(OpenAsk { member, counted_by: Some(address) }) = self.open.remove(&ask)
            && let Some(chooser) = self.choosers.get_mut(&address)
        {
            chooser.outstanding.ask_closed(member);
        }
    }

    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self) {
        P::value(&self.open);
    }

    pub fn member_asked(&self, ask: AskKey) -> Option<ServerId> {
        self.open.get(&ask).map(|open| open.member)
    }

    pub fn set_in_service(&mut self, member: ServerId, is_in_service: bool) {
        let has_changed = match is_in_service {
            true => self.out_of_service.remove(&member),
            false => self.out_of_service.insert(member),
        };
        if has_changed {
            self.choosers.values_mut().for_each(|chooser| chooser.members = None);
        }
    }

    /// The scenario has changed. The counts begin anew, but a client may still cancel its ask.
    pub fn forget_groups(&mut self) {
        self.choosers.clear();
        self.open.values_mut().for_each(|open| open.counted_by = None);
    }

    pub fn check_invariants(&self, is_open: impl Fn(AskKey) -> bool) {
        assert!(self.open.keys().all(|&ask| is_open(ask)), "only open asks are outstanding");
        for (address, chooser) in &self.choosers {
            let asks = self.open.values().filter(|open| open.counted_by == Some(*address));
            assert_eq!(asks.count(), chooser.outstanding.total(), "each open ask counts once");
        }
    }
}

fn in_service(members: &Arc<[ServerId]>, out_of_service: &FxHashSet<ServerId>) -> Arc<[ServerId]> {
    if out_of_service.is_empty() {
        return members.clone();
    }
    let left: Arc<[_]> =
        members.iter().copied().filter(|it| !out_of_service.contains(it)).collect();
    if left.is_empty() { members.clone() } else { left }
}
