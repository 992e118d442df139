//! `report`.

use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
pub struct Report {
    /// A run folder
    dir: std::path::PathBuf,
}

pub fn report(command: &Report) -> Outcome {
    monitor::StoredRun::open(&command.dir).map(drop).map_err(Failure::bad_input)
}
