//! The points in time at which all simulators meet, and values are recorded.

use agent_api::prelude::*;

/// It counts in nanoseconds, so that no rounding adds up. The last step may be shorter.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Grid {
    step: u64,
    until: u64,
}

impl Grid {
    pub fn new(step: Duration, until: Duration) -> Grid {
        let [step, until] = [step, until].map(|it| it.as_nanos().try_into().unwrap_or(u64::MAX));
        Grid { step, until }
    }

    pub fn steps(self) -> u64 {
        self.until.div_ceil(self.step)
    }

    pub fn is_even(self) -> bool {
        self.until.is_multiple_of(self.step)
    }

    /// In seconds. The first point is 0.
    pub fn time(self, point: u64) -> f64 {
        self.step.saturating_mul(point).min(self.until) as f64 / 1e9
    }
}
