//! The charts of the round trips agree with the verdict, however wide the recorded bars are.

use monitor::text::time;

use super::{rows, show};
use crate::browser::Browser;
use crate::support::{Run, Scratch};

/// Nearly all round trips fall into the bar from 41.9 to 50.3 ms, which also holds the limit.
const NARROW: &str = r#"
    servers = { home = {}, db.cpus = 8 }
    stationary.store = { agent = "tour:Service", on = "db", args.work = "query", instances = 8 }
    work.query.time = { mean = "43 ms", cov = 0.01 }
    objectives.quick = { metric = "round_trip.p90", at_most = "45 ms" }

    [workloads.queries]
    agent = "tour:Visitor"
    args = { servers = "db", services = ["store"] }
    home = "home"
    arrivals = { rate = "50/s", cov = 0 }
    count = 1000
"#;

const CURVE: &str = "Home within a given time";

fn with_tables(browser: &Browser, settings: &[&str]) -> Run {
    let scratch = Scratch::with(NARROW);
    let run = scratch.run("sim", settings);
    show(browser, &scratch);
    browser.run("document.querySelectorAll('#distribution details').forEach(it => it.open = true)");
    browser.wait_for("document.querySelectorAll('#distribution details table').length === 2");
    run
}

#[test]
fn the_curve_and_the_bars_pass_through_every_percentile() {
    let Some(browser) = Browser::start() else { return };
    let run = with_tables(&browser, &[]);
    let [min, p50, p80, p95, p99, max] = ["min", "p50", "p80", "p95", "p99", "max"]
        .map(|key| time(run.figure(&format!("total.round_trip_s.{key}"))));
    let p90 = time(run.figure("objectives.quick.value"));
    let known = [(&p50, 50), (&p80, 80), (&p90, 90), (&p95, 95), (&p99, 99), (&max, 100)];

    let curve = rows(&browser, CURVE);
    assert_eq!(curve[1], [&min, "0.1%"]);
    for (at, percent) in known {
        let point = vec![at.clone(), format!("{percent}.0%")];
        assert!(curve.contains(&point), "no {point:?} in {curve:?}");
    }

    let bars = rows(&browser, "Distribution");
    assert!(bars[0][0].starts_with(&min), "{bars:?}");
    for pair in known.windows(2) {
        let ((from, before), (to, after)) = (pair[0], pair[1]);
        let share = after - before;
        let bar = vec![format!("{from} to {to}"), format!("{share}0 ({share}.0%)")];
        assert!(bars.contains(&bar), "no {bar:?} in {bars:?}");
    }
    assert!(bars.last().unwrap()[0].ends_with(&max), "{bars:?}");
    browser.screenshot("report-narrow");
}

#[test]
fn equal_round_trips_are_one_bar_and_one_step() {
    let Some(browser) = Browser::start() else { return };
    with_tables(&browser, &["work.query.time.cov=0"]);
    assert_eq!(rows(&browser, "Distribution"), [["43.0 ms to 43.0 ms", "1,000 (100.0%)"]]);
    assert_eq!(rows(&browser, CURVE), [["43.0 ms", "0.0%"], ["43.0 ms", "100.0%"]]);
}

#[test]
fn the_value_of_the_worst_window_is_no_point_of_the_whole_run() {
    let Some(browser) = Browser::start() else { return };
    let windows = "analysis={method='finite-horizon',duration='30 s',window='1 s'}";
    let run = with_tables(&browser, &[windows, "objectives.quick.every_window=true"]);
    assert!(run.figure("objectives.quick.window_end_s") > 0.0);
    let curve = rows(&browser, CURVE);
    assert!(curve.iter().all(|point| point[1] != "90.0%"), "{curve:?}");
}
