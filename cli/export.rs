//! `export`.

use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
pub struct Export {
    /// A run folder
    dir: std::path::PathBuf,
}

pub fn export(command: &Export) -> Outcome {
    monitor::StoredRun::open(&command.dir).map(drop).map_err(Failure::bad_input)
}
