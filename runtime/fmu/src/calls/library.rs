//! Loads an FMU's library, and finds its functions.

use std::collections::HashMap;
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::path::Path;
use std::process::Command;

use agent_api::prelude::*;
use libloading::os::unix::{self, RTLD_GLOBAL, RTLD_LOCAL, RTLD_NOW};

use crate::description::Version;

pub struct Library {
    /// It stays loaded, since many FMUs crash when they are unloaded.
    loaded: ManuallyDrop<unix::Library>,
    version: Version,
    functions: HashMap<&'static str, *mut c_void>,
}

impl Library {
    pub fn open(file: &Path, version: Version, resources: &Path) -> Result<Library> {
        // This file marks the FMUs of `pythonfmu` and `pythonfmu3`.
        if resources.join("slavemodule.txt").is_file() {
            load_python()?;
        }
        Ok(Library { loaded: load(file, RTLD_LOCAL)?, version, functions: HashMap::new() })
    }

    pub fn prefix(&self) -> &'static str {
        if self.version == Version::Two { "fmi2" } else { "fmi3" }
    }

    /// `name` is without the [prefix](Library::prefix).
    pub fn function(&mut self, name: &'static str) -> Result<*mut c_void> {
        if let Some(&function) = self.functions.get(name) {
            return Ok(function);
        }
        let symbol = format!("{}{name}", self.prefix());
        // SAFETY: it is taken as a bare address.
        let found = unsafe { self.loaded.get::<*mut c_void>(symbol.as_str()) };
        let Ok(function) = found else { bail!("its library lacks {symbol}") };
        Ok(*self.functions.entry(name).or_insert(function.into_raw()))
    }
}

fn load(file: &Path, visibility: i32) -> Result<ManuallyDrop<unix::Library>> {
    // SAFETY: the scenario names this code, and the process runs nothing else.
    let loaded = unsafe { unix::Library::open(Some(file), RTLD_NOW | visibility) };
    loaded.map(ManuallyDrop::new).map_err(|why| {
        let cause = std::error::Error::source(&why).map_or(why.to_string(), |it| it.to_string());
        Error::new(format_args!("its library cannot be loaded: {cause}"))
    })
}

/// Such an FMU expects Python's functions in its process. It gets those of `python3` on the path.
fn load_python() -> Result<()> {
    let script = "import sysconfig as c; print(c.get_config_var('LIBDIR') + '/' + c.get_config_var('INSTSONAME'))";
    let output = Command::new("python3").args(["-c", script]).output().map(|it| it.stdout);
    let file = String::from_utf8_lossy(&output.unwrap_or_default()).trim().to_owned();
    load(Path::new(&file), RTLD_GLOBAL).ok().filter(|_| !file.is_empty()).map(drop).ok_or_else(
        || {
            Error::new(
                "it is written in Python, and needs `python3` on the path, with its libpython",
            )
        },
    )
}
