//! Builds the example libraries and lists the source of the crates that users get, so that all travel inside
//! the binary. Cargo hands a `cdylib` to no other crate, so this runs Cargo again.

use std::env;
use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

const EXAMPLES: [&str; 5] = ["tour", "search", "exec", "flow", "link"];
/// The crates that `sojourn new` copies: the name of each one's list of files, and its folder.
const CRATES: [(&str, &str); 4] = [
    ("AGENT_API", "agent-api"),
    ("DEVS", "modelling/devs"),
    ("TESTKIT", "tools/testkit"),
    ("PLATFORM", "platform"),
];

fn main() -> Result<(), Box<dyn Error>> {
    let root = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?).join("../..");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    for input in [
        "agent-api",
        "modelling/devs/Cargo.toml",
        "modelling/devs/src",
        "platform/Cargo.toml",
        "platform/src",
        "tools/testkit/Cargo.toml",
        "tools/testkit/src",
        "agents/tour",
        "agents/search",
        "agents/exec",
        "agents/flow",
        "agents/link",
        "modelling/cosim",
        "Cargo.toml",
        "Cargo.lock",
    ] {
        println!("cargo::rerun-if-changed={}", root.join(input).display());
    }
    let built = build_examples(&root, &out)?;

    let mut code = String::from("const EXAMPLES: &[(&str, &[u8])] = &[\n");
    let suffix = if env::var("CARGO_CFG_TARGET_VENDOR")? == "apple" { "dylib" } else { "so" };
    for name in EXAMPLES {
        let file = format!("lib{name}.{suffix}");
        std::fs::copy(built.join(&file), out.join(&file))?;
        writeln!(code, "({name:?}, include_bytes!({:?})),", out.join(file))?;
    }
    for (list, name) in CRATES {
        writeln!(code, "];\nconst {list}: &[(&str, &str)] = &[")?;
        let folder = root.join(name);
        let mut files = files_under(&folder.join("src"))?;
        files.insert(0, folder.join("Cargo.toml"));
        // `cargo fmt --all` follows `platform` to this module of its tests.
        files.extend((name == "platform").then(|| folder.join("tests/layout/check.rs")));
        for file in files {
            writeln!(code, "({:?}, include_str!({file:?})),", file.strip_prefix(&folder)?)?;
        }
    }
    Ok(std::fs::write(out.join("embedded.rs"), code + "];\n")?)
}

/// Returns the folder that holds the libraries.
fn build_examples(root: &Path, out: &Path) -> Result<PathBuf, Box<dyn Error>> {
    // The Cargo that runs this script holds the lock on its own target folder. Builds of several
    // profiles may name one to share.
    let folder = env::var_os("SOJOURN_EXAMPLES_TARGET").map_or(out.join("target"), PathBuf::from);
    let target = env::var("TARGET")?;
    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.current_dir(root).args(["build", "--locked", "--profile", "agent", "--target", &target]);
    cargo.arg("--target-dir").arg(&folder).env("CARGO_BUILD_BUILD_DIR", &folder);
    cargo.args(EXAMPLES.iter().flat_map(|name| ["--package", name]));
    // Under clippy or a coverage tool, these would check or instrument instead of building.
    for variable in ["RUSTC_WRAPPER", "RUSTC_WORKSPACE_WRAPPER"] {
        cargo.env_remove(variable);
    }
    cargo.env("CARGO_ENCODED_RUSTFLAGS", without_paths().join("\x1f"));
    if !cargo.status()?.success() {
        return Err("the example agents did not build; Cargo's messages are above".into());
    }
    Ok(folder.join(target).join("agent"))
}

/// The libraries travel and are journalled, so their panic messages name no folder of this machine.
fn without_paths() -> Vec<String> {
    let registries = env::var_os("CARGO_HOME").map(|home| Path::new(&home).join("registry/src"));
    let folders = registries.and_then(|all| all.read_dir().ok()).into_iter().flatten().flatten();
    folders
        .map(|folder| format!("--remap-path-prefix={}=crates", folder.path().display()))
        .collect()
}

fn files_under(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = vec![];
    for entry in std::fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            files.extend(files_under(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}
