//! Servers, what they share, and what their work and overheads cost.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use agent_api::Random;
use serde::{Deserialize, Serialize};

use super::covering;
use crate::{Distribution, Origin, Policy};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Server {
    pub name: String,
    /// `host:port`, where the others reach it when it is deployed.
    pub address: Option<String>,
    pub cpus: u32,
    /// Whether `cpus` was written, and is not the default.
    pub cpus_stated: bool,
    pub discipline: Discipline,
    pub quantum: Duration,
    /// Divides the time of all that computes.
    pub speed: f64,
    /// An index into the scenario's machines.
    pub machine: Option<usize>,
    pub dir: Option<(PathBuf, Origin)>,
    /// The overhead of each handler.
    pub system: Option<Overhead>,
    /// The overhead of each agent that arrives, and again when it leaves.
    pub migration: Option<Overhead>,
    /// The overhead of each commit.
    pub journal: Option<Overhead>,
    pub ghost: Option<Ghost>,
    pub policy: Arc<Policy>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Discipline {
    Fifo,
    RoundRobin,
    ProcessorSharing,
}

/// A machine with its cores, or a resource with its capacity.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Pool {
    pub name: String,
    pub capacity: u32,
    /// How fast each of a machine's cores is with one, two and more of them busy, as in [`Overhead`].
    pub rates: Arc<[f64]>,
    pub drift: Option<Drift>,
    pub waking: Option<Waking>,
    pub speed_after: Option<SpeedAfter>,
}

/// How a server that wakes gets a core of its machine.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Waking {
    /// How long a running thread may keep its core from one that wakes.
    pub slice: Duration,
    /// The share of wake-ups that go to a random core, busy or not. The others find an idle one.
    pub random_core: f64,
    /// Replaces the machine's `speed_after` for the servers' own overheads.
    pub speed_after: Option<SpeedAfter>,
}

/// A machine's speed after its cores have been idle, and after all have been busy.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SpeedAfter {
    pub idle: f64,
    pub busy: f64,
    /// The recent load from which the speed is `busy`.
    pub busy_at: f64,
}

impl SpeedAfter {
    /// The time constant of a machine's recent load, in seconds. Linux sets clock speeds and places
    /// threads by a moving average with a half-life of 32 ms.
    pub const MEMORY: f64 = 0.032 / std::f64::consts::LN_2;

    /// The recent load, `seconds` after it was `load`, if the share `busy` of the cores was busy.
    pub fn load_after(load: f64, busy: f64, seconds: f64) -> f64 {
        busy + (load - busy) * (-seconds / Self::MEMORY).exp()
    }

    /// The speed at a recent load from 0 to 1.
    pub fn at(&self, load: f64) -> f64 {
        self.idle + (self.busy - self.idle) * (load / self.busy_at).min(1.0)
    }
}

/// A machine's speed changes in phases of one length. Each has any one of `speeds`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Drift {
    pub lasts: Duration,
    pub speeds: Arc<[f64]>,
}

/// A station that serves one at a time, first come, first served.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Overhead {
    pub time: Distribution,
    /// In seconds.
    pub per_byte: f64,
    /// The seconds for each piece of work that a handler has. Only `system` sets it.
    pub per_piece: f64,
    /// The seconds that the station stays busy after an agent's departure. Only `migration` sets it.
    pub after: f64,
    /// Agents that are present together go on together, and `rates` goes by their number. Only
    /// `migration` sets it.
    pub batches: bool,
    /// The station's speed with one, two and more present. The last holds from there on, and none
    /// means 1.
    pub rates: Arc<[f64]>,
}

/// Delays that come in phases, whatever the load.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ghost {
    pub delay: Distribution,
    /// The mean numbers of agents in a phase with delays, and in one without.
    pub on: f64,
    pub off: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Work {
    pub name: String,
    pub everywhere: WorkModel,
    /// The models of groups and of single servers. Both lists are sorted by their servers.
    pub groups: Vec<(Range<usize>, WorkModel)>,
    pub singles: Vec<(Range<usize>, WorkModel)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WorkModel {
    pub time: Option<Distribution>,
    /// The time for each unit of the work's size, on top of `time`.
    pub per_unit: Option<Distribution>,
    pub emulate: Option<Emulate>,
    /// The work needs no core, and no `speed` shortens it.
    pub waits: bool,
    /// An index into the scenario's resources.
    pub resource: Option<usize>,
    /// The time after which an outside effect fails its handler.
    pub timeout: Option<Duration>,
    /// The share of simulated or emulated outside effects that fail.
    pub fails: f64,
}

/// What the runs that a model was fitted to have covered.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Calibration {
    pub servers: u32,
    /// None in the file of an earlier release.
    pub uncertainty: Option<crate::Uncertainty>,
    /// The highest throughput, in launches a second.
    pub throughput: Option<f64>,
    pub largest_move: Option<u64>,
    /// The mean number of agents at the most crowded migration station, while it had any.
    pub moving_together: Option<f64>,
    /// The least and the greatest size of each work that has one.
    pub sizes: Vec<(String, [u64; 2])>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Emulate {
    Sleep,
    Spin,
}

impl Overhead {
    /// The share of `after` that a departure costs `gap` seconds after the last, with `batches`. A
    /// live server acknowledges and reports on timers, of which QUIC's 25 ms is the longest.
    pub fn share_of_after(gap: f64) -> f64 {
        (gap / 0.025).min(1.0)
    }

    /// The seconds at the rate 1. See [`Distribution::sample`] for `draw` and `ordinal`.
    pub fn time(&self, draw: u64, ordinal: u64, bytes: u64) -> f64 {
        self.time.sample(draw, ordinal) + self.per_byte * bytes as f64
    }
}

impl Work {
    /// The model that holds on this server, whether or not it gives a time.
    pub fn nearest(&self, server: usize) -> &WorkModel {
        let own = covering(&self.singles, server).or_else(|| covering(&self.groups, server));
        own.unwrap_or(&self.everywhere)
    }

    pub fn on(&self, server: usize) -> Option<&WorkModel> {
        Some(self.nearest(server)).filter(|model| model.time.is_some() || model.per_unit.is_some())
    }

    pub fn timeout_on(&self, server: usize) -> Option<Duration> {
        self.nearest(server).timeout
    }

    pub fn models(&self) -> impl Iterator<Item = &WorkModel> {
        let own = self.groups.iter().chain(&self.singles).map(|(_, model)| model);
        own.chain([&self.everywhere])
    }
}

impl WorkModel {
    /// The error of the outside effect `name` that has this `draw`, if it is among those that fail.
    pub fn failure(&self, name: &str, draw: u64) -> Option<String> {
        // `time` uses `draw` and `!draw`, so this number is independent of the effect's time.
        (Random::new(draw.rotate_left(32)).fraction() < self.fails)
            .then(|| format!("the outside effect {name:?} was made to fail (`work.{name}.fails`)"))
    }

    /// The seconds at the speed 1. See [`Distribution::sample`] for `draw` and `ordinal`.
    #[inline]
    pub fn time(&self, draw: u64, ordinal: u64, size: Option<u64>) -> f64 {
        let fixed = self.time.as_ref().map_or(0.0, |time| time.sample(draw, ordinal));
        match (&self.per_unit, size) {
            (Some(per_unit), Some(size)) => fixed + per_unit.sample(!draw, ordinal) * size as f64,
            _ => fixed,
        }
    }
}
