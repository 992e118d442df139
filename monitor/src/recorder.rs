//! Passes a run's records to the monitor, the stopping rule, the files, the log and the progress.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::SystemTime;

use platform::{Record, Span, Time, WorkDone};
use scenario::{Capacity, CapacityRule};

use crate::details::Collector;
use crate::records::RecordWriter;
use crate::stopping::{Decision, StoppingRule};
use crate::totals::Totals;
use crate::{Entry, Monitor, Omission, RunInfo, RunStore, Service, StopReason, lines};

/// The counters and the interrupt flag that a study shares with other threads.
#[derive(Default)]
pub struct Progress {
    pub launched: AtomicU64,
    pub ended: AtomicU64,
    /// A run's clock, in nanoseconds.
    pub now: AtomicU64,
    pub interrupted: Arc<AtomicBool>,
}

pub struct Recorder<'a> {
    monitor: Monitor,
    rule: StoppingRule,
    observers: Observers<'a>,
    /// The launches and returns already added to [`Progress`].
    published: (u64, u64),
    files: Files,
    /// Whether a file or the details take every record.
    writes_all: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Observers<'a> {
    pub store: &'a RunStore,
    pub progress: &'a Progress,
    pub log: &'a (dyn Fn(String) + Sync),
    /// Set once an earlier replication has ended the study.
    pub cancelled: &'a AtomicBool,
}

pub(crate) struct Files {
    pub results: Option<BufWriter<File>>,
    pub events: Option<BufWriter<File>>,
    pub records: Option<RecordWriter>,
    pub details: Option<Box<Collector>>,
    /// Which replication the results are of, if there are several.
    pub number: Option<u32>,
    /// The first write that failed. Nothing is written after it.
    pub outcome: io::Result<()>,
}

impl<'a> Recorder<'a> {
    pub(crate) fn new(
        info: RunInfo,
        rule: StoppingRule,
        mut files: Files,
        observers: Observers<'a>,
    ) -> Self {
        let monitor = Monitor::new(info);
        write(&mut files.events, &mut files.outcome, |events| lines::start(events, &monitor));
        let writes_all = files.events.is_some() || files.details.is_some();
        let mut recorder =
            Recorder { monitor, rule, observers, published: (0, 0), files, writes_all };
        recorder.rule.cycle.into_iter().for_each(|windows| recorder.add(&Entry::Cycle(windows)));
        recorder.go_on(Time::ZERO);
        recorder
    }

    /// Whether the records that only the details need are worth making.
    pub fn wants_details(&self) -> bool {
        self.files.details.is_some()
    }

    #[inline]
    pub fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    #[inline]
    pub fn is_interrupted(&self) -> bool {
        self.interruption()()
    }

    /// [`Recorder::is_interrupted`], for other threads.
    #[inline]
    pub fn interruption(&self) -> impl Fn() -> bool + Sync + use<'a> {
        let Observers { progress, cancelled, .. } = self.observers;
        move || progress.interrupted.load(Relaxed) | cancelled.load(Relaxed)
    }

    /// Whether the backend is to read every station, and then call [`Recorder::checkpoint`].
    #[inline]
    pub fn wants_checkpoint(&self) -> bool {
        self.monitor.launched() >= self.rule.next
    }

    /// Applies the stopping rule. Returns a reason if the run must stop.
    pub fn checkpoint(&mut self, now: Time) -> Option<StopReason> {
        match self.rule.checkpoint(now, &self.monitor.stats, &self.monitor.ended) {
            Decision::Continue => {}
            Decision::EndWarmUp => self.add(&Entry::Warm(now)),
            Decision::Precise => return Some(StopReason::Enough),
            Decision::Unstable => return Some(StopReason::Unstable),
        }
        None
    }

    #[inline(always)]
    pub fn record(&mut self, server: usize, at: Time, record: Record) {
        if self.monitor.is_past_horizon(at)
            || matches!(&record, Record::WorkloadEnded(id) if !self.rule.ended_at(server, *id))
        {
            return;
        }
        self.monitor.record(server, at, &record);
        if !matches!(record, Record::Stay(_) | Record::Work(_)) {
            self.observe(server, at, &record);
        }
        if self.writes_all {
            self.write(server, at, record);
        }
    }

    /// Like [`Recorder::record`] for a piece of work, without copying its large record.
    #[inline(always)]
    pub fn record_work(&mut self, server: usize, at: Time, work: &WorkDone) {
        if self.writes_all || self.monitor.is_past_horizon(at) {
            return self.record_slowly(server, at, work);
        }
        self.monitor.work_done(server, at, work);
    }

    #[inline(never)]
    fn record_slowly(&mut self, server: usize, at: Time, work: &WorkDone) {
        self.record(server, at, Record::Work(work.clone()));
    }

    /// Publishes the run's clock, and now and then stores the results so far, in case of a kill.
    pub fn go_on(&mut self, now: Time) {
        self.observers.progress.now.store(now.0, Relaxed);
        if self.files.records.is_some() {
            self.flush();
        } else if self.files.details.is_some() && self.monitor.info().replication == 0 {
            self.observers.store.keep_partial(|| {
                let (info, stats) = self.monitor.clone().close();
                let sums = self.files.details.as_ref().and_then(|details| details.sums(&info).ok());
                Totals { info, stats, sums }
            });
        }
    }

    /// Records the wall-clock time at which a live run's clock showed zero.
    pub fn began(&mut self, zero: SystemTime) {
        let since = zero.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        self.add(&Entry::Began(since.into()));
    }

    pub fn warn(&mut self, text: impl Into<String>) {
        self.add(&Entry::Warning(text.into()));
    }

    /// Records that the run lacks something that the scenario asks for.
    pub fn omit(&mut self, omission: Omission, why: String) {
        self.add(&Entry::Omitted(omission, why));
    }

    /// Declares that the capacity of these servers changes. Each then needs [`Recorder::service`].
    pub fn capacity(&mut self, capacity: &Capacity) {
        let (name, servers) = (capacity.name.clone(), capacity.servers.clone());
        let has_cpu_shifts = matches!(capacity.rule, CapacityRule::Cpus(_));
        self.add(&Entry::Capacity { name, servers, has_cpu_shifts });
    }

    pub fn service(&mut self, server: usize, at: Time, service: Service) {
        self.add(&Entry::Service { server, at, service });
    }

    /// There is more capacity than so far, so the queues that have grown say nothing of overload.
    pub fn capacity_has_grown(&mut self) {
        self.rule.forget_queues();
    }

    /// Names some of the agents that a run has left waiting.
    pub fn left_waiting(&mut self, mut agents: impl Iterator<Item = String>) {
        let mut named: Vec<_> = agents.by_ref().take(StopReason::MAX_NAMED).collect();
        named.extend(agents.next().map(|_| "and more".to_owned()));
        if !named.is_empty() {
            self.warn(named.join("; "));
        }
    }

    pub(crate) fn finish(mut self, stop: StopReason, at: Time) -> (Totals, Files) {
        let findings = self.rule.findings(&self.monitor, &stop, at);
        findings.into_iter().chain([Entry::Stop(stop, at)]).for_each(|entry| self.add(&entry));
        self.flush();
        let (info, stats) = self.monitor.close();
        let mut sums = None;
        write(&mut self.files.details, &mut self.files.outcome, |details| {
            details.sums(&info).map(|found| sums = Some(found)).map_err(io::Error::other)
        });
        (Totals { info, stats, sums }, Files { details: None, ..self.files })
    }

    fn flush(&mut self) {
        let Files { results, events, records, outcome, .. } = &mut self.files;
        write(results, outcome, Write::flush);
        write(events, outcome, Write::flush);
        write(records, outcome, RecordWriter::flush);
    }

    fn add(&mut self, entry: &Entry) {
        self.monitor.add(entry);
        self.files.details.iter_mut().for_each(|details| details.add(entry));
        write(&mut self.files.records, &mut self.files.outcome, |records| records.write(entry));
    }

    #[inline(never)]
    fn write(&mut self, server: usize, at: Time, record: Record) {
        let Files { events, records, details, outcome, .. } = &mut self.files;
        details.iter_mut().for_each(|details| details.record(server, at, &record));
        write(events, outcome, |events| lines::event(events, &self.monitor, server, at, &record));
        write(records, outcome, |records| records.write(&Entry::Record { server, at, record }));
    }

    #[inline(never)]
    fn observe(&mut self, server: usize, at: Time, record: &Record) {
        match record {
            Record::Launched { .. } => self.publish_progress(at),
            Record::Reading(reading) if reading.station.is_whole() => {
                self.rule.read(server, reading)
            }
            Record::Crashed => self.rule.crashed(server),
            Record::Ended(ended) if !ended.claimed => {
                let Files { results, number, outcome, .. } = &mut self.files;
                write(results, outcome, |results| {
                    lines::result(results, &self.monitor, *number, ended)
                });
                self.publish_progress(at);
            }
            Record::Log { agent, warning: false, text } => {
                let (server, seconds) =
                    (&self.monitor.info().servers[server].0, Span(at.0).seconds());
                (self.observers.log)(format!("[{seconds:.6} {server} {agent}] {text}"));
            }
            _ => {}
        }
    }

    /// Publishes progress in growing steps, since parallel replications contend for the counters.
    fn publish_progress(&mut self, at: Time) {
        let (launched, ended) = (self.monitor.launched(), self.monitor.returned());
        if launched + ended > self.published.0 + self.published.1 + launched / 1024 {
            let (published, progress) = (
                std::mem::replace(&mut self.published, (launched, ended)),
                self.observers.progress,
            );
            progress.launched.fetch_add(launched - published.0, Relaxed);
            progress.ended.fetch_add(ended - published.1, Relaxed);
            progress.now.store(at.0, Relaxed);
        }
    }
}

fn write<T>(
    file: &mut Option<T>,
    outcome: &mut io::Result<()>,
    write: impl FnOnce(&mut T) -> io::Result<()>,
) {
    if let (Some(file), Ok(())) = (file, &outcome) {
        *outcome = write(file);
    }
}
