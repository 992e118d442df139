//! Workflows live, simulated and in the sandbox. `tests/agents/workflows` tests each kind of step.

use std::path::PathBuf;
use std::sync::LazyLock;

use serde_json::json;

use crate::support::{ROOT, Run, SANDBOXED, Scratch, build, in_both_forms};

pub static NATIVE: LazyLock<PathBuf> =
    LazyLock::new(|| build("tests/agents/workflows", "workflows.so", &[]));
static WASM: LazyLock<PathBuf> =
    LazyLock::new(|| build("tests/agents/workflows", "workflows.wasm", &["--wasm"]));

/// Launches one workflow at `a`.
fn run(mode: &str, workflow: &str, args: &str) -> Run {
    let (mode, library) = match mode.strip_suffix(SANDBOXED) {
        Some(mode) => (mode.trim_end(), &*WASM),
        None => (mode, &*NATIVE),
    };
    let scenario = format!(
        "durability = 'memory'
        libraries.workflows = {library:?}
        servers = {{ a = {{}}, b = {{}}, c = {{}} }}
        workloads.w = {{ agent = 'workflows:{workflow}', home = 'a', count = 1, \
            arrivals.users = 1, args = {args} }}"
    );
    Scratch::with(&scenario).run(mode, &[]).expect(0)
}

fn children_move_write_and_race(mode: &str) {
    let run = run(mode, "book_and_look", "{ servers = ['b', 'c', 'a'] }");
    assert_eq!(run.line("w")["result"], json!(["booked b c a", ["b", "c", "a"]]));
}

fn a_failure_is_retried_and_then_undone_on_each_server(mode: &str) {
    let run = run(mode, "book_and_look", "{ servers = ['a', 'b', 'c'], full = 'c' }");
    let result = &run.line("w")["result"];
    for part in ["tried 3 times", "c is full"] {
        assert!(result[0].as_str().unwrap().contains(part), "{result}");
    }
    assert_eq!(result[1], json!([]));
}

in_both_forms! {
    children_move_write_and_race,
    a_failure_is_retried_and_then_undone_on_each_server,
}

#[test]
fn a_loop_moves_no_more_bytes_a_hop_however_long_it_runs() {
    let [short, long] = [500, 50_000].map(|laps| {
        let run = run("sim", "tour", &format!("{{ servers = ['b', 'c'], laps = {laps} }}"));
        assert_eq!(run.line("w")["result"], json!({"visits": 2 * laps}));
        run.figure("bytes.state") / f64::from(2 * laps)
    });
    // A few counters take one more byte when they are larger.
    assert!(long < short + 16.0, "{short}, {long}");
}

#[test]
fn the_rollout_takes_three_waves_of_its_commands() {
    let scratch = Scratch::with(
        &std::fs::read_to_string(format!("{ROOT}/agents/rollout/scenario.toml")).unwrap(),
    );
    let library = format!("libraries.rollout={:?}", build("agents/rollout", "rollout.so", &[]));
    let run = scratch.run("sim", &[&library, "work.install.time=40 s"]).expect(0);
    assert_eq!(run.line("release")["result"]["updated"].as_object().unwrap().len(), 12);
    let trip = run.round_trips()[0];
    assert!((trip - 3.0 * 42.05).abs() < 0.1, "{trip}");
}
