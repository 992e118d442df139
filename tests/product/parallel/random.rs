//! Random scenarios give the same bytes, however they are divided.

use std::collections::BTreeMap;
use std::path::Path;

use agent_api::Random;

use crate::support::{Ran, SCRIPTED, SCRIPTED_WASM, Scratch, can_build_wasm};
use crate::workflows;

const FAULTS: &[&str] = &[
    "kind = 'crash', server = 'site', between.mean = '2 s', lasts.mean = '10 ms'",
    "kind = 'crash', server = 'web', at = '20 ms', every = '150 ms', lasts = '0 s'",
    "kind = 'crash', server = ['site-3', 'web-1', 'web-2'], at = '0 s', lasts = '30 ms'",
    "kind = 'crash', server = 'home', at = '15 ms', lasts = '5 ms'",
    "kind = 'crash', server = ['site-100', 'web-4'], at = '20 ms', lasts = 'forever'",
    "kind = 'partition', server = 'web', at = '20 ms', lasts = '10 ms'",
    "kind = 'partition', server = 'site-150', from = 'home', at = '5 ms', lasts = 'forever'",
    "kind = 'slow-link', server = 'web', at = '10 ms', lasts = '40 ms', latency = '1 ms', factor = 3",
];

/// Constant times make many events fall on one instant, where their order could depend on the division.
fn random_scenario(random: &mut Random, scripted: &Path) -> String {
    let fault = |index| format!("f{index} = {{ {} }}\n", FAULTS[index]);
    let has_faults = random.below(3) > 0;
    let faults = (0..FAULTS.len()).filter(|_| has_faults && random.below(3) == 0);
    let faults: String = faults.map(fault).collect();
    let mut pick = |options: &[&'static str]| *random.pick(options).unwrap();
    let time = pick(&["'1 ms'", "'500 us'", "{ mean = '1 ms' }"]);
    let network = pick(&[
        "latency = '1 ms'",
        "latency = '500 us', bandwidth = '100 Mbit/s'",
        "latency = '2 ms', bandwidth = '1 Gbit/s', background = 0.3",
        "latency = '250 us', nodes.hub = {}, links = { a.between = ['site', 'hub'], \
         b.between = ['web', 'hub'], c = { between = ['home', 'hub'], latency = '3 ms' } }",
        "latency = '500 us', nodes.hub = {}, links = { a.between = ['site', 'hub'], \
         b = { between = ['web', 'hub'], latency = '0 s' }, c.between = ['home', 'hub'] }",
    ]);
    let discipline = pick(&["fifo", "processor-sharing", "round-robin"]);
    let site = pick(&[
        "cpus = 2",
        "system.time = '50 us'",
        "migration = { time = '100 us', batches = true }",
    ]);
    let web = pick(&[
        "cpus = 1",
        "machine = 'box'",
        "journal.time = '1 ms'",
        "repeat = '30 ms', shifts = [{ from = '0 s', cpus = 2 }, { from = '20 ms', cpus = 0 }]",
        "repeat = '40 ms', shifts = [{ from = '0 s', count = 20 }, { from = '20 ms', count = 5 }]",
        "scaling = { target = '50%', min = 2, startup = '5 ms', period = '10 ms', scale_in_after = '20 ms' }",
    ]);
    let durability = if web.starts_with("journal") { "disk" } else { pick(&["disk", "memory"]) };
    let strategy = pick(&["push-all-to-next", "push-all-to-all", "pull-all-units"]);
    let analysis = pick(&["method = 'once'", "duration = '150 ms', window = '40 ms'"]);
    let balance = pick(&["round-robin", "random", "least-outstanding"]);
    let mailbox = pick(&["2", "1000"]);
    let payment = pick(&["", "on.web.resource = 'bank'"]);
    let arrivals = pick(&["rate = '4000/s', cov = 0", "rate = '4000/s'", "trace = 'trace.csv'"]);
    format!(
        r#"
        durability = "{durability}"
        libraries = {{ scripted = {scripted:?}, workflows = {workflows:?} }}
        servers = {{ site = {{ count = 190, discipline = "{discipline}", {site} }}, home = {{}}, web = {{ count = 20, {web} }} }}
        machines.box = {{ cores = 8, waking.slice = "1 ms", drift = {{ lasts = "10 ms", speeds = [0.8, 1.2] }} }}
        resources.bank.capacity = 3
        network = {{ {network} }}
        migration.strategy = "{strategy}"
        analysis = {{ {analysis} }}
        work.query.time = {time}
        work.pay = {{ time = "500 us", {payment} }}
        [faults]
        {faults}
        [stationary]
        store = {{ agent = "tour:Service", on = "site", args.work = "query" }}
        app = {{ agent = "flow:Service", on = "web", balance = "{balance}", mailbox = {mailbox}, args = {{ threads = 2, steps = [{{ work = "query" }}, {{ outside = "pay" }}, {{ ask = "store@site" }}] }} }}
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
        arrivals = {{ {arrivals} }}
        count = 600
        [workloads.letters]
        agent = "scripted:Actor"
        args.script = "create (go site-150; go site-3; wait; reply here); go site-100; ask child (note asked); wait; go web"
        home = "home"
        arrivals.rate = "500/s"
        deadline = "1 s"
        count = 10
        [workloads.bookings]
        agent = "workflows:book_and_look"
        args.servers = ["site-3", "web-2", "site-4"]
        home = "site-9"
        arrivals.rate = "200/s"
        count = 5
        "#,
        workflows = *workflows::NATIVE,
    )
}

/// Returns what it printed, and the bytes of each file that it wrote.
fn simulate(scratch: &Scratch, jobs: u32, seed: u64) -> (Ran, BTreeMap<String, Vec<u8>>) {
    let files = format!("--out {jobs} --records --events {jobs}.jsonl");
    let ran = scratch.line(&format!("sim s.toml --jobs {jobs} {files} --seed {seed}"));
    assert!(scratch.path(&format!("{jobs}/summary.json")).exists(), "seed {seed}: {ran}");
    let folder = scratch.path(&jobs.to_string()).read_dir().unwrap().flatten();
    let paths = folder.map(|it| (it.file_name().display().to_string(), it.path()));
    let paths = paths.chain([("events".to_owned(), scratch.path(&format!("{jobs}.jsonl")))]);
    (ran, paths.map(|(name, path)| (name, std::fs::read(path).unwrap())).collect())
}

fn compare_divisions(seed: u64, scripted: &Path) {
    let scratch = Scratch::with(&random_scenario(&mut Random::new(seed), scripted));
    let rows = (0..600).map(|row| format!("{}\n", row * row / 2000));
    scratch.write("trace.csv", format!("time_ms\n{}", String::from_iter(rows)));
    let (alone, expected) = simulate(&scratch, 1, seed);
    for jobs in [2, 3, 8] {
        let (ran, found) = simulate(&scratch, jobs, seed);
        let ran_in_windows = ["threads in windows", "had too few events"];
        assert!(ran_in_windows.iter().any(|it| ran.stderr.contains(it)), "seed {seed}: {ran}");
        assert_eq!((ran.status, &ran.stdout), (alone.status, &alone.stdout), "seed {seed}");
        let differing = expected.keys().filter(|&name| found.get(name) != expected.get(name));
        assert_eq!(Vec::from_iter(differing), [""; 0], "seed {seed}, {jobs} jobs");
    }
}

#[test]
fn scenarios_give_the_same_bytes_with_1_2_3_and_8_partitions() {
    let seeds: u64 = std::env::var("SOJOURN_RUNS").map_or(5, |runs| runs.parse().unwrap());
    (1..=seeds).for_each(|seed| compare_divisions(seed, &SCRIPTED));
}

#[test]
fn so_do_agents_in_the_sandbox() {
    if can_build_wasm() {
        compare_divisions(0, &SCRIPTED_WASM);
    }
}
