//! The simulator against queueing theory and against arithmetic.

use crate::support::{Run, example, scripted};

fn queue(settings: &[&str]) -> Run {
    example("tour/queue.toml").run("sim", settings)
}

/// The time in an M/M/1 system is exponential with the rate μ − λ = 30 a second.
#[test]
fn an_m_m_1_queue_has_the_times_of_theory() {
    let run = queue(&["workloads.queries.count=200000"]).expect(0);
    run.assert_near("total.round_trip_s.mean", 1.0 / 30.0, 0.03);
    run.assert_near("total.round_trip_s.p95", 20f64.ln() / 30.0, 0.05);
    run.assert_near("servers.db.utilization", 0.7, 0.01);
    run.assert_near("total.throughput_per_s", 70.0, 0.01);
    assert_eq!(run.summary["bottleneck"], "db");
}

/// Pollaczek and Khinchine: the wait is ρ·S·(1 + cov²) ÷ (2·(1 − ρ)), here with ρ = 0.5.
#[test]
fn the_wait_grows_with_the_cov_of_the_work() {
    for cov in [0.0f64, 0.6, 2.0] {
        let time = format!("work.query.time.cov={cov}");
        let run = queue(&[
            "workloads.queries.count=200000",
            "workloads.queries.arrivals.rate=50/s",
            &time,
        ]);
        run.assert_near("total.round_trip_s.mean", 0.01 + 0.005 * (1.0 + cov * cov), 0.04);
    }
}

/// Erlang's formula for λ = 0.2, μ = 0.1 and three servers gives a wait of 40/9.
#[test]
fn cpus_serve_side_by_side() {
    let run = queue(&[
        "workloads.queries.count=200000",
        "workloads.queries.arrivals={ rate = '0.1/s', sources = 2 }",
        "work.query.time.mean=10 s",
        "servers.db.cpus=3",
        "stationary.store.instances=50",
    ]);
    run.assert_near("total.round_trip_s.mean", 10.0 + 40.0 / 9.0, 0.02);
    run.assert_near("servers.db.utilization", 2.0 / 3.0, 0.01);
}

/// M/M/2 with room for five, λ = 3 and μ = 2, is full for 8.5113% of the time.
#[test]
fn a_bounded_mailbox_refuses_the_share_that_theory_gives() {
    let run = queue(&[
        "workloads.queries.count=200000",
        "workloads.queries.arrivals.rate=3/s",
        "work.query.time.mean=0.5 s",
        "servers.db.cpus=2",
        "stationary.store.instances=cpus",
        "stationary.store.mailbox=3",
    ]);
    run.expect(1).assert_near("total.failed", 0.085113 * 200_000.0, 0.04);
}

#[test]
fn closed_users_get_the_times_of_mean_value_analysis() {
    let (think, service) = (0.1, 0.01);
    let (mut present, mut time, mut throughput) = (0.0, 0.0, 0.0);
    for users in 1..=10 {
        time = service * (1.0 + present);
        throughput = f64::from(users) / (think + time);
        present = throughput * time;
    }
    let closed = "workloads.queries.arrivals={ users = 10, think = { mean = '100 ms', cov = 1 } }";
    let run = queue(&["workloads.queries.count=200000", closed]).expect(0);
    run.assert_near("total.round_trip_s.mean", time, 0.02);
    run.assert_near("total.throughput_per_s", throughput, 0.01);
}

/// An independent model gives 72.28 s at 0.05 tours a second, of which 20 moves take 0.12 s each.
#[test]
fn the_tour_takes_as_long_as_in_an_independent_model() {
    let settings = ["workloads.tours.arrivals.rate=0.05/s", "workloads.tours.count=30000"];
    let run = example("tour/scenario.toml").run("sim", &settings).expect(0);
    run.assert_near("total.round_trip_s.mean", 72.28, 0.01);
    run.assert_is("total.network_s.min", 2.4);
    run.assert_is("total.network_s.max", 2.4);
    run.assert_is("total.migrations", 20.0 * 30_000.0);
}

#[test]
fn a_move_takes_the_latency_and_its_size_over_the_bandwidth() {
    let run = queue(&[
        "workloads.queries={ count = 5, size = '1 MB', arrivals = { rate = '1/min', cov = 0 } }",
        "network={ latency = '3 ms', bandwidth = '80 Mbit/s' }",
        "work.query.time=10 ms",
    ]);
    run.assert_is("total.round_trip_s.max", 0.216);
    run.assert_is("total.network_s.mean", 0.206);
    run.assert_is("servers.db.residence_s.mean", 0.01);
    run.assert_is("servers.db.agent_residence_s.mean", 0.01);
    run.assert_is("elapsed_s", 240.216);
}

#[test]
fn without_a_size_a_move_carries_the_real_state_and_the_first_waits_for_the_code() {
    let scratch = scripted(&[("w", "carry 10kB; go c")]);
    let run = scratch
        .run("sim", &["workloads.w.count=2", "network={ latency = 0, bandwidth = '1 kB/s' }"]);
    let code = crate::support::SCRIPTED.metadata().unwrap().len() as f64;
    run.assert_near("total.round_trip_s.min", 10.0, 0.05);
    run.assert_near("total.round_trip_s.max", code / 1000.0, 0.01);
}

/// Two handlers of two pieces share one CPU: a1 b1 a2 b2. An outside effect takes none.
#[test]
fn the_pieces_of_a_handler_queue_one_after_another() {
    let twice = "work w; work w; now; go a; now";
    let scratch =
        scripted(&[("first", twice), ("second", twice), ("third", "outside w; go a; now")]);
    let run = scratch.run("sim", &["work.w.time=1 s"]).expect(0);
    assert_eq!(run.notes("first"), ["0ns", "arrived @a", "3s"]);
    assert_eq!(run.notes("second")[2], "4s");
    assert_eq!(run.notes("third")[2], "1s");
    run.assert_is("servers.a.utilization", 1.0);
    run.assert_is("total.network_s.max", 0.0);
}

#[test]
fn a_timer_keeps_the_time_that_remains_when_it_moves() {
    let scratch = scripted(&[("w", "timer t 10s; go a; work w; go b; wait; now")]);
    let run = scratch.run("sim", &["work.w.time=4 s", "workloads.w.size=0", "network.latency=1 s"]);
    assert_eq!(run.notes("w")[3], "11s");
}

#[test]
fn start_stop_and_duration_bound_the_launches() {
    let steady =
        "workloads.queries={ start = '10 s', stop = '20 s', arrivals = { rate = '2/s', cov = 0 } }";
    let run = queue(&[steady, "work.query.time=100 ms"]).expect(0);
    run.assert_is("total.launched", 20.0);
    run.assert_is("elapsed_s", 9.6);
    let run = queue(&[steady, "work.query.time=2 s", "analysis.duration=14.9 s"]).expect(0);
    for (figure, value) in [("launched", 10.0), ("finished", 2.0), ("active", 8.0)] {
        run.assert_is(&format!("total.{figure}"), value);
    }
    run.assert_is("servers.db.utilization", 1.0);
}

#[test]
fn work_without_a_model_is_a_warning_that_names_it() {
    queue(&["stationary.store.args.work=lookup"]).expect(0).warns("[work.lookup]");
}

#[test]
fn another_workload_changes_no_draw_of_the_first() {
    let roomy = ["servers.db.cpus=100", "stationary.store.instances=100"];
    let other =
        "workloads.other={ to = 'store', home = 'db', count = 500, arrivals.rate = '50/s' }";
    let (alone, beside) = (queue(&roomy), queue(&[roomy[0], roomy[1], other]));
    let times = |run: &Run| run.summary["workloads"]["queries"]["round_trip_s"].clone();
    assert_eq!(times(&alone), times(&beside));
    beside.assert_is("workloads.other.finished", 500.0);
}

#[test]
fn users_whose_launches_take_no_time_stop_the_simulation_with_the_reason() {
    let endless = [
        "s.toml",
        "--unset",
        "workloads.ring.count",
        "--set",
        "analysis.duration=1 s",
        "--set",
        "workloads.ring.args.laps=1",
    ];
    for command in [&["sim", "--json"][..], &["check"]] {
        example("tour/ring.toml")
            .sojourn(&[command, &endless].concat())
            .expect(1)
            .says("the clock stands still");
    }
}
