//! Loads native code, and calls it through the binary interface.

use std::io::Write;
use std::sync::{Arc, OnceLock};

use agent_api::abi::{Call, HostRef, INTERFACE_VERSION, Object, Slice};
use platform::{CodeFile, FailingInstance, Instance, Library, Services};

use crate::{LoadError, inspect};

static WARN: OnceLock<fn(&str)> = OnceLock::new();

/// Redirects the warning that a library falls back to the sandbox, by default on standard error.
pub fn warn_with(warn: fn(&str)) {
    let _ = WARN.set(warn);
}

pub(crate) struct Native {
    call: extern "C" fn(Object, &Call, HostRef) -> Object,
    release: extern "C" fn(Object),
}

struct NativeInstance {
    library: &'static Native,
    /// Made by this library, and given to no other.
    object: Object,
}

/// The native build of a library that has one for the sandbox too. Loading runs its code, so that
/// waits until a server's policy has chosen it.
pub(crate) struct LazyNative {
    pub file: Arc<CodeFile>,
    /// The manifest of the sandboxed build.
    pub manifest: Vec<u8>,
    /// The loaded build, and whether its manifest is the same.
    pub loaded: OnceLock<Result<(Native, bool), LoadError>>,
}

impl LazyNative {
    fn load(&self) -> &Result<(Native, bool), LoadError> {
        let attempt = || {
            let package = trust::Package::parse(&self.file.bytes)?;
            let build = package.build_for(trust::TARGET)?;
            inspect::check(build)?;
            load(&self.file, build).map(|(native, manifest)| (native, manifest == self.manifest))
        };
        self.loaded.get_or_init(|| {
            attempt().inspect_err(|cause| {
                WARN.get_or_init(|| |text| eprintln!("warning: {text}"))(&format!(
                    "the library {:?} runs in the sandbox, since its native build cannot be loaded: {}",
                    self.file.name,
                    cause.to_string().replace(char::is_control, " ")
                ));
            })
        })
    }
}

impl Library for LazyNative {
    fn can_load(&self) -> bool {
        self.load().is_ok()
    }

    fn instance(&'static self) -> Box<dyn Instance> {
        let why = match self.load() {
            Ok((native, true)) => return native.instance(),
            Ok(_) => "its two builds have different agents; build both from one source".to_owned(),
            Err(cause) => cause.to_string(),
        };
        Box::new(FailingInstance(format!("its native build cannot be loaded: {why}")))
    }
}

/// Loads a native build, and returns it with its manifest.
pub(crate) fn load(file: &CodeFile, build: &[u8]) -> Result<(Native, Vec<u8>), LoadError> {
    let library = Box::leak(Box::new(open(file, build)?));
    // SAFETY: the library is never unloaded. The first function has this type in every version of
    // the interface, and the others have theirs in the version that it has just named.
    let (manifest, native) = unsafe {
        let version = library.get::<extern "C" fn() -> u32>("sojourn_interface_version");
        match version.map_err(system)?() {
            INTERFACE_VERSION => {}
            other => return Err(LoadError::WrongInterface(other)),
        }
        let open =
            library.get::<extern "C" fn() -> Slice<'static>>("sojourn_open").map_err(system)?;
        let call = *library.get("sojourn_call").map_err(system)?;
        let release = *library.get("sojourn_release").map_err(system)?;
        (open().get(), Native { call, release })
    };
    Ok((native, manifest.to_vec()))
}

fn system(error: libloading::Error) -> LoadError {
    let cause = std::error::Error::source(&error).map(ToString::to_string);
    LoadError::System(cause.unwrap_or_else(|| error.to_string()))
}

/// Loads from a file that lives in memory alone, so that even a killed server leaves none behind.
#[cfg(target_os = "linux")]
fn open(file: &CodeFile, build: &[u8]) -> Result<libloading::Library, LoadError> {
    use rustix::fs::{MemfdFlags, memfd_create};
    use std::os::fd::IntoRawFd;

    let memory = memfd_create(file.digest.to_string(), MemfdFlags::CLOEXEC);
    let mut memory = std::fs::File::from(memory.map_err(std::io::Error::from)?);
    memory.write_all(build)?;
    // Keep the descriptor open: a library loaded from a reused path would get this one's code.
    let path = format!("/proc/self/fd/{}", memory.into_raw_fd());
    // SAFETY: native code has the rights of its server. The caller of `load` trusts it.
    unsafe { libloading::Library::new(path.as_str()) }.map_err(system)
}

#[cfg(not(target_os = "linux"))]
fn open(file: &CodeFile, build: &[u8]) -> Result<libloading::Library, LoadError> {
    let mut copy = tempfile::Builder::new().prefix(&file.digest.to_string()).tempfile()?;
    copy.write_all(build)?;
    // SAFETY: native code has the rights of its server. The caller of `load` trusts it.
    unsafe { libloading::Library::new(copy.path()) }.map_err(system)
}

impl Library for Native {
    fn instance(&'static self) -> Box<dyn Instance> {
        Box::new(NativeInstance { library: self, object: Object::NONE })
    }
}

impl Instance for NativeInstance {
    fn call(&mut self, call: &Call, host: &mut Services) {
        let object = std::mem::replace(&mut self.object, Object::NONE);
        self.object = (self.library.call)(object, call, HostRef::new(host));
    }

    fn address(&self) -> *const u8 {
        self.object.address()
    }
}

impl Drop for NativeInstance {
    fn drop(&mut self) {
        if !self.object.is_none() {
            (self.library.release)(std::mem::replace(&mut self.object, Object::NONE));
        }
    }
}
