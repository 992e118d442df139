//! `journey`.

use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
pub struct Journey {
    /// A run folder
    dir: std::path::PathBuf,
}

pub fn journey(command: &Journey) -> Outcome {
    monitor::StoredRun::open(&command.dir).map(drop).map_err(Failure::bad_input)
}
