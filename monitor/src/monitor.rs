//! Adds records up into a summary.

use indexmap::IndexMap;
use platform::{Ended, Name, Record, ServerId, Span, Stay, Time, WorkDone, WorkloadId};
use rustc_hash::FxBuildHasher;

use crate::figures::{Coarse, Fine};
use crate::warnings::Warnings;
use crate::{Entry, Flow, RunInfo, ServerSummary, Stop, Summary, Verdict, WorkSummary, summary};

/// Work with further names is counted in utilisation alone.
const MOST_WORK_NAMES: usize = 1000;

/// Records may come in any order, as long as each server's are in its own.
pub struct Monitor {
    info: RunInfo,
    total: Launches,
    workloads: IndexMap<WorkloadId, Launches, FxBuildHasher>,
    servers: Vec<Visits>,
    work: IndexMap<Name, Coarse, FxBuildHasher>,
    workloads_ended: usize,
    /// Agents that were created for a workload, less those that have ended.
    children: i64,
    /// The same, of those that stationary agents created of their own accord.
    strays: i64,
    first_due: Option<Time>,
    last_ended: Time,
    last_record: Time,
    stop: Option<Stop>,
    /// Whether something failed that nobody dealt with, other than a launch.
    unhandled: bool,
    notes: Warnings,
    failures: Warnings,
    logged: Warnings,
}

#[derive(Default)]
struct Launches {
    launched: u64,
    finished: u64,
    failed: u64,
    created: u64,
    migrations: u64,
    round_trip: Fine,
    network: Fine,
}

#[derive(Clone, Default)]
struct Visits {
    residence: Coarse,
    in_agents_view: Coarse,
    /// In nanoseconds, over all `cpus`.
    busy: u128,
    libraries_received: u64,
}

impl Monitor {
    pub fn new(info: RunInfo) -> Monitor {
        let workloads = info.workloads.iter().map(|name| WorkloadId::of(name.as_str()));
        Monitor {
            total: Launches::default(),
            workloads: workloads.map(|id| (id, Launches::default())).collect(),
            servers: vec![Visits::default(); info.servers.len()],
            work: IndexMap::default(),
            workloads_ended: 0,
            children: 0,
            strays: 0,
            // Without workloads there is no first launch to count from.
            first_due: info.workloads.is_empty().then_some(Time::ZERO),
            last_ended: Time::ZERO,
            last_record: Time::ZERO,
            stop: None,
            unhandled: false,
            notes: Warnings::default(),
            failures: Warnings::default(),
            logged: Warnings::default(),
            info,
        }
    }

    pub fn info(&self) -> &RunInfo {
        &self.info
    }

    /// Whether every workload has ended, with all the agents that were created for it.
    #[inline]
    pub fn is_complete(&self) -> bool {
        self.workloads_ended == self.workloads.len()
            && self.children == 0
            && self.workloads_ended > 0
    }

    /// How many launches have come home.
    pub fn returned(&self) -> u64 {
        self.total.finished + self.total.failed
    }

    /// How many agents other agents have created for workloads.
    pub fn created(&self) -> u64 {
        self.workloads.values().map(|launches| launches.created).sum()
    }

    pub(crate) fn workload_name(&self, id: WorkloadId) -> Option<&str> {
        self.workloads.get_index_of(&id).map(|index| self.info.workloads[index].as_str())
    }

    #[inline]
    pub(crate) fn is_past_horizon(&self, at: Time) -> bool {
        self.info.horizon.is_some_and(|horizon| at > horizon)
    }

    pub fn add(&mut self, entry: &Entry) {
        match entry {
            Entry::Record { server, at, record } => self.record(*server, *at, record),
            Entry::Warning(text) => self.notes.add(text),
            Entry::Stop(stop, at) => {
                self.stop = Some(stop.clone());
                self.last_record = self.last_record.max(*at);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn record(&mut self, server: usize, at: Time, record: &Record) {
        if let Record::Work(work) = record {
            self.work_done(server, at, work);
        }
        if self.is_past_horizon(at) {
            return;
        }
        self.last_record = self.last_record.max(at);
        match record {
            Record::Stay(stay) if stay.visit => self.visit(server, stay),
            Record::Stay(_) | Record::Work(_) | Record::Handler(_) => {}
            other => self.rare_record(server, at, other),
        }
    }

    fn visit(&mut self, server: usize, stay: &Stay) {
        let visits = &mut self.servers[server];
        visits.residence.add(stay.residence);
        visits.in_agents_view.add(stay.in_agents_view);
        self.count(stay.workload, |launches| launches.migrations += u64::from(stay.migration));
    }

    #[inline(never)]
    fn rare_record(&mut self, server: usize, at: Time, record: &Record) {
        let server_name = &self.info.servers[server].0;
        match record {
            Record::Launched { workload, late, .. } => {
                let due = Time(at.0.saturating_sub(late.0));
                self.first_due = Some(self.first_due.map_or(due, |first| first.min(due)));
                self.count(*workload, |launches| launches.launched += 1);
            }
            Record::Created { workload, .. } => {
                *self.made_for(*workload) += 1;
                self.count(*workload, |launches| launches.created += 1);
            }
            Record::Ended(ended) => self.ended(at, ended),
            Record::WorkloadEnded(_) => self.workloads_ended += 1,
            Record::CodeReceived { .. } => self.servers[server].libraries_received += 1,
            Record::Log { warning: true, text, .. } => {
                self.logged.add(&format!("{server_name}: {text}"))
            }
            Record::StationaryFailed { name, down, told, text } => {
                self.unhandled |= *down || !told;
                let fate = if *down { "is down" } else { "was created anew" };
                self.failures.add(&format!("the stationary agent \"{name}\" {fate}: {text}"));
            }
            Record::SetAside { to, .. } => {
                let mut names = self.info.servers.iter().map(|(name, _)| name.as_str());
                let to = names.find(|name| ServerId::of(name) == *to).unwrap_or("a server");
                self.failures
                    .add(&format!("{server_name} set an agent aside, since {to} restarted"));
                self.unhandled = true;
            }
            _ => {}
        }
    }

    #[inline]
    fn count(&mut self, workload: WorkloadId, count: impl Fn(&mut Launches)) {
        count(&mut self.total);
        if let Some(launches) = self.workloads.get_mut(&workload) {
            count(launches);
        }
    }

    fn made_for(&mut self, workload: WorkloadId) -> &mut i64 {
        if workload == WorkloadId::NONE { &mut self.strays } else { &mut self.children }
    }

    fn ended(&mut self, at: Time, ended: &Ended) {
        if ended.workload != WorkloadId::NONE {
            self.last_ended = self.last_ended.max(at);
        }
        *self.made_for(ended.workload) -= i64::from(ended.trip.is_none());
        if let (Err(why), false) = (&ended.result, ended.claimed) {
            self.failures.add(why);
            self.unhandled |= ended.trip.is_none();
        }
        self.count(ended.workload, |launches| {
            launches.migrations += u64::from(ended.migrations);
            match (ended.trip, &ended.result) {
                (Some((round_trip, network)), Ok(_)) => {
                    launches.finished += 1;
                    launches.round_trip.add(round_trip);
                    launches.network.add(network);
                }
                (Some(_), Err(_)) => launches.failed += 1,
                (None, _) => {}
            }
        });
    }

    /// Counts only the part of the work that lies between the first launch and the horizon.
    #[inline]
    fn work_done(&mut self, server: usize, at: Time, work: &WorkDone) {
        let mut start = Time(at.0.saturating_sub(work.took.0));
        let end = self.info.horizon.map_or(at, |horizon| horizon.min(at));
        if work.workload == WorkloadId::NONE {
            start = start.max(self.first_due.unwrap_or(Time::NEVER));
        } else {
            self.last_ended = self.last_ended.max(end);
        }

        if !work.outside {
            self.servers[server].busy += u128::from((end - start).0);
        }
        if work.cut_short || end < at {
            return;
        }
        if let Some(series) = self.work.get_mut(&work.name) {
            series.add(work.took);
        } else if self.work.len() < MOST_WORK_NAMES {
            self.work.entry(work.name.clone()).or_default().add(work.took);
        }
    }

    fn oddities(&self) -> impl Iterator<Item = String> {
        let made = self.children + self.strays;
        let active = (made > 0)
            .then(|| format!("agents that other agents created were still active: {made}"));
        let idle = self.total.launched == 0 && !self.workloads.is_empty();
        active.into_iter().chain(idle.then(|| "no launch was due before the run ended".to_owned()))
    }

    pub fn summary(&self) -> Summary {
        let info = &self.info;
        let (end, broken) = match &self.stop {
            Some(Stop::Complete) => (self.last_ended, None),
            Some(Stop::Horizon) => (info.horizon.unwrap_or(self.last_record), None),
            Some(Stop::Broken(why)) => (self.last_record, Some(why.as_str())),
            None => (self.last_record, Some("the records end before the run did")),
        };
        let elapsed = end - self.first_due.unwrap_or(end);
        let servers: IndexMap<_, _> = (info.servers.iter().zip(&self.servers))
            .map(|((name, cpus), visits)| {
                (name.to_string(), visits.summary(*cpus, elapsed, info.confidence))
            })
            .collect();
        let busiest =
            servers.iter().rev().filter_map(|(name, server)| Some((name, server.utilization?)));
        let busiest = busiest.filter(|&(_, busy)| busy > 0.0).max_by(|a, b| a.1.total_cmp(&b.1));
        let mut work: IndexMap<_, _> = (self.work.iter())
            .map(|(name, time)| {
                (name.to_string(), WorkSummary { time_s: time.statistics(info.confidence) })
            })
            .collect();
        work.sort_keys();
        let failed = self.total.failed > 0 || self.unhandled || broken.is_some();
        Summary {
            format: summary::FORMAT,
            mode: info.mode,
            seed: info.seed,
            verdict: if failed { Verdict::Failed } else { Verdict::Ok },
            elapsed_s: elapsed.seconds(),
            confidence: info.confidence,
            libraries: info
                .libraries
                .iter()
                .map(|(name, d)| (name.clone(), d.to_string()))
                .collect(),
            total: self.total.flow(elapsed, info.confidence),
            workloads: (info.workloads.iter().zip(self.workloads.values()))
                .map(|(name, launches)| (name.to_string(), launches.flow(elapsed, info.confidence)))
                .collect(),
            bottleneck: busiest.map(|(name, _)| name.clone()),
            servers,
            work,
            objectives: Default::default(),
            warnings: (broken.map(str::to_owned).into_iter())
                .chain(self.failures.lines("failures"))
                .chain(self.oddities())
                .chain(self.notes.lines("warnings"))
                .chain(self.logged.lines("warnings from agents"))
                .collect(),
        }
    }
}

impl Launches {
    fn flow(&self, elapsed: Span, confidence: f64) -> Flow {
        Flow {
            launched: self.launched,
            finished: self.finished,
            failed: self.failed,
            active: self.launched.saturating_sub(self.finished + self.failed),
            created: self.created,
            migrations: self.migrations,
            throughput_per_s: (elapsed > Span::ZERO)
                .then(|| self.finished as f64 / elapsed.seconds()),
            round_trip_s: self.round_trip.statistics(confidence),
            network_s: self.network.statistics(confidence),
            windows: [],
        }
    }
}

impl Visits {
    fn summary(&self, cpus: u32, elapsed: Span, confidence: f64) -> ServerSummary {
        let residence_s = self.residence.statistics(confidence);
        let capacity = f64::from(cpus) * elapsed.0 as f64;
        ServerSummary {
            visits: residence_s.count,
            crashes: 0,
            // Live, a stationary agent's own work can run on for a moment after the last launch.
            utilization: (capacity > 0.0).then(|| (self.busy as f64 / capacity).min(1.0)),
            residence_s,
            agent_residence_s: self.in_agents_view.statistics(confidence),
            libraries_received: self.libraries_received,
        }
    }
}
