//! Drives many servers from one event queue in virtual time. Internal to Sojourn.
//!
//! The servers are the real `platform` and the handlers the real library. Only the network, the
//! disks and the time that work takes are models.
//!
//! # The order of events
//!
//! Time is whole nanoseconds. Events happen in the order of their times, and those of one instant
//! in the order in which they were scheduled. Before the next event, every handler that is ready
//! runs, in the order in which they became ready. A handler runs at its start, and its effects are
//! applied once its pieces of work have been served. A fault begins or ends before all else of
//! its instant, and capacity changes next. So a simulation is a pure function of the scenario, the code, the files under `dir`
//! and the seed.

#![deny(unsafe_code)]

mod batches;
mod capacity;
mod costs;
mod event;
mod event_queue;
mod faults;
mod fluid;
mod network;
mod overheads;
mod stations;
mod watchdog;
mod world;

use assembly::Application;
use monitor::{Recorder, StopReason};

#[derive(Clone, Copy, Default)]
pub struct Options {
    /// If set, each handler checks that its state survives encoding and records its fingerprint,
    /// and the run stops after this many handlers.
    pub verify: Option<u64>,
}

/// Simulates the replication that `recorder` describes. Returns why and when it stopped.
pub fn simulate(
    application: &Application,
    options: Options,
    recorder: &mut Recorder,
) -> Result<(StopReason, platform::Time), scenario::Error> {
    Ok(world::World::new(application, options, recorder)?.run())
}
