//! Simulated runs whose every time is known, for the exports.

use crate::support::{SCRIPTED, Scratch};

/// What a spreadsheet, a terminal or a parser could take for more than text.
pub const ODD: &str = "=cmd|\"x\",'y'\\<script>";

/// A move takes 10 ms. `trip` goes from `a` to `b`, works there for 100 ms, creates an agent, and
/// works on `c` for 30 ms, so its round trip is 160 ms. The created agent works on `a` for 30 ms.
/// It is launched at 0, 1 and 2 s. [`ODD`] is launched at 5 s, and fails on `b`.
pub fn simulated(options: &str) -> Scratch {
    let scratch = Scratch::with(&format!(
        r#"
        durability = "memory"
        libraries.scripted = {:?}
        servers = {{ a = {{}}, b = {{}}, c = {{}} }}
        network.latency = "10 ms"
        migration.cache = "warm"
        work = {{ long.time = "100 ms", short.time = "30 ms" }}
        objectives.quick = {{ metric = "round_trip.max", workload = "trip", at_most = "1 s" }}
        [workloads.trip]
        agent = "scripted:Actor"
        home = "a"
        arrivals = {{ users = 1, think = "840 ms" }}
        count = 3
        args.script = "go b; work long; create (go a; work short); go c; work short; measure drift -2.5"
        [workloads.{ODD:?}]
        agent = "scripted:Actor"
        home = "a"
        arrivals.users = 1
        start = "5 s"
        count = 1
        args.script = "count @sum 4; event +1 x; go b; fail"
        "#,
        *SCRIPTED
    ));
    scratch.run(format!("sim {options}").trim(), &[]).expect(1);
    scratch
}
