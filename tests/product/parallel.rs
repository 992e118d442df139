//! One simulation on several threads. Its servers are many, or it would not be divided.

use std::collections::BTreeMap;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use agent_api::Random;
use platform::Span;
use runner::run::{Backend, execute};

use crate::support::{Ran, SCRIPTED, Scratch, until};

/// A hundred agents each visit all sites.
const TOUR: &str = r#"
    durability = "memory"
    servers = { home = {}, site.count = 200 }
    network.latency = "1 ms"
    stationary.store = { agent = "tour:Service", on = "site", args.work = "query" }
    work.query.time = { mean = "1 ms" }
    [workloads.tours]
    agent = "tour:Visitor"
    args = { servers = "site", order = "random", services = ["store"] }
    home = "home"
    arrivals.users = 100
    count = 100
"#;

/// Constant times make many events fall on one instant, where their order could depend on the division.
fn random_scenario(random: &mut Random) -> String {
    let mut pick = |options: &[&'static str]| *random.pick(options).unwrap();
    let time = pick(&["'1 ms'", "'500 us'", "{ mean = '1 ms' }"]);
    let network = pick(&[
        "latency = '1 ms'",
        "latency = '500 us', bandwidth = '100 Mbit/s'",
        "latency = '2 ms', bandwidth = '1 Gbit/s', background = 0.3",
        "latency = '250 us', nodes.hub = {}, links = { a.between = ['site', 'hub'], \
         b.between = ['web', 'hub'], c = { between = ['home', 'hub'], latency = '3 ms' } }",
    ]);
    let discipline = pick(&["fifo", "processor-sharing", "round-robin"]);
    let site = pick(&[
        "cpus = 2",
        "system.time = '50 us'",
        "migration = { time = '100 us', batches = true }",
    ]);
    let web = pick(&["cpus = 1", "machine = 'box'", "journal.time = '1 ms'"]);
    let durability = if web.starts_with("journal") { "disk" } else { "memory" };
    let strategy = pick(&["push-all-to-next", "push-all-to-all", "pull-all-units"]);
    let analysis = pick(&["method = 'once'", "duration = '150 ms', window = '40 ms'"]);
    let balance = pick(&["round-robin", "random", "least-outstanding"]);
    let mailbox = pick(&["2", "1000"]);
    format!(
        r#"
        durability = "{durability}"
        libraries.scripted = {scripted:?}
        servers = {{ site = {{ count = 190, discipline = "{discipline}", {site} }}, home = {{}}, web = {{ count = 20, {web} }} }}
        machines.box = {{ cores = 8, waking.slice = "1 ms", drift = {{ lasts = "10 ms", speeds = [0.8, 1.2] }} }}
        network = {{ {network} }}
        migration.strategy = "{strategy}"
        analysis = {{ {analysis} }}
        work.query.time = {time}
        [stationary]
        store = {{ agent = "tour:Service", on = "site", args.work = "query" }}
        app = {{ agent = "flow:Service", on = "web", balance = "{balance}", mailbox = {mailbox}, args = {{ threads = 2, steps = [{{ work = "query" }}, {{ ask = "store@site" }}] }} }}
        [workloads.tours]
        agent = "tour:Visitor"
        args = {{ servers = "site", order = "random", services = ["store"] }}
        home = "home"
        arrivals.users = 15
        count = 15
        [workloads.flows]
        agent = "flow:Request"
        args.steps = [{{ ask = "app@web", timeout = "15 ms", retries = 3 }}, {{ go = "site" }}, {{ parallel = [[{{ ask = "app@web" }}], [{{ go = "web" }}, {{ wait = "1 ms" }}]], first = 1 }}]
        home = "site"
        arrivals = {{ rate = "4000/s", cov = {cov} }}
        count = 600
        [workloads.letters]
        agent = "scripted:Actor"
        args.script = "create (go site-150; go site-3; wait; reply here); go site-100; ask child (note asked); wait; go web"
        home = "home"
        arrivals.rate = "500/s"
        count = 10
        "#,
        scripted = *SCRIPTED,
        cov = pick(&["0", "1"]),
    )
}

/// Returns what it printed, and the bytes of each file that it wrote.
fn simulate(scratch: &Scratch, jobs: u32, more: &str) -> (Ran, BTreeMap<String, Vec<u8>>) {
    let files = format!("--out {jobs} --records --events {jobs}.jsonl");
    let ran = scratch.line(&format!("sim s.toml --jobs {jobs} {files} {more}"));
    assert!(scratch.path(&format!("{jobs}/summary.json")).exists(), "{ran}");
    let folder = scratch.path(&jobs.to_string()).read_dir().unwrap().flatten();
    let paths = folder.map(|it| (it.file_name().display().to_string(), it.path()));
    let paths = paths.chain([("events".to_owned(), scratch.path(&format!("{jobs}.jsonl")))]);
    (ran, paths.map(|(name, path)| (name, std::fs::read(path).unwrap())).collect())
}

#[test]
fn random_scenarios_give_the_same_bytes_with_1_2_3_and_8_partitions() {
    let seeds: u64 = std::env::var("SOJOURN_RUNS").map_or(4, |runs| runs.parse().unwrap());
    for seed in 1..=seeds {
        let scratch = Scratch::with(&random_scenario(&mut Random::new(seed)));
        let more = format!("--seed {seed}");
        let (alone, expected) = simulate(&scratch, 1, &more);
        for jobs in [2, 3, 8] {
            let (ran, found) = simulate(&scratch, jobs, &more);
            assert!(ran.stderr.contains("window"), "seed {seed}: {ran}");
            assert_eq!((ran.status, &ran.stdout), (alone.status, &alone.stdout), "seed {seed}");
            let differing = expected.keys().filter(|&name| found.get(name) != expected.get(name));
            assert_eq!(Vec::from_iter(differing), [""; 0], "seed {seed}, {jobs} jobs");
        }
    }
}

/// With a fault that never comes, the servers exchange hellos and acknowledgements, in one event queue.
#[test]
fn windows_give_the_round_trips_of_an_undivided_simulation() {
    let scratch = Scratch::with(TOUR);
    let divided = scratch.run("sim --jobs=8", &[]).expect(0);
    divided.ran.says("threads in windows of 1.00 ms").says("8 partitions can be at most");
    let fault = "faults.late={kind='crash',server='site-1',at='1 h',lasts='1 s'}";
    let undivided = scratch.run("sim --jobs=2", &[fault]).expect(0);
    undivided.ran.says("on one thread, since the scenario has `faults`");
    assert_eq!(divided.round_trips(), undivided.round_trips());
}

#[test]
fn a_lone_agent_takes_the_sum_of_its_times_and_is_not_worth_a_second_thread() {
    let alone = ["workloads.tours={count=1,args.laps=2}", "work.query.time='3 ms'"];
    let run = Scratch::with(TOUR).run("sim --jobs=2", &alone).expect(0);
    run.ran.says("on one thread, since a window of 1.00 ms had too few events");
    run.assert_is("total.round_trip_s.mean", 400.0 * 0.004 + 0.001);
}

#[test]
fn a_scenario_that_cannot_be_divided_says_what_would_allow_it() {
    let scratch = Scratch::with(&TOUR.replace("count = 100", "count = 1"));
    for (setting, why) in [
        ("network.latency='0 s'", "a link has no `latency`"),
        ("network.model='shared'", "share links"),
        ("network={model='pipe',bandwidth='1 Gbit/s'}", "adds no latency"),
        ("servers.site.count=19", "fewer than 200 servers"),
    ] {
        scratch.run("sim --jobs=2", &[setting]).expect(0).ran.says(why);
    }
    assert!(!scratch.run("sim", &["servers.site.count=19"]).ran.stderr.contains("thread"));
}

struct Silent;

impl runner::Observer for Silent {
    fn interrupt_flag(&self) -> Arc<AtomicBool> {
        Arc::default()
    }

    fn note(&self, _: &str) {}
}

#[test]
#[should_panic(expected = "the lookahead is longer than a frame has taken")]
fn a_lookahead_that_is_a_nanosecond_too_long_is_caught() {
    let scratch = Scratch::with(TOUR);
    let input = runner::Input {
        files: vec![scratch.path("s.toml")],
        overrides: vec![],
        seed: 1,
        jobs: None,
    };
    let options = sim_backend::Options { lookahead: Some(Span(1_000_001)), ..Default::default() };
    let application = runner::load::application(&input).unwrap();
    _ = execute(&application, Backend::Sim { options, cores: Some(2) }, None, None, &Silent);
}

#[test]
fn a_run_that_cannot_end_stops_alike_on_any_number_of_threads() {
    for (script, why) in [
        ("go site-150; wait", "cannot end"),
        ("go site-150; forever (timer t 0s; wait)", "the clock stands still"),
    ] {
        let scratch = Scratch::with(&format!(
            "{}\n[libraries]\nscripted = {:?}\n[workloads.w]\nagent = 'scripted:Actor'\nargs.script = '{script}'\n\
             home = 'home'\narrivals.users = 1\ncount = 1",
            TOUR.replace("count = 100", "count = 2"),
            *SCRIPTED
        ));
        let [one, two] =
            [1, 2].map(|jobs| scratch.line(&format!("sim s.toml --json --jobs {jobs}")));
        two.expect(1).says(why);
        assert_eq!(one.stdout, two.stdout);
    }
}

#[test]
fn an_interrupted_run_prints_what_it_has() {
    let scratch = Scratch::with(&TOUR.replace("count = 100", "count = 1000000000"));
    let mut command = scratch.command(&["sim", "s.toml", "--json", "--jobs=2", "--events=events"]);
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let files = || scratch.path("").read_dir().unwrap().flatten();
    until("many events", || files().any(|file| file.metadata().is_ok_and(|it| it.len() > 1 << 20)));
    let process = rustix::process::Pid::from_child(&child);
    rustix::process::kill_process(process, rustix::process::Signal::INT).unwrap();
    let output = child.wait_with_output().unwrap();
    let summary: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), &summary["is_partial"]), (Some(1), &true.into()));
    assert!(summary["total"]["migrations"].as_u64() > Some(100));
}
