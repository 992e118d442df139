//! Reads, merges and checks scenario files. Internal to Sojourn.
//!
//! Files become trees whose every value knows its line (`source`, `tree`). The trees are merged
//! (`merge`, `removal`, `short_keys`), and the result is read section by section (`sections`) into a [`Scenario`].
//! Each section declares its keys once (`keys`), for both the reader and the JSON [`schema`].
//! `files` and `trace` read the other files that it names. `settings` is the part that deployed
//! servers run by, and `secrets` what only they read. `write` turns the merged tree into a file again,
//! and `choose` lays the values of choices over it. `flows` checks steps against the other sections.

mod batch;
mod calendar;
mod choose;
mod distribution;
mod error;
mod field;
mod files;
mod flows;
mod keys;
mod load_curve;
mod load_profile;
mod members;
mod merge;
mod model;
mod outages;
mod rate_schedule;
pub mod rates;
mod removal;
mod routes;
mod secrets;
mod sections;
mod settings;
mod short_keys;
mod source;
mod trace;
mod tree;
mod write;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use batch::Batch;
pub use calendar::{Calendar, Timing, utc};
pub use choose::overlay;
pub use distribution::{Distribution, Family};
pub use error::{Error, Origin};
pub use keys::kinds::is_name;
pub use members::{LOSS, Member, as_member};
pub use merge::Override;
pub use model::*;
pub use outages::{Change, Outage, Timeline, Timetable};
pub use rate_schedule::{RateSchedule, Step};
pub use routes::{RouteTree, Router};
pub use sections::{schema, words_of};
pub use settings::first_difference;
pub use source::{decode, is_generated, read_bytes, read_text};
pub use trace::{Recording, Trace, TraceLaunch, TracePlayer, TraceSummary};
pub use write::key as toml_key;
pub use write::quoted as toml_text;

impl Scenario {
    /// Merges `files` in order, applies `overrides`, and checks the result.
    pub fn load(files: &[PathBuf], overrides: &[Override]) -> Result<Scenario, Error> {
        let mut trees = files.iter().map(|file| source::read(file));
        let mut tree = trees.next().ok_or_else(|| Error::new("name a scenario file"))??;
        for later in trees {
            let mut later = later?;
            removal::unset(&mut later, Some(&mut tree))?;
            merge::lay_over(&mut tree, later)?;
        }
        let mut warnings = vec![];
        for change in overrides {
            warnings.extend(change.apply(&mut tree)?);
        }
        Scenario::from_tree(tree, &files[0], warnings)
    }

    /// Reads `text` as if it were the file `name`.
    pub fn from_text(text: &[u8], name: &Path) -> Result<Scenario, Error> {
        Scenario::from_tree(source::parse(text, &Origin::file(name))?, name, vec![])
    }

    /// Reads [`Scenario::settings`] back, with its relative paths in `folder`.
    ///
    /// Its servers and stationary agents are in the order of their tables' names, not in that of
    /// the file, so only names mean the same in both scenarios.
    pub fn from_settings(json: &str, folder: &Path) -> Result<Scenario, Error> {
        let tree = settings::parse(json, folder)?;
        let scenario = sections::read(&tree, vec![])?;
        Ok(Scenario { settings: json.to_owned(), tree: Some(Arc::new(tree)), ..scenario })
    }

    /// All files and overrides as one file, which loads to the same scenario when it is saved in
    /// `folder`. Secrets stay in their files. Changes to the fields of `self` do not show.
    pub fn to_toml(&self, folder: &Path) -> Result<String, Error> {
        let lost = || Error::new("only the process that read a scenario can write it as a file");
        write::toml(&removal::present(self.tree.as_ref().ok_or_else(lost)?), folder)
    }

    /// The scenario's sections and keys that are not among its [settings](Scenario::settings).
    pub fn not_deployed(&self) -> Vec<String> {
        self.tree.iter().flat_map(|tree| settings::left_out(&removal::present(tree))).collect()
    }

    /// Whether the file that holds `[calibration]` gives a time of the work with this name.
    pub fn is_calibrated(&self, work: &str) -> bool {
        fn has_time_from(field: field::Field, file: &Origin, is_time: bool) -> bool {
            let is_time = is_time || ["time", "per_unit"].contains(&field.key);
            match field.entries() {
                Ok(mut entries) => entries.any(|inner| has_time_from(inner, file, is_time)),
                Err(_) => is_time && field.node.origin.is_in_file_of(file),
            }
        }
        let top = self.tree.as_deref().map(|node| field::Field { key: "", node });
        let found = top.and_then(|top| top.get("work")?.get(work).zip(top.get("calibration")));
        found.is_some_and(|(work, calibration)| has_time_from(work, &calibration.origin(), false))
    }

    /// The files of samples, traces and topologies that the scenario names.
    pub fn data_files(&self) -> Vec<PathBuf> {
        let mut found = vec![];
        self.tree.iter().for_each(|tree| write::data_files(tree, &mut vec![], &mut found));
        found
    }

    fn from_tree(
        mut tree: tree::Node,
        first: &Path,
        warnings: Vec<String>,
    ) -> Result<Scenario, Error> {
        removal::unset(&mut tree, None)?;
        // The tree stays whole, since a choice may make a group larger again.
        let present = removal::present(&tree);
        let mut scenario = sections::read(&present, warnings)?;
        scenario.warnings.extend(flows::check(&present, &scenario.work)?);
        let settings = settings::write(&present, first, &scenario.groups)?;
        Ok(Scenario { settings, tree: Some(Arc::new(tree)), ..scenario })
    }
}
