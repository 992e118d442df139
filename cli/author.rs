//! `new` and `build`.

use std::path::Path;

use monitor::text::plain;

use crate::failure::{Failure, Outcome};
use crate::{run, terminal};

pub fn new(dir: &Path) -> Outcome {
    let name = authoring::new(dir, &run::this_program()?).map_err(Failure::bad_input)?;
    terminal::print(&plain(&format!(
        "Wrote the crate {name} to {}. Its agents are in src/lib.rs. In that folder, try:

  sojourn sim scenario.toml     simulate it
  sojourn run scenario.toml     run it live
  cargo test                    test it
",
        dir.display()
    )))
}

pub fn build(dir: &Path, out: &Path, jobs: Option<usize>) -> Outcome {
    terminal::reserve_output();
    let built = authoring::build(dir, jobs).map_err(Failure::bad_input)?;
    let code = loader::read("", &built).and_then(|file| loader::load(&file)).map_err(|cause| {
        Failure::bad_input(format!("cannot load the library {}: {cause}", built.display()))
    })?;
    let folder = out.parent().map_or(Ok(()), std::fs::create_dir_all);
    folder.and_then(|()| std::fs::write(out, &code.file.bytes)).map_err(|cause| {
        Failure::bad_input(format!("cannot write the library to {}: {cause}", out.display()))
    })?;
    let mut text = format!("Wrote {} with the digest {}\n", out.display(), code.digest());
    for kind in &code.kinds {
        text += &format!("  {} {}\n", if kind.mobile { "mobile" } else { "stationary" }, kind.name);
    }
    terminal::print(&plain(&text))
}
