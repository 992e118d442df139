//! A budget is counted, shared within a family, and never renewed.

use agent_api::abi::{event, service};

use super::beside_tours;
use super::modules::*;
use crate::support::{SIM_WITH_JOURNALS, on_both_backends};

/// Five instructions for each round.
fn spin(rounds: u32) -> String {
    format!(
        "(local.set $n (i32.const {rounds}))
        (loop $spin (br_if $spin (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))"
    )
}

fn count() -> String {
    request(service::COUNT, 1, "n", b"")
}

fn clone_to(server: &str) -> String {
    request(service::CLONE, 0, server, b"")
}

fn a_family_of_clones_has_one_budget(mode: &str) {
    // Each leaves two clones behind, and so would they all.
    let bomb = visitor("", &[clone_to("a"), clone_to("b"), finish("0")].concat());
    let run = beside_tours(POLICY, &[("w", &bomb)]).run(mode, &[]).expect(1);
    // 200 less two, halved, and so on: 99, 48, 23, 10, 4, 1.
    run.assert_is("workloads.w.created", 2.0 + 4.0 + 8.0 + 16.0 + 32.0 + 64.0);
    run.assert_is("workloads.tours.finished", 20.0);
    run.warns("`policy.clones`");
}

fn neither_a_clone_nor_a_move_renews_the_hops(mode: &str) {
    let start = [clone_to("b"), clone_to("b"), clone_to("a"), finish("0")].concat();
    let hopper = library("", &on(event::CREATE, &start, &[count(), go("b"), state()].concat()));
    let run = beside_tours(POLICY, &[("w", &hopper)]).run(mode, &[]).expect(1);
    run.assert_is("counters.n.total", 300.0);
}

fn what_a_clone_has_not_used_comes_back(mode: &str) {
    // Without that, halving would leave nothing after eight rounds.
    let next = [count(), clone_to("b"), state()].concat();
    let relay = library("", &on(event::ARRIVAL, &finish("0"), &next));
    let run = beside_tours(POLICY, &[("w", &relay)]).run(mode, &[]).expect(1);
    run.assert_is("counters.n.total", 200.0);
    assert!(run.error("w").ends_with("`policy.clones`"), "{}", run.error("w"));
}

fn the_strictest_server_on_the_way_counts(mode: &str) {
    let hopper = visitor("", &[count(), go("a"), state()].concat());
    let run =
        beside_tours(POLICY, &[("w", &hopper)]).run(mode, &["servers.b.policy.hops=7"]).expect(1);
    run.assert_is("counters.n.total", 7.0);
}

fn an_agent_and_its_clones_end_with_its_lifetime(mode: &str) {
    let sleeper = library("", &on(event::CREATE, &(clone_to("b") + &state()), &state()));
    let run = beside_tours("", &[("w", &sleeper)])
        .run(mode, &["servers.a.policy.lifetime=1 s"])
        .expect(1);
    let errors: Vec<_> = run.results.iter().filter_map(|line| line["error"].as_str()).collect();
    assert!(errors.contains(&"it passed its deadline or `policy.lifetime` on a"), "{errors:?}");
    run.assert_is("total.active", 0.0);
    assert!(mode.starts_with("run") || run.figure("elapsed_s") == 1.0);
}

on_both_backends! {
    a_family_of_clones_has_one_budget,
    neither_a_clone_nor_a_move_renews_the_hops,
    what_a_clone_has_not_used_comes_back,
    the_strictest_server_on_the_way_counts,
    an_agent_and_its_clones_end_with_its_lifetime,
}

#[test]
fn fuel_runs_out_after_as_many_handlers_live_as_simulated_and_through_crashes() {
    // A handler takes a million, and a little for its requests.
    let worker = visitor("", &[spin(200_000), count(), go("b"), state()].concat());
    let scratch = beside_tours("policy.fuel = 50_500_000\n", &[("w", &worker)]);
    for mode in ["sim", SIM_WITH_JOURNALS, "run", "run --set=durability=disk"] {
        let run = scratch.run(mode, &[]).expect(1);
        run.assert_is("counters.n.total", 50.0);
        assert!(run.error("w").ends_with("its share of `policy.fuel`"), "{}", run.error("w"));
    }
    let crashes =
        "faults.f={ kind = 'crash', server = 'b', at = '5.5 s', lasts = '1 s', every = '7.3 s' }";
    let slow = ["durability=disk", "policy.work=handler", "work.handler.time=1 s", crashes];
    let run = scratch.run("sim", &slow).expect(1);
    assert!(run.figure("servers.b.crashes") >= 5.0);
    run.assert_is("counters.n.total", 50.0);
}

#[test]
fn fuel_is_a_model_of_work_for_an_agent_that_marks_none() {
    let [short, long] = [1000, 401_000].map(|rounds| visitor("", &(spin(rounds) + &finish("0"))));
    let model = "policy.work = 'compute'\nwork.compute.per_unit = '0.5 ns'\n";
    let [short, long] = [short, long].map(|module| {
        let run =
            beside_tours(model, &[("w", &module)]).run("sim", &["servers.b.speed=2"]).expect(0);
        run.figure("workloads.w.round_trip_s.max")
    });
    assert!((long - short - 400_000.0 * 5.0 * 0.5e-9 / 2.0).abs() < 2e-9, "{short} {long}");
}
