//! The time of a `wait` step. Its distributions are those that a scenario gives the same keys.

use std::f64::consts::TAU;

use agent_api::Random;
use serde::{Deserialize, Serialize};

/// In seconds.
#[derive(Clone, Serialize, Deserialize)]
pub enum Delay {
    Moments {
        family: Family,
        mean: f64,
        cov: f64,
    },
    Uniform {
        min: f64,
        max: f64,
    },
    Triangular {
        min: f64,
        mode: f64,
        max: f64,
    },
    /// It is not empty.
    Samples(Vec<f64>),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Family {
    /// Erlang, exponential or Coxian, as the `cov` demands.
    Phases,
    Gamma,
    Lognormal,
    /// An exponential value to this power.
    Weibull(f64),
    Pareto,
    Normal,
}

impl Delay {
    pub fn constant(seconds: f64) -> Delay {
        Delay::Moments { family: Family::Phases, mean: seconds, cov: 0.0 }
    }

    pub fn with_moments(mut family: Family, mean: f64, cov: f64) -> Delay {
        if let Family::Weibull(exponent) = &mut family {
            *exponent = weibull_exponent(cov * cov);
        }
        Delay::Moments { family, mean, cov }
    }

    pub fn draw(&self, random: &mut Random) -> f64 {
        match *self {
            Delay::Moments { family, mean, cov } => mean * with_unit_mean(family, cov, random),
            Delay::Uniform { min, max } => min + (max - min) * random.fraction(),
            Delay::Triangular { min, mode, max } => match random.fraction() * (max - min) {
                part if part < mode - min => min + (part * (mode - min)).sqrt(),
                part => max - ((max - min - part) * (max - mode)).sqrt(),
            },
            Delay::Samples(ref times) => times[random.below(times.len() as u64) as usize],
        }
    }
}

fn with_unit_mean(family: Family, cov: f64, random: &mut Random) -> f64 {
    let variance = cov * cov;
    match family {
        _ if cov < 1e-6 => 1.0,
        Family::Phases => phases(variance, random),
        Family::Gamma if cov <= 1.0 => gamma(variance.recip(), random) * variance,
        Family::Gamma => {
            let larger = gamma(variance.recip() + 1.0, random);
            larger * (-exponential(random) * variance).exp() * variance
        }
        Family::Lognormal => {
            let sigma = variance.ln_1p().sqrt();
            (sigma * (normal(random) - sigma / 2.0)).exp()
        }
        Family::Weibull(exponent) => {
            exponential(random).powf(exponent) * (-ln_factorial(exponent)).exp()
        }
        Family::Pareto => {
            let index = 1.0 + (1.0 + variance.recip()).sqrt();
            (index - 1.0) / index * (exponential(random) / index).exp()
        }
        Family::Normal => (1.0 + cov * normal(random)).max(0.0),
    }
}

fn phases(variance: f64, random: &mut Random) -> f64 {
    if variance == 1.0 {
        exponential(random)
    } else if variance > 1.0 {
        // A Coxian distribution whose two phases each give half of the mean.
        let has_second = random.fraction() < 0.5 / variance;
        exponential(random) / 2.0 + if has_second { exponential(random) * variance } else { 0.0 }
    } else {
        // A mixture of Erlang distributions with k - 1 and k phases of one rate.
        let k = (1.0 / variance).ceil();
        let root = (k * (1.0 + variance) - k * k * variance).max(0.0).sqrt();
        let fewer = (k * variance - root) / (1.0 + variance);
        gamma(if random.fraction() < fewer { k - 1.0 } else { k }, random) / (k - fewer)
    }
}

fn exponential(random: &mut Random) -> f64 {
    (1.0 - random.fraction()).ln().abs()
}

fn normal(random: &mut Random) -> f64 {
    (2.0 * exponential(random)).sqrt() * (TAU * random.fraction()).cos()
}

/// The power that gives an exponential value this squared `cov`, found by bisection.
fn weibull_exponent(variance: f64) -> f64 {
    let (mut low, mut high, goal) = (0.0, 16.0, variance.ln_1p());
    for _ in 0..32 {
        let middle = f64::midpoint(low, high);
        let moments = ln_factorial(2.0 * middle) - 2.0 * ln_factorial(middle);
        *if moments < goal { &mut low } else { &mut high } = middle;
    }
    high
}

/// ln Γ(1 + x), by Stirling's series at x + 9.
fn ln_factorial(x: f64) -> f64 {
    let z = x + 9.0;
    let series = (1.0 / 12.0 - (1.0 / 360.0 - 1.0 / (1260.0 * z * z)) / (z * z)) / z;
    let shift: f64 = (1..9).map(|step| x + f64::from(step)).product();
    (z - 0.5) * z.ln() - z + series + (TAU.sqrt() / shift).ln()
}

/// Marsaglia and Tsang's method, for a shape of at least 1.
fn gamma(shape: f64, random: &mut Random) -> f64 {
    let d = shape - 1.0 / 3.0;
    loop {
        let normal = normal(random);
        let v = (1.0 + normal / (9.0 * d).sqrt()).powi(3);
        if v > 0.0 && -exponential(random) < normal * normal / 2.0 + d * (1.0 - v + v.ln()) {
            return d * v;
        }
    }
}

/// A geometric count that starts at 1.
pub fn geometric(mean: f64, random: &mut Random) -> u64 {
    1 + (exponential(random) / -(-1.0 / mean).ln_1p()) as u64
}
