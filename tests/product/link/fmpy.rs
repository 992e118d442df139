//! The same FMUs under FMPy, which is an independent implementation of FMI.

use std::path::Path;
use std::process::Command;

use super::{args, assert_near, oscillator, result};
use crate::support::{ROOT, finish, skip};

#[test]
fn single_and_coupled_fmus_give_its_results() {
    let tools = Path::new(ROOT).join("target/tools/python/bin");
    if !["fmpy", "pythonfmu", "pythonfmu3"].iter().all(|tool| tools.join(tool).exists()) {
        return skip("fmpy, pythonfmu and pythonfmu3, which .ci/run installs");
    }
    let (scratch, sources) = (oscillator(), Path::new(ROOT).join("tests/product/link"));
    let path = format!("{}:{}", tools.display(), std::env::var("PATH").unwrap());
    let tool = |name: &str| {
        let mut command = Command::new(tools.join(name));
        command.current_dir(scratch.path("")).env("PYTHONDONTWRITEBYTECODE", "1");
        command
    };
    for (builder, source) in [("pythonfmu", "python_2.py"), ("pythonfmu3", "python_3.py")] {
        finish(tool(builder).args(["build", "-f"]).arg(sources.join(source))).expect(0);
    }
    let [python_2, python_3, c_2, c_3] = ["Python2.fmu", "Python3.fmu", "p.fmu", "q.fmu"];
    let singles = [python_2, python_3, c_2, c_3].map(|file| vec![file]);
    let pairs = [[python_2, python_3], [c_2, python_3], [python_2, c_3]].map(Vec::from);
    for files in singles.iter().chain(&pairs) {
        finish(tool("python").arg(sources.join("with_fmpy.py")).args(files)).expect(0);
        let expected: Vec<Vec<f64>> = serde_json::from_str(&scratch.read("fmpy.json")).unwrap();
        let mut command = scratch.command(&["sim", "s.toml", "--json", "--out", "out"]);
        command.args(["--unset", "stationary.p.args.parameters", "--set", &args("step='10 ms'")]);
        for (name, file) in ["p", "q"].iter().zip(files) {
            command.args(["--set", &format!("stationary.{name}.args.file='{file}'")]);
        }
        if files.len() == 1 {
            command.args(["--set", "stationary.p.args.parameters.u=0.5"]);
            command.args(["--set", &args("simulators=['p@east'],connections=[],record=['p.x']")]);
        }
        let run = scratch.read_run(finish(command.env("PATH", &path))).expect(0);
        assert_eq!(expected.len(), files.len());
        for (name, series) in ["p.x", "q.x"].into_iter().zip(expected) {
            assert!(series[100].abs() > 0.01, "{files:?}");
            assert_near(&result(&run)["values"][name], series);
        }
    }
}
