//! Prediction intervals. A simulation with known values stands for the live system.

use scenario::{Scenario, Uncertainty};
use serde_json::{Value, json};

use crate::support::{Ran, Scratch};

/// An M/M/1 queue at half its capacity.
const QUEUE: &str = r#"
    durability = "memory"
    servers.db = {}
    stationary.store = { agent = "tour:Service", on = "db", args.work = "query", instances = "cpus" }
    work.query.time = { mean = "10 ms" }
    workloads.queries = { to = "store", home = "db", arrivals.rate = "50/s", count = 200 }
"#;

impl Scratch {
    /// Runs a command whose arguments have no spaces.
    pub fn line(&self, line: &str) -> Ran {
        self.sojourn(&Vec::from_iter(line.split_whitespace()))
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        let ran = self.line(&format!("{line} --json"));
        ran.stdout.parse().unwrap_or_else(|_| panic!("{ran}"))
    }
}

/// The queue with a model whose mean has this relative error.
fn with_error(error: f64, more: &str) -> Scratch {
    let scratch = Scratch::with(&format!("{QUEUE}{more}"));
    let means = format!("[{{ mean = '10 ms', error = {error}, freedom = 1000 }}]");
    scratch.write(
        "m.toml",
        format!("[calibration]\nservers = 1\nuncertainty = {{ runs = 1, work.query = {means} }}"),
    );
    scratch
}

fn uncertainty(scratch: &Scratch) -> Uncertainty {
    let files = ["s.toml", "m.toml"].map(|file| scratch.path(file));
    Scenario::load(&files, &[]).unwrap().calibration.unwrap().uncertainty.unwrap()
}

#[track_caller]
fn mean_interval(summary: &Value) -> [f64; 2] {
    let interval = &summary["prediction"]["workloads"]["queries"]["round_trip_s"]["mean"];
    [interval[0].as_f64().unwrap(), interval[1].as_f64().unwrap_or(f64::INFINITY)]
}

/// Of 40 intervals at 90%, fewer than 31 hold their run with a chance of 0.5%.
#[test]
fn intervals_from_few_samples_hold_nine_runs_in_ten() {
    let runs: u32 = std::env::var("SOJOURN_RUNS").map_or(40, |runs| runs.parse().unwrap());
    let (scratch, mut held, mut variances) = (Scratch::with(QUEUE), [0, 0], 0.0);
    for seed in 1..=runs {
        let light = "--set workloads.queries={count=48,arrivals.rate='20/s'}";
        scratch.line(&format!("sim s.toml --records --out light --seed {seed} {light}")).expect(0);
        scratch
            .line("calibrate light --out m.toml")
            .expect(0)
            .prints("Drift between runs: unknown");
        variances += uncertainty(&scratch).work[0].1[0].error.powi(2);
        let predicted = scratch.json(&format!("sim s.toml m.toml --seed {seed}"));
        let truth = scratch.json(&format!("sim s.toml --seed {}", seed + 1_000_000));
        for (figure, held) in ["mean", "p95"].into_iter().zip(&mut held) {
            let interval = &predicted["prediction"]["total"]["round_trip_s"][figure];
            let value = truth["total"]["round_trip_s"][figure].as_f64();
            let is_under = interval[1].is_null() || value <= interval[1].as_f64();
            *held += u32::from(interval[0].as_f64() <= value && is_under);
        }
    }
    println!("of {runs} intervals, {held:?} held the mean and the p95");
    assert!(held.iter().all(|held| 40 * held >= 31 * runs), "{held:?}");
    // The mean of n exponential times has the relative variance 1/n.
    assert!((variances / f64::from(runs) * 48.0 - 1.0).abs() < 0.25, "{variances}");
}

/// The round trip S / (1 − ρ) has 1 / (1 − ρ) times the relative error of S. The mean of n round
/// trips has the relative variance (1 + ρ)² / (1 − ρ)² / n.
#[test]
fn the_width_is_that_of_the_delta_method() {
    let line = "sim s.toml m.toml --set analysis.draws=119 --set workloads.queries.count=600";
    let [low, high] = mean_interval(&with_error(0.08, "").json(line));
    let expected = 2.0 * 1.645 * ((0.08_f64 / 0.5).powi(2) + 9.0 / 600.0).sqrt();
    assert!(((high / low).ln() / expected - 1.0).abs() < 0.2, "{low} to {high}");
    assert!(low < 0.02 && 0.02 < high);
}

/// The logarithms of the five times have the standard deviation 0.1. With four degrees of freedom,
/// Student's t is 2.132 at 95%.
#[test]
fn drift_between_runs_widens_the_interval_by_students_t() {
    let scratch = Scratch::with(&QUEUE.replace("\"50/s\"", "\"1/s\", arrivals.cov = 0"));
    for (run, step) in [-0.1_f64, -0.1, 0.0, 0.1, 0.1].into_iter().enumerate() {
        let time = format!("--set work.query.time={}ms", 10.0 * step.exp());
        scratch.line(&format!("sim s.toml --records --out {run} --seed 1{run} {time}")).expect(0);
    }
    scratch.line("calibrate 0 1 2 3 4 --out m.toml").expect(0).prints("varies by 10.0% (5 runs)");
    let summary = scratch.json("sim s.toml m.toml --set analysis.draws=99");
    let [low, high] = mean_interval(&summary);
    let expected = 2.0 * 2.132 * 0.1 * 1.2_f64.sqrt();
    assert!(((high / low).ln() / expected - 1.0).abs() < 0.1, "{low} to {high}");
    assert_eq!(summary["prediction"]["notes"], json!([]));
}

/// The busy speed is 1 + 0.5 (1 ± 1.645 × 0.2), and a launch meets an idle machine for only 1 ms.
#[test]
fn the_error_of_a_speed_up_widens_the_interval_unless_the_speed_is_stated() {
    let machine = "machines.box = { cores = 1, speed_after = { busy = 1.5, busy_at = 0.02 } }";
    let scratch = with_error(0.0, machine);
    let line = "sim s.toml m.toml --set servers.db.machine=box --set work.query.time=5s \
        --set workloads.queries={count=1} --set analysis.draws=99 \
        --set calibration.uncertainty.slopes=[{last=1.5,error=0.2,freedom=1000}]";
    let speeds = mean_interval(&scratch.json(line)).map(|time| 5.0 / time);
    assert!((speeds[0] - 1.6645).abs() < 0.01 && (speeds[1] - 1.3355).abs() < 0.01, "{speeds:?}");
    let [low, high] =
        mean_interval(&scratch.json(&format!("{line} --set machines.box.speed_after.busy=2")));
    assert!(low == high && (low - 2.5).abs() < 0.01, "{low} to {high}");
}

/// Half of the time the server is at 150% of its capacity, for five seconds on end.
#[test]
fn a_server_without_a_machine_drifts_within_a_run() {
    let scratch = with_error(0.0, "analysis.draws = 19");
    let line = "sim s.toml m.toml --set workloads.queries.arrivals={rate='90/s',cov=0} --set work.query.time.cov=0";
    assert!(mean_interval(&scratch.json(line))[1] < 0.0101);
    let drift = "--set calibration.uncertainty.speed={within_runs=0.67,lasts='5s'}";
    assert!(mean_interval(&scratch.json(&format!("{line} {drift}")))[1] > 0.4);
}

#[test]
fn the_prediction_is_repeatable_changes_no_figure_and_is_shown() {
    let scratch =
        with_error(0.1, "objectives.quick = { metric = 'round_trip.p50', at_most = '1 s' }");
    let mut with = scratch.json("sim s.toml m.toml --jobs 1");
    let ran = scratch.line("sim s.toml m.toml --out out");
    ran.expect(0).prints("prediction intervals (90%)").prints("within the limit");
    ran.prints("drift between runs is unknown");
    assert_eq!(scratch.read("out/summary.json").parse::<Value>().unwrap(), with);
    scratch.line("report out").expect(0);
    assert!(scratch.read("out/report.html").contains("The prediction interval for a live run is"));
    let prediction = with.as_object_mut().unwrap().remove("prediction").unwrap();
    assert_eq!(prediction["objectives"]["quick"], prediction["total"]["round_trip_s"]["p50"]);
    assert_eq!(with, scratch.json("sim s.toml m.toml --set analysis.draws=0"));
    let old = scratch.line("sim s.toml m.toml --unset calibration.uncertainty");
    old.expect(0).says("Calibrate again");
}

#[test]
fn a_stated_time_has_no_error_and_an_overload_has_no_upper_bound() {
    let scratch = with_error(0.5, "analysis.draws = 19");
    let line = "sim s.toml m.toml --set workloads.queries.count=1000";
    scratch.line(line).expect(0).prints("to unbounded").prints("cannot keep up with its load");
    let exact = "--set work.query.time=9ms --set workloads.queries.arrivals.cov=0";
    let stated = scratch.json(&format!("sim s.toml m.toml {exact}"));
    assert!(mean_interval(&stated).iter().all(|end| (end - 0.009).abs() < 1e-9), "{stated}");
    assert!(stated["prediction"]["notes"].to_string().contains("count as exact"));
}

/// With the speed 1, 1.5 or 3, theory gives a mean of 20, 10 or 4 ms. From 16 samples the service
/// time may be 50% longer, which gives 20 ms at the speed 1.5, and 6.7 ms at 3.
#[test]
fn a_model_from_few_samples_needs_a_bigger_machine() {
    let scratch = Scratch::with(&format!(
        "{QUEUE}objectives.quick = {{ metric = 'round_trip.mean', at_most = '14 ms' }}\n\
         choices.machine = {{ key = 'servers.db.speed', values = [1, 1.5, 3], costs = [1, 2, 4] }}\n"
    ));
    let plan = |samples: u32, options: &str| {
        // The times come in turn, so their mean is 10 ms however many there are.
        let times = "work.query.time={samples=['1ms','19ms','19ms','1ms'],order='listed'}";
        let load = format!("workloads.queries.count={samples}");
        scratch.line(&format!("sim s.toml --records --out light --set {times} --set {load}"));
        scratch.line("calibrate light --out m.toml").expect(0);
        scratch.line(&format!("plan s.toml m.toml --set workloads.queries.count=400 {options}"))
    };
    plan(2000, "--no-margins").expect(0).prints("costs 2:");
    let few = plan(16, "--no-margins --out plan");
    few.expect(0).prints("costs 4:").prints("Prediction interval").prints("prediction interval");
    let answer: Value = scratch.read("plan/plan.json").parse().unwrap();
    let interval = &answer["best"]["objectives"]["quick"]["prediction"];
    assert!(interval[1].as_f64().unwrap() <= 0.014, "{interval}");
    assert_eq!(answer["best"]["summary"]["prediction"]["objectives"]["quick"], *interval);
    scratch.line("report plan").expect(0);
    assert!(scratch.read("plan/report.html").contains("Prediction interval"));
    plan(16, "--no-margins --set analysis.draws=0").expect(0).prints("costs 2:");
}

/// The mean is 14 ms at 28.6 launches a second, but not in 19 of 20 runs of an uncertain model.
#[test]
fn the_highest_load_is_decided_by_the_interval() {
    let scratch =
        with_error(0.05, "objectives.quick = { metric = 'round_trip.mean', at_most = '14 ms' }");
    let line = "plan s.toml m.toml --set workloads.queries={count=150,arrivals.rate='2/s'} --set analysis.draws=19";
    let load = &scratch.json(line)["highest_load"];
    assert!(load["workloads"]["queries"]["rate_per_s"].as_f64().unwrap() < 22.0, "{load}");
    assert!(load["beyond"]["reason"].to_string().contains("prediction interval"), "{load}");
}
