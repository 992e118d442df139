//! Calls an FMU's C functions. The signatures are those of `fmi2FunctionTypes.h` and
//! `fmi3FunctionTypes.h`. Whether the FMU keeps to them cannot be checked, which is why it has a
//! process to itself.

mod library;
mod log;
mod values;

use std::ffi::{CString, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::{null, null_mut};

use agent_api::prelude::*;
use cosim::Reached;

use crate::description::{ModelDescription, Version};
use library::Library;

type Handle = *mut c_void;
type Text = *const c_char;
type Status = c_int;

const WARNING: Status = 1;
const DISCARD: Status = 2;
/// Of `fmi2Type` and `fmi2StatusKind`.
const CO_SIMULATION: c_int = 1;
const LAST_SUCCESSFUL_TIME: c_int = 2;
const TERMINATED: c_int = 3;

/// Calls a function of the FMU with its instance and these arguments, and gives its status.
macro_rules! call {
    ($instance:expr, $name:expr $(, $argument:expr => $type:ty)*) => {{
        let function = $instance.library.function($name)?;
        // SAFETY: each use gives the signature that the standard has for this name.
        unsafe {
            type Function = unsafe extern "C" fn(Handle $(, $type)*) -> Status;
            std::mem::transmute::<*mut c_void, Function>(function)($instance.handle $(, $argument)*)
        }
    }};
}

/// Like `call!`, and makes an error of a bad status.
macro_rules! checked {
    ($instance:expr, $name:expr $(, $argument:expr => $type:ty)*) => {{
        let status = call!($instance, $name $(, $argument => $type)*);
        $instance.check($name, status)
    }};
}
use {call, checked};

pub struct Instance {
    library: Library,
    version: Version,
    handle: Handle,
    /// The state that it has saved, or null.
    state: Handle,
}

#[repr(C)]
struct Callbacks2 {
    logger: extern "C" fn(Handle, Text, Status, Text, Text),
    allocate: unsafe extern "C" fn(usize, usize) -> Handle,
    free: unsafe extern "C" fn(Handle),
    step_finished: Handle,
    environment: Handle,
}

impl Instance {
    pub fn new(
        file: &Path,
        description: &ModelDescription,
        folder: &Path,
        may_return_early: bool,
    ) -> Result<Instance> {
        let (version, resources) = (description.version, folder.join("resources"));
        let mut library = Library::open(file, version, &resources)?;
        // An FMU may keep these pointers, so nothing is freed before the process ends.
        let kept = |bytes: &[u8]| CString::new(bytes).map(|text| text.into_raw().cast_const());
        let name = kept(description.identifier.as_bytes())?;
        let token = kept(description.token.as_bytes())?;
        let handle = match version {
            Version::Two => {
                type New = unsafe extern "C" fn(
                    Text,
                    c_int,
                    Text,
                    Text,
                    &Callbacks2,
                    c_int,
                    c_int,
                ) -> Handle;
                let callbacks = Box::leak(Box::new(Callbacks2 {
                    logger: log::message_2,
                    allocate: libc::calloc,
                    free: libc::free,
                    step_finished: null_mut(),
                    environment: null_mut(),
                }));
                let uri = kept(file_uri(&resources).as_bytes())?;
                // SAFETY: this is the signature of `fmi2Instantiate`.
                unsafe {
                    let new = std::mem::transmute::<Handle, New>(library.function("Instantiate")?);
                    new(name, CO_SIMULATION, token, uri, callbacks, 0, 0)
                }
            }
            Version::Three => {
                type Log = extern "C" fn(Handle, Status, Text, Text);
                #[rustfmt::skip]
                type New = unsafe extern "C" fn(
                    Text, Text, Text, bool, bool, bool, bool, *const u32, usize, Handle, Log, Handle,
                ) -> Handle;
                let path = kept(resources.join("").as_os_str().as_bytes())?;
                let function = library.function("InstantiateCoSimulation")?;
                let (early, none, log) = (may_return_early, null_mut(), log::message_3);
                // SAFETY: this is that function's signature. The FMU is not visible, logs only
                // problems, and handles its events itself.
                unsafe {
                    let new = std::mem::transmute::<Handle, New>(function);
                    new(name, token, path, false, false, false, early, null(), 0, none, log, none)
                }
            }
        };
        ensure!(!handle.is_null(), "it could not be instantiated{}", log::take());
        Ok(Instance { library, version, handle, state: null_mut() })
    }

    fn check(&self, function: &str, status: Status) -> Result<()> {
        let status = match status {
            0 | WARNING => {
                log::clear();
                return Ok(());
            }
            DISCARD => "Discard",
            3 => "Error",
            4 => "Fatal",
            _ => "an unknown status",
        };
        bail!("{}{function} returned {status}{}", self.library.prefix(), log::take())
    }

    /// For the functions that take nothing but the instance.
    pub fn change_mode(&mut self, function: &'static str) -> Result<()> {
        checked!(self, function)
    }

    pub fn enter_initialization(&mut self, tolerance: Option<f64>, until: f64) -> Result<()> {
        let (has_tolerance, tolerance) = (tolerance.is_some(), tolerance.unwrap_or(0.0));
        if self.version == Version::Three {
            return checked!(self, "EnterInitializationMode",
                has_tolerance => bool, tolerance => f64, 0.0 => f64, true => bool, until => f64);
        }
        checked!(self, "SetupExperiment",
            has_tolerance.into() => c_int, tolerance => f64, 0.0 => f64, 1 => c_int, until => f64)?;
        self.change_mode("EnterInitializationMode")
    }

    /// It promises the FMU that no state from before `time` will be restored.
    pub fn do_step(&mut self, time: f64, length: f64) -> Result<Reached> {
        let mut last = time + length;
        if self.version == Version::Three {
            let [mut has_event, mut ends, mut is_early] = [0; 3];
            let status = call!(self, "DoStep", time => f64, length => f64, true => bool,
                &mut has_event => *mut u8, &mut ends => *mut u8, &mut is_early => *mut u8,
                &mut last => *mut f64);
            self.check("DoStep", if ends != 0 && status == DISCARD { 0 } else { status })?;
            return Ok(match (ends, is_early) {
                (0, 0) => Reached::Target,
                (0, _) => Reached::Event(last),
                _ => Reached::End(last),
            });
        }
        let (status, mut ends) = (call!(self, "DoStep", time => f64, length => f64, 1 => c_int), 0);
        if status == DISCARD {
            call!(self, "GetBooleanStatus", TERMINATED => c_int, &mut ends => *mut c_int);
        }
        if ends == 0 {
            return self.check("DoStep", status).map(|()| Reached::Target);
        }
        call!(self, "GetRealStatus", LAST_SUCCESSFUL_TIME => c_int, &mut last => *mut f64);
        Ok(Reached::End(last))
    }

    /// The two versions differ in the case of one letter.
    fn state_functions(&self) -> [&'static str; 3] {
        match self.version {
            Version::Two => ["GetFMUstate", "SetFMUstate", "FreeFMUstate"],
            Version::Three => ["GetFMUState", "SetFMUState", "FreeFMUState"],
        }
    }

    /// The standard lets an FMU write over its last state, but some would leak it.
    pub fn save(&mut self) -> Result<()> {
        self.free_state()?;
        let [get, ..] = self.state_functions();
        checked!(self, get, &raw mut self.state => *mut Handle)
    }

    pub fn go_back(&mut self) -> Result<()> {
        ensure!(!self.state.is_null(), "it has saved no state");
        let [_, set, _] = self.state_functions();
        checked!(self, set, self.state => Handle)
    }

    fn free_state(&mut self) -> Result<()> {
        let ([.., free], mut state) = (self.state_functions(), self.state);
        self.state = null_mut();
        if state.is_null() { Ok(()) } else { checked!(self, free, &mut state => *mut Handle) }
    }

    pub fn terminate(mut self) -> Result<()> {
        self.free_state()?;
        self.change_mode("Terminate")?;
        let free = self.library.function("FreeInstance")?;
        // SAFETY: this is its signature, and the instance is not used again.
        unsafe { std::mem::transmute::<Handle, unsafe extern "C" fn(Handle)>(free)(self.handle) };
        Ok(())
    }
}

fn file_uri(path: &Path) -> String {
    let escaped = path.as_os_str().as_bytes().iter().map(|&byte| match byte {
        _ if byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) => char::from(byte).into(),
        _ => format!("%{byte:02X}"),
    });
    format!("file://{}", String::from_iter(escaped))
}

/// Writes out what the FMU has printed, which a kill would lose.
pub fn flush_output() {
    // SAFETY: null stands for all of C's streams.
    unsafe { libc::fflush(null_mut()) };
}
