//! Makes FMUs of `model.c`.

use std::env::consts::{ARCH, DLL_EXTENSION};
use std::io::{Cursor, Write};
use std::process::Command;
use std::sync::LazyLock;

use zip::write::SimpleFileOptions;

use crate::support::{ROOT, Scratch, finish};

static LIBRARY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let (scratch, source) = (Scratch::new(), format!("{ROOT}/tests/product/link/model.c"));
    let mut compile = Command::new("cc");
    finish(compile.args(["-shared", "-fPIC", &source, "-lm", "-o"]).arg(scratch.path("model")))
        .expect(0);
    std::fs::read(scratch.path("model")).unwrap()
});

pub const TYPES_2: [&str; 4] = ["Real", "Integer", "Boolean", "String"];
pub const TYPES_3: [&str; 13] = [
    "Float32", "Float64", "Int8", "UInt8", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64",
    "Boolean", "String", "Binary",
];

/// Beside the model's own variables, it has `in_TYPE` and `out_TYPE` for each type. For FMI 3 it
/// also has `in_array` and `out_array`, of 2 by `length` numbers.
pub fn description(version: u8) -> String {
    let variable = |name: &str, reference: usize, causality: &str, of: &str, more: &str| {
        let head = format!(r#"name="{name}" valueReference="{reference}" causality="{causality}""#);
        let variability = match (causality, of) {
            ("parameter" | "structuralParameter", _) => "fixed",
            (_, "Real" | "Float32" | "Float64") => "continuous",
            _ => "discrete",
        };
        let head = format!(r#"{head} variability="{variability}""#);
        match version {
            2 => format!("<ScalarVariable {head}><{of} {more}/></ScalarVariable>\n"),
            _ => format!("<{of} {head} {more}/>\n"),
        }
    };
    let (real, types) =
        if version == 2 { ("Real", &TYPES_2[..]) } else { ("Float64", &TYPES_3[..]) };
    let mut variables = variable("x", 0, "output", real, r#"start="0" unit="m""#)
        + &variable("u", 1, "input", real, r#"start="0" unit="metre""#)
        + &variable("resource", 7, "local", real, "");
    for (name, reference) in ["a", "b", "at", "trouble"].into_iter().zip(2..) {
        variables += &variable(name, reference, "parameter", real, r#"start="0""#);
    }
    for (of, reference) in types.iter().zip((100..).step_by(2)) {
        variables += &variable(&format!("in_{of}"), reference, "input", of, "");
        variables += &variable(&format!("out_{of}"), reference + 1, "output", of, "");
    }
    if version == 3 {
        variables += &variable("length", 6, "structuralParameter", "UInt64", r#"start="2""#);
        let dimensions = r#"><Dimension start="2"/><Dimension valueReference="6"/></Float64>"#;
        variables += &variable("in_array", 130, "input", real, "").replace("/>", dimensions);
        variables += &variable("out_array", 131, "output", real, "").replace("/>", dimensions);
    }
    let (token, abilities) = match version {
        2 => ("guid", r#"canGetAndSetFMUstate="true""#),
        _ => (
            "instantiationToken",
            r#"canGetAndSetFMUState="true" mightReturnEarlyFromDoStep="true""#,
        ),
    };
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="{version}.0" modelName="model" {token}="{{test}}">
<CoSimulation modelIdentifier="model" canHandleVariableCommunicationStepSize="true" {abilities}/>
<UnitDefinitions>
<Unit name="m"><BaseUnit m="1"/></Unit>
<Unit name="metre"><BaseUnit m="1"/></Unit>
<Unit name="km"><BaseUnit m="1" factor="1000"/></Unit>
</UnitDefinitions>
<ModelVariables>
{variables}</ModelVariables>
<ModelStructure/>
</fmiModelDescription>"#
    )
}

/// The entries of an FMU with this description.
pub fn entries(description: &str) -> Vec<(String, Vec<u8>)> {
    let system = if cfg!(target_os = "macos") { "darwin" } else { "linux" };
    let platform = match description.contains("guid=") && ARCH == "x86_64" {
        true => format!("{system}64"),
        false => format!("{ARCH}-{system}"),
    };
    vec![
        ("modelDescription.xml".to_owned(), description.into()),
        (format!("binaries/{platform}/model.{DLL_EXTENSION}"), LIBRARY.clone()),
        ("resources/number.txt".to_owned(), b"42.5".into()),
    ]
}

pub fn pack(entries: Vec<(String, Vec<u8>)>) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(vec![]));
    for (name, bytes) in entries {
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(&bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}
