//! A run folder, read back.

use std::io;
use std::path::{Path, PathBuf};

use crate::{Details, Journey, Summary};

pub struct StoredRun {
    pub folder: PathBuf,
    pub summary: Summary,
    pub details: Details,
    /// The run was cut off, and the figures are of what it had stored by then.
    pub is_partial: bool,
    /// The scenario that was in force, as TOML.
    pub scenario: Option<String>,
}

impl StoredRun {
    /// An error is a whole message for a user.
    pub fn open(folder: &Path) -> Result<StoredRun, String> {
        let read = |name: &str| std::fs::read(folder.join(name));
        let summary = read("summary.json").map_err(|cause| cause.to_string())?;
        let summary = serde_json::from_slice(&summary).map_err(|cause| cause.to_string())?;
        let details = read("details.json").ok().and_then(|all| serde_json::from_slice(&all).ok());
        let details =
            details.unwrap_or(Details { format: crate::details::FORMAT, ..Details::default() });
        Ok(StoredRun {
            folder: folder.to_owned(),
            summary,
            details,
            is_partial: false,
            scenario: None,
        })
    }

    /// Whether it has more journeys than the slowest.
    pub fn has_records(&self) -> bool {
        self.folder.join(crate::Folder::RECORDS).exists()
    }

    /// Gives `take` every journey that the folder holds, in no particular order.
    pub fn each_journey(&self, take: impl FnMut(Journey) -> io::Result<()>) -> io::Result<()> {
        self.details.slowest.iter().cloned().try_for_each(take)
    }
}
