//! One simulation on several threads. Its servers are many, or it would not be divided.

mod random;

use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use platform::Span;
use runner::run::{Backend, execute};

use crate::support::{Run, SCRIPTED, Scratch, until};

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

const INSTANCE_FOR_EACH_CPU: &str = "stationary.store.instances=cpus";

/// With a name server that takes no time, the same system runs from one event queue.
fn divided_and_not(scenario: &str, settings: &[&str]) -> [Run; 2] {
    let divided = Scratch::with(scenario).run("sim --jobs=8", settings).expect(0);
    divided.ran.says("threads in windows of").says("8 partitions can be at most");
    let settings = [settings, &["network.name_server.time='0 s'"]].concat();
    let undivided = Scratch::with(scenario).run("sim --jobs=2", &settings).expect(0);
    undivided.ran.says("on one thread, since its servers share a `name_server`");
    [divided, undivided]
}

#[test]
fn windows_give_the_round_trips_of_an_undivided_simulation() {
    for settings in [
        &[][..],
        &[
            "faults.a={kind='crash',server='site',between.mean='5 s',lasts='20 ms'}",
            "faults.b={kind='partition',server='site-7',at='50 ms',lasts='100 ms'}",
            "faults.c={kind='slow-link',server='site-9',at='0 s',lasts='1 s',factor=2.5}",
            "durability=disk",
            // Agents that a fault has held back arrive at one instant, in an order that windows change.
            "servers.site.cpus=100",
            INSTANCE_FOR_EACH_CPU,
        ],
        &["servers.site={repeat='50 ms',shifts=[{from='0 s',cpus=2},{from='40 ms',cpus=0}]}"],
        &[
            "network.nodes={a={},b={},c={},d={},e={},f={},g={},h={}}",
            "servers={home.node='a',site.node=['a','b','c','d','e','f','g','h']}",
        ],
    ] {
        let [divided, undivided] = divided_and_not(TOUR, settings);
        assert_eq!(divided.round_trips(), undivided.round_trips(), "{settings:?}");
    }
}

#[test]
fn a_small_system_is_divided_if_its_load_fills_the_windows() {
    let busy = [
        "servers.site={count=16,cpus=16}",
        INSTANCE_FOR_EACH_CPU,
        "workloads.tours={count=300,arrivals.users=300}",
    ];
    let [divided, undivided] = divided_and_not(TOUR, &busy);
    assert_eq!(divided.round_trips(), undivided.round_trips());
}

/// A frame between two servers crosses two links, so a window may be as long as both.
#[test]
fn the_lookahead_of_a_star_is_the_latency_of_two_links() {
    let star = "network={nodes.hub={},links={a.between=['site','hub'],b.between=['home','hub']}}";
    Scratch::with(TOUR).run("sim --jobs=2", &[star]).expect(0).ran.says("windows of 2.00 ms");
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
    let shared = "network.nodes.hall = {}\nmachines.box.cores = 4\nresources.bank.capacity = 1";
    let scratch = Scratch::with(&format!("{shared}{}", TOUR.replace("count = 100", "count = 1")));
    for (setting, why) in [
        ("network.latency='0 s'", "a link has no `latency`"),
        ("network.model='shared'", "share links"),
        ("network={model='pipe',bandwidth='1 Gbit/s'}", "adds no latency"),
        ("servers.site.count=19", "a window of 1.00 ms would have too few events"),
        ("servers.site.count=3", "fewer than 8 servers"),
        ("servers.site.node='hall'", "on one `node`"),
        ("servers.site.machine='box'", "share a `machine`"),
        ("work.query.resource='bank'", "share a `resource`"),
    ] {
        scratch.run("sim --jobs=2", &[setting]).expect(0).ran.says(why);
    }
    let replicated = scratch.run("sim --jobs=2", &["analysis.replications=2"]).expect(0);
    replicated.ran.says("each replication on one thread");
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

/// Each site is a home, whose users do work that takes this long.
fn local_work(time: &str) -> Scratch {
    Scratch::with(&format!(
        "servers.site.count = 200
        network.latency = '1 ms'
        analysis.duration = '10 s'
        work.query.time = '{time}'
        workloads.w = {{ agent = 'flow:Request', args.steps = [{{ work = 'query' }}], home = 'site', \
            arrivals.users = 200 }}"
    ))
}

#[test]
fn users_whose_launches_take_no_time_stop_the_run_on_one_home_or_many() {
    for home in ["site", "site-7"] {
        let line = |jobs| format!("sim s.toml --json --jobs {jobs} --set workloads.w.home={home}");
        let [one, two] = [1, 2].map(|jobs| local_work("0 s").line(&line(jobs)));
        two.expect(1).says("the clock stands still, since launches take no time");
        assert_eq!(one.stdout, two.stdout);
    }
}

#[test]
fn a_run_ends_with_the_fault_that_takes_its_last_home() {
    let fault = "faults.all={kind='crash',server='site',at='55 ms',lasts='forever'}";
    let run = local_work("10 ms").run("sim --jobs=2", &[fault]);
    run.ran.says("window");
    run.assert_is("elapsed_s", 0.055);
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
