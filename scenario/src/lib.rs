//! Reads, merges and checks scenario files. Internal to Sojourn.
//!
//! Files become trees whose every value knows its line (`source`, `tree`). The trees are merged
//! (`merge`), and the result is read section by section (`sections`) into a [`Scenario`].
//! `files` and `trace` read the other files that it names.

mod distribution;
mod error;
mod files;
mod merge;
mod model;
mod schedule;
mod sections;
mod source;
mod trace;
mod tree;
mod values;

use std::path::PathBuf;

pub use distribution::Distribution;
pub use error::{Error, Origin};
pub use merge::Override;
pub use model::*;
pub use schedule::Schedule;
pub use trace::{Player, Recording, Row, Trace};

impl Scenario {
    /// Merges `files` in order, applies `overrides`, and checks the result.
    pub fn load(files: &[PathBuf], overrides: &[Override]) -> Result<Scenario, Error> {
        let mut trees = files.iter().map(|file| source::read(file));
        let mut tree = trees.next().ok_or_else(|| Error::new("name a scenario file"))??;
        for later in trees {
            merge::merge(&mut tree, later?, &mut vec![]);
        }
        let mut warnings = vec![];
        for change in overrides {
            warnings.extend(change.apply(&mut tree)?);
        }
        sections::read(&tree, warnings)
    }
}
