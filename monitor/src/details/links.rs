//! The traffic between each pair of servers, and each pair of groups.

use std::sync::Arc;

use indexmap::IndexSet;
use platform::{LinkUse, ServerId, Span};
use rustc_hash::FxHashMap;

use super::{Details, Link};
use crate::RunInfo;
use crate::run_stats::per;

/// Pairs beyond this limit are counted only in their groups.
const MAX_PAIRS: usize = 200_000;

#[derive(Clone)]
pub(super) struct Links {
    names: Arc<Names>,
    servers: Pairs,
    groups: Pairs,
}

struct Names {
    indices: FxHashMap<ServerId, usize>,
    groups: IndexSet<String>,
    /// Each server's index in `groups`.
    group: Vec<usize>,
}

#[derive(Clone, Default)]
struct Pairs(FxHashMap<(usize, usize), LinkSum>);

#[derive(Clone, Copy)]
struct LinkSum {
    moves: u64,
    bytes: u64,
    /// The number of round-trip time readings. `seconds` is their sum and `least` their minimum.
    readings: u64,
    seconds: f64,
    least: Span,
}

impl Pairs {
    fn add(&mut self, pair: (usize, usize), more: LinkSum) {
        if let Some(sum) = self.0.get_mut(&pair) {
            *sum = LinkSum {
                moves: sum.moves + more.moves,
                bytes: sum.bytes + more.bytes,
                readings: sum.readings + more.readings,
                seconds: sum.seconds + more.seconds,
                least: sum.least.min(more.least),
            };
        } else if self.0.len() < MAX_PAIRS {
            self.0.insert(pair, more);
        }
    }

    fn in_order(&self) -> Vec<((usize, usize), LinkSum)> {
        let mut all: Vec<_> = self.0.iter().map(|(pair, sum)| (*pair, *sum)).collect();
        all.sort_unstable_by_key(|(pair, sum)| (std::cmp::Reverse(sum.bytes), *pair));
        all
    }

    fn busiest(&self, name: impl Fn(usize) -> String) -> Vec<Link> {
        let link = |((from, to), sum): ((usize, usize), LinkSum)| Link {
            from: name(from),
            to: name(to),
            moves: sum.moves,
            bytes: sum.bytes,
            rtt_s: per(sum.seconds, sum.readings as f64),
            min_rtt_s: (sum.readings > 0).then(|| sum.least.seconds()),
        };
        self.in_order().into_iter().take(Details::MAX_LINKS).map(link).collect()
    }
}

impl Links {
    pub fn new(info: &RunInfo) -> Links {
        let mut groups = IndexSet::new();
        let group = info.servers.iter().map(|(name, _)| {
            let numbered = scenario::as_member(name);
            groups.insert_full(numbered.map_or(name.as_str(), |(group, _)| group).to_owned()).0
        });
        let names = Names { group: group.collect(), groups, indices: info.server_indices() };
        Links { names: names.into(), servers: Pairs::default(), groups: Pairs::default() }
    }

    pub fn add(&mut self, from: usize, link: &LinkUse) {
        let Some(&to) = self.names.indices.get(&link.to) else { return };
        let (lately, least) = link.round_trip.unwrap_or((Span::ZERO, Span(u64::MAX)));
        let (readings, seconds) = (link.round_trip.is_some().into(), lately.seconds());
        let sum = LinkSum { moves: link.moves, bytes: link.bytes, readings, seconds, least };
        self.servers.add((from, to), sum);
        self.groups.add((self.names.group[from], self.names.group[to]), sum);
    }

    pub fn merge(&mut self, other: Links) {
        for (own, others) in [(&mut self.servers, other.servers), (&mut self.groups, other.groups)]
        {
            others.in_order().into_iter().for_each(|(pair, sum)| own.add(pair, sum));
        }
    }

    pub fn group_of(&self, server: usize) -> String {
        self.names.groups[self.names.group[server]].clone()
    }

    /// The busiest links, and a lower bound on how many were omitted.
    pub fn between_servers(&self, info: &RunInfo) -> (Vec<Link>, u64) {
        let omitted = self.servers.0.len().saturating_sub(Details::MAX_LINKS) as u64;
        (self.servers.busiest(|server| info.servers[server].0.to_string()), omitted)
    }

    pub fn between_groups(&self) -> Vec<Link> {
        self.groups.busiest(|group| self.names.groups[group].clone())
    }
}
