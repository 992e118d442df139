//! Recorded arrivals. A trace is read once, into a sorted spool that every run then streams.

mod spool;
mod times;

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::files::numbers::{Decimal, Number};
use crate::files::rows::{Column, Rows, Wanted};
use crate::files::stamps::Order;
use crate::{Error, Origin};
use spool::{Merge, Spool, Writer};
use times::Times;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trace {
    pub(crate) path: PathBuf,
    pub(crate) origin: Origin,
    /// Those that together hold the time; none to find it.
    pub(crate) columns: Vec<Column>,
    /// That of bare numbers, in nanoseconds.
    pub(crate) unit: Option<u64>,
    pub(crate) dates: Option<Order>,
    pub(crate) decimal: Option<Decimal>,
    pub(crate) from: Option<(String, Origin)>,
    pub(crate) until: Option<(String, Origin)>,
    pub speedup: f64,
    /// Each argument that a column fills, and whether it is text even if it looks like a number.
    pub(crate) args: Vec<(String, Column, bool)>,
    /// The workload's other arguments as JSON, up to where these go.
    pub(crate) other_args: String,
    #[serde(skip)]
    pub(crate) recording: Arc<OnceLock<Arc<Recording>>>,
}

/// The rows of a trace, and the period that is wanted of them.
#[derive(Debug)]
pub struct Recording {
    spool: Spool,
    /// In the spool's nanoseconds. The start is the workload's time 0.
    period: std::ops::Range<i64>,
    speedup: f64,
    other_args: String,
    /// How many rows are in the period.
    pub rows: u64,
}

/// Gives a recording's rows in the order of their times.
pub struct Player {
    recording: Arc<Recording>,
    merge: Merge,
}

pub struct Row {
    /// Nanoseconds after the workload's start.
    pub offset: u64,
    /// JSON, if columns fill any.
    pub args: Option<Arc<[u8]>>,
}

impl PartialEq for Trace {
    fn eq(&self, other: &Trace) -> bool {
        Arc::ptr_eq(&self.recording, &other.recording)
    }
}

impl Trace {
    /// Reads the file, unless this process has already.
    pub fn recording(&self) -> Result<&Arc<Recording>, Error> {
        if let Some(recording) = self.recording.get() {
            return Ok(recording);
        }
        let recording = Arc::new(self.read()?);
        Ok(self.recording.get_or_init(|| recording))
    }

    /// Why a player has stopped short, if one has.
    pub fn fault(&self) -> Option<&str> {
        self.recording.get()?.spool.fault()
    }

    fn open(&self) -> Result<Rows, Error> {
        let wanted = Wanted { columns: &self.columns, is_value: times::is_time, what: "the time" };
        Rows::open(&self.path, &self.origin, &wanted)
    }

    fn read(&self) -> Result<Recording, Error> {
        let no_room = |cause| {
            let folder = std::env::temp_dir();
            self.origin.error(format!(
                "cannot sort the trace in {}: {cause}; set TMPDIR",
                folder.display()
            ))
        };
        let mut rows = self.open()?;
        let columns = self.args.iter().map(|(_, column, _)| rows.index(column));
        let columns = columns.collect::<Result<Vec<_>, _>>()?;
        let (mut times, mut writer, mut args) =
            (Times::new(self, &rows), Writer::default(), vec![]);
        while rows.advance()? {
            args.clear();
            for ((name, _, is_text), &column) in self.args.iter().zip(&columns) {
                let value = argument(&rows.cell(column), *is_text, self.decimal);
                args.extend(format!(",{}:{value}", Value::from(name.as_str())).bytes());
            }
            writer.push(times.read(&rows)?, &args).map_err(no_room)?;
        }
        let mut recording = Recording {
            period: times.period()?,
            spool: writer.finish(),
            speedup: self.speedup,
            other_args: self.other_args.clone(),
            rows: 0,
        };
        let mut merge = recording.spool.merge();
        while let Some((time, _)) = merge.next(&recording.spool) {
            recording.rows += u64::from(recording.period.contains(&time));
        }
        match recording.rows {
            0 => Err(self
                .origin
                .error(format!("no row of the trace is in that period; {}", times.extent()))),
            _ => Ok(recording),
        }
    }
}

/// A cell as JSON. An empty one is `null`.
fn argument(cell: &str, is_text: bool, decimal: Option<Decimal>) -> Value {
    let number = || {
        let number = Number::parse(cell)?;
        let value = number.value(
            decimal.or(number.shows()).or((!number.is_ambiguous()).then_some(Decimal::Point))?,
        )?;
        Some(if value.fract() == 0.0 && value.abs() < 9e15 {
            (value as i64).into()
        } else {
            value.into()
        })
    };
    // A code such as 007 keeps its zeros.
    let is_code = cell.starts_with('0') && cell.as_bytes().get(1).is_some_and(u8::is_ascii_digit);
    match cell.to_ascii_lowercase().as_str() {
        _ if is_text || is_code => cell.into(),
        "" => Value::Null,
        "true" => true.into(),
        "false" => false.into(),
        _ if decimal != Some(Decimal::Comma)
            && let Ok(plain @ Value::Number(_)) = cell.parse() =>
        {
            plain
        }
        _ => number().unwrap_or_else(|| cell.into()),
    }
}

impl Recording {
    pub fn play(self: &Arc<Self>) -> Player {
        Player { merge: self.spool.merge(), recording: self.clone() }
    }
}

impl Iterator for Player {
    type Item = Row;

    fn next(&mut self) -> Option<Row> {
        let Recording { spool, period, speedup, other_args, .. } = &*self.recording;
        loop {
            let (time, args) = self.merge.next(spool).filter(|(time, _)| *time < period.end)?;
            if time < period.start {
                continue;
            }
            let offset = time.abs_diff(period.start);
            let offset =
                if *speedup == 1.0 { offset } else { (offset as f64 / speedup).round() as u64 };
            let args = args.split_first().map(|(_, without_comma)| {
                [other_args.as_bytes(), without_comma, b"}"].concat().into()
            });
            return Some(Row { offset, args });
        }
    }
}
