//! Chooses the keys of a scenario that get a field of their own.

use serde::Serialize;

use super::keys::{FlatScenario, dotted};

/// The most rows for one table. The rest are changed with lines.
const MOST_ROWS: usize = 24;

#[derive(Serialize)]
pub(super) struct FormSection {
    title: &'static str,
    rows: Vec<Row>,
    omitted: usize,
}

/// One server, link, workload or kind of work.
#[derive(Serialize)]
struct Row {
    name: String,
    fields: Vec<Field>,
}

#[derive(Serialize)]
struct Field {
    key: String,
    label: &'static str,
    /// Empty if the scenario does not set it.
    value: String,
    /// What an empty field means.
    unset: &'static str,
    choices: Vec<String>,
}

/// A field's dotted key within its row, its label, and what it means to leave it empty.
type FieldSpec = (&'static str, &'static str, &'static str);

const SERVER: [FieldSpec; 3] =
    [("cpus", "CPUs", "1"), ("speed", "Speed", "1"), ("discipline", "Discipline", "fifo")];
const NETWORK: [FieldSpec; 3] = [
    ("bandwidth", "Bandwidth", "no limit"),
    ("latency", "Latency", "0"),
    ("model", "Model", "simple"),
];
const LINK: [FieldSpec; 2] =
    [("bandwidth", "Bandwidth", "as above"), ("latency", "Latency", "as above")];

pub(super) fn of(keys: &FlatScenario) -> Vec<FormSection> {
    let mut network = section(keys, "Network", &["network", "links"], |_| LINK.into());
    network.rows.insert(0, row(keys, "All links", &["network"], NETWORK.into()));
    let sections = [
        section(keys, "Servers", &["servers"], |at| server(keys, at)),
        network,
        section(keys, "Load", &["workloads"], |at| workload(keys, at)),
        section(keys, "Work", &["work"], |at| work(keys, at)),
    ];
    sections.into_iter().filter(|section| !section.rows.is_empty()).collect()
}

fn server(keys: &FlatScenario, at: &[&str]) -> Vec<FieldSpec> {
    let group = scenario::as_member(at[1]).map(|(group, _)| group);
    if group.is_some_and(|group| has(keys, &["servers", group], "count")) {
        return SERVER.map(|(key, label, _)| (key, label, "as its group")).into();
    }
    let count = has(keys, at, "count").then_some(("count", "Servers", "no group"));
    count.into_iter().chain(SERVER).collect()
}

fn workload(keys: &FlatScenario, at: &[&str]) -> Vec<FieldSpec> {
    let mut specs = if has(keys, at, "arrivals.rate") {
        vec![("arrivals.rate", "Rate", "")]
    } else if has(keys, at, "arrivals.think.mean") {
        vec![("arrivals.users", "Users", ""), ("arrivals.think.mean", "Mean think time", "")]
    } else if !keys.within(&[at, &["arrivals", "think"]].concat()).is_empty() {
        vec![("arrivals.users", "Users", "")]
    } else if has(keys, at, "arrivals.users") {
        vec![("arrivals.users", "Users", ""), ("arrivals.think", "Think time", "0")]
    } else {
        vec![]
    };
    specs.push(("count", "Launches", "no limit"));
    specs.extend(has(keys, at, "agent").then_some(("size", "Agent size", "real size")));
    specs
}

/// Times in other forms, such as samples, have no one figure to change.
fn work(keys: &FlatScenario, at: &[&str]) -> Vec<FieldSpec> {
    let specs = [
        ("time", "Time", ""),
        ("time.mean", "Mean time", ""),
        ("time.cov", "Variation (CoV)", ""),
        ("per_unit", "Time per unit", ""),
        ("per_unit.mean", "Mean per unit", ""),
    ];
    specs.into_iter().filter(|(key, ..)| has(keys, at, key)).collect()
}

fn path<'a>(at: &[&'a str], key: &'a str) -> Vec<&'a str> {
    at.iter().copied().chain(key.split('.')).collect()
}

fn has(keys: &FlatScenario, at: &[&str], key: &str) -> bool {
    keys.get(&path(at, key)).is_some()
}

fn section(
    keys: &FlatScenario,
    title: &'static str,
    table: &[&str],
    specs: impl Fn(&[&str]) -> Vec<FieldSpec>,
) -> FormSection {
    let names = keys.within(table);
    let rows = names.iter().take(MOST_ROWS).map(|&name| {
        let at = [table, &[name]].concat();
        row(keys, name, &at, specs(&at))
    });
    let rows = rows.filter(|row| !row.fields.is_empty()).collect();
    FormSection { title, rows, omitted: names.len().saturating_sub(MOST_ROWS) }
}

fn row(keys: &FlatScenario, name: &str, at: &[&str], specs: Vec<FieldSpec>) -> Row {
    let fields = specs.into_iter().map(|(key, label, unset)| {
        let path = path(at, key);
        let choices = scenario::words_of(&path);
        let value = keys.get(&path).unwrap_or_default().to_owned();
        Field { key: dotted(&path), label, value, unset, choices }
    });
    Row { name: name.to_owned(), fields: fields.collect() }
}
