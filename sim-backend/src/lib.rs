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
//!
//! A `world` holds servers and their events, and the `system` does what concerns all servers at once.
//! A `sequential` run has one world. A large system whose links have a latency runs in `parallel`
//! windows, with a world for each partition.

#![deny(unsafe_code)]

mod batches;
mod capacity;
mod costs;
mod event;
mod event_queue;
mod faults;
mod fluid;
mod lists;
mod network;
mod overheads;
mod parallel;
mod prefetch;
mod records;
mod sequential;
mod stations;
mod system;
mod watchdog;
mod world;

use assembly::Application;
use monitor::{Recorder, StopReason};
use platform::{Span, Time};

use parallel::Plan;
pub use parallel::{Division, Windows};

#[derive(Clone, Copy, Default)]
pub struct Options {
    /// If set, each handler checks that its state survives encoding and records its fingerprint,
    /// and the run stops after this many handlers.
    pub verify: Option<u64>,
    /// Into how many partitions the servers may be divided. No result depends on it.
    pub partitions: usize,
    /// How many threads may run them.
    pub threads: usize,
    /// Replaces the scenario's own lookahead, so that a test can show that a wrong one is caught.
    pub lookahead: Option<Span>,
}

/// Simulates the replication that `recorder` describes. Returns why and when it stopped, and how it
/// used its threads.
pub fn simulate(
    application: &Application,
    options: Options,
    recorder: &mut Recorder,
) -> Result<(StopReason, Time, Division), scenario::Error> {
    let plan = match options.verify {
        Some(_) => Err("each handler is checked".to_owned()),
        None => Plan::of(&application.scenario),
    };
    match plan {
        Ok(mut plan) => {
            plan.lookahead = options.lookahead.unwrap_or(plan.lookahead);
            let (stop, end, windows) = parallel::simulate(application, options, &plan, recorder)?;
            Ok((stop, end, Division::Made(windows)))
        }
        Err(why) => {
            let (stop, end) = sequential::simulate(application, options, recorder)?;
            Ok((stop, end, Division::Impossible(why)))
        }
    }
}
