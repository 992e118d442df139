//! Turns a library file into agents that can be called. Internal to Sojourn.
//!
//! A process loads each library once, known by its digest, and never unloads it: unloading a Rust
//! library crashes in the destructors of its thread-local values.

#![deny(unsafe_code)]

#[allow(unsafe_code)]
pub mod blame;
mod inspect;
#[allow(unsafe_code)]
mod native;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use agent_api::abi::INTERFACE_VERSION;
use platform::{Code, CodeFile, Digest, limits};
use trust::Package;

/// Since none is unloaded, a process refuses more libraries than this.
const MAX_LIBRARIES: usize = 256;

/// Why a library cannot be used. Each text continues "cannot load the library …: ".
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("{0}")]
    Unreadable(#[from] std::io::Error),
    #[error("it is larger than {} MiB", limits::ITEM_BYTES >> 20)]
    TooLarge,
    #[error("its bytes have the digest {0}, so they were changed on the way")]
    WrongDigest(Digest),
    #[error("it is not an agent library ({0}); make one with `sojourn build`")]
    NotALibrary(String),
    #[error("it was built for {0}, and this machine is {arch}; build it here", arch = std::env::consts::ARCH)]
    WrongMachine(String),
    #[error(
        "it was built for interface version {0}, and this Sojourn has version {INTERFACE_VERSION}; \
         build it again with the `agent-api` that this `sojourn new` writes, or upgrade Sojourn"
    )]
    WrongInterface(u32),
    #[error("{0}")]
    Package(#[from] trust::Error),
    #[error("the system would not load it: {0}")]
    System(String),
    #[error("this process holds {MAX_LIBRARIES} libraries, its limit; restart it")]
    TooMany,
}

pub fn file(name: &str, bytes: Vec<u8>) -> Arc<CodeFile> {
    // Loading says what is wrong with a package that has no digest.
    let digest = Package::parse(&bytes).map_or_else(|_| Digest::of(&bytes), |p| Digest(p.digest()));
    Arc::new(CodeFile { name: name.to_owned(), digest, bytes })
}

pub fn read(name: &str, path: &Path) -> Result<Arc<CodeFile>, LoadError> {
    let mut bytes = vec![];
    std::fs::File::open(path)?.take(limits::ITEM_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limits::ITEM_BYTES {
        return Err(LoadError::TooLarge);
    }
    Ok(file(name, bytes))
}

/// Checks the file against its digest, and loads its build for this machine unless this process has
/// already. Whether its publisher is trusted is the caller's to check first.
pub fn load(file: &Arc<CodeFile>) -> Result<&'static Code, LoadError> {
    static LOADED: Mutex<BTreeMap<Digest, &'static Code>> = Mutex::new(BTreeMap::new());
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    let known = loaded.get(&file.digest).copied();
    // The very bytes that were loaded need no second check; any others do.
    if let Some(code) = known.filter(|code| Arc::ptr_eq(&code.file, file)) {
        return Ok(code);
    }
    let package = Package::parse(&file.bytes)?;
    if package.digest() != file.digest.0 {
        return Err(LoadError::WrongDigest(Digest(package.digest())));
    }
    if let Some(code) = known {
        return Ok(code);
    }
    if loaded.len() >= MAX_LIBRARIES {
        return Err(LoadError::TooMany);
    }
    let build = package.build_for(trust::TARGET)?;
    inspect::check(build)?;
    let code = Box::leak(Box::new(native::load(file, build)?));
    loaded.insert(file.digest, code);
    Ok(code)
}
