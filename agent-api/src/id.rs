//! The unique name of an agent.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Error;

/// An agent's unique name, such as `5c1f09e2a7b3d846-17`.
///
/// The first part stands for the workload, agent or request that made it, and the second counts.
/// A live run and its simulation give the same agent the same name.
#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AgentId {
    #[doc(hidden)]
    pub origin: u64,
    #[doc(hidden)]
    pub number: u64,
}

impl AgentId {
    #[doc(hidden)]
    pub fn parse(text: &[u8]) -> Option<AgentId> {
        if text.get(16) != Some(&b'-') {
            return None;
        }
        let (origin, number) = str::from_utf8(text).ok()?.split_once('-')?;
        Some(AgentId {
            origin: u64::from_str_radix(origin, 16).ok()?,
            number: number.parse().ok()?,
        })
    }
}

impl fmt::Display for AgentId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:016x}-{}", self.origin, self.number)
    }
}

impl fmt::Debug for AgentId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for AgentId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        AgentId::parse(text.as_bytes())
            .ok_or_else(|| Error::new(format_args!("{text:?} is not the name of an agent")))
    }
}

impl Serialize for AgentId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            (self.origin, self.number).serialize(serializer)
        }
    }
}

impl<'de> Deserialize<'de> for AgentId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
        } else {
            let (origin, number) = Deserialize::deserialize(deserializer)?;
            Ok(AgentId { origin, number })
        }
    }
}
