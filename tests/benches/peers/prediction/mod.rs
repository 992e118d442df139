//! How well a calibration predicts loads that it has not seen.
//!
//! Each round has a slice of the calibration and a live run of each load, so that both meet the same
//! machine speeds. A live run and its simulations have the same seed.

mod case;
mod rows;

use std::path::Path;

use monitor::{Table, text};
use serde_json::Value;

use crate::{Options, Result, figure};
use case::Case;
use rows::{Judged, Outcome};

const LIGHT: f64 = 0.2;
/// The least length of a light run and the length of a saturated one, in `--seconds`.
const LIGHT_LENGTH: f64 = 3.0;
const SATURATED_LENGTH: f64 = 0.5;
/// Each load with the length of its runs, in `--seconds`. A heavy load varies the most by chance.
const LOADS: [(f64, f64); 2] = [(0.5, 1.0), (0.8, 3.0)];
/// The least number of samples, over the square of `--seconds`: 20,000 by default.
const SAMPLES: f64 = 800.0;
/// Enough to keep every server of these applications busy.
const SATURATING_USERS: u32 = 16;

/// An application that fails costs neither the others' figures nor its own runs.
pub fn measure(options: &Options) -> Result<Table> {
    let (mut table, mut failed) = (rows::table(), vec![]);
    let scratch = tempfile::tempdir()?;
    let folder = std::path::absolute(options.keep.as_deref().unwrap_or(scratch.path()))?;
    for name in ["queue", "search", "timetable", "ring"] {
        if !format!("prediction, {name}").contains(&options.only) {
            continue;
        }
        eprintln!("prediction, {name} …");
        match application(name, &folder.join(name), options, &mut table) {
            Ok(()) => eprint!("{table}"),
            Err(cause) => {
                eprintln!("prediction, {name} failed: {cause}");
                failed.push(name);
            }
        }
    }
    if failed.is_empty() {
        return Ok(table);
    }
    if options.keep.is_none() {
        _ = scratch.keep();
    }
    let (failed, folder) = (failed.join(", "), folder.display());
    Err(format!("the prediction of {failed} failed; continue with --keep {folder}").into())
}

fn application(name: &str, folder: &Path, options: &Options, table: &mut Table) -> Result<()> {
    let new = |scenario, workload| Case::new(name, scenario, workload, folder);
    match name {
        "queue" => {
            let mut case = new(options.scenario("queue.toml"), "queries")?;
            // The model must replace the wrong time that a simulation is given.
            case.live_only = "work.query.time = { mean = '2 ms', cov = 1 }";
            case.simulated_only = "work.query.time = '10 s'";
            predict(&case, 1.0, options, table)
        }
        "search" => {
            let mut case = new("agents/search/scenario.toml".into(), "searches")?;
            case.settings.push(format!("servers.node.dir={:?}", options.tree));
            case.settings.push("workloads.searches.args.pattern=TODO|FIXME".into());
            case.live_only = ON_LOOPBACK;
            predict(&case, 3.0, options, table)
        }
        "timetable" => {
            let mut case = new("agents/timetable/scenario.toml".into(), "requests")?;
            case.settings.extend(options.timetable());
            case.live_only = ON_LOOPBACK;
            predict(&case, 2.6, options, table)
        }
        _ => ring(&new(options.scenario("ring.toml"), "ring")?, options, table),
    }
}

/// The live runs do not have the network that the scenario states, and so their model must not.
const ON_LOOPBACK: &str = "unset = ['network']";

/// `samples` says how many samples of its main work a launch gives.
fn predict(case: &Case, samples: f64, options: &Options, table: &mut Table) -> Result<()> {
    let (rounds, seconds) = (2 * options.turns, options.seconds);
    let open = |rate: f64, count: f64| {
        format!("arrivals.rate = '{rate}/s', count = {}", count.ceil().max(5.0))
    };
    let full = format!(
        "arrivals.users = {SATURATING_USERS}, count = 100000000, stop = '{} s'",
        SATURATED_LENGTH * seconds
    );
    let least_launches = SAMPLES * seconds * seconds / samples / rounds as f64;
    // For each load and then for saturation: each run's load, seed and summary.
    let mut live = vec![vec![]; LOADS.len() + 1];
    let (mut light, mut throughputs) = (vec![], vec![]);
    for round in 1..=rounds {
        let saturated = case.live(&format!("saturated-{round}"), &full, round)?;
        throughputs.push(figure(&saturated["total"]["throughput_per_s"])?);
        live[LOADS.len()].push((full.clone(), round, saturated));
        // The machine may be unusually fast in one run, so the capacity is the median of all so far.
        throughputs.sort_by(f64::total_cmp);
        let capacity = throughputs[(throughputs.len() - 1) / 2];

        let launches = least_launches.max(LIGHT_LENGTH * seconds * LIGHT * capacity);
        let name = light.push_mut(format!("light-{round}"));
        case.live(name, &open(LIGHT * capacity, launches), 100 + round)?;
        for ((share, length), runs) in LOADS.into_iter().zip(&mut live) {
            let load = open(share * capacity, length * seconds * share * capacity);
            let summary = case.live(&format!("{}-{round}", share * 100.0), &load, round)?;
            runs.push((load, round, summary));
        }
    }
    let (model, mut outcomes) = (case.calibrate(&light)?, vec![]);
    for (index, runs) in live.into_iter().enumerate() {
        let outcome = |(load, seed, live): (String, usize, Value)| -> Result<Outcome> {
            let simulated = case.simulations(&model, &load, seed)?;
            let intervals = (index < LOADS.len()).then(|| case.intervals(&model, &load, seed));
            Ok(Outcome { live, simulated, intervals: intervals.transpose()? })
        };
        outcomes.push(runs.into_iter().map(outcome).collect::<Result<Vec<_>>>()?);
    }
    let judge = |outcomes: &[Outcome], pointer: &str| -> Result<Vec<Judged>> {
        outcomes.iter().map(|outcome| outcome.judge(pointer)).collect()
    };
    for statistic in ["mean", "p95"] {
        let mut both = vec![];
        for ((share, _), outcomes) in LOADS.iter().zip(&outcomes) {
            let judged = judge(outcomes, &format!("/total/round_trip_s/{statistic}"))?;
            let label = format!("{}, {:.0}%: {statistic}", case.name, share * 100.0);
            rows::add(table, &label, &judged, text::time);
            both.extend(judged);
        }
        rows::add_intervals(table, &format!("{}, both loads: {statistic}", case.name), &both);
    }
    let saturated = judge(&outcomes[LOADS.len()], "/total/throughput_per_s")?;
    rows::add(table, &format!("{}, saturated: launches", case.name), &saturated, text::rate);
    Ok(())
}

/// Moves get cheaper with the load, so 64 agents are predicted from runs of 1, 8 and 32, and also
/// from another run of 64. The prediction from one agent must say that it cannot be trusted.
fn ring(case: &Case, options: &Options, table: &mut Table) -> Result<()> {
    let load = |users: u32| {
        let laps = (1000.0 * options.seconds / f64::from(users).sqrt()).ceil();
        format!("arrivals.users = {users}, count = {users}, args.laps = {laps}")
    };
    let hops = |it: &Value| -> Result<f64> {
        Ok(figure(&it["total"]["migrations"])? / figure(&it["elapsed_s"])?)
    };
    let sources = [("one agent", 0..1), ("lighter loads", 0..3), ("another such run", 3..4)];
    let (mut judged, mut flagged) = ([vec![], vec![], vec![]], [0; 3]);
    for seed in 1..=options.turns {
        let mut runs = vec![];
        for users in [1, 8, 32, 64] {
            case.live(runs.push_mut(format!("{users}-agents-{seed}")), &load(users), seed)?;
        }
        let live = hops(&case.live(&format!("predicted-{seed}"), &load(64), seed)?)?;
        for (index, (_, those)) in sources.iter().enumerate() {
            let model = case.calibrate(&runs[those.clone()])?;
            let simulated = case.simulate(&model, &load(64), seed)?;
            flagged[index] += usize::from(simulated["unmeasured"].is_string());
            judged[index].push(Judged { live, predicted: hops(&simulated)?, interval: None });
        }
    }
    for (((from, _), judged), flagged) in sources.iter().zip(judged).zip(flagged) {
        let show = |hops: Option<f64>| format!("{}/s", text::count(hops.unwrap_or(0.0) as u64));
        let label = format!("ring, from {from}, {flagged} said to be unmeasured: hops");
        rows::add(table, &label, &judged, show);
    }
    Ok(())
}
