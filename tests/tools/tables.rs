//! `export --csv`.

use std::collections::HashMap;

use crate::known::{ODD, simulated};
use crate::support::Scratch;

type Row = HashMap<String, String>;

fn rows(scratch: &Scratch, table: &str) -> Vec<Row> {
    let mut reader = csv::Reader::from_path(scratch.path(&format!("csv/{table}.csv"))).unwrap();
    reader.deserialize().map(Result::unwrap).collect()
}

fn having(scratch: &Scratch, table: &str, column: &str, value: &str) -> Vec<Row> {
    rows(scratch, table).into_iter().filter(|row| row[column] == value).collect()
}

#[track_caller]
fn assert_figures(row: &Row, expected: &[(&str, f64)]) {
    for (column, expected) in expected {
        let found: f64 = row[*column].parse().unwrap();
        assert!((found - expected).abs() < 1e-9, "{column} is not {expected} in {row:?}");
    }
}

fn exported(options: &str) -> Scratch {
    let scratch = simulated(options);
    scratch.sojourn(&["export", "out", "--csv", "csv"]).expect(0);
    scratch
}

#[test]
fn the_tables_hold_the_times_that_the_scenario_sets() {
    let scratch = exported("--records");
    let one = |table, column, value| having(&scratch, table, column, value).remove(0);
    let trip =
        [("launched", 3.0), ("created", 3.0), ("round_trip_mean_s", 0.16), ("network_max_s", 0.03)];
    assert_figures(&one("workloads", "workload", "trip"), &trip);
    assert_figures(&one("workloads", "workload", ""), &[("launched", 4.0), ("failed", 1.0)]);
    assert_figures(&one("servers", "server", "c"), &[("visits", 3.0), ("residence_mean_s", 0.03)]);
    assert_figures(&one("work", "work", "short"), &[("count", 6.0), ("min_s", 0.03)]);
    assert_figures(&one("objectives", "unit", "s"), &[("value", 0.16), ("at_most", 1.0)]);
    assert_figures(&one("run", "mode", "sim"), &[("replications", 1.0), ("confidence", 0.9)]);
    let sum = |rows: Vec<Row>, column: &str| -> u64 {
        rows.iter().map(|row| row[column].parse::<u64>().unwrap()).sum()
    };
    assert_eq!(sum(having(&scratch, "histogram", "workload", "trip"), "count"), 3);
    assert_eq!(sum(rows(&scratch, "series"), "finished"), 3);
    assert_eq!(sum(having(&scratch, "links", "to", "c"), "moves"), 3);
    // `b` has four visits, three with that work, and three agents begin there.
    assert_figures(&one("parts", "name", "long"), &[("stays", 7.0), ("mean_s", 0.3 / 7.0)]);
}

#[test]
fn each_launch_has_a_row_and_steps_that_add_up_to_its_round_trip() {
    let scratch = exported("--records");
    let mut launches = having(&scratch, "launches", "workload", "trip");
    launches.sort_by_key(|row| row["launched_s"].clone());
    assert_eq!(launches.len(), 3);
    for (due_s, launch) in (0..).zip(&launches) {
        assert_figures(
            launch,
            &[("launched_s", due_s.into()), ("round_trip_s", 0.16), ("created", 1.0)],
        );
        let steps = having(&scratch, "steps", "agent", &launch["launch"]);
        let total: f64 = steps.iter().map(|step| step["length_s"].parse::<f64>().unwrap()).sum();
        assert!((total - 0.16).abs() < 1e-9, "{steps:?}");
        let stay = steps.iter().find(|step| step["kind"] == "stay" && step["server"] == "b");
        assert_figures(stay.unwrap(), &[("start_s", 0.01), ("work_s", 0.1), ("waiting_s", 0.0)]);
        let created = having(&scratch, "steps", "creator", &launch["launch"]);
        assert!(created.iter().any(|step| step["server"] == "a" && step["work_s"] == "0.03"));
    }
}

#[test]
fn text_stays_text_and_numbers_stay_numbers() {
    let scratch = simulated("--records");
    // No scenario can give a name an escape, but a folder may come from anywhere.
    scratch.write(
        "out/summary.json",
        scratch.read("out/summary.json").replace("short", "\\u001b[2J\\n=1"),
    );
    scratch.sojourn(&["export", "out", "--csv", "csv"]).expect(0);
    for table in ["workloads", "launches"] {
        assert_eq!(having(&scratch, table, "workload", &format!("'{ODD}")).len(), 1);
    }
    assert_eq!(rows(&scratch, "counters")[0]["counter"], "'@sum");
    assert_eq!(rows(&scratch, "events")[0]["event"], "'+1");
    assert_eq!(rows(&scratch, "values")[0]["mean"], "-2.5");
    assert_eq!(having(&scratch, "work", "work", "\\u{1b}[2J\\n=1").len(), 1);
}

#[test]
fn windows_have_a_row_each() {
    let scratch = exported("--set=analysis={duration='6s',window='2s'}");
    let windows = having(&scratch, "windows", "workload", "trip");
    assert_figures(
        &windows[0],
        &[("end_s", 2.0), ("round_trip_count", 2.0), ("throughput_per_s", 1.0)],
    );
    assert_figures(&windows[1], &[("end_s", 4.0), ("round_trip_mean_s", 0.16)]);
    assert_figures(&having(&scratch, "server_windows", "server", "b")[0], &[("utilization", 0.1)]);
}

#[test]
fn a_folder_without_records_gives_the_slowest_and_says_so() {
    let scratch = simulated("--set=workloads.trip.count=30");
    scratch.sojourn(&["export", "out", "--csv", "csv"]).expect(0).says("only the slowest");
    assert_eq!(rows(&scratch, "launches").len(), 20);
}

#[test]
fn an_export_replaces_only_an_earlier_export() {
    let scratch = simulated("");
    let export = |options: &[&str]| scratch.sojourn(&[&["export", "out"], options].concat());
    for _ in 0..2 {
        export(&["--csv", "csv", "--otlp", "new/traces.jsonl"]).expect(0);
    }
    scratch.write("csv/launches.csv", "time\n1\n");
    export(&["--csv", "csv"])
        .expect(2)
        .says("csv/launches.csv: it exists, and is no earlier export");
    assert_eq!(scratch.read("csv/launches.csv"), "time\n1\n");
    export(&["--otlp", "out/summary.json"]).expect(2).says("is no earlier export");
    export(&["--csv", "s.toml"]).expect(2).says("cannot write s.toml/run.csv");
    export(&["--otlp", "csv"]).expect(2).says("cannot write csv");
    export(&[]).expect(2).says("--csv");
    scratch.sojourn(&["export", "nowhere", "--csv", "more"]).expect(2).says("nowhere");
    assert!(!scratch.path("more").exists());
    if cfg!(target_os = "linux") {
        export(&["--otlp", "/dev/full"]).expect(1).says("it is incomplete");
    }
}
