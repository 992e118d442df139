//! Chooses the windows, and does all that concerns the whole system between them.

use std::sync::atomic::Ordering::Relaxed;

use monitor::{Recorder, StopReason};
use platform::{Server, Span, Time};
use scenario::Scenario;

use super::threads::{Threads, lock};
use super::{Shared, Step, Windows};
use crate::costs::Costs;
use crate::network::PairTraffic;
use crate::prefetch::Processor;
use crate::records::DeferredRecord;
use crate::watchdog::Watchdog;
use crate::world::{Report, Window, World};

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
    watchdog: Watchdog,
    /// The time of the latest event.
    now: Time,
    windows: Windows,
    /// Each partition's last report.
    reports: Vec<Report>,
    /// A moving average of the events in a window, times [`SMOOTHING`].
    recent_events: u64,
    /// Each partition's records, while the monitor gets them.
    records: Vec<Vec<DeferredRecord>>,
    /// The time, server, partition and index of each record of the last window.
    order: Vec<(Time, u32, u32, u32)>,
}

impl<'s, 'a, 'r> Coordinator<'s, 'a, 'r> {
    pub fn new(
        scenario: &Scenario,
        lookahead: Span,
        shared: &'s Shared<'a, 'r>,
        threads: &'s Threads<'s, Step>,
        recorder: &'s mut Recorder<'r>,
    ) -> Self {
        let partitions = shared.partitions.len();
        Coordinator {
            shared,
            threads,
            recorder,
            watchdog: Watchdog::new(scenario, None),
            now: Time::ZERO,
            windows: Windows {
                lookahead,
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
        let (stop, horizon) = (self.run_windows(), self.recorder.monitor().info().horizon);
        let end = horizon.filter(|_| stop == StopReason::Horizon).unwrap_or(self.now);
        self.finish(&stop, end);
        (stop, end, self.windows)
    }

    fn run_windows(&mut self) -> StopReason {
        let horizon = self.recorder.monitor().info().horizon;
        let last = horizon.unwrap_or(Time(Time::NEVER.0 - 1));
        let (mut start, mut reading) = (Time::ZERO, self.next_reading(Time::ZERO));
        loop {
            let until = last.min(reading);
            if start <= until {
                let end = until.min(start + Span(self.windows.lookahead.0 - 1));
                let involved = self.run_window(start, end);
                match self.after_window(involved) {
                    Ok(next) => start = next,
                    Err(stop) => return stop,
                }
            } else if horizon.is_none() && self.is_idle() {
                return StopReason::stuck();
            } else if reading < last {
                self.read_stations(reading);
                reading = self.next_reading(reading);
            } else {
                return horizon.map_or_else(Watchdog::end_of_clock, |_| StopReason::Horizon);
            }
        }
    }

    fn next_reading(&self, after: Time) -> Time {
        self.recorder.monitor().info().next_reading(after)
    }

    fn is_idle(&self) -> bool {
        self.shared.partitions.iter().all(|partition| lock(partition).is_idle())
    }

    fn is_worth_sharing(&self) -> bool {
        self.threads.count() > 1 && self.recent_events >= FEWEST_SHARED_EVENTS * SMOOTHING
    }

    /// Returns a bit for each partition that had a part in it.
    fn run_window(&mut self, start: Time, end: Time) -> u64 {
        let (threads, monitor) = (self.threads, self.recorder.monitor());
        let most_at_once = self.watchdog.most_at_once(monitor.launched() - monitor.returned());
        let window = Step::Run(Window { start, end, most_at_once });
        if self.is_worth_sharing() {
            threads.run(window, || {});
            threads.run(Step::Exchange(end), || self.record(self.all()));
            return self.all();
        }
        let is_due = |(index, report): (usize, &Report)| u64::from(report.next_due <= end) << index;
        let due: u64 = self.reports.iter().enumerate().map(is_due).sum();
        let running = due | self.shared.addressed.swap(0, Relaxed);
        members(running).for_each(|index| threads.run_here(index, window));
        self.record(running);
        let addressed = self.shared.addressed.swap(0, Relaxed);
        members(addressed).for_each(|index| threads.run_here(index, Step::Exchange(end)));
        running | addressed
    }

    fn all(&self) -> u64 {
        u64::MAX >> (u64::BITS as usize - self.reports.len())
    }

    /// Gives the monitor the records that these partitions have handed over.
    fn record(&mut self, partitions: u64) {
        self.order.clear();
        for index in members(partitions) {
            let records = &mut self.records[index];
            std::mem::swap(records, &mut lock(&self.shared.records[index]));
            let keys = records.iter().zip(0..).map(|(it, at)| (it.at, it.server, index as u32, at));
            self.order.extend(keys);
        }
        // Each partition's records are almost in order already, which a stable sort makes use of.
        self.order.sort_by_key(|&(at, server, ..)| (at, server));
        for (place, &(_, server, partition, index)) in self.order.iter().enumerate() {
            if let Some(&(_, server, ..)) = self.order.get(place + RECORDS_AHEAD) {
                self.recorder.monitor().prefetch::<Processor>(server as usize);
            }
            let deferred = &mut self.records[partition as usize][index as usize];
            if let Some(record) = deferred.record.take() {
                self.recorder.record(server as usize, deferred.at, record);
            }
        }
        members(partitions).for_each(|index| self.records[index].clear());
    }

    /// Returns when the next window starts, or why there is none.
    fn after_window(&mut self, involved: u64) -> Result<Time, StopReason> {
        let (mut events, mut busiest, mut handlers) = (0, 0, 0);
        let (mut has_mobile, mut stalled) = (false, None);
        for index in members(involved) {
            let mut report = lock(&self.shared.partitions[index]).report();
            (self.now, stalled) = (self.now.max(report.now), stalled.or(report.stalled.take()));
            (events, busiest) = (events + report.events, busiest.max(report.events));
            (handlers, has_mobile) = (handlers + report.handlers, has_mobile | report.has_mobile);
            self.reports[index] = report;
        }
        let next = self.reports.iter().map(|it| it.next_due).min().unwrap_or(Time::NEVER);
        self.windows.count += 1;
        self.windows.events += events;
        self.windows.shared_events += if self.is_worth_sharing() { events } else { 0 };
        self.windows.critical_path += busiest;
        self.recent_events += events;
        self.recent_events -= self.recent_events.div_ceil(SMOOTHING);

        if self.recorder.is_interrupted() {
            return Err(StopReason::interrupted());
        } else if let Some(stop) = stalled {
            return Err(stop);
        } else if self.reports.iter().map(|it| it.pairs).sum::<usize>() >= PairTraffic::MOST {
            let now = self.now;
            self.in_each(|world| world.record_pairs(now));
        }
        if self.watchdog.add_window(handlers, has_mobile, self.recorder.monitor()) {
            self.recorder.go_on(self.now);
        }
        self.reason_to_stop().map_or(Ok(next), Err)
    }

    fn reason_to_stop(&mut self) -> Option<StopReason> {
        let partitions = || self.shared.partitions.iter().map(lock);
        if self.recorder.monitor().is_complete() && partitions().all(|mut it| it.mail_is_served()) {
            return Some(StopReason::Complete);
        } else if self.watchdog.has_run_enough() {
            return Some(StopReason::Enough);
        } else if self.watchdog.has_idled()
            && !partitions().any(|it| it.servers().any(Server::has_pending_work))
        {
            return Some(Watchdog::only_timers());
        } else if !self.recorder.wants_checkpoint() {
            return None;
        }
        self.read_stations(self.now);
        let away = self.recorder.monitor().launched() - self.recorder.monitor().returned();
        let stranded = || self.shared.partitions.iter().map(|it| lock(it).world.stranded()).sum();
        self.recorder.checkpoint(self.now).or_else(|| self.watchdog.piled_up(away, stranded))
    }

    fn read_stations(&mut self, at: Time) {
        self.in_each(|world| world.read_stations(at));
    }

    /// Calls `act` with each partition's world, and gives the monitor the records that this makes.
    fn in_each(&mut self, act: impl Fn(&mut World)) {
        for (partition, records) in self.shared.partitions.iter().zip(&self.shared.records) {
            let mut partition = lock(partition);
            act(&mut partition.world);
            partition.swap_records(&mut lock(records));
        }
        self.record(self.all());
        // Whatever reads the stations records the traffic too.
        self.reports.iter_mut().for_each(|report| report.pairs = 0);
    }

    fn finish(&mut self, stop: &StopReason, end: Time) {
        self.read_stations(end);
        self.in_each(|world| world.record_unfinished(end));
        let is_idle = self.is_idle();
        let partitions = self.shared.lock_all();
        Costs::report_all(partitions.iter().map(|it| it.world.costs()), self.recorder);
        let servers = partitions.iter().flat_map(|partition| partition.servers());
        Watchdog::name_waiting(stop, is_idle, servers, self.recorder);
    }
}

/// The partitions whose bits are set.
fn members(bits: u64) -> impl Iterator<Item = usize> {
    let rest = std::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)));
    rest.take_while(|&bits| bits != 0).map(|bits| bits.trailing_zeros() as usize)
}
