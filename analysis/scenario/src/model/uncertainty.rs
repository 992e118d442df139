//! How uncertain a calibration is. Every variation is a coefficient of variation.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Overhead, WorkModel};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Uncertainty {
    pub runs: u32,
    /// How many runs repeated an earlier one's load: the degrees of freedom of each `between_runs`.
    pub repeats: u32,
    pub speed: SpeedVariation,
    pub work: Vec<(String, Vec<FittedMean>)>,
    pub system: Vec<FittedMean>,
    pub migration: Vec<FittedMean>,
    pub journal: Vec<FittedMean>,
    pub latency: Vec<FittedMean>,
    pub slopes: Vec<FittedSlope>,
}

/// The error of a machine's `speed_after` or `rates`, which say how its speed changes with its load.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FittedSlope {
    /// The `busy` speed, or the last of the `rates`. The slope is recognised by it.
    pub last: f64,
    /// The standard error over the slope, and its degrees of freedom.
    pub error: f64,
    pub freedom: u32,
}

/// How a machine's speed of computing varied.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SpeedVariation {
    pub between_runs: f64,
    /// The variation within a run, and the length of its phases.
    pub within_runs: Option<(f64, Duration)>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FittedMean {
    pub value: MeanCost,
    /// The standard error over the mean, and its degrees of freedom.
    pub error: f64,
    pub freedom: u32,
    pub between_runs: f64,
}

/// The mean seconds of a cost: the fixed part, and the part for each unit of size or byte.
///
/// A fitted mean is recognised by these values. So its error also holds for a new member of a group,
/// and no longer holds once the user states another value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MeanCost {
    pub fixed: f64,
    pub per_unit: f64,
}

impl MeanCost {
    pub fn at(self, size: u64) -> f64 {
        self.fixed + self.per_unit * size as f64
    }

    /// Whether the two are equal to the six digits that a model file keeps.
    pub fn is_same(self, other: MeanCost) -> bool {
        let is_near = |one: f64, other: f64| (one - other).abs() <= 1e-5 * one.max(other);
        is_near(self.fixed, other.fixed) && is_near(self.per_unit, other.per_unit)
    }
}

impl From<Duration> for MeanCost {
    fn from(time: Duration) -> MeanCost {
        MeanCost { fixed: time.as_secs_f64(), per_unit: 0.0 }
    }
}

impl WorkModel {
    pub fn mean(&self) -> MeanCost {
        let [fixed, per_unit] =
            [&self.time, &self.per_unit].map(|it| it.as_ref().map_or(0.0, |time| time.mean()));
        MeanCost { fixed, per_unit }
    }

    /// Multiplies its times by `factor`.
    pub fn scale(&mut self, factor: f64) {
        self.time.iter_mut().chain(&mut self.per_unit).for_each(|time| time.scale(factor));
    }
}

impl Overhead {
    pub fn mean(&self) -> MeanCost {
        MeanCost { fixed: self.time.mean(), per_unit: self.per_byte }
    }

    /// Multiplies its times by `factor`.
    pub fn scale(&mut self, factor: f64) {
        self.time.scale(factor);
        for seconds in [&mut self.per_byte, &mut self.per_piece, &mut self.after] {
            *seconds *= factor;
        }
    }
}
