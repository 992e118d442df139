//! A server's part in a run: it reads its stations when the run wants that, and reports its records.

use std::collections::VecDeque;

use monitor::{RunInfo, StopReason};
use platform::{Outputs, Record, Time, WorkloadId};

use super::Node;
use crate::clock;
use crate::run::{PollStatus, RecordBatch, ServerReport};

pub(crate) struct RunReporter {
    pub info: RunInfo,
    /// Where reports go. None while nobody listens.
    pub reports: Option<Box<dyn Fn(ServerReport) + Send>>,
    /// The run's start on this server's clock, once it has started.
    pub zero: Option<Time>,
    /// The batches that the run's driver has not acknowledged. None in a local run, whose driver
    /// never reconnects.
    pub uncollected: Option<VecDeque<RecordBatch>>,
    /// When the stations are to be read next, on the run's clock.
    reading: Time,
    /// Numbers the batches of a server without a journal.
    batches: u64,
}

impl RunReporter {
    pub fn new(info: RunInfo, uncollected: Option<VecDeque<RecordBatch>>) -> RunReporter {
        RunReporter {
            info,
            reports: None,
            zero: None,
            uncollected,
            reading: Time::NEVER,
            batches: 0,
        }
    }

    pub fn report(&self, report: ServerReport) {
        if let Some(send) = &self.reports {
            send(report);
        }
    }

    /// Connects or reconnects the run's driver, which has the batches up to `collected`.
    pub fn attach(
        &mut self,
        reports: Box<dyn Fn(ServerReport) + Send>,
        collected: u64,
        has_journal: bool,
    ) {
        if !has_journal {
            self.batches = self.batches.max(collected);
        }
        reports(ServerReport::Records(self.uncollected.iter().flatten().cloned().collect()));
        reports(ServerReport::Ready);
        self.reports = Some(reports);
    }

    /// When the stations are to be read next, on the server's clock.
    pub(super) fn next_reading(&self) -> Option<Time> {
        Some(self.zero? + (self.reading - Time::ZERO)).filter(|&time| time != Time::NEVER)
    }

    /// Keeps the records that are about the run, and puts them on its clock.
    fn translate(&self, batch: &mut RecordBatch) {
        // A local server has no other clock, and no other work.
        if self.uncollected.is_none() {
            return;
        }
        let zero = self.zero.unwrap_or(Time::NEVER);
        let workloads: Vec<_> =
            self.info.workloads.iter().map(|name| WorkloadId::of(name.as_str())).collect();
        keep_for_run(std::sync::Arc::make_mut(&mut batch.records), zero, &workloads);
    }
}

/// The command to start may arrive after the run's first agents. Their records count as of the start.
fn keep_for_run(records: &mut Vec<(Time, Record)>, zero: Time, workloads: &[WorkloadId]) {
    records.retain_mut(|(at, record)| {
        let is_in_time = *at >= zero;
        *at = Time::ZERO + (*at - zero);
        record.workload_mut().map_or(is_in_time, |workload| workloads.contains(workload))
    });
}

/// A server that cannot tell its kernel's boot seems to have a machine of its own.
fn host() -> Record {
    let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32);
    Record::Host { machine: crate::clock::BOOT.unwrap_or_else(crate::random), cores }
}

impl Node {
    /// Begins or ends the server's part in a run.
    pub fn set_reporter(&mut self, reporter: Option<RunReporter>) {
        self.out.is_recording = reporter.is_some() || self.record_store.is_some();
        self.server.keep_records(reporter.is_some());
        if reporter.is_none() {
            self.server.collected(u64::MAX);
        }
        self.reporter = reporter;
    }

    /// The run has started, at this time on the server's clock.
    pub fn start_reporting(&mut self, zero: Time) {
        let now = self.clock.now();
        if let Some(reporter) = self.reporter.as_mut().filter(|reporter| reporter.zero.is_none()) {
            reporter.zero = Some(zero);
            self.processor = clock::process_time();
            self.out.records.push((now.max(zero), host()));
            // A server that has just started the run is late by no more than this.
            let elapsed = Time::ZERO + ((now - zero) - platform::Span(1_000_000_000));
            reporter.reading = reporter.info.next_reading(elapsed);
        }
    }

    /// Forgets what the stations have done before a run.
    pub fn reset_stations(&mut self) {
        self.read_stations(self.clock.now());
        self.report_records();
    }

    pub(super) fn take_readings(&mut self) {
        while let Some(at) = self
            .reporter
            .as_ref()
            .and_then(RunReporter::next_reading)
            .filter(|&at| at <= self.clock.now())
        {
            self.read_stations(at);
            let Some(reporter) = &mut self.reporter else { return };
            if Some(reporter.reading) == reporter.info.horizon {
                self.server.record_unfinished(at, |record| self.out.record(at, record));
            }
            reporter.reading = reporter.info.next_reading(reporter.reading);
        }
    }

    pub(super) fn read_stations(&mut self, at: Time) {
        self.server.read_gauges(at, &mut self.out);
        let (out, earlier) =
            (&mut self.out, std::mem::replace(&mut self.processor, clock::process_time()));
        let own = [self.env.cpus.read(at).map(Record::Reading), out.sent.take()];
        let links = out.lanes.values_mut().map(|lanes| lanes.take_used());
        let records = own.into_iter().chain(links).flatten();
        let records = records.chain([Record::Processor(self.processor - earlier)]);
        out.records.extend(records.map(|record| (at, record)));
    }

    /// Reports all new records and the status. The driver has the batches up to `collected`.
    pub fn answer_poll(&mut self, collected: u64) {
        self.server.collected(collected);
        let (inputs, idle, mail_served) =
            (self.inputs, self.server.is_idle(), self.server.mail_served());
        let has_workflows = self.server.has_awaited_workflows();
        let has_local_work = self.server.has_local_work();
        self.read_stations(self.clock.now());
        self.report_records();
        let Some(reporter) = &mut self.reporter else { return };
        reporter
            .uncollected
            .iter_mut()
            .for_each(|batches| batches.retain(|batch| batch.number > collected));
        reporter.report(ServerReport::Status(PollStatus {
            inputs,
            idle,
            mail_served,
            has_workflows,
            has_local_work,
        }));
    }

    /// Reports the last records.
    pub fn stop_reporting(&mut self) {
        let (now, waiting) =
            (self.clock.now(), self.server.waiting().take(StopReason::MAX_NAMED + 1).collect());
        self.server.record_unfinished(now, |record| self.out.record(now, record));
        self.read_stations(now);
        self.report_records();
        if let Some(reporter) = &self.reporter {
            reporter.report(ServerReport::Stopped(waiting));
        }
    }

    pub(super) fn report_records(&mut self) {
        self.env.cpus.collect(&mut self.out.records);
        let has_journal = self.has_journal();
        let mut batches = std::mem::take(&mut self.out.sealed);
        if let Some(store) = &mut self.record_store {
            batches.iter().for_each(|batch| store.add(&batch.records));
            store.add(&self.out.records);
        }
        let Some(reporter) = &mut self.reporter else { return self.out.records.clear() };
        if !self.out.records.is_empty() {
            let next = Vec::with_capacity(self.out.records.len());
            let records = std::mem::replace(&mut self.out.records, next).into();
            reporter.batches += u64::from(!has_journal && reporter.uncollected.is_some());
            batches.push(RecordBatch { number: reporter.batches, records });
        }
        batches.iter_mut().for_each(|batch| reporter.translate(batch));
        if let Some(uncollected) = &mut reporter.uncollected {
            uncollected.extend(batches.iter().filter(|batch| batch.number != 0).cloned());
        }
        if !batches.is_empty() {
            reporter.report(ServerReport::Records(batches));
        }
    }
}

#[cfg(test)]
mod tests {
    use agent_api::AgentId;
    use platform::Span;

    use super::*;

    #[test]
    fn an_agent_of_the_run_counts_if_it_comes_before_word_of_the_start() {
        let (ours, other) = (WorkloadId::of("ours"), WorkloadId::of("other"));
        let agent = AgentId { origin: 1, number: 1 };
        let of = |workload| Record::SetAside { workload, agent, why: String::new() };
        let reading = || Record::Processor(Span(1));
        for (zero, kept) in [(Time(10), &[0, 2, 4][..]), (Time::NEVER, &[0, 0])] {
            let times = [5, 6, 7, 12, 13, 14].map(Time);
            let records = [of(ours), of(other), reading(), of(ours), of(other), reading()];
            let mut records = times.into_iter().zip(records).collect();
            keep_for_run(&mut records, zero, &[ours]);
            assert_eq!(records.iter().map(|(at, _)| at.0).collect::<Vec<_>>(), kept);
        }
    }
}
