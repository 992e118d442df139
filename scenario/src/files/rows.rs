//! The rows of a table as a spreadsheet or a program exported it, one at a time.
//!
//! The start of the file decides the separator, the header and the columns. What is above the
//! header is a title, and is left out. Below it nothing is left out but empty rows, comments and
//! the header again.

use std::borrow::Cow;
use std::io::{self, Read};
use std::path::Path;

use agent_api::spelling;
use csv::ByteRecord;
use serde::{Deserialize, Serialize};

use super::quoted;
use super::text::{Text, decode};
use crate::{Error, Origin};

const HEAD_BYTES: u64 = 1 << 20;
const HEAD_ROWS: usize = 200;
const MAX_ROW_BYTES: u64 = 16 << 20;
/// Follows the file as a row of its own, unless a quote was left open.
const END: &[u8] = b"\n\x03end\n";
const SUMS: [&str; 7] = ["total", "totals", "grand total", "sum", "summe", "average", "mean"];
/// The separator of a file with one column.
const NONE: u8 = 0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Column {
    Named(String),
    /// From 1.
    Numbered(usize),
}

/// What is to be found in a table.
pub(crate) struct Wanted<'a> {
    /// The columns that together hold its main value. Without any, the only one that could.
    pub columns: &'a [Column],
    pub is_value: fn(&str) -> bool,
    /// What that value is, as in "a time".
    pub what: &'a str,
}

type Source = io::Take<io::Chain<io::Chain<io::Cursor<Vec<u8>>, Text>, &'static [u8]>>;

pub(crate) struct Rows {
    origin: Origin,
    reader: csv::Reader<Source>,
    record: ByteRecord,
    layout: Layout,
    /// What is wrong with the latest row if it turns out to be the last.
    sum: Option<Error>,
}

struct Layout {
    separator: u8,
    /// How many rows come before the data.
    skipped: usize,
    header: Vec<String>,
    columns: Vec<usize>,
}

impl Rows {
    pub fn open(path: &Path, named_at: &Origin, wanted: &Wanted) -> Result<Rows, Error> {
        let (origin, mut text, mut head) =
            (Origin::file(path), Text::open(path, named_at)?, vec![]);
        (&mut text).take(HEAD_BYTES).read_to_end(&mut head).map_err(|cause| origin.error(cause))?;
        let layout = Layout::find(&head, wanted).map_err(|text| origin.error(text))?;
        let reader = reader(layout.separator, io::Cursor::new(head).chain(text).chain(END).take(0));
        let mut rows = Rows { origin, reader, record: ByteRecord::new(), layout, sum: None };
        for _ in 0..rows.layout.skipped {
            rows.read()?;
        }
        Ok(rows)
    }

    /// Moves to the next row of data. Returns whether there is one.
    pub fn advance(&mut self) -> Result<bool, Error> {
        while self.read()? {
            let (header, width) = (&self.layout.header, self.record.len());
            let first = self.layout.columns[0];
            if header.get(first).is_some_and(|name| *name == self.cell(first)) {
                continue;
            }
            if !header.is_empty() && (header.len()..width).any(|at| !self.cell(at).is_empty()) {
                return Err(self.error(format!(
                    "this row has {width} cells, and the header {}; put a cell that holds the \
                     separator in quotes",
                    header.len()
                )));
            }
            let label = self.cell(0);
            let is_sum =
                SUMS.iter().any(|word| label.trim_end_matches(':').eq_ignore_ascii_case(word));
            self.sum = is_sum.then(|| {
                self.error(format!(
                    "the last row, {}, sums up the others; remove it",
                    quoted(&label)
                ))
            });
            return Ok(true);
        }
        self.sum.take().map_or(Ok(false), Err)
    }

    fn read(&mut self) -> Result<bool, Error> {
        loop {
            let line = self.reader.position().line() as usize;
            self.reader.get_mut().set_limit(MAX_ROW_BYTES);
            let read = self.reader.read_byte_record(&mut self.record);
            read.map_err(|cause| self.origin.error(cause))?;
            let is_open = self.record.as_slice().ends_with(END);
            if is_open || self.reader.is_done() || self.reader.get_ref().limit() == 0 {
                return Err(self.origin.at_line(line).error(format!(
                    "a quote that opens here is never closed, or this row has over {} MiB",
                    MAX_ROW_BYTES >> 20
                )));
            }
            if self.record.get(0) == Some(END.trim_ascii()) {
                return Ok(false);
            }
            if is_data(&mut self.record, self.layout.separator) {
                return Ok(true);
            }
        }
    }

    /// The main value of the row.
    pub fn value(&self) -> Cow<'_, str> {
        match self.layout.columns[..] {
            [only] => self.cell(only),
            _ => self
                .layout
                .columns
                .iter()
                .map(|&at| self.cell(at))
                .collect::<Vec<_>>()
                .join(" ")
                .into(),
        }
    }

    pub fn cell(&self, index: usize) -> Cow<'_, str> {
        tidy(self.record.get(index).unwrap_or_default())
    }

    /// The name above the main value, or "".
    pub fn heading(&self) -> &str {
        self.layout.header.get(self.layout.columns[0]).map_or("", String::as_str)
    }

    pub fn separates_by_semicolon(&self) -> bool {
        self.layout.separator == b';'
    }

    pub fn index(&self, column: &Column) -> Result<usize, Error> {
        index(&self.layout.header, column).map_err(|text| self.origin.error(text))
    }

    /// About the row that was read last.
    pub fn error(&self, text: impl std::fmt::Display) -> Error {
        self.origin.at_line(self.reader.position().line() as usize - 1).error(text)
    }
}

fn reader<R: Read>(separator: u8, source: R) -> csv::Reader<R> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).from_reader(source)
}

/// Whether the row is neither empty nor a comment. Runs of spaces count as one separator.
fn is_data(record: &mut ByteRecord, separator: u8) -> bool {
    if separator == b' ' && record.iter().any(<[u8]>::is_empty) {
        *record = record.iter().filter(|cell| !cell.is_empty()).collect();
    }
    let is_comment = record.len() == 1 && record[0].starts_with(b"#");
    !is_comment && record.iter().any(|cell| !tidy(cell).is_empty())
}

/// Without the spaces, quotes and marks that spreadsheets and people put around a value.
fn tidy(cell: &[u8]) -> Cow<'_, str> {
    fn trim(text: &str) -> &str {
        let text =
            text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'));
        let inner = text.strip_prefix("=\"").or(text.strip_prefix('"'));
        inner.and_then(|inner| inner.strip_suffix('"')).filter(|i| !i.contains('"')).unwrap_or(text)
    }
    match decode(cell) {
        Cow::Borrowed(text) => trim(text).into(),
        Cow::Owned(text) => trim(&text).to_owned().into(),
    }
}

/// Letter case, spaces and underscores make no difference between names.
fn fold(name: &str) -> String {
    name.to_lowercase().replace(|c: char| c.is_whitespace() || "_-#".contains(c), "")
}

fn index(header: &[String], column: &Column) -> Result<usize, String> {
    let name = match column {
        Column::Numbered(number) => return Ok(number - 1),
        Column::Named(name) if header.is_empty() => {
            return Err(format!(
                "there is no header with {name:?}; give the column's number, from 1"
            ));
        }
        Column::Named(name) => name,
    };
    let find = |same: &dyn Fn(&String) -> bool| -> Vec<usize> {
        (0..header.len()).filter(|&at| same(&header[at])).collect()
    };
    let exact = find(&|known| known == name);
    match if exact.is_empty() { find(&|known| fold(known) == fold(name)) } else { exact }[..] {
        [only] => Ok(only),
        [] => Err(format!(
            "no column {name:?}; {}",
            spelling::hint(name, header.iter().map(|h| &h[..]))
        )),
        _ => Err(format!("several columns are called {name:?}; give the number of one, from 1")),
    }
}

impl Layout {
    fn find(head: &[u8], wanted: &Wanted) -> Result<Layout, String> {
        let mut first_fault = None;
        for separator in [b'\t', b';', b'|', b',', NONE, b' '] {
            let mut rows = head_rows(head, separator);
            if rows.is_empty() {
                return Err("this file has no rows".to_owned());
            }
            if usual_width(&rows) == 1 && separator != NONE {
                continue;
            }
            for cells in &mut rows {
                while cells.pop_if(|cell| cell.is_empty()).is_some() {}
            }
            let width = usual_width(&rows);
            match Layout::of(&rows, separator, width, wanted) {
                // Rows such as `1,5` are one column only if a header of one cell says so.
                Ok(layout) if separator == NONE && first_fault.is_some() => {
                    if layout.header.iter().any(|name| !name.contains([',', ';', '\t', '|'])) {
                        return Ok(layout);
                    }
                }
                Ok(layout) => return Ok(layout),
                Err(fault) => drop(first_fault.get_or_insert(fault)),
            }
        }
        Err(first_fault.unwrap_or_default())
    }

    fn of(
        rows: &[Vec<String>],
        separator: u8,
        width: usize,
        wanted: &Wanted,
    ) -> Result<Layout, String> {
        let has_value = |row: &Vec<String>| row.iter().any(|cell| (wanted.is_value)(cell));
        let names_them = |row: &Vec<String>| {
            wanted
                .columns
                .iter()
                .any(|column| matches!(column, Column::Named(_)) && index(row, column).is_ok())
        };
        let named = rows.iter().position(|row| row.len() >= width && names_them(row));
        let skipped = match named {
            Some(header) => header + 1,
            // A word above the values is a header. Something like a value is a bad value.
            None => (rows.iter())
                .position(|row| {
                    row.len() >= width
                        && (has_value(row) || row[0].starts_with(|c: char| c.is_ascii_digit()))
                })
                .unwrap_or(1),
        };
        let header = rows[..skipped].last().cloned().unwrap_or_default();
        if !header.is_empty() && header.len() < width && names_them(&header) {
            return Err(format!(
                "the rows have {width} cells, and the header {}; put a cell that holds the \
                 separator in quotes",
                header.len()
            ));
        }
        let header = if header.len() >= width { header } else { vec![] };
        let Some(first) = rows.get(skipped) else {
            return Err("this file has no rows below its header".to_owned());
        };
        let columns = match wanted.columns {
            [] => vec![only_column(&header, first, wanted)?],
            columns => {
                columns.iter().map(|column| index(&header, column)).collect::<Result<_, _>>()?
            }
        };
        if let Some(beyond) = columns.iter().find(|&&at| at >= width.max(header.len())) {
            return Err(format!("there is no column {}; the rows have {width}", beyond + 1));
        }
        Ok(Layout { separator, skipped, header, columns })
    }
}

fn head_rows(head: &[u8], separator: u8) -> Vec<Vec<String>> {
    let records = reader(separator, head).into_byte_records().map_while(Result::ok);
    let rows = records.filter_map(|mut record| {
        is_data(&mut record, separator)
            .then(|| record.iter().map(|cell| tidy(cell).into_owned()).collect())
    });
    rows.take(HEAD_ROWS).collect()
}

/// That of most of the later rows, since a title may take up the first.
fn usual_width(rows: &[Vec<String>]) -> usize {
    let later = &rows[rows.len() / 2..];
    let count = |width: &usize| (later.iter().filter(|row| row.len() == *width).count(), *width);
    later.iter().map(Vec::len).max_by_key(count).unwrap_or(1)
}

/// The only column that holds values, or the only one whose values are more than plain numbers, or
/// the only one that is called a time.
fn only_column(header: &[String], first: &[String], wanted: &Wanted) -> Result<usize, String> {
    let fitting = (0..first.len()).filter(|&at| first.len() == 1 || (wanted.is_value)(&first[at]));
    let tests: [&dyn Fn(&usize) -> bool; 3] =
        [&|_| true, &|&at| super::numbers::Number::parse(&first[at]).is_none(), &|&at| {
            header.get(at).is_some_and(|name| fold(name).contains("time"))
        }];
    for test in tests {
        if let [only] = fitting.clone().filter(test).collect::<Vec<_>>()[..] {
            return Ok(only);
        }
    }
    let names: Vec<_> = header.iter().take(16).map(|name| quoted(name)).collect();
    let choice = if header.is_empty() { "its number, from 1".to_owned() } else { names.join(", ") };
    Err(format!("cannot tell which column holds {}; set `column` to one of: {choice}", wanted.what))
}
