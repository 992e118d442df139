//! Accumulates the records of one run into statistics.

use platform::{AgentId, Ended, Prefetcher, Record, Span, Stay, Time, WorkDone, WorkloadId};
use rustc_hash::{FxHashMap, FxHashSet};
use scenario::Analysis;

use crate::run_stats::{LaunchStats, Offered, RunStats, StationKey, Timeline, Window};
use crate::{Entry, Omission, RunInfo, StopReason, Summary};

/// Work beyond this many names is counted only at its stations.
const MAX_WORK_NAMES: usize = 1000;
const RECENT_WORK: usize = 32;

/// Accumulates one run. Servers may interleave in any way, but each one's records must be in order.
#[derive(Clone)]
pub struct Monitor {
    info: RunInfo,
    /// Copied from `info`, or `Time::NEVER`, for a fast comparison on the hot path.
    horizon: Time,
    pub(crate) stats: RunStats,
    workloads: FxHashMap<WorkloadId, usize>,
    /// A cache from a quick hash of a work name to its index in the statistics.
    recent_work: [usize; RECENT_WORK],
    /// Which workloads have ended, and how many have not.
    pub(crate) ended: Vec<bool>,
    running: usize,
    /// Agents that were created for a workload, less those that have ended.
    children: i64,
    /// Live agents that stationary agents created outside any workload.
    unowned: i64,
    /// The agents that were set aside, and have had no outcome since.
    set_aside: FxHashSet<AgentId>,
    /// The number of windows after which the load repeats. Windows one cycle apart are summed.
    cycle: Option<usize>,
    /// Whether each workload is closed, if the run [ends in a fault](Entry::EndsInFault).
    ends_in_fault: Option<Vec<bool>>,
    pub(crate) warm_since: Option<Time>,
    last_ended: Time,
    last_record: Time,
    last_reading: Time,
    stop: Option<StopReason>,
}

impl Monitor {
    pub fn new(info: RunInfo) -> Monitor {
        let workloads = info.workloads.iter().map(|name| WorkloadId::of(name.as_str()));
        Monitor {
            horizon: info.horizon.unwrap_or(Time::NEVER),
            stats: RunStats::new(&info),
            workloads: workloads.zip(0..).collect(),
            recent_work: [0; RECENT_WORK],
            ended: vec![false; info.workloads.len()],
            // Without workloads, only the horizon ends a run.
            running: info.workloads.len().max(1),
            children: 0,
            unowned: 0,
            set_aside: FxHashSet::default(),
            cycle: None,
            ends_in_fault: None,
            warm_since: None,
            last_ended: Time::ZERO,
            last_record: Time::ZERO,
            last_reading: Time::ZERO,
            stop: None,
            info,
        }
    }

    pub fn info(&self) -> &RunInfo {
        &self.info
    }

    /// Whether every workload has ended, with all the agents that were created for it.
    #[inline]
    pub fn is_complete(&self) -> bool {
        self.running == 0 && self.children == 0
    }

    pub fn have_workloads_ended(&self) -> bool {
        self.running == 0
    }

    /// Whether every workload has ended, and a crash may have taken the agents that were created
    /// for them. If nothing is left to happen then, the run is complete and not stuck.
    pub fn has_lost_only_children(&self) -> bool {
        self.running == 0 && self.stats.servers.iter().any(|server| server.crashes > 0)
    }

    #[inline]
    pub fn launched(&self) -> u64 {
        self.stats.total().launched
    }

    /// How many launches have come home.
    pub fn returned(&self) -> u64 {
        self.stats.total().returned()
    }

    /// How many launches have not yet come home.
    pub fn away(&self) -> u64 {
        self.launched() - self.returned()
    }

    /// A count that rises whenever an agent is launched, moves or comes home.
    pub fn progress(&self) -> u64 {
        self.launched() + self.returned() + self.stats.total().migrations
    }

    /// Whether a launch that is away at the end has been so for longer than any round trip.
    pub fn has_overdue(&self) -> bool {
        self.stats.total().overdue().is_some()
    }

    /// How many agents other agents have created for workloads.
    pub fn created(&self) -> u64 {
        self.stats.launches.iter().take(self.workloads.len()).map(|launches| launches.created).sum()
    }

    /// What a visit to this server adds to.
    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self, server: usize) {
        self.stats.servers[server].prefetch::<P>();
    }

    pub(crate) fn workload_name(&self, id: WorkloadId) -> Option<&str> {
        self.workloads.get(&id).map(|&index| self.info.workloads[index].as_str())
    }

    #[inline]
    pub(crate) fn is_past_horizon(&self, at: Time) -> bool {
        at > self.horizon
    }

    pub fn add(&mut self, entry: &Entry) {
        match entry {
            Entry::Record { at, .. } if self.is_past_horizon(*at) => {}
            Entry::Record { server, at, record } => self.record(*server, *at, record),
            Entry::Warning(text) => self.stats.notes.add(text),
            Entry::Stop(stop, at) => {
                self.stop = Some(stop.clone());
                self.last_record = self.last_record.max(*at);
            }
            Entry::Warm(at) => {
                self.warm_since = Some(*at);
                self.stats.discard_warm_up();
                self.stats.capacity.discard_warm_up(*at, self.timeline());
            }
            Entry::Overloaded { server, station } => {
                self.stats.overloaded = Some(StationKey::new(*server, station))
            }
            Entry::Imprecise(why) => self.stats.imprecise = Some(why.clone()),
            Entry::Began(_) => {}
            Entry::Capacity { name, servers, has_cpu_shifts } => {
                self.stats.capacity.declare(&self.info, name, servers.clone(), *has_cpu_shifts)
            }
            Entry::Service { server, at, service } => {
                self.stats.capacity.change(*server, *at, *service, self.timeline())
            }
            Entry::Omitted(omission, why) => self.stats.omit(*omission, why),
            Entry::Cycle(windows) => self.cycle = Some((*windows).max(1) as usize),
            Entry::EndsInFault { closed } => self.ends_in_fault = Some(closed.clone()),
            Entry::FaultIsEndless => self.stats.has_endless_fault = true,
            Entry::Offered { server, station, load, has_queued } => {
                let queue = has_queued.then(|| StationKey::new(*server, station));
                self.stats.offered = Some(Offered { load: *load, runs: 1, queue });
            }
        }
    }

    /// Adds a record. The caller has checked that `at` is not past the horizon.
    #[inline(always)]
    pub(crate) fn record(&mut self, server: usize, at: Time, record: &Record) {
        match record {
            Record::Stay(stay) if stay.visit => self.visit(server, stay),
            Record::Work(work) => self.work_done(server, at, work),
            Record::Stay(_) | Record::Handler(_) => {}
            other => self.rare_record(server, at, other),
        }
    }

    #[inline]
    fn visit(&mut self, server: usize, stay: &Stay) {
        self.stats.servers[server].add(stay);
        self.count(stay.workload, |launches| launches.migrations += u64::from(stay.migration));
    }

    #[inline]
    pub(crate) fn work_done(&mut self, server: usize, at: Time, work: &WorkDone) {
        if work.workload != WorkloadId::NONE {
            self.last_ended = self.last_ended.max(at);
        }
        self.stats.servers[server].wait.add(work.queued + work.waited);
        let recent = &mut self.recent_work[work.name.scatter() % RECENT_WORK];
        match self.stats.work.get_index_mut(*recent) {
            Some((name, series)) if *name == work.name => series.add(work.took),
            _ => *recent = other_work(&mut self.stats, work),
        }
    }

    #[inline(never)]
    fn rare_record(&mut self, server: usize, at: Time, record: &Record) {
        self.last_record = self.last_record.max(at);
        let (server_name, window, stats) =
            (&self.info.servers[server].0, self.window_of(at), &mut self.stats);
        match record {
            Record::Launched { workload, .. } => {
                self.count(*workload, |launches| launches.launched += 1)
            }
            Record::Created { workload, .. } => {
                *self.live_count(*workload) += 1;
                self.count(*workload, |launches| launches.created += 1);
            }
            Record::Ended(ended) => self.ended(at, ended),
            Record::WorkloadEnded(workload) => {
                if let Some(&index) = self.workloads.get(workload) {
                    self.running -= usize::from(!std::mem::replace(&mut self.ended[index], true));
                }
            }
            Record::Unfinished { workload, age } => {
                self.count(*workload, |launches| launches.unfinished(*age, window));
            }
            Record::Reading(reading) if !reading.station.is_whole() => {}
            Record::Reading(reading) => {
                self.last_reading = self.last_reading.max(at);
                let key = StationKey::new(server, &reading.station);
                let age = (self.stats.capacity.read(server, at, reading, self.timeline()))
                    .unwrap_or(at - self.warm_since.unwrap_or(self.info.start).min(at));
                let age = (at >= self.info.start).then_some(age);
                self.stats.stations.add(key, reading, window, age);
            }
            Record::Measured { workload, name, what, .. } => {
                stats.measurements.add(at, name, what);
                let age = at - self.warm_since.unwrap_or(self.info.start).min(at);
                for figure in stats.own_figures.iter_mut().flatten() {
                    figure.add((*workload, name, what), age, window);
                }
            }
            Record::EffectFailed(name) if stats.work.contains_key(name) => {
                *stats.failed_effects.entry(name.clone()).or_default() += 1
            }
            Record::CodeReceived { .. } => stats.servers[server].libraries_received += 1,
            Record::Log { warning: true, text, .. } => {
                stats.logged.add(&format!("{server_name}: {text}"))
            }
            Record::StationaryFailed { name, down, told, text } => {
                stats.unhandled |= *down || !told;
                let state = if *down { "is down" } else { "was created anew" };
                stats.failures.add(&format!("the stationary agent \"{name}\" {state}: {text}"));
            }
            Record::SetAside { agent, why, .. } => {
                stats.failures.add(&format!("{server_name} set an agent aside: {why}"));
                self.set_aside.insert(*agent);
            }
            Record::Crashed => stats.servers[server].crashes += 1,
            Record::Sent(traffic) => stats.bytes.join(*traffic),
            Record::Processor(used) if at >= self.info.start => {
                self.last_reading = self.last_reading.max(at);
                *stats.servers[server].processor.get_or_insert_default() += *used;
            }
            Record::Gap { length, why } => {
                stats.gaps.add(server, at, *length, *why);
                if *why == platform::GapReason::Down {
                    stats.servers[server].down += *length;
                }
            }
            _ => {}
        }
    }

    /// The index of the window that contains `at`. A window includes its end instant.
    fn window_of(&self, at: Time) -> Option<usize> {
        let index = at.0.saturating_sub(1).checked_div(self.info.window?.0)? as usize;
        (index < self.most_windows()).then(|| self.cycle.map_or(index, |cycle| index % cycle))
    }

    fn timeline(&self) -> Timeline {
        let (first_launch, window) = (self.info.start, self.info.window);
        Timeline { first_launch, window, most_windows: self.most_windows(), cycle: self.cycle }
    }

    fn most_windows(&self) -> usize {
        Analysis::most_windows(self.info.servers.len(), self.info.workloads.len())
    }

    #[inline]
    fn count(&mut self, workload: WorkloadId, count: impl Fn(&mut LaunchStats)) {
        let Some((total, others)) = self.stats.launches.split_last_mut() else { return };
        count(total);
        if !others.is_empty()
            && let Some(&index) = self.workloads.get(&workload)
        {
            count(&mut others[index]);
            let pools = self.stats.pools.iter_mut().filter(|pool| pool.has(index));
            pools.for_each(|pool| count(&mut pool.launches));
        }
    }

    fn live_count(&mut self, workload: WorkloadId) -> &mut i64 {
        if workload == WorkloadId::NONE { &mut self.unowned } else { &mut self.children }
    }

    fn ended(&mut self, at: Time, ended: &Ended) {
        if ended.workload != WorkloadId::NONE {
            self.last_ended = self.last_ended.max(at);
        }
        *self.live_count(ended.workload) -= i64::from(ended.trip.is_none());
        if let (Err(why), false) = (&ended.result, ended.claimed) {
            self.stats.failures.add(why);
            self.stats.unhandled |= ended.trip.is_none();
        }
        if !self.set_aside.is_empty() {
            self.set_aside.remove(&ended.agent);
        }
        let window = self.window_of(at);
        self.count(ended.workload, |launches| launches.ended(ended, window));
    }

    /// The sums of a run that has ended.
    pub(crate) fn close(mut self) -> (RunInfo, RunStats) {
        let is_cut_off = self.stop.is_none();
        self.stats.is_partial = is_cut_off || self.stop == Some(StopReason::interrupted());
        let end = match self.stop.take() {
            Some(StopReason::Complete) => self.last_ended,
            Some(StopReason::Horizon) => self.info.horizon.unwrap_or(self.last_record),
            Some(StopReason::Enough | StopReason::Unstable) => self.last_record,
            broken => {
                self.stats.broken = Some(match broken {
                    Some(StopReason::Broken(why)) => why,
                    _ => RunStats::CUT_OFF.to_owned(),
                });
                self.last_record
            }
        };
        self.stats.windows = self.windows(end);
        self.close_capacity(if is_cut_off { self.last_reading } else { end });
        let (last_window, stats) = (self.window_of(end), &mut self.stats);
        stats.strand(&self.info, self.ends_in_fault.as_deref(), last_window);
        stats.elapsed = (end - self.info.start).seconds();
        let since = self.warm_since.unwrap_or(self.info.start);
        (stats.measured, stats.longest_run) = ((end - since).seconds(), end - self.info.start);
        stats.read =
            if is_cut_off { (self.last_reading - since).seconds() } else { stats.measured };
        stats.left_over = (self.children + self.unowned).max(0) as u64;
        // An outcome can be recorded before the agent is set aside, by its home or its creator.
        let is_any_away = stats.left_over + stats.total().active() > 0;
        stats.unhandled |= is_any_away && !self.set_aside.is_empty();
        stats.all_launches().for_each(LaunchStats::close);
        stats.stations.close();
        for figure in stats.own_figures.iter_mut().flatten() {
            figure.close(end - since, &stats.windows);
        }
        (self.info, self.stats)
    }

    fn close_capacity(&mut self, end: Time) {
        self.stats.capacity.close(self.warm_since.unwrap_or(Time::ZERO), end, self.timeline());
        let stray = self.stats.capacity.with_stray_work().map(|name| {
            format!(
                "members of {name:?} worked while they were out of service, and were not paid for; \
                 address the group, as in \"NAME@{name}\", and not its members"
            )
        });
        for why in stray.collect::<Vec<_>>() {
            self.stats.omit(Omission::Capacity, &why);
        }
    }

    /// The run's windows. A run that completed early still has all of them up to its horizon.
    fn windows(&mut self, end: Time) -> Vec<Window> {
        let Some(Span(length)) = self.info.window.filter(|window| *window > Span::ZERO) else {
            return vec![];
        };
        let Time(end) = self.info.horizon.filter(|_| self.is_complete()).unwrap_or(end);
        let (count, most) = (end.div_ceil(length), self.most_windows() as u64);
        if count > most && self.cycle.is_none() {
            let why = format!("only the first {most} windows are kept; make them longer");
            match self.info.objectives.iter().any(|objective| objective.every_window) {
                true => self.stats.omit(Omission::Load, &why),
                false => self.stats.notes.add(&why),
            }
        }
        let window = |start: u64| {
            let length = Span(length.min(end - start));
            Window { end: Span(start) + length, seconds: length.seconds() }
        };
        let mut all: Vec<_> = (0..count.min(most)).map(|index| window(index * length)).collect();
        let cycle = self.cycle.unwrap_or(usize::MAX).min(all.len());
        for (index, later) in all.split_off(cycle).into_iter().enumerate() {
            all[index % cycle].seconds += later.seconds;
        }
        all
    }

    pub fn summary(self) -> Summary {
        let (info, stats) = self.close();
        Summary::of(&info, &stats)
    }
}

/// Adds work whose name missed the cache, and returns the name's index.
#[inline(never)]
fn other_work(stats: &mut RunStats, work: &WorkDone) -> usize {
    if !stats.work.contains_key(&work.name) && stats.work.len() < MAX_WORK_NAMES {
        stats.work.insert(work.name.clone(), Default::default());
    }
    let Some((index, _, series)) = stats.work.get_full_mut(&work.name) else { return 0 };
    series.add(work.took);
    index
}
