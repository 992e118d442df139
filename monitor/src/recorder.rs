//! Takes a run's records as they come: for the monitor, the run folder, the log and the progress.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use platform::{Ended, Record, Span, Time};
use serde_json::json;

use crate::records::RecordWriter;
use crate::{Entry, Monitor, RunInfo, Stop, Summary};

const SUMMARY: &str = "summary.json";

/// What another thread can see of a run, and how it stops one.
#[derive(Default)]
pub struct Progress {
    pub launched: AtomicU64,
    pub ended: AtomicU64,
    /// The run's clock, in nanoseconds.
    pub now: AtomicU64,
    pub interrupted: Arc<AtomicBool>,
}

/// Where a run is stored.
pub struct Folder {
    pub path: PathBuf,
    pub with_records: bool,
}

pub struct Recorder {
    monitor: Monitor,
    progress: Arc<Progress>,
    log: Box<dyn FnMut(String)>,
    files: Option<Files>,
}

struct Files {
    folder: PathBuf,
    results: BufWriter<File>,
    records: Option<RecordWriter>,
    /// The first write that failed. Nothing is written after it.
    outcome: io::Result<()>,
}

impl Folder {
    pub const RESULTS: &str = "results.jsonl";
    pub const RECORDS: &str = "records.bin";
}

impl Recorder {
    /// `log` gets each line that an agent logs.
    pub fn new(
        info: RunInfo,
        folder: Option<&Folder>,
        progress: Arc<Progress>,
        log: impl FnMut(String) + 'static,
    ) -> io::Result<Recorder> {
        let files = folder.map(|folder| Files::create(folder, &info)).transpose()?;
        Ok(Recorder { monitor: Monitor::new(info), progress, log: Box::new(log), files })
    }

    #[inline]
    pub fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    /// Why the run must stop now, if it must.
    #[inline]
    pub fn interruption(&self) -> Option<Stop> {
        let interrupted = self.progress.interrupted.load(Relaxed);
        interrupted.then(|| Stop::Broken("the run was interrupted".to_owned()))
    }

    #[inline(always)]
    pub fn record(&mut self, server: usize, at: Time, record: Record) {
        self.monitor.record(server, at, &record);
        if !matches!(record, Record::Stay(_) | Record::Work(_)) && !self.monitor.is_past_horizon(at)
        {
            self.show(server, at, &record);
        }
        if let Some(files @ Files { records: Some(_), .. }) = &mut self.files {
            files.write_entry(&Entry::Record { server, at, record });
        }
    }

    pub fn warn(&mut self, text: impl Into<String>) {
        self.add(&Entry::Warning(text.into()));
    }

    /// Names some of the agents that a broken run has left waiting.
    pub fn left_waiting(&mut self, mut agents: impl Iterator<Item = String>) {
        let mut named: Vec<_> = agents.by_ref().take(Stop::MOST_NAMED).collect();
        named.extend(agents.next().map(|_| "and more".to_owned()));
        if !named.is_empty() {
            self.warn(named.join("; "));
        }
    }

    /// Returns the summary, and whether the run folder was written in full.
    pub fn finish(mut self, stop: Stop, at: Time) -> (Summary, io::Result<()>) {
        self.add(&Entry::Stop(stop, at));
        let summary = self.monitor.summary();
        let written = self.files.map_or(Ok(()), |files| files.close(&summary));
        (summary, written)
    }

    fn add(&mut self, entry: &Entry) {
        self.monitor.add(entry);
        if let Some(files) = &mut self.files {
            files.write_entry(entry);
        }
    }

    #[inline(never)]
    fn show(&mut self, server: usize, at: Time, record: &Record) {
        // This thread alone writes them, so it needs no atomic addition.
        let raise = |count: &AtomicU64| count.store(count.load(Relaxed) + 1, Relaxed);
        self.progress.now.store(at.0, Relaxed);
        match record {
            Record::Launched { .. } => raise(&self.progress.launched),
            Record::Ended(ended) if !ended.claimed => {
                if ended.trip.is_some() {
                    raise(&self.progress.ended);
                }
                if let Some(files) = self.files.as_mut().filter(|files| files.outcome.is_ok()) {
                    let workload = self.monitor.workload_name(ended.workload);
                    files.outcome = write_result(&mut files.results, workload, ended);
                }
            }
            Record::Log { agent, warning: false, text } => {
                let (server, seconds) =
                    (&self.monitor.info().servers[server].0, Span(at.0).seconds());
                (self.log)(format!("[{seconds:.6} {server} {agent}] {text}"));
            }
            _ => {}
        }
    }
}

impl Files {
    fn create(folder: &Folder, info: &RunInfo) -> io::Result<Files> {
        std::fs::create_dir_all(&folder.path)?;
        // An earlier run's files must not pass for this one's.
        for name in [SUMMARY, Folder::RECORDS] {
            remove_if_present(&folder.path.join(name))?;
        }
        let records = || RecordWriter::create(&folder.path.join(Folder::RECORDS), info);
        Ok(Files {
            folder: folder.path.clone(),
            results: BufWriter::with_capacity(
                1 << 16,
                File::create(folder.path.join(Folder::RESULTS))?,
            ),
            records: folder.with_records.then(records).transpose()?,
            outcome: Ok(()),
        })
    }

    #[inline(never)]
    fn write_entry(&mut self, entry: &Entry) {
        if let (Some(records), Ok(())) = (&mut self.records, &self.outcome) {
            self.outcome = records.write(entry);
        }
    }

    fn close(mut self, summary: &Summary) -> io::Result<()> {
        self.outcome?;
        self.results.flush()?;
        self.records.as_mut().map_or(Ok(()), RecordWriter::flush)?;
        std::fs::write(self.folder.join(SUMMARY), summary.to_json())
    }
}

fn remove_if_present(path: &Path) -> io::Result<()> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}

fn write_result(out: &mut impl Write, workload: Option<&str>, ended: &Ended) -> io::Result<()> {
    let round_trip = json!(ended.trip.map(|(round_trip, _)| round_trip.seconds()));
    let (workload, agent) = (json!(workload), ended.agent);
    write!(out, r#"{{"workload":{workload},"agent":"{agent}","round_trip_s":{round_trip},"#)?;
    match &ended.result {
        Ok(json) if is_one_line_of_json(json) => writeln!(out, r#""result":{json}}}"#),
        Ok(text) => writeln!(out, r#""result":{}}}"#, json!(text)),
        Err(why) => writeln!(out, r#""error":{}}}"#, json!(why)),
    }
}

/// A result comes from an agent's library, and must not be able to break the file.
fn is_one_line_of_json(text: &str) -> bool {
    !text.contains(['\n', '\r']) && serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}
