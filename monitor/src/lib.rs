//! Turns records into statistics and summaries. Internal to Sojourn.
//!
//! A backend gives its records to a [`Recorder`], which feeds the [`Monitor`] and writes the run
//! folder. A [`RecordReader`] reads them back. Nothing here knows which backend made them, and
//! memory does not grow with the length of a run.

mod batches;
mod figures;
mod histogram;
mod monitor;
mod recorder;
mod records;
mod summary;
mod table;
pub mod text;
mod warnings;

pub use monitor::Monitor;
pub use recorder::{Folder, Progress, Recorder};
pub use records::{Entry, Mode, ReadError, RecordReader, RunInfo, Stop};
pub use summary::{Flow, ServerSummary, Statistics, Summary, Verdict, WorkSummary};
pub use table::Table;
