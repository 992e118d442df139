//! Chooses the windows, merges their records, and lets the [`System`] act between them.

use std::sync::atomic::Ordering::Relaxed;

use monitor::{Recorder, StopReason};
use platform::{Span, Time};

use super::threads::{Threads, lock};
use super::{Clusters, Plan, Shared, Step, Windows};
use crate::lists::clear;
use crate::network::PairTraffic;
use crate::prefetch::Processor;
use crate::records::DeferredRecord;
use crate::system::{System, Worlds};
use crate::world::{Report, Window};

/// With fewer events in a window, threads would spend longer waiting for each other than they save.
const FEWEST_SHARED_EVENTS: u64 = 48;
/// The number of windows over which the number of events is averaged.
const SMOOTHING: u64 = 16;
/// How many records ahead the monitor's memory is fetched.
const RECORDS_AHEAD: usize = 8;

pub(super) struct Coordinator<'s, 'a, 'r> {
    shared: &'s Shared<'a, 'r>,
    threads: &'s Threads<'s, Step>,
    recorder: &'s mut Recorder<'r>,
    system: System<'a>,
    clusters: &'s Clusters,
    windows: Windows,
    /// Each partition's last report.
    reports: Vec<Report>,
    /// A moving average of the events in a window, times [`SMOOTHING`].
    recent_events: u64,
    /// Each partition's records, while the monitor gets them.
    records: Vec<Vec<DeferredRecord>>,
    /// The time, cluster, partition and index of each record of the last window.
    order: Vec<(Time, u32, u32, u32)>,
}

impl<'s, 'a, 'r> Coordinator<'s, 'a, 'r> {
    pub fn new(
        system: System<'a>,
        plan: &'s Plan,
        shared: &'s Shared<'a, 'r>,
        threads: &'s Threads<'s, Step>,
        recorder: &'s mut Recorder<'r>,
    ) -> Self {
        let partitions = shared.partitions.len();
        Coordinator {
            shared,
            threads,
            recorder,
            system,
            clusters: &plan.clusters,
            windows: Windows {
                lookahead: plan.lookahead,
                partitions,
                threads: threads.count(),
                ..Windows::default()
            },
            reports: (0..partitions).map(|_| Report::default()).collect(),
            recent_events: 0,
            records: (0..partitions).map(|_| vec![]).collect(),
            order: vec![],
        }
    }

    /// Returns why and when the run stopped.
    pub fn run(mut self) -> (StopReason, Time, Windows) {
        let mut stop = self.in_system(System::begin).or_else(|| self.stop_if_complete());
        let stop = loop {
            if let Some(stop) = stop {
                break stop;
            }
            let start = self.reports.iter().map(|it| it.next_due).min().unwrap_or(Time::NEVER);
            let until = self.system.next_pause();
            stop = if start <= until {
                let end = until.min(start + Span(self.windows.lookahead.0 - 1));
                match self.run_window(start, end) {
                    Ok(involved) => self.after_window(involved),
                    Err(stop) => return (stop, start, self.windows),
                }
            } else {
                self.in_system(System::pause).or_else(|| self.stop_if_complete())
            };
        };
        let end = self.in_system(|system, worlds| system.finish(&stop, worlds));
        (stop, end, self.windows)
    }

    /// Lets the system act on all worlds, and notes what that has made due.
    fn in_system<T>(&mut self, act: impl FnOnce(&mut System<'a>, &mut Worlds) -> T) -> T {
        let mut partitions = Vec::from_iter(self.shared.partitions.iter().map(lock));
        let worlds = partitions.iter_mut().map(|partition| &mut partition.world);
        let outcome = Worlds::with(worlds, self.recorder, |worlds| act(&mut self.system, worlds));
        self.reports = partitions.iter_mut().map(|partition| partition.report()).collect();
        outcome
    }

    fn is_worth_sharing(&self) -> bool {
        self.threads.count() > 1 && self.recent_events >= FEWEST_SHARED_EVENTS * SMOOTHING
    }

    /// Returns a bit for each partition that had a part in it, or why it was abandoned.
    fn run_window(&mut self, start: Time, end: Time) -> Result<u64, StopReason> {
        let (threads, shared, watchdog) = (self.threads, self.shared, &self.system.watchdog);
        let away = self.recorder.monitor().away();
        let (most_of_one, most_of_all) = (watchdog.most_of_one(away), watchdog.most_of_all(away));
        let window = Step::Run(Window { start, end, most_of_one, most_of_all });
        let check = || watchdog.abandons(shared.sums.take(), most_of_all).map_or(Ok(()), Err);
        if self.is_worth_sharing() {
            threads.run(window, || {});
            check()?;
            threads.run(Step::Exchange(end), || self.record(self.all()));
            return Ok(self.all());
        }
        let is_due = |(index, report): (usize, &Report)| u64::from(report.next_due <= end) << index;
        let due: u64 = self.reports.iter().enumerate().map(is_due).sum();
        let running = due | self.shared.addressed.swap(0, Relaxed);
        members(running).for_each(|index| threads.run_here(index, window));
        check()?;
        self.record(running);
        let addressed = self.shared.addressed.swap(0, Relaxed);
        members(addressed).for_each(|index| threads.run_here(index, Step::Exchange(end)));
        Ok(running | addressed)
    }

    fn all(&self) -> u64 {
        u64::MAX >> (u64::BITS as usize - self.reports.len())
    }

    /// Gives the monitor the records that these partitions have handed over.
    fn record(&mut self, partitions: u64) {
        for index in members(partitions) {
            let records = &mut self.records[index];
            std::mem::swap(records, &mut lock(&self.shared.records[index]));
            let cluster = |it: &DeferredRecord| self.clusters.first(it.server as usize) as u32;
            let keys =
                records.iter().zip(0..).map(|(it, at)| (it.at, cluster(it), index as u32, at));
            self.order.extend(keys);
        }
        // Each partition's records are almost in order already, which a stable sort makes use of.
        self.order.sort_by_key(|&(at, cluster, ..)| (at, cluster));
        for (place, &(.., partition, index)) in self.order.iter().enumerate() {
            // Most clusters have one server.
            if let Some(&(_, server, ..)) = self.order.get(place + RECORDS_AHEAD) {
                self.recorder.monitor().prefetch::<Processor>(server as usize);
            }
            self.records[partition as usize][index as usize].give_to(self.recorder);
        }
        members(partitions).for_each(|index| clear(&mut self.records[index]));
        clear(&mut self.order);
    }

    /// Returns why the run stops, if it does.
    fn after_window(&mut self, involved: u64) -> Option<StopReason> {
        let (mut events, mut busiest, mut handlers, mut wakes) = (0, 0, 0, 0);
        let (mut has_mobile, mut stalled) = (false, vec![]);
        for index in members(involved) {
            let mut report = lock(&self.shared.partitions[index]).report();
            stalled.append(&mut report.stalled);
            (events, busiest) = (events + report.events, busiest.max(report.events));
            (handlers, wakes) = (handlers + report.handlers, wakes + report.wakes);
            has_mobile |= report.has_mobile;
            self.reports[index] = report;
        }
        self.count_window(events, busiest);
        let now = self.reports.iter().map(|it| it.now).max().unwrap_or(Time::ZERO);
        if self.recorder.is_interrupted() {
            return Some(StopReason::interrupted());
        } else if let Some((_, stop)) = stalled.into_iter().min_by_key(|&(server, _)| server) {
            return Some(stop);
        } else if self.reports.iter().map(|it| it.pairs).sum::<usize>() >= PairTraffic::MOST {
            self.in_system(|_, worlds| worlds.each(|world| world.out.record_pairs(now)));
        }
        if self.system.watchdog.add_window(handlers, has_mobile, self.recorder.monitor()) {
            self.recorder.go_on(now);
        }
        self.reason_to_stop(wakes)
    }

    fn count_window(&mut self, events: u64, busiest: u64) {
        self.windows.count += 1;
        self.windows.events += events;
        self.windows.shared_events += if self.is_worth_sharing() { events } else { 0 };
        self.windows.critical_path += busiest;
        self.recent_events += events;
        self.recent_events -= self.recent_events.div_ceil(SMOOTHING);
    }

    fn stop_if_complete(&self) -> Option<StopReason> {
        let mut partitions = self.shared.partitions.iter().map(lock);
        let is_complete = self.recorder.monitor().is_complete()
            && partitions.all(|mut partition| partition.world.mail_is_served());
        is_complete.then_some(StopReason::Complete)
    }

    fn reason_to_stop(&mut self, wakes: u64) -> Option<StopReason> {
        if let Some(stop) = self.stop_if_complete() {
            return Some(stop);
        } else if self.system.watchdog.has_run_enough() {
            return Some(StopReason::Enough);
        }
        let has_idled = self.system.watchdog.has_idled();
        let counts_wakes = wakes > 0 && self.system.counts_wakes();
        if !(has_idled || counts_wakes || self.recorder.wants_checkpoint()) {
            return None;
        }
        self.in_system(|system, worlds| {
            let stop = has_idled.then(|| system.after_idling(worlds)).flatten();
            stop.or_else(|| system.count_wakes(wakes, worlds)).or_else(|| system.checkpoint(worlds))
        })
    }
}

/// The partitions whose bits are set.
fn members(bits: u64) -> impl Iterator<Item = usize> {
    let rest = std::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)));
    rest.take_while(|&bits| bits != 0).map(|bits| bits.trailing_zeros() as usize)
}
