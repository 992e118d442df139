//! Keeps `--out` from writing over what is of another kind.

use std::path::Path;

use monitor::{Folder, Mode, RecordReader};

use crate::failure::{Failure, Outcome};

#[derive(Clone, Copy)]
pub enum Content {
    Run,
    Plan,
}

/// A run replaces any earlier one. A plan spares a measurement, which cannot be made again.
pub fn check(folder: &Path, new: Content) -> Outcome {
    let is_live = || {
        let records = RecordReader::open(&folder.join(Folder::RECORDS));
        records.is_ok_and(|records| records.info.mode == Mode::Live)
    };
    let held = match new {
        _ if planner::sweep::Folder::is_at(folder) => "a sweep",
        Content::Run if folder.join(crate::plan::ANSWER).exists() => "a plan",
        Content::Plan if is_live() => "a live run",
        _ => return Ok(()),
    };
    Err(Failure::bad_input(format!(
        "cannot write to {}: it holds {held}; name another folder, or remove this one",
        folder.display()
    )))
}
