//! The files of a study: the run folder, and the stream of events.

use std::fs::File;
use std::io::{self, BufWriter, Seek};
use std::path::{Path, PathBuf};

use crate::recorder::Files;
use crate::records::RecordWriter;
use crate::{RunInfo, Summary};

const SUMMARY: &str = "summary.json";

/// Where a run is stored.
#[derive(Clone)]
pub struct Folder {
    pub path: PathBuf,
    pub with_records: bool,
}

impl Folder {
    pub const RESULTS: &str = "results.jsonl";
    /// Those of the first replication. The second's are in `records-2.bin`, and so on.
    pub const RECORDS: &str = "records.bin";
}

#[derive(Default)]
pub struct Store {
    folder: Option<Folder>,
    results: Option<File>,
    events: Option<File>,
}

impl Store {
    /// An error names its file.
    pub fn create(folder: Option<&Folder>, events: Option<&Path>) -> io::Result<Store> {
        let named = |path: &Path, cause: io::Error| {
            io::Error::other(format!("{}: {cause}", path.display()))
        };
        let results =
            folder.map(|folder| clear(&folder.path).map_err(|cause| named(&folder.path, cause)));
        let results = results.transpose()?;
        let events = events.map(|path| File::create(path).map_err(|cause| named(path, cause)));
        Ok(Store { folder: folder.cloned(), results, events: events.transpose()? })
    }

    /// The first replication writes straight to the files. Others may run beside it, so they write
    /// to nameless ones, for [`Store::append`].
    pub(crate) fn files(&self, info: &RunInfo, replications: u32) -> Files {
        let number = (replications > 1).then_some(info.replication + 1);
        let mut files =
            Files { results: None, events: None, records: None, number, outcome: Ok(()) };
        files.outcome = self.open(info, &mut files);
        files
    }

    fn open(&self, info: &RunInfo, files: &mut Files) -> io::Result<()> {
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
        if let Some(Folder { path, with_records: true }) = &self.folder {
            let name = match info.replication {
                0 => Folder::RECORDS.to_owned(),
                later => format!("records-{}.bin", later + 1),
            };
            files.records = Some(RecordWriter::create(&path.join(name), info)?);
        }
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

    pub(crate) fn close(&self, summary: &Summary) -> io::Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        remove_records(&folder.path, summary.replications)?;
        std::fs::write(folder.path.join(SUMMARY), summary.to_json())
    }
}

/// An earlier run's files must not pass for this one's. Returns the new file of results.
fn clear(folder: &Path) -> io::Result<File> {
    std::fs::create_dir_all(folder)?;
    for name in [SUMMARY, Folder::RECORDS] {
        remove_if_present(&folder.join(name))?;
    }
    remove_records(folder, 1)?;
    File::create(folder.join(Folder::RESULTS))
}

/// Those of the replications after the first `kept`.
fn remove_records(folder: &Path, kept: u32) -> io::Result<()> {
    let mut number = kept + 1;
    while remove_if_present(&folder.join(format!("records-{number}.bin")))? {
        number += 1;
    }
    Ok(())
}

fn remove_if_present(path: &Path) -> io::Result<bool> {
    match std::fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        removed => removed.map(|()| true),
    }
}
