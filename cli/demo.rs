//! `demo`: one search application, live and then simulated.

use std::collections::BTreeMap;
use std::io::{self, BufRead};
use std::path::Path;

use monitor::{Folder, Summary, Table, Verdict, text};
use scenario::Override;
use serde_json::Value;

use crate::arguments::{Demo, Input};
use crate::failure::{Failure, Outcome};
use crate::run::{self, Backend};
use crate::{load, terminal};

const NODES: usize = 3;
const SHOWN_MATCHES: usize = 5;

/// A run's summary, and each different answer with the number of agents that brought it.
struct Side {
    summary: Summary,
    answers: BTreeMap<String, u64>,
}

pub fn demo(demo: &Demo) -> Outcome {
    // From here on, Ctrl-C lets the scratch folder be removed.
    terminal::interrupted();
    let scratch = tempfile::tempdir().map_err(scratch_failed)?;
    let scratch = scratch.path();
    std::fs::write(scratch.join("demo.toml"), include_str!("demo.toml")).map_err(scratch_failed)?;
    let (dir, files) = match &demo.dir {
        Some(dir) => (dir.clone(), format!("the files under {}", dir.display())),
        None => {
            share_out_files(scratch).map_err(scratch_failed)?;
            (scratch.join("{server}"), "the source of Sojourn's agent API".to_owned())
        }
    };
    let mut settings = vec![
        Override::text(&["servers", "node", "dir"], &dir.to_string_lossy()),
        Override::text(&["workloads", "searches", "args", "pattern"], &demo.pattern),
    ];
    terminal::note(&format!(
        "Agents leave a desk and visit {NODES} nodes, to search {files} for /{}/.",
        demo.pattern
    ));
    terminal::note(&format!(
        "Running live: {} server processes, QUIC with mutual TLS …",
        NODES + 1
    ));
    let live = side(scratch, "live", Backend::Live { cores: None }, &settings)?;

    terminal::note("Simulating the same library …");
    let total = &live.summary.total;
    let scan = live.summary.work.get("scan").and_then(|scan| scan.time_s.mean).unwrap_or(0.0);
    let hop = total.network_s.mean.unwrap_or(0.0) / (NODES + 1) as f64;
    settings.extend([
        Override::text(&["work", "scan", "time"], &format!("{scan} s")),
        Override::text(&["network", "latency"], &format!("{hop} s")),
        Override::Set(format!("workloads.searches.count={}", total.launched)),
        Override::Unset("workloads.searches.stop".to_owned()),
    ]);
    let sim = side(scratch, "sim", Backend::sim(None), &settings)?;

    let (scan, hop) = (text::time(scan), text::time(hop));
    let model = format!(
        "The model was given two means from the live run: {scan} for a scan, and {hop} for a hop."
    );
    terminal::print(&format!("\n{}\n{}\n{model}\n", sample(&live), side_by_side(&live, &sim)))?;
    if live.answers != sim.answers {
        return Err(Failure::broken("the answers differ; did the files change meanwhile?"));
    }
    terminal::print(
        "Live and simulated, the agents brought the same answers. Next: `sojourn new my-agent`.\n",
    )
}

fn scratch_failed(cause: io::Error) -> Failure {
    Failure::broken(format!("cannot use the temporary folder: {cause}"))
}

/// Gives each node its own third of the files.
fn share_out_files(scratch: &Path) -> io::Result<()> {
    for (index, (path, text)) in authoring::agent_api_source().iter().enumerate() {
        let path = scratch.join(format!("node-{}", index % NODES + 1)).join(path);
        path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        std::fs::write(path, text)?;
    }
    Ok(())
}

fn side(scratch: &Path, name: &str, backend: Backend, settings: &[Override]) -> Outcome<Side> {
    let application =
        load::application(&Input::new(vec![scratch.join("demo.toml")], settings.to_vec()))?;
    let folder = Folder { path: scratch.join(name), with_results: true, with_records: false };
    let (summary, written) = run::execute(&application, backend, Some(&folder), None)?;
    written?;
    if summary.verdict != Verdict::Ok {
        return Err(Failure::broken(summary.warnings.join("\n")));
    }
    let results = std::fs::File::open(folder.path.join(Folder::RESULTS)).map_err(scratch_failed)?;
    let mut answers = BTreeMap::new();
    for line in io::BufReader::new(results).lines() {
        let line: Value = serde_json::from_str(&line.map_err(scratch_failed)?).unwrap_or_default();
        *answers.entry(line["result"]["matches"].to_string()).or_default() += 1;
    }
    Ok(Side { summary, answers })
}

impl Side {
    fn matches(&self) -> Vec<Value> {
        let answer = self.answers.keys().next();
        answer.and_then(|answer| serde_json::from_str(answer).ok()).unwrap_or_default()
    }
}

/// A few of the lines that were found, from all over the answer.
fn sample(side: &Side) -> String {
    let matches = side.matches();
    let lines = matches.iter().step_by(matches.len().div_ceil(SHOWN_MATCHES).max(1)).map(|found| {
        let [server, file, words] =
            ["server", "file", "text"].map(|key| found[key].as_str().unwrap_or(""));
        let line =
            text::plain_line(&format!("  {server}  {file}:{}: {}", found["line"], words.trim()));
        line.chars().take(100).chain(['\n']).collect::<String>()
    });
    match matches.len() {
        0 => "No line matches. Try --pattern.\n".to_owned(),
        _ => format!("Some of the lines that they found:\n{}", lines.collect::<String>()),
    }
}

fn side_by_side(live: &Side, sim: &Side) -> Table {
    let mut table = Table::default();
    table.row("", ["live", "simulated"]);
    let mut row =
        |label: &str, cell: &dyn Fn(&Side) -> String| table.row(label, [cell(live), cell(sim)]);
    row("Library digest", &|side| {
        side.summary.libraries.values().map(|d| format!("{d:.16}")).collect()
    });
    row("Agents finished", &|side| text::count(side.summary.total.finished));
    row("Lines found by each", &|side| text::count(side.matches().len() as u64));
    row("Migrations", &|side| text::count(side.summary.total.migrations));
    row("Round trip, mean", &|side| text::time(side.summary.total.round_trip_s.mean));
    row("Round trip, p95", &|side| text::time(side.summary.total.round_trip_s.p95));
    row("Network delay, mean", &|side| text::time(side.summary.total.network_s.mean));
    for node in (1..=NODES).map(|number| format!("node-{number}")) {
        let residence = |side: &Side| side.summary.servers.get(&node)?.residence_s.mean;
        row(&format!("Residence on {node}, mean"), &|side| text::time(residence(side)));
    }
    row("Throughput", &|side| text::rate(side.summary.total.throughput_per_s));
    table
}
