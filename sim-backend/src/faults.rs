//! The timetable of `[faults]`: what is down, cut or slow now, and when that changes next.
//!
//! Its changes stay out of the event queue, so that a repeating fault does not keep a run alive.

use std::collections::{BTreeMap, BTreeSet};

use monitor::{RunInfo, StopReason, text};
use platform::{Span, Time};
use scenario::{Change, FaultKind, Scenario, Timeline, Timetable};

/// Repeating faults may overlap so that one is always active. A run with nothing else to wait for
/// is stuck once each fault has ended this many times without progress.
const MAX_FRUITLESS_ENDS: u32 = 100;
/// How many faults may destroy work or frames while no agent gets anywhere.
const MAX_LOSSES: u64 = 10_000;

pub(crate) struct Faults {
    timetable: Timetable,
    pub outages: Outages,
    /// The timelines with an outage that will end.
    passing: BTreeSet<usize>,
    /// The name of the first crash or partition that has begun and lasts for ever.
    endless: Option<String>,
    /// The monitor's progress counter. `ends`, by timeline, and `losses` count from when it last rose.
    progress: u64,
    ends: BTreeMap<usize, u32>,
    losses: u64,
}

/// What is down, cut or slow now. Each world has a copy.
#[derive(Clone)]
pub(crate) struct Outages {
    /// For each server: how many crashes keep it down.
    down: Vec<u32>,
    /// The servers that are down for ever.
    lost: BTreeSet<usize>,
    /// The timelines that cut or slow links, by their index.
    on_links: BTreeMap<usize, Timeline>,
}

/// What a change of a fault does to servers.
pub(crate) struct Effect {
    pub change: Change,
    pub is_partition: bool,
    /// The servers that it takes down, or lets start again.
    pub turned: Vec<usize>,
    /// The servers that are down for ever from now on. They may have been down before.
    pub lost: Vec<usize>,
}

impl Faults {
    pub fn new(scenario: &Scenario, info: &RunInfo) -> Self {
        Faults {
            timetable: Timetable::new(scenario.timelines(info.seed, info.replication)),
            passing: BTreeSet::new(),
            outages: Outages::none(scenario),
            endless: None,
            progress: 0,
            ends: BTreeMap::new(),
            losses: 0,
        }
    }

    pub fn next_change(&self) -> Time {
        self.timetable.next_change().map_or(Time::NEVER, Time)
    }

    /// Makes the next change.
    pub fn change(&mut self) -> Option<Effect> {
        let (change, index, outage) = self.timetable.change()?;
        let (timeline, mut lost) = (self.timetable.timeline(index), vec![]);
        let Outages { down, lost: all_lost, on_links } = &mut self.outages;
        if change == Change::Begins {
            self.passing.extend(outage.ends.map(|_| index));
            on_links.extend(timeline.crashed().is_empty().then(|| (index, timeline.clone())));
            if timeline.fault().is_loss() {
                self.endless.get_or_insert_with(|| timeline.fault().name.clone());
                lost.extend(timeline.crashed().iter().filter(|&&it| all_lost.insert(it)));
            }
        } else {
            self.passing.remove(&index);
            on_links.remove(&index);
            let ends = self.ends.entry(index).or_default();
            *ends = ends.saturating_add(1);
        }
        let mut turned = timeline.crashed().to_vec();
        turned.retain(|&server| {
            let (before, crashes) = (down[server], &mut down[server]);
            *crashes = if change == Change::Begins { before + 1 } else { before - 1 };
            before == 0 || *crashes == 0
        });
        let is_partition = matches!(timeline.fault().kind, FaultKind::Partition { .. });
        Some(Effect { change, is_partition, turned, lost })
    }

    /// The name of a crash or partition that has begun and will never end.
    #[inline]
    pub fn endless(&self) -> Option<&str> {
        self.endless.as_deref()
    }

    pub fn note_progress(&mut self, progress: u64) {
        if std::mem::replace(&mut self.progress, progress) != progress {
            self.expect_progress();
            self.losses = 0;
        }
    }

    /// Resets the count of fruitless fault ends: something will happen once faults allow it.
    pub fn expect_progress(&mut self) {
        self.ends.clear();
    }

    /// Whether the end of an active fault may let the run continue.
    pub fn is_worth_waiting(&self) -> bool {
        self.passing.iter().any(|&index| {
            self.ends.get(&index).is_none_or(|&ends| ends < MAX_FRUITLESS_ENDS)
                && !matches!(self.timetable.timeline(index).fault().kind, FaultKind::Slow { .. })
        })
    }

    /// Counts a fault that destroyed work to be retried. Stops a run that only ever retries.
    pub fn count_loss(&mut self) -> Option<StopReason> {
        self.expect_progress();
        self.losses += 1;
        (self.losses >= MAX_LOSSES).then(|| {
            StopReason::Broken(format!(
                "the run cannot end: faults have cut work or frames short {} times while no agent \
                 got anywhere; make `every` or `between` longer, or set `analysis.duration`",
                text::count(MAX_LOSSES)
            ))
        })
    }
}

impl Outages {
    pub fn none(scenario: &Scenario) -> Outages {
        let (lost, on_links) = Default::default();
        Outages { down: vec![0; scenario.servers.len()], lost, on_links }
    }

    #[inline]
    pub fn is_lost(&self, server: usize) -> bool {
        self.lost.contains(&server)
    }

    pub fn has_lost_servers(&self) -> bool {
        !self.lost.is_empty()
    }

    #[inline]
    pub fn is_down(&self, server: usize) -> bool {
        self.down[server] > 0
    }

    pub fn can_talk(&self, one: usize, other: usize) -> bool {
        let is_cut = self.kinds().any(|kind| {
            matches!(kind, FaultKind::Partition { servers, from } if lies_between(servers, from, one, other))
        });
        !is_cut && !self.is_down(one) && !self.is_down(other)
    }

    /// The combined factor and latency of the slow faults between two servers, if there are any.
    pub fn slowness(&self, one: usize, other: usize) -> Option<(f64, Span)> {
        let slow = self.kinds().filter_map(|kind| match kind {
            FaultKind::Slow { servers, from, latency, factor } => {
                lies_between(servers, from, one, other).then(|| (*factor, Span::from(*latency)))
            }
            _ => None,
        });
        slow.reduce(|all, one| (all.0 * one.0, all.1 + one.1))
    }

    fn kinds(&self) -> impl Iterator<Item = &FaultKind> {
        self.on_links.values().map(|timeline| &timeline.fault().kind)
    }
}

fn lies_between(side: &[usize], other_side: &[usize], one: usize, other: usize) -> bool {
    let goes =
        |from, to| side.binary_search(&from).is_ok() && other_side.binary_search(&to).is_ok();
    goes(one, other) || goes(other, one)
}
