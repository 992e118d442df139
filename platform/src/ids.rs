//! Names as numbers.
//!
//! An id is a hash of its name. So it is the same on every server and in every run, and frames and
//! records need no table to translate it. Among 10,000 names two collide with a chance of 3e-12.

use std::fmt;

use serde::{Deserialize, Serialize};

/// FNV-1a. Frames and records hold its values, so it never changes.
#[inline]
fn hash(name: &[u8]) -> u64 {
    name.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

macro_rules! id_of_name {
    ($($(#[$doc:meta])* $id:ident),+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $id(pub u64);

        impl $id {
            #[inline]
            pub fn of(name: impl AsRef<[u8]>) -> Self {
                $id(hash(name.as_ref()))
            }
        }
    )+};
}

id_of_name!(ServerId, StationaryId, WorkloadId);

impl WorkloadId {
    /// The workload of what a stationary agent does of its own accord.
    pub const NONE: WorkloadId = WorkloadId(0);
    /// The workload of operators' terminations.
    pub const ORDERS: WorkloadId = WorkloadId(1);

    /// The workload of what is launched or asked from outside under this name.
    pub fn outside(name: &str) -> WorkloadId {
        WorkloadId(hash(name.as_bytes()) >> 32 | 2)
    }

    pub fn is_of_run(self) -> bool {
        self.0 >> 32 != 0
    }
}

/// One life of a server. A server that has forgotten what it held has a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Incarnation(pub u64);

/// The BLAKE3 hash of a library's code.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    pub fn parse(hex: &str) -> Option<Digest> {
        blake3::Hash::from_hex(hex).ok().map(|hash| Digest(hash.into()))
    }

    /// The digest's first eight bytes.
    pub fn short(&self) -> u64 {
        self.0.first_chunk().map_or(0, |start| u64::from_le_bytes(*start))
    }

    pub fn of(bytes: &[u8]) -> Digest {
        Digest(blake3::hash(bytes).into())
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&blake3::Hash::from(self.0).to_hex())
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{self:.12}")
    }
}
