//! The scenario file that calibration writes, with its comments.

use std::fmt::{Display, Write};
use std::path::PathBuf;

use indexmap::{IndexMap, IndexSet};
use monitor::text;
use rustc_hash::FxHashSet;
use scenario::{FittedSlope, toml_key, toml_text};

use super::run::MeasuredRun;
use super::{CALIBRATION_HEAD, Calibrated};

/// A mean of fewer samples is often over 10% off.
const FEW: usize = 100;
/// Servers are often alike, and so are the warnings about them.
const MOST_WARNINGS: usize = 30;

#[derive(Default)]
pub(super) struct ModelFile {
    unset: IndexSet<String>,
    tables: IndexMap<String, String>,
    findings: Vec<String>,
    main_findings: Vec<String>,
    warnings: IndexSet<String>,
    /// The errors of the machines' slopes, for `[calibration.uncertainty]`.
    pub slopes: Vec<FittedSlope>,
}

fn dotted(path: &[&str]) -> String {
    path.iter().map(|part| toml_key(part)).collect::<Vec<_>>().join(".")
}

/// A number with four significant digits.
pub(super) fn number(value: f64) -> String {
    crate::figure::rounded(value, 4).to_string()
}

/// The unit that suits a time, with its seconds.
pub(super) fn unit_for(seconds: f64) -> (&'static str, f64) {
    let units = [("s", 1.0), ("ms", 1e-3), ("us", 1e-6)];
    units.into_iter().find(|&(_, unit)| seconds >= unit || seconds <= 0.0).unwrap_or(("ns", 1e-9))
}

/// A time as a TOML value.
pub(super) fn time(seconds: f64) -> String {
    let (name, unit) = unit_for(seconds);
    format!("\"{} {name}\"", number(seconds.max(0.0) / unit))
}

/// A TOML array, with ten numbers to a line.
pub(super) fn list(values: impl IntoIterator<Item = f64>) -> String {
    let values: Vec<_> = values.into_iter().map(number).collect();
    let lines: Vec<_> = values.chunks(10).map(|line| line.join(", ")).collect();
    match &lines[..] {
        [line] => format!("[{line}]"),
        _ => format!("[\n    {},\n]", lines.join(",\n    ")),
    }
}

impl ModelFile {
    /// Removes a guess of the scenario's. `within` follows `path` as it is, so it may hold a `*`.
    pub fn unset(&mut self, path: &[&str], within: &str) {
        let parts = [dotted(path), within.to_owned()];
        let parts: Vec<_> = parts.into_iter().filter(|part| !part.is_empty()).collect();
        self.unset.insert(parts.join("."));
    }

    /// Removes a key of these servers and groups, or of every one if they are all there are.
    pub fn unset_on(&mut self, units: &[&str], runs: &[MeasuredRun], key: &str) {
        let (units, servers) =
            (FxHashSet::from_iter(units), runs.iter().flat_map(|run| &run.servers));
        let (measured, others): (Vec<_>, Vec<_>) =
            servers.partition(|it| units.contains(&it.unit.as_str()));
        if others.is_empty() {
            return self.unset(&["servers"], &format!("*.{key}"));
        }
        let names = measured.iter().flat_map(|site| [&site.unit, &site.name]);
        names.for_each(|name| self.unset(&["servers", name], key));
    }

    fn table(&mut self, path: &[&str]) -> &mut String {
        self.tables.entry(dotted(path)).or_default()
    }

    pub fn set(&mut self, path: &[&str], key: &str, value: impl Display) {
        _ = writeln!(self.table(path), "{key} = {value}");
    }

    pub fn comment(&mut self, path: &[&str], comment: &str) {
        _ = writeln!(self.table(path), "# {}", text::plain_line(comment));
    }

    /// Tells what was found about `subject`, in the file and to the user.
    pub fn found(&mut self, path: &[&str], subject: &str, finding: &str, samples: usize) {
        let count = text::count(samples as u64);
        let line = format!("{subject}: {finding} ({count} samples)");
        self.comment(path, &line);
        self.findings.push(text::plain_line(&line));
        if samples < FEW {
            let subject = subject[..1].to_lowercase() + &subject[1..];
            self.warn(format!("too few samples for {subject}: {count}; measure at least {FEW}"));
        }
    }

    /// Like [`ModelFile::found`], for the work, the network and the speed of a machine.
    pub fn found_main(&mut self, path: &[&str], subject: &str, finding: &str, samples: usize) {
        self.found(path, subject, finding, samples);
        self.main_findings.extend(self.findings.last().cloned());
    }

    pub fn warn(&mut self, text: impl AsRef<str>) {
        self.warnings.insert(text::plain_line(text.as_ref()));
    }

    pub fn finish(self, folders: &[PathBuf]) -> Calibrated {
        let mut warnings: Vec<_> = self.warnings.iter().take(MOST_WARNINGS).cloned().collect();
        if self.warnings.len() > MOST_WARNINGS {
            warnings.push(format!("and {} more such doubts", self.warnings.len() - MOST_WARNINGS));
        }
        let folders: Vec<_> = folders.iter().map(|it| it.display().to_string()).collect();
        let mut text = format!(
            "{CALIBRATION_HEAD} from {}.\n# Name it after the scenario: sojourn sim SCENARIO THIS_FILE\n",
            text::plain_line(&folders.join(", "))
        );
        warnings.iter().for_each(|line| _ = writeln!(text, "# Mind: {line}"));
        text += "format = 1\n\n# The guesses that it replaces.\nunset = [\n";
        self.unset.iter().for_each(|key| _ = writeln!(text, "    {},", toml_text(key)));
        text += "]\n";
        let mut tables = self.tables;
        let order = ["work", "servers", "machines", "network", "calibration"];
        tables.sort_by_cached_key(|path, _| order.iter().position(|it| path.starts_with(it)));
        tables.iter().for_each(|(path, lines)| _ = write!(text, "\n[{path}]\n{lines}"));
        Calibrated { text, findings: self.findings, main_findings: self.main_findings, warnings }
    }
}
