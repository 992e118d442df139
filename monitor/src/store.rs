//! The files of a study: the run folder, and the stream of events.

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use scenario::Scenario;
use serde::{Deserialize, Serialize};

use crate::details::Collector;
use crate::recorder::Files;
use crate::records::RecordWriter;
use crate::totals::Totals;
use crate::{Details, RunInfo, Summary};

/// The least time between two writes of the partial figures, and how many times as long as one takes.
const PARTIAL_EVERY: Duration = Duration::from_secs(1);
const PARTIAL_REST: u32 = 30;

/// Where a run is stored.
#[derive(Clone)]
pub struct Folder {
    pub path: PathBuf,
    pub with_results: bool,
    pub with_records: bool,
}

impl Folder {
    pub const RESULTS: &str = "results.jsonl";
    /// Those of the first replication. The second's are in `records-2.bin`, and so on.
    pub const RECORDS: &str = "records.bin";
    /// The last to be written, so a folder that has it is whole.
    pub const SUMMARY: &str = "summary.json";
    pub(crate) const DETAILS: &str = "details.json";
    pub const REPORT: &str = "report.html";
    pub const SCENARIO: &str = "scenario-used.toml";
    /// There only until a run without records has ended.
    pub(crate) const PARTIAL: &str = "partial.json";

    /// `replication` counts from 0.
    pub fn records(folder: &Path, replication: u32) -> PathBuf {
        match replication {
            0 => folder.join(Folder::RECORDS),
            later => folder.join(format!("records-{}.bin", later + 1)),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Partial {
    pub format: u32,
    pub summary: Summary,
    pub details: Details,
}

#[derive(Default)]
pub struct Store {
    folder: Option<Folder>,
    results: Option<File>,
    events: Option<File>,
    /// When the partial figures are to be written again.
    partial_due: Mutex<Option<Instant>>,
}

impl Store {
    /// An error names its file.
    pub fn create(
        folder: Option<&Folder>,
        events: Option<&Path>,
        scenario: &Scenario,
    ) -> io::Result<Store> {
        let named = |path: &Path, cause: io::Error| {
            io::Error::other(format!("{}: {cause}", path.display()))
        };
        let results = folder
            .map(|folder| begin(folder, scenario).map_err(|cause| named(&folder.path, cause)));
        let results = results.transpose()?.flatten();
        let events = events.map(|path| File::create(path).map_err(|cause| named(path, cause)));
        Ok(Store {
            folder: folder.cloned(),
            results,
            events: events.transpose()?,
            ..Store::default()
        })
    }

    /// The first replication writes straight to the files. Others may run beside it, so they write
    /// to nameless ones, for [`Store::append`].
    pub(crate) fn files(&self, info: &RunInfo, replications: u32) -> Files {
        let number = (replications > 1).then_some(info.replication + 1);
        let (results, events, records, details) = Default::default();
        let mut files = Files { results, events, records, details, number, outcome: Ok(()) };
        files.outcome = self.open(info, replications, &mut files);
        files
    }

    fn open(&self, info: &RunInfo, replications: u32, files: &mut Files) -> io::Result<()> {
        let own = |file: &File| {
            let own = match (info.replication, &self.folder) {
                (0, _) => file.try_clone(),
                (_, Some(folder)) => tempfile::tempfile_in(&folder.path),
                (_, None) => tempfile::tempfile(),
            };
            own.map(|file| BufWriter::with_capacity(1 << 16, file))
        };
        files.results = self.results.as_ref().map(own).transpose()?;
        files.events = self.events.as_ref().map(own).transpose()?;
        let Some(folder) = &self.folder else { return Ok(()) };
        let records = folder.with_records.then(|| Folder::records(&folder.path, info.replication));
        files.records =
            records.as_ref().map(|path| RecordWriter::create(path, info)).transpose()?;
        files.details = Some(Box::new(Collector::new(info, replications, records.as_deref())));
        Ok(())
    }

    /// Takes in a replication's files, once it has all earlier ones.
    pub(crate) fn append(&self, files: Files) -> io::Result<()> {
        files.outcome?;
        if files.number.is_some_and(|number| number > 1) {
            for (own, whole) in [(files.results, &self.results), (files.events, &self.events)] {
                if let (Some(mut own), Some(mut whole)) = (own, whole.as_ref()) {
                    own.rewind()?;
                    io::copy(own.get_mut(), &mut whole)?;
                }
            }
        }
        Ok(())
    }

    /// Writes the figures so far if that is due, and there are no records to make them of.
    pub(crate) fn keep_partial(&self, totals: impl FnOnce() -> Totals) {
        let Some(folder) = self.folder.as_ref().filter(|folder| !folder.with_records) else {
            return;
        };
        let (Ok(mut due), began) = (self.partial_due.try_lock(), Instant::now()) else { return };
        if due.is_some_and(|due| began < due) {
            return;
        }
        let (totals, format) = (totals(), crate::summary::FORMAT);
        let partial = Partial { format, summary: totals.summary(), details: totals.details() };
        // A disk that fails is found out at the end, and is no reason to stop before.
        let _ = replace_file(
            &folder.path.join(Folder::PARTIAL),
            &serde_json::to_vec(&partial).unwrap_or_default(),
        );
        *due = Some(Instant::now() + PARTIAL_EVERY.max(began.elapsed() * PARTIAL_REST));
    }

    pub(crate) fn close(&self, summary: &Summary, totals: &Totals) -> io::Result<()> {
        let Some(Folder { path, .. }) = &self.folder else { return Ok(()) };
        remove_records(path, summary.replications)?;
        replace_file(&path.join(Folder::DETAILS), &serde_json::to_vec(&totals.details())?)?;
        replace_file(&path.join(Folder::SUMMARY), summary.to_json().as_bytes())?;
        remove_if_present(&path.join(Folder::PARTIAL)).map(drop)
    }
}

/// An earlier run's files must not pass for this one's. Returns the new file of results.
fn begin(
    Folder { path, with_results, .. }: &Folder,
    scenario: &Scenario,
) -> io::Result<Option<File>> {
    std::fs::create_dir_all(path)?;
    for name in [Folder::SUMMARY, Folder::DETAILS, Folder::PARTIAL, Folder::REPORT] {
        remove_if_present(&path.join(name))?;
    }
    remove_records(path, 0)?;
    replace_file(
        &path.join(Folder::SCENARIO),
        scenario.to_toml(path).map_err(io::Error::other)?.as_bytes(),
    )?;
    if *with_results {
        return File::create(path.join(Folder::RESULTS)).map(Some);
    }
    remove_if_present(&path.join(Folder::RESULTS)).map(|_| None)
}

/// A process that is killed leaves the old file or the new, and never half of one. Several may
/// write one file at once.
pub fn replace_file(file: &Path, bytes: &[u8]) -> io::Result<()> {
    // The umask decides who may read it.
    let usual = Permissions::from_mode(0o666);
    let folder = file.parent().unwrap_or(Path::new("."));
    let mut draft = tempfile::Builder::new().permissions(usual).tempfile_in(folder)?;
    draft.write_all(bytes)?;
    draft.persist(file).map(drop).map_err(|failed| failed.error)
}

/// Those of the replications after the first `kept`.
fn remove_records(folder: &Path, mut kept: u32) -> io::Result<()> {
    while remove_if_present(&Folder::records(folder, kept))? {
        kept += 1;
    }
    Ok(())
}

fn remove_if_present(path: &Path) -> io::Result<bool> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        removed => removed.map(|()| true),
    }
}
