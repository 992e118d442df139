//! What a visit costs in a large simulation, and what a second thread gains.

use std::process::Command;
use std::time::Instant;

use monitor::Table;

use crate::{Options, Result, figure, json, once, output};

const LARGE: &str = "tests/benches/large.toml";
/// The same load on each of 19 sites.
const SMALL: [&str; 3] =
    ["servers.site.count=19", "workloads.tours.args.laps=53", "workloads.tours.arrivals.users=38"];
/// Each window has an event or two.
const QUIET: [&str; 1] = ["workloads.tours.arrivals.users=2"];
/// A site crashes ten times a second, and all keep journals.
const CRASHING: [&str; 4] = [
    "servers.site.count=200",
    "workloads.tours.arrivals.users=400",
    "durability=disk",
    "faults.random={kind='crash',server='site',between.mean='20 s',lasts='50 ms'}",
];
/// The same load on each of 10,000 sites, for 300 windows.
const LARGEST: [&str; 3] = [
    "servers.site.count=10000",
    "workloads.tours={count=20000,arrivals.users=20000}",
    "analysis={method='once',duration='300 ms'}",
];

pub fn measure(options: &Options, table: &mut Table) -> Result<()> {
    // A short run only shows that the benchmark works.
    let sites = if options.seconds < 1.0 { &["servers.site.count=200"][..] } else { &[] };
    let large = |jobs: u32, settings: &[&str], agents: u64| {
        let mut sim = simulation(options, jobs, &[sites, settings].concat());
        moves_and_seconds(sim.arg(format!("--set=workloads.tours.count={agents}")))
    };
    // With fewer agents than users, the load would be lighter.
    let whole =
        |agents: u64| if options.seconds < 1.0 { agents } else { agents.next_multiple_of(2000) };
    let [one, two] = [1, 2].map(|jobs| move |agents| large(jobs, &[], whole(agents)));
    let small = |agents| large(1, &SMALL, whole(agents));
    options.case(
        table,
        "threads, 19 servers: moves per second, 1,000 servers",
        &small,
        Some(&one),
    )?;
    options.case(
        table,
        "threads, 1,000 servers on two: moves per second, on one",
        &two,
        Some(&one),
    )?;

    let [one, two] = [1, 2].map(|jobs| move |agents: u64| large(jobs, &CRASHING, agents.max(400)));
    options.case(table, "threads, crashes on two: moves per second, on one", &two, Some(&one))?;

    let [one, two] = [1, 2].map(|jobs| move |agents| large(jobs, &QUIET, agents));
    options.case(
        table,
        "threads, two agents on two: moves per second, on one",
        &two,
        Some(&one),
    )?;

    let tour = |jobs: u32, agents| {
        moves_and_seconds(
            options.command("sim", "tour.toml", &once(agents)).arg(format!("--jobs={jobs}")),
        )
    };
    let [one, two] = [1, 2].map(|jobs| move |agents| tour(jobs, agents));
    options.case(table, "threads, the tour on two: moves per second, on one", &two, Some(&one))?;

    let name = "threads, the critical path's bound on the speed-up";
    if options.seconds >= 1.0 && name.contains(&options.only) {
        for (servers, settings) in [("1,000", &[][..]), ("10,000", &LARGEST)] {
            for jobs in [4, 16, 64] {
                let name = format!("{name}, {servers} servers, {jobs} partitions");
                table.row(&name, ["", "", &bound(options, jobs, settings)?]);
            }
        }
    }
    Ok(())
}

fn simulation(options: &Options, jobs: u32, settings: &[&str]) -> Command {
    let mut sim = Command::new(&options.program);
    sim.args(["sim", LARGE, "--json", "--jobs", &jobs.to_string()]);
    sim.args(settings.iter().flat_map(|setting| ["--set", setting]));
    sim
}

/// The time is by the wall clock, for the whole process.
fn moves_and_seconds(sim: &mut Command) -> Result<(f64, f64)> {
    let began = Instant::now();
    let summary = json(sim)?;
    Ok((figure(&summary["total"]["migrations"])?, began.elapsed().as_secs_f64()))
}

/// All events, over those of each window's busiest partition. It is a count, and no measurement.
fn bound(options: &Options, jobs: u32, settings: &[&str]) -> Result<String> {
    let mut said = tempfile::NamedTempFile::new()?;
    output(simulation(options, jobs, settings).stderr(said.reopen()?))?;
    let said = std::io::read_to_string(&mut said)?;
    let bound = said.split_once("at most ").and_then(|(_, rest)| rest.split(' ').next());
    Ok(bound.ok_or(format!("the simulation was not divided: {said}"))?.to_owned())
}
