//! `link:Coupler` with FMUs. The model of each is `dx/dt = a x + b u`, solved exactly.

mod fmpy;
mod fmus;

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{ROOT, Run, Scratch, build, on_both_backends};
use fmus::{TYPES_2, TYPES_3, description, entries, pack};

/// With these parameters, `p.x` is the cosine of the time, and `q.x` its sine.
const OSCILLATOR: &str = r#"
    servers = { home = {}, east.dir = ".", west.dir = "." }
    work.step.time = "1 ms"
    [stationary]
    p = { agent = "link:Fmu", on = "east", args = { file = "p.fmu", parameters = { x = 1, b = -1 } } }
    q = { agent = "link:Fmu", on = "west", args.file = "q.fmu" }
    [workloads.study]
    agent = "link:Coupler"
    home = "home"
    arrivals.users = 1
    count = 1
    [workloads.study.args]
    simulators = ["p@east", "q@west"]
    connections = [{ from = "p.x", to = "q.u" }, { from = "q.x", to = "p.u" }]
    step = "100 ms"
    until = "1 s"
    record = ["p.x", "q.x"]
"#;

/// The values of `trouble` in `model.c`.
const CRASHES: u8 = 1;
const HANGS: u8 = 2;
const FAILS: u8 = 3;
const ENDS: u8 = 4;
const JUMPS: u8 = 5;

fn with_fmus(p: &str, q: &str) -> Scratch {
    let scratch = Scratch::with(OSCILLATOR);
    scratch.write("p.fmu", pack(entries(p)));
    scratch.write("q.fmu", pack(entries(q)));
    scratch
}

/// One FMU of each version.
fn oscillator() -> Scratch {
    with_fmus(&description(2), &description(3))
}

fn args(table: &str) -> String {
    format!("workloads.study.args={{{table}}}")
}

fn parameters(simulator: &str, table: &str) -> String {
    format!("stationary.{simulator}.args.parameters={{{table}}}")
}

fn result(run: &Run) -> &Value {
    &run.line("study")["result"]
}

#[track_caller]
fn assert_near(found: &Value, expected: impl IntoIterator<Item = f64>) {
    let found: Vec<f64> = serde_json::from_value(found.clone()).unwrap();
    let expected = Vec::from_iter(expected);
    let is_near = found.iter().zip(&expected).all(|(one, other)| (one - other).abs() < 1e-12);
    assert!(is_near && found.len() == expected.len(), "{found:?} are not {expected:?}");
}

/// Under Jacobi, each step multiplies `p + i q` by `1 + i h`.
fn jacobi_steps_all_at_once_wherever_the_coupler_is(mode: &str) {
    let scratch = oscillator();
    // The result's way home counts as a move.
    for (place, moves) in [("", 2.0), ("place='home'", 0.0), ("place='west'", 2.0)] {
        let run = scratch.run(mode, &[&args(place)]).expect(0);
        let power = |n: i32| (1.01f64.sqrt().powi(n), f64::from(n) * 0.1f64.atan());
        let all = (0..=10).map(power);
        assert_near(&result(&run)["time"], (0..=10).map(|n| f64::from(n) / 10.0));
        assert_near(&result(&run)["values"]["p.x"], all.clone().map(|(r, angle)| r * angle.cos()));
        assert_near(&result(&run)["values"]["q.x"], all.map(|(r, angle)| r * angle.sin()));
        run.assert_is("total.migrations", moves);
    }
}

fn an_fmu_that_breaks_fails_its_study_and_the_server_goes_on(mode: &str) {
    let other = "workloads.other={agent='link:Coupler',home='home',arrivals.users=1,count=1,\
                 args={simulators=['q@west'],step='100 ms',until='300 ms'}}";
    for (trouble, why) in [
        (CRASHES, "its process has crashed (signal: 6"),
        (HANGS, "it has not answered in 2s"),
        (FAILS, "fmi3DoStep returned Error; it logged \"the tank has burst\""),
    ] {
        let troubled = parameters("q", &format!("trouble={trouble},at=0.45"));
        let timeout =
            format!("stationary.q.args.timeout='{} s'", if trouble == HANGS { 2 } else { 60 });
        let settings = [&troubled, &timeout, other];
        // On a busy machine, the short time-out could also end the other study.
        let run =
            oscillator().run(mode, &settings[..if trouble == HANGS { 2 } else { 3 }]).expect(1);
        let error = run.error("study");
        assert!(error.contains("q@west") && error.contains(why), "{error}");
        if trouble != HANGS {
            assert_near(&run.line("other")["result"]["time"], [0.0, 0.1, 0.2, 0.3]);
        }
    }
}

on_both_backends! {
    jacobi_steps_all_at_once_wherever_the_coupler_is,
    an_fmu_that_breaks_fails_its_study_and_the_server_goes_on,
}

#[test]
fn gauss_seidel_gives_each_the_new_outputs_of_those_before_it() {
    let run = oscillator().run("sim", &[&args("method='gauss-seidel',until='250 ms'")]).expect(0);
    assert_near(&result(&run)["time"], [0.0, 0.1, 0.2, 0.25]);
    assert_near(&result(&run)["values"]["p.x"], [1.0, 1.0, 0.99, 0.98005]);
    assert_near(&result(&run)["values"]["q.x"], [0.0, 0.1, 0.199, 0.199 + 0.05 * 0.98005]);
}

#[test]
fn a_simulator_in_rust_takes_the_place_of_an_fmu() {
    let library = build("tests/agents/simulators", "simulators.so", &[]);
    let scenario = OSCILLATOR.replace(
        r#""link:Fmu", on = "west", args.file = "q.fmu""#,
        r#""simulators:Integrator", on = "west", args.x = 2"#,
    );
    let scratch = oscillator();
    scratch.write("s.toml", scenario);
    let settings = [&format!("libraries.simulators={library:?}")[..], &args("until='200 ms'")];
    let run = scratch.run("sim", &settings).expect(0);
    assert_near(&result(&run)["values"]["p.x"], [1.0, 0.8, 0.59]);
    assert_near(&result(&run)["values"]["q.x"], [2.0, 2.1, 2.18]);
}

#[test]
fn the_error_halves_with_the_step() {
    let [long, middle, short] = [20, 10, 5].map(|ms| {
        let run = oscillator().run("sim", &[&args(&format!("step='{ms} ms'"))]).expect(0);
        result(&run)["values"]["q.x"][1000 / ms].as_f64().unwrap() - 1f64.sin()
    });
    assert!(
        [long / middle, middle / short].iter().all(|it| (it - 2.0).abs() < 0.02),
        "{long} {short}"
    );
}

#[test]
fn a_simulation_gives_the_time_of_each_placement() {
    // Both simulators are on one server with one CPU, 5 ms from home.
    let shared = ["network.latency='5 ms'", "stationary.q.on='east'", "durability=memory"];
    let trip = |place: &str| {
        let args = args(&format!("simulators=['p@east','q@east'],{place}"));
        oscillator().run("sim", &[&shared[..], &[&args]].concat()).expect(0).round_trips()[0]
    };
    // To open, to start and to close take a round trip each. Left to itself, it moves after two steps.
    let trips = ["place='home'", "place='east'", ""].map(trip);
    assert_near(&json!(trips), [13.0, 1.0, 5.0].map(|trips| 10.0 * 0.002 + trips * 0.01));
}

#[test]
fn every_type_is_set_passed_on_and_read() {
    let values = json!({
        "Real": 0.1, "Integer": -7, "Float32": 0.5, "Float64": 1e300, "Int8": -128, "UInt8": 255,
        "Int16": -32768, "UInt16": 65535, "Int32": i32::MIN, "UInt32": u32::MAX, "Int64": i64::MIN,
        "UInt64": i64::MAX, "Boolean": true, "String": "é \"quoted\"", "Binary": "00ff10",
        "array": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0],
    });
    for (version, types) in [(2, TYPES_2.to_vec()), (3, [&TYPES_3[..], &["array"]].concat())] {
        let each = |item: &dyn Fn(&str) -> String| {
            Vec::from_iter(types.iter().map(|it| item(it))).join(",")
        };
        let length = if version == 3 { "length=3" } else { "a=0" };
        let settings = [
            parameters("p", &format!("{length},{}", each(&|of| format!("in_{of}={}", values[of])))),
            parameters("q", length),
            args(&format!(
                "until='100 ms',connections=[{}],record=['q.resource',{}]",
                each(&|of| format!("{{from='p.out_{of}',to='q.in_{of}'}}")),
                each(&|of| format!("'q.out_{of}'")),
            )),
        ];
        let scratch = with_fmus(&description(version), &description(version));
        let run = scratch.run("sim", &settings.each_ref().map(String::as_str)).expect(0);
        for of in types {
            assert_eq!(result(&run)["values"][format!("q.out_{of}")][1], values[of], "{of}");
        }
        assert_near(&result(&run)["values"]["q.resource"], [42.5, 42.5]);
    }
}

#[test]
fn an_event_is_delivered_at_its_own_time_unless_its_partner_has_passed_it_for_good() {
    let jumps = parameters("q", &format!("b=0,trouble={JUMPS},at=0.125"));
    let cannot_go_back = description(2).replace("canGetAndSetFMUstate=\"true\"", "");
    let fixed_step = description(2).replace("canHandleVariableCommunicationStepSize=\"true\"", "");
    let source_first = "'gauss-seidel',simulators=['q@west','p@east']";
    for (method, p, delivered) in [
        (source_first, description(2), 0.125),
        ("'jacobi',events=false", description(2), 0.2),
        ("'jacobi'", cannot_go_back.clone(), 0.125),
        ("'jacobi'", description(2), 0.125),
        ("'jacobi'", description(3), 0.125),
        ("'jacobi'", fixed_step, 0.2),
        ("'gauss-seidel'", description(2), 0.125),
        ("'gauss-seidel'", cannot_go_back, 0.2),
    ] {
        let settings = [&*jumps, &args(&format!("method={method},until='300 ms'"))];
        let run = with_fmus(&p, &description(3)).run("sim", &settings).expect(0);
        let expected = [0.0, 0.1, 0.2, 0.3].map(|time: f64| 1.0 - (time - delivered).max(0.0));
        assert_near(&result(&run)["values"]["p.x"], expected);
    }
}

#[test]
fn a_model_may_end_the_study() {
    for (name, address) in [("p", "p@east"), ("q", "q@west")] {
        let ends = parameters(name, &format!("x=1,a=-2,trouble={ENDS},at=0.25"));
        let alone = args(&format!("simulators=['{address}'],connections=[],record=['{name}.x']"));
        let run = oscillator().run("sim", &[&ends, &alone]).expect(0);
        let times = [0.0, 0.1, 0.2, 0.25];
        assert_near(&result(&run)["time"], times);
        assert_near(
            &result(&run)["values"][format!("{name}.x")],
            times.map(|it| (-2.0 * it).exp()),
        );
        assert_eq!(result(&run)["ended_by"], address);
    }
}

#[test]
fn a_model_that_has_ended_goes_back_for_an_earlier_event() {
    let ends = parameters("p", &format!("trouble={ENDS},at=0.25"));
    let jumps = parameters("q", &format!("b=0,trouble={JUMPS},at=0.225"));
    let run = oscillator().run("sim", &[&ends, &jumps, &args("step='250 ms'")]).expect(0);
    assert_near(&result(&run)["values"]["p.x"], [1.0, 0.975]);
}

#[test]
fn a_description_gives_the_same_result_however_it_is_saved() {
    let text = description(3).replace(" name=\"resource\"", " name=\"größe\"");
    let latin_1 = text.replace("UTF-8", "ISO-8859-1").chars().map(|it| it as u8).collect();
    let utf_16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let with_doctype = text.replace("?>", "?>\r\n<!DOCTYPE fmiModelDescription>").into_bytes();
    for bytes in [format!("\u{feff}{text}").into_bytes(), latin_1, utf_16, with_doctype] {
        let (scratch, mut entries) = (oscillator(), entries(&text));
        entries[0].1 = bytes;
        scratch.write("q.fmu", pack(entries));
        let run = scratch.run("sim", &[&args("record=['q.größe']")]).expect(0);
        assert_near(&result(&run)["values"]["q.größe"], [42.5; 11]);
        run.ran.says("this is no part of the results");
    }
}

#[test]
fn an_fmu_that_hangs_leaves_nothing_behind_a_killed_server() {
    let (scratch, hangs) = (oscillator(), parameters("q", &format!("trouble={HANGS}")));
    let folder = scratch.path("temporary");
    std::fs::create_dir(&folder).unwrap();
    let mut command = scratch.command(&["sim", "s.toml", "--set", &hangs]);
    let mut child = command.env("TMPDIR", &folder).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.by_ref().filter(|it| it.contains("no part of")).take(2).count(), 2);
    child.kill().unwrap();
    child.wait().unwrap();
    // The pipe is closed when the last of the FMUs' processes has ended.
    assert_eq!(Vec::from_iter(lines.filter(|line| line.contains("error"))), [""; 0]);
    let mut left = folder.read_dir().unwrap().flatten();
    assert!(!left.any(|entry| entry.file_name().to_string_lossy().contains("fmu")));
}

#[test]
fn a_simulator_whose_server_has_crashed_is_not_started_from_zero() {
    let crash = "faults.a={kind='crash',server='east',at='5500 us',lasts='1 s'}";
    let run = oscillator().run("sim", &[crash, &args("place='home'")]).expect(1);
    let error = run.error("study");
    assert!(
        error.contains("p@east has failed in its step from 0.5 s: it has lost this study's state"),
        "{error}"
    );
}

#[test]
fn a_wrong_study_fails_before_its_first_step() {
    let connect =
        |from: &str, to: &str| args(&format!("connections=[{{from='{from}',to='{to}'}}]"));
    let scratch = with_fmus(
        &description(3).replace("name=\"in_Float64\"", "unit=\"km\" name=\"in_Float64\""),
        &description(3),
    );
    for (setting, why) in [
        (connect("p.y", "q.u"), "there is no variable \"p.y\""),
        (connect("p.u", "q.u"), "\"p.u\" is no output"),
        (connect("p.x", "q.a"), "\"q.a\" is no input"),
        (connect("p.x", "q.in_Int8"), "the first is a real number, and the second an integer"),
        (connect("p.x", "q.in_array"), "their dimensions are [] and [2, 2]"),
        (connect("q.x", "p.in_Float64"), "their units are \"m\" and \"km\""),
        (args("connections=[{from='p.x',to='q.u'},{from='q.x',to='q.u'}]"), "an input takes one"),
        (args("connections=[],until='1000 h'"), "the most is 500000"),
        (parameters("q", "troubel=1"), "\"trouble\""),
        (parameters("q", "in_array=[[1],[2],[3],[4]]"), "its dimensions must be [2, 2]"),
        (parameters("q", "in_Float32=1e300"), "does not fit the type Float32"),
        (parameters("q", "in_Int8=128"), "does not fit the type Int8"),
        (parameters("q", "resource=1"), "cannot be set"),
        (parameters("q", "a='two'"), "\"two\" is not a real number"),
        ("stationary.q.args.file='r.fmu'".to_owned(), "cannot open \"r.fmu\""),
    ] {
        let run = scratch.run("sim", &[&setting]).expect(1);
        assert!(run.error("study").contains(why), "{}", run.error("study"));
    }
    for (setting, why) in [
        (connect("r.x", "q.u"), "none of the `simulators`"),
        (args("step='0 s'"), "longer than 0"),
        ("stationary.q.args.file='../q.fmu'".to_owned(), "inside its server's `dir`"),
    ] {
        scratch.sojourn(&["sim", "s.toml", "--set", &setting]).expect(2).says(why);
    }
}

#[test]
fn a_file_that_is_no_fmu_for_this_server_says_so() {
    let (scratch, whole) = (oscillator(), description(3));
    let renamed = |index: usize, name: &str| {
        let mut entries = entries(&whole);
        entries[index].0 = name.to_owned();
        pack(entries)
    };
    let outside = scratch.path("outside.txt");
    for (file, why) in [
        (b"text".to_vec(), "no ZIP archive"),
        (renamed(0, "model/modelDescription.xml"), "no modelDescription.xml at its top"),
        (
            renamed(1, "binaries/x86_64-windows/model.dll"),
            "for another platform: it has [\"x86_64-windows\"]",
        ),
        (renamed(2, "../outside.txt"), "outside its folder"),
        (renamed(2, outside.to_str().unwrap()), "outside its folder"),
        (pack(entries(&whole.replace("CoSimulation", "ModelExchange"))), "only for model exchange"),
        (pack(entries(&whole.replace("\"3.0\"", "\"1.0\""))), "export it for FMI 2.0 or 3.0"),
        (
            pack(entries(&whole.replace("valueReference=\"1\"", "valueReference=\"u\""))),
            "in line 11",
        ),
    ] {
        scratch.write("q.fmu", file);
        let run = scratch.run("sim", &[]).expect(1);
        assert!(run.error("study").contains(why), "{}", run.error("study"));
    }
    assert!(!outside.exists());
}

#[test]
fn the_manuals_scenario_runs() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/reference/link.md")).unwrap();
    let (_, rest) = page.split_once("```toml file=study.toml\n").unwrap();
    let scratch = Scratch::with(rest.split_once("```").unwrap().0);
    for (file, names) in
        [("tank.fmu", ["level", "inflow", "area"]), ("valve.fmu", ["flow", "level", "a"])]
    {
        let rename = |text: String, (old, new): (&str, &str)| {
            text.replace(&format!(" name=\"{old}\""), &format!(" name=\"{new}\""))
        };
        let description = ["x", "u", "a"].into_iter().zip(names).fold(description(3), rename);
        scratch.write(file, pack(entries(&description)));
    }
    let run = scratch.run("sim", &[]).expect(0);
    assert_near(&result(&run)["values"]["tank.level"], [0.0; 201]);
}
