//! Times that vary, given by their mean and coefficient of variation.

use std::convert::Infallible;

use agent_api::Random;
use rand_distr::{Distribution as _, Exp1, Gamma};
use serde::{Deserialize, Serialize};

/// A distribution of times, in seconds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Distribution {
    mean: f64,
    shape: Shape,
}

/// Each has the mean 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Constant,
    /// `phases - 1` equal exponential phases with the chance `fewer`, and otherwise `phases`.
    MixedErlang {
        phases: f64,
        fewer: f64,
    },
    Exponential,
    /// A phase with the mean 1/2, and with the chance 1/(2 cov²) another with the mean cov². So
    /// each gives half of the mean.
    Cox {
        cov_squared: f64,
    },
}

impl Distribution {
    pub fn new(mean: f64, cov: f64) -> Distribution {
        let cov_squared = cov * cov;
        let shape = if cov < 1e-6 || mean == 0.0 {
            Shape::Constant
        } else if cov < 1.0 {
            let phases = cov_squared.recip().ceil().max(2.0);
            let root = (phases * (1.0 - (phases - 1.0) * cov_squared)).max(0.0).sqrt();
            let fewer = ((phases * cov_squared - root) / (1.0 + cov_squared)).clamp(0.0, 1.0);
            Shape::MixedErlang { phases, fewer }
        } else if cov == 1.0 {
            Shape::Exponential
        } else {
            Shape::Cox { cov_squared }
        };
        Distribution { mean, shape }
    }

    pub fn is_constant(&self) -> bool {
        self.shape == Shape::Constant
    }

    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The time that `key` stands for. The same key always gives the same time, and under another
    /// mean the same time scaled.
    #[inline]
    pub fn sample(&self, key: u64) -> f64 {
        let mut source = Source(Random::new(key));
        self.mean
            * match self.shape {
                Shape::Constant => 1.0,
                Shape::Exponential => source.exponential(),
                Shape::MixedErlang { phases, fewer } => {
                    let taken = if source.0.fraction() < fewer { phases - 1.0 } else { phases };
                    let sum = Gamma::new(taken, 1.0).map_or(taken, |sum| sum.sample(&mut source));
                    sum / (phases - fewer)
                }
                Shape::Cox { cov_squared } => {
                    let first = source.exponential() / 2.0;
                    let goes_on = source.0.fraction() < 0.5 / cov_squared;
                    if goes_on { first + source.exponential() * cov_squared } else { first }
                }
            }
    }
}

struct Source(Random);

impl Source {
    #[inline]
    fn exponential(&mut self) -> f64 {
        Exp1.sample(self)
    }
}

impl rand::TryRng for Source {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.0.bits() as u32)
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.0.bits())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.0.fill(bytes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_have_the_mean_and_cov_that_were_asked_for() {
        const COUNT: usize = 400_000;
        for cov in [0.0, 0.01, 0.3, 0.5, 0.8, 0.99, 1.0, 1.01, 3.0] {
            let (distribution, mut keys) = (Distribution::new(2.0, cov), Random::new(1));
            let samples: Vec<f64> = (0..COUNT).map(|_| distribution.sample(keys.bits())).collect();
            let mean = samples.iter().sum::<f64>() / COUNT as f64;
            let variance = samples.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / COUNT as f64;
            let standard_error = 2.0 * cov / (COUNT as f64).sqrt();
            assert!((mean - 2.0).abs() <= 4.0 * standard_error, "cov {cov}: mean {mean}");
            let found = variance.sqrt() / mean;
            assert!((found - cov).abs() <= 0.03 * cov, "cov {cov}: found {found}");
        }
    }
}
