//! The running statistics that a summary is made from. Each part can discard its warm-up, and merge
//! another replication.

mod capacity;
mod gaps;
mod launches;
mod measurements;
mod own_figures;
mod stations;

use indexmap::IndexMap;
use platform::{Name, Prefetcher, Span, Stay, Traffic};
use rustc_hash::{FxBuildHasher, FxHashMap};
use scenario::{Metric, Objective};

use crate::stats::{Coarse, Confidence};
use crate::warnings::Warnings;
use crate::{Omission, RunInfo, text};

pub(crate) use capacity::{CapacityStats, Group, Timeline, Usage};
pub(crate) use gaps::{Gaps, reason};
pub(crate) use launches::{LaunchStats, OverLimit};
pub(crate) use measurements::Measurements;
pub(crate) use own_figures::{Observations, OwnFigure};
pub(crate) use stations::{StationKey, StationStats, utilization};

/// A run that ends with more of a workload stranded says little about it.
const MAX_STRANDED_SHARE: f64 = 0.01;
/// A run that lasts fewer round trips than this has batches that are shorter than two of them.
const BATCHES_IN_A_BURST: f64 = 64.0;
/// Launches that wait for each other for a greater share of their time are not independent.
const MAX_WAITING_SHARE: f64 = 0.1;

/// The statistics of one run, or of several merged replications.
#[derive(Clone)]
pub(crate) struct RunStats {
    pub runs: u32,
    /// One entry for each workload, followed by a total unless there is exactly one workload.
    pub launches: Vec<LaunchStats>,
    /// One entry for each set of several workloads that an objective names.
    pub pools: Vec<Pool>,
    pub servers: Vec<ServerStats>,
    pub stations: StationStats,
    pub capacity: CapacityStats,
    pub work: IndexMap<Name, Coarse, FxBuildHasher>,
    pub work_in_warm_up: Vec<Name>,
    /// How many of the outside effects in `work` were made to fail.
    pub failed_effects: FxHashMap<Name, u64>,
    pub measurements: Measurements,
    /// Indexed by objective. None for one that is not on a counter or a value.
    pub own_figures: Vec<Option<OwnFigure>>,
    pub bytes: Traffic,
    /// Seconds summed over the runs: in total, after the warm-up, and in each window.
    pub elapsed: f64,
    pub measured: f64,
    pub windows: Vec<Window>,
    /// The part of `measured` that the stations' readings cover, which is less in a partial run.
    pub read: f64,
    pub longest_run: Span,
    pub gaps: Gaps,
    /// Whether a run was cut off from outside.
    pub is_partial: bool,
    /// Why a run broke.
    pub broken: Option<String>,
    /// The station whose queue grew without end, and why a steady state was not found.
    pub overloaded: Option<StationKey>,
    pub imprecise: Option<String>,
    /// What the scenario needs and a run lacks.
    pub omitted: Vec<(Omission, String)>,
    pub offered: Option<Offered>,
    /// Whether something failed that nobody dealt with, other than a launch.
    pub unhandled: bool,
    /// Whether a run ended in a fault that never ends, so that its stranded launches have failed.
    pub has_endless_fault: bool,
    /// Agents that others created, and that were active at the end.
    pub left_over: u64,
    pub notes: Warnings,
    pub failures: Warnings,
    pub logged: Warnings,
}

/// The launches of several workloads together.
#[derive(Clone)]
pub(crate) struct Pool {
    /// Sorted.
    workloads: Vec<usize>,
    pub launches: LaunchStats,
}

impl Pool {
    pub fn has(&self, workload: usize) -> bool {
        self.workloads.binary_search(&workload).is_ok()
    }
}

/// The load that sustained arrivals offer to the station with the longest queue.
#[derive(Clone)]
pub(crate) struct Offered {
    /// The share of its capacity, summed over the runs.
    pub load: f64,
    pub runs: u32,
    /// That station, if its queue was long in any run.
    pub queue: Option<StationKey>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Window {
    pub end: Span,
    pub seconds: f64,
}

#[derive(Clone, Default)]
pub(crate) struct ServerStats {
    /// The number of visits during the warm-up.
    pub earlier: u64,
    pub residence: Coarse,
    /// `None` while every value has equalled the residence, as it does without overheads.
    in_agents_view: Option<Box<Coarse>>,
    pub wait: Coarse,
    pub libraries_received: u64,
    pub crashes: u64,
    pub down: Span,
    /// The CPU time of the server's process.
    pub processor: Option<Span>,
}

impl ServerStats {
    #[inline]
    pub fn add(&mut self, stay: &Stay) {
        if self.in_agents_view.is_some() || stay.in_agents_view != stay.residence {
            self.own_view().add(stay.in_agents_view);
        }
        self.residence.add(stay.residence);
    }

    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self) {
        P::value(&self.in_agents_view);
        self.residence.prefetch::<P>();
        self.wait.prefetch::<P>();
    }

    #[inline(never)]
    fn own_view(&mut self) -> &mut Coarse {
        self.in_agents_view.get_or_insert_with(|| Box::new(self.residence.clone()))
    }

    pub fn in_agents_view(&self) -> &Coarse {
        self.in_agents_view.as_deref().unwrap_or(&self.residence)
    }
}

impl RunStats {
    pub const CUT_OFF: &str =
        "the run was cut off, and the figures are of what it had stored by then";

    pub fn new(info: &RunInfo) -> RunStats {
        let flows = info.workloads.len() + usize::from(info.workloads.len() != 1);
        let all = || info.objectives.iter().enumerate();
        let objectives = |flow: usize| {
            all().filter(move |(_, objective)| match objective.workloads[..] {
                [] => flow == flows - 1,
                [only] => flow == only,
                _ => false,
            })
        };
        let mut pools: Vec<Pool> = vec![];
        for Objective { workloads, .. } in &info.objectives {
            if workloads.len() > 1 && pools.iter().all(|pool| pool.workloads != *workloads) {
                let launches = LaunchStats::new(all().filter(|(_, it)| it.workloads == *workloads));
                pools.push(Pool { workloads: workloads.clone(), launches });
            }
        }
        RunStats {
            runs: 1,
            launches: (0..flows).map(|flow| LaunchStats::new(objectives(flow))).collect(),
            pools,
            servers: vec![ServerStats::default(); info.servers.len()],
            stations: StationStats::default(),
            capacity: CapacityStats::default(),
            work: IndexMap::default(),
            work_in_warm_up: vec![],
            failed_effects: FxHashMap::default(),
            measurements: Measurements::default(),
            own_figures: info.objectives.iter().map(|it| OwnFigure::new(it, info)).collect(),
            bytes: Traffic::default(),
            elapsed: 0.0,
            measured: 0.0,
            windows: vec![],
            read: 0.0,
            longest_run: Span::ZERO,
            gaps: Gaps::default(),
            is_partial: false,
            broken: None,
            overloaded: None,
            imprecise: None,
            omitted: vec![],
            offered: None,
            unhandled: false,
            has_endless_fault: false,
            left_over: 0,
            notes: Warnings::default(),
            failures: Warnings::default(),
            logged: Warnings::default(),
        }
    }

    #[inline]
    pub fn total(&self) -> &LaunchStats {
        &self.launches[self.launches.len() - 1]
    }

    /// The launches that an objective of this run is about.
    pub fn judged_by(&self, objective: &Objective) -> &LaunchStats {
        match objective.workloads[..] {
            [] => self.total(),
            [only] => &self.launches[only],
            _ => {
                let pool = self.pools.iter().find(|pool| pool.workloads == objective.workloads);
                &pool.expect("each objective on several workloads has a pool").launches
            }
        }
    }

    /// The launches of each workload, of all, and of each pool.
    pub fn all_launches(&mut self) -> impl Iterator<Item = &mut LaunchStats> {
        self.launches.iter_mut().chain(self.pools.iter_mut().map(|pool| &mut pool.launches))
    }

    pub fn omit(&mut self, omission: Omission, why: &str) {
        let alike = self.omitted.iter().filter(|(known, _)| *known == omission);
        if alike.clone().count() < Warnings::MOST
            && !alike.into_iter().any(|(_, known)| known == why)
        {
            self.omitted.push((omission, why.to_owned()));
        }
    }

    /// Counts each workload's stranded launches, once the run has ended. `closed` is set if a fault
    /// outlasts the run, and says which workloads are closed.
    pub fn strand(&mut self, info: &RunInfo, closed: Option<&[bool]>, window: Option<usize>) {
        for (index, name) in info.workloads.iter().enumerate() {
            let ages =
                self.launches[index].take_stranded(closed.is_some() && !self.has_endless_fault);
            self.launches[index].strand(&ages, window);
            let all = self.launches.get_mut(info.workloads.len());
            all.into_iter().for_each(|all| all.strand(&ages, window));
            let pools = self.pools.iter_mut().filter(|pool| pool.has(index));
            pools.for_each(|pool| pool.launches.strand(&ages, window));

            let (own, stranded) = (&self.launches[index], ages.len() as u64);
            let is_judged =
                info.objectives.iter().any(|it| it.metric == Metric::Failed && it.covers(index));
            // Agents that are meant to outlast the run never come home.
            let is_hindered = closed.is_some() || (own.finished > 0 && stranded > 1);
            let are_many = stranded as f64 > MAX_STRANDED_SHARE * own.launched as f64;
            let (count, name) = (text::count(stranded), name.as_str());
            let has_lost_users =
                stranded > 0 && closed.is_some_and(|closed| closed.get(index) == Some(&true));
            let why = if has_lost_users && self.has_endless_fault {
                format!(
                    "{count} users of {name:?} are stranded and launch no more, so its load has fallen; give it a `deadline`, or use open arrivals"
                )
            } else if self.has_endless_fault {
                if stranded > 0 {
                    self.notes.add(&format!(
                        "launches of {name:?} are stranded by a fault that lasts for ever, and count as failed"
                    ));
                }
                continue;
            } else if has_lost_users {
                format!(
                    "{count} users of {name:?} are stranded and launch no more, so its figures hide the outage; run on until after the fault, or use open arrivals"
                )
            } else if is_hindered && are_many && !is_judged {
                format!(
                    "{count} launches of {name:?} are stranded, and no objective on \"failed\" says how many may be; add one, or make the run longer"
                )
            } else {
                continue;
            };
            if self.broken.is_none() && self.overloaded.is_none() {
                self.omit(Omission::Load, &why);
            }
        }
    }

    /// How many launches count as one independent observation in a burst. With many launches away
    /// at once, batches by time of return would mislead: that order sorts them by round trip.
    pub fn clustering_in_burst(&self, workloads: usize) -> Option<f64> {
        let (total, confidence) = (&self.total().round_trip, Confidence::new(0.9, 1));
        let is_burst = self.runs == 1 && total.mean() * BATCHES_IN_A_BURST > self.measured;
        let waits_little =
            self.stations.waiting_s() <= MAX_WAITING_SHARE * total.mean() * total.count() as f64;
        let clustering = |launches: &LaunchStats| {
            let found = launches.round_trip.statistics(&confidence);
            found
                .mean
                .zip(found.sd)
                .map_or(1.0, |(mean, sd)| launches.by_launch.clustering(mean, sd))
        };
        self.launches[..workloads]
            .iter()
            .filter(|_| is_burst && waits_little)
            .map(clustering)
            .reduce(f64::max)
    }

    /// Starts every statistic anew. Counts go on.
    pub fn discard_warm_up(&mut self) {
        self.all_launches().for_each(LaunchStats::discard_warm_up);
        for visits in &mut self.servers {
            let earlier = visits.earlier + visits.residence.count();
            *visits = ServerStats {
                earlier,
                libraries_received: visits.libraries_received,
                crashes: visits.crashes,
                down: visits.down,
                ..ServerStats::default()
            };
        }
        self.stations.discard_warm_up();
        self.work_in_warm_up.extend(self.work.drain(..).map(|(name, _)| name));
        self.failed_effects.clear();
        self.measurements.discard_warm_up();
        self.own_figures.iter_mut().flatten().for_each(OwnFigure::discard_warm_up);
    }

    /// Merges another replication.
    pub fn merge(&mut self, other: RunStats) {
        let own_figures = self.own_figures.iter_mut().flatten();
        for (figure, other) in own_figures.zip(other.own_figures.into_iter().flatten()) {
            figure.merge(other, self.runs as usize);
        }
        self.runs += 1;
        merge_each(&mut self.launches, other.launches, LaunchStats::merge);
        for (pool, other) in self.pools.iter_mut().zip(other.pools) {
            pool.launches.merge(other.launches);
        }
        merge_each(&mut self.servers, other.servers, |visits, other| {
            if visits.in_agents_view.is_some() || other.in_agents_view.is_some() {
                visits.own_view().merge(other.in_agents_view().clone());
            }
            visits.residence.merge(other.residence);
            visits.wait.merge(other.wait);
            visits.libraries_received += other.libraries_received;
            visits.crashes += other.crashes;
            visits.down += other.down;
            visits.processor =
                visits.processor.into_iter().chain(other.processor).reduce(|a, b| a + b);
        });
        self.stations.merge(other.stations);
        self.capacity.merge(other.capacity);
        for (name, series) in other.work {
            self.work.entry(name).or_default().merge(series);
        }
        for (name, failed) in other.failed_effects {
            *self.failed_effects.entry(name).or_default() += failed;
        }
        self.measurements.merge(other.measurements);
        self.bytes.join(other.bytes);
        self.elapsed += other.elapsed;
        self.measured += other.measured;
        self.read += other.read;
        self.longest_run = self.longest_run.max(other.longest_run);
        self.gaps.dropped += other.gaps.dropped;
        self.is_partial |= other.is_partial;
        merge_each(&mut self.windows, other.windows, |window, other| {
            *window =
                Window { end: window.end.max(other.end), seconds: window.seconds + other.seconds };
        });
        self.broken = self.broken.take().or(other.broken);
        self.overloaded = self.overloaded.take().or(other.overloaded);
        // Replications end at different times, and would each name the same fault.
        let lacks =
            |omission| omission == Omission::Work || self.omitted.iter().all(|it| it.0 != omission);
        let new: Vec<_> =
            other.omitted.into_iter().filter(|&(omission, _)| lacks(omission)).collect();
        new.iter().for_each(|(omission, why)| self.omit(*omission, why));
        self.offered =
            self.offered.take().into_iter().chain(other.offered).reduce(|all, one| Offered {
                load: all.load + one.load,
                runs: all.runs + one.runs,
                queue: all.queue.or(one.queue),
            });
        self.unhandled |= other.unhandled;
        self.has_endless_fault |= other.has_endless_fault;
        self.left_over += other.left_over;
        self.notes.merge_distinct(other.notes);
        self.failures.merge(other.failures);
        self.logged.merge(other.logged);
    }
}

/// Merges two lists item by item. Either may be the longer.
fn merge_each<T: Default>(all: &mut Vec<T>, others: Vec<T>, merge: impl Fn(&mut T, T)) {
    all.resize_with(all.len().max(others.len()), T::default);
    all.iter_mut().zip(others).for_each(|(one, other)| merge(one, other));
}

/// The item at `index`. The list grows as needed.
fn at<T: Default>(all: &mut Vec<T>, index: usize) -> &mut T {
    if index >= all.len() {
        all.resize_with(index + 1, T::default);
    }
    &mut all[index]
}

/// Divides `amount` by `seconds`, or gives `None` if no time has passed.
pub(crate) fn per(amount: f64, seconds: f64) -> Option<f64> {
    (seconds > 0.0).then(|| amount / seconds)
}
