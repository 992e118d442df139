//! What a server is told when it starts.

use std::sync::Arc;

use crate::{Code, Incarnation, Name, Place, ServerId, StationaryId, Time};

pub struct Config {
    pub place: Arc<Place>,
    pub incarnation: Incarnation,
    /// Fixes the random numbers of what stationary agents do of their own accord.
    pub key: u64,
    /// Have every handler prove that its state survives encoding, and record its fingerprint.
    pub verify: bool,
    pub stationary: Vec<StationarySpec>,
    /// The workloads whose home this server is.
    pub workloads: Vec<WorkloadSpec>,
}

pub struct StationarySpec {
    pub name: Name,
    pub code: &'static Code,
    pub kind: u32,
    /// JSON.
    pub args: Arc<[u8]>,
    pub instances: u32,
    /// The most requests that may wait, not counting those in service.
    pub mailbox: usize,
}

pub struct WorkloadSpec {
    pub name: Name,
    /// Fixes the names and the random numbers of its launches.
    pub key: u64,
    pub launch: Launch,
    pub arrivals: Box<dyn Arrivals>,
}

/// What a workload does at each arrival. `args` and `body` are JSON.
pub enum Launch {
    Agent { code: &'static Code, kind: u32, args: Arc<[u8]> },
    Request { to: StationaryId, server: ServerId, body: Arc<[u8]> },
}

/// When a workload's launches are due.
pub trait Arrivals: Send {
    /// The earliest launch that is planned.
    fn peek(&self) -> Option<Due>;
    /// That launch is made. Returns its own `args` or `body`, if it has any.
    fn launched(&mut self) -> Option<Arc<[u8]>>;
    /// A launch has come home, which in a closed workload plans another.
    fn returned(&mut self, now: Time);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Due {
    pub at: Time,
    /// From 1.
    pub number: u64,
}
