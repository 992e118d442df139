//! Draws the models that a live run may follow, from the uncertainty of a calibration.
//!
//! The draws are a Latin hypercube: over all of them, each uncertain quantity takes each of its
//! equally likely strata once, in an order of its own.

use std::time::Duration;

use platform::{ServerId, mix};
use scenario::{Drift, FittedMean, MeanCost, Pool, Scenario, Uncertainty, WorkModel};
use statrs::distribution::{ContinuousCDF, StudentsT};

/// With one or two degrees of freedom, Student's t has tails that would overflow a run's clock.
const GREATEST_FACTOR: f64 = 100.0;
/// A server's `system` and `migration` stations compute beside its `cpus`.
const OVERHEAD_STATIONS: u32 = 2;

pub(crate) struct Draws<'a> {
    pub scenario: &'a Scenario,
    pub count: usize,
    uncertainty: Option<&'a Uncertainty>,
    seed: u64,
    /// For each stratum: how many of its standard deviations a new run lies from the measured runs.
    between_runs: Vec<f64>,
}

pub(crate) fn uncertainty_of(scenario: &Scenario) -> Option<&Uncertainty> {
    scenario.calibration.as_ref()?.uncertainty.as_ref()
}

/// The entry of the value that the model has. None if the value was stated, and not fitted.
pub(super) fn fitted(all: &[FittedMean], value: MeanCost) -> Option<(usize, &FittedMean)> {
    all.iter().enumerate().find(|(_, it)| it.value.is_same(value))
}

pub(super) fn fitted_work<'a>(uncertainty: &'a Uncertainty, name: &str) -> &'a [FittedMean] {
    uncertainty.work.iter().find(|(work, _)| work == name).map_or(&[], |(_, all)| all)
}

/// Student's quantile. The shares and degrees of freedom of this crate are always valid.
pub(crate) fn student(share: f64, freedom: u32) -> f64 {
    StudentsT::new(0.0, 1.0, freedom.into()).map_or(0.0, |it| it.inverse_cdf(share))
}

fn key(kind: &str, name: &str) -> u64 {
    mix(ServerId::of(kind).0, ServerId::of(name).0)
}

fn bounded(exponent: f64) -> f64 {
    exponent.exp().clamp(GREATEST_FACTOR.recip(), GREATEST_FACTOR)
}

impl<'a> Draws<'a> {
    /// Without a calibration, the draws differ only in their seeds.
    pub fn new(scenario: &'a Scenario, count: usize, seed: u64) -> Draws<'a> {
        let uncertainty = uncertainty_of(scenario);
        let repeats = uncertainty.map_or(0, |it| it.repeats);
        // The mean of the measured runs is off too.
        let widening = (1.0 + 1.0 / (f64::from(repeats) + 1.0)).sqrt();
        let stratum = |index: usize| match repeats {
            0 => 0.0,
            _ => widening * student((index as f64 + 0.5) / count as f64, repeats),
        };
        let between_runs = (0..count).map(stratum).collect();
        Draws { scenario, count, uncertainty, seed: mix(seed, key("draws", "")), between_runs }
    }

    pub fn seed(&self, draw: usize) -> u64 {
        mix(self.seed, draw as u64)
    }

    /// The stratum that the quantity with this key has in a draw.
    fn stratum(&self, quantity: u64, draw: usize) -> usize {
        let rank = |draw: usize| mix(mix(self.seed, quantity), draw as u64);
        (0..self.count).filter(|&other| rank(other) < rank(draw)).count()
    }

    /// By how many of its standard errors a quantity is off in a draw.
    fn standard_errors(&self, quantity: u64, freedom: u32, draw: usize) -> f64 {
        student((self.stratum(quantity, draw) as f64 + 0.5) / self.count as f64, freedom)
    }

    /// The logarithm of the factor by which a fitted mean is off in a draw.
    fn sampling_error(&self, quantity: u64, mean: &FittedMean, draw: usize) -> f64 {
        mean.error * self.standard_errors(quantity, mean.freedom, draw)
    }

    /// The scenario of a draw.
    pub fn model(&self, draw: usize) -> Scenario {
        let mut scenario = self.scenario.clone();
        if let Some(uncertainty) = self.uncertainty {
            self.vary_work(&mut scenario, uncertainty, draw);
            self.vary_servers(&mut scenario, uncertainty, draw);
            self.vary_machines(&mut scenario, uncertainty, draw);
            add_drift(&mut scenario, uncertainty);
        }
        scenario
    }

    fn vary_work(&self, scenario: &mut Scenario, uncertainty: &Uncertainty, draw: usize) {
        for work in &mut scenario.work {
            let (all, quantity) = (fitted_work(uncertainty, &work.name), key("work", &work.name));
            let level = self.between_runs[self.stratum(quantity, draw)];
            let vary = |model: &mut WorkModel| {
                let Some((index, mean)) = fitted(all, model.mean()) else { return };
                let error = self.sampling_error(mix(quantity, index as u64), mean, draw);
                model.scale(bounded(error + mean.between_runs * level));
            };
            let own = work.groups.iter_mut().chain(&mut work.singles).map(|(_, model)| model);
            own.chain([&mut work.everywhere]).for_each(vary);
        }
    }

    /// Makes each fitted slope steeper or flatter. It turns about the speed 1.
    fn vary_machines(&self, scenario: &mut Scenario, uncertainty: &Uncertainty, draw: usize) {
        let factor = |last: f64| {
            let (slope, index) = uncertainty.slopes.iter().zip(0..).find(|it| it.0.last == last)?;
            let errors = self.standard_errors(mix(key("slope", ""), index), slope.freedom, draw);
            Some(1.0 + slope.error * errors)
        };
        let turned = |value: f64, factor: f64| {
            (1.0 + (value - 1.0) * factor).clamp(GREATEST_FACTOR.recip(), GREATEST_FACTOR)
        };
        for machine in &mut scenario.machines {
            let waking = machine.waking.as_mut().and_then(|it| it.speed_after.as_mut());
            for speeds in machine.speed_after.iter_mut().chain(waking) {
                if let Some(factor) = factor(speeds.busy) {
                    speeds.idle = turned(speeds.idle, factor);
                    speeds.busy = turned(speeds.busy, factor);
                }
            }
            // It is the time that is linear in the number of busy cores.
            if let Some(factor) = machine.rates.last().and_then(|&last| factor(last)) {
                let rate = |rate: &f64| turned(rate.recip(), factor).recip();
                machine.rates = machine.rates.iter().map(rate).collect();
            }
        }
    }

    /// All that a machine does is slow in the same runs. The network goes with the first machine.
    fn vary_servers(&self, scenario: &mut Scenario, uncertainty: &Uncertainty, draw: usize) {
        let errors = |kind: &str, all: &[FittedMean]| -> Vec<f64> {
            let each = all.iter().zip(0..);
            each.map(|(mean, at)| self.sampling_error(mix(key(kind, ""), at), mean, draw)).collect()
        };
        let Uncertainty { system, migration, journal, latency, .. } = uncertainty;
        let kinds = [("system", system), ("migration", migration), ("journal", journal)];
        let kinds = kinds.map(|(kind, all)| (all, errors(kind, all)));
        let mut first_level = None;
        for server in &mut scenario.servers {
            let machine = match server.machine {
                Some(index) => key("machine", &scenario.machines[index].name),
                None => key("server", &server.name),
            };
            let level = self.between_runs[self.stratum(machine, draw)];
            first_level.get_or_insert(level);
            let slowness = bounded(uncertainty.speed.between_runs * level);
            server.speed /= slowness;
            // An overhead's own variation includes that of the speed, which divides it again.
            let overheads = [
                (&mut server.system, slowness),
                (&mut server.migration, slowness),
                (&mut server.journal, 1.0),
            ];
            for ((overhead, slowness), (all, errors)) in overheads.into_iter().zip(&kinds) {
                if let Some(overhead) = overhead
                    && let Some((index, mean)) = fitted(all, overhead.mean())
                {
                    overhead.scale(bounded(errors[index] + mean.between_runs * level) / slowness);
                }
            }
        }
        let (network, errors) = (&mut scenario.network, errors("latency", latency));
        let links = network.links.iter_mut().map(|link| &mut link.properties);
        for link in links.chain([&mut network.default_link]) {
            if let Some((index, mean)) = fitted(latency, link.latency.into()) {
                let level = mean.between_runs * first_level.unwrap_or(0.0);
                let seconds = link.latency.as_secs_f64() * bounded(errors[index] + level);
                link.latency = Duration::from_secs_f64(seconds);
            }
        }
    }
}

/// Gives each server without a machine one that drifts, and has a core for all that it does.
fn add_drift(scenario: &mut Scenario, uncertainty: &Uncertainty) {
    let Some((cov, lasts)) = uncertainty.speed.within_runs else { return };
    let speeds = [-1.0, 1.0].map(|sign: f64| (1.0 + sign * cov.min(0.9)).recip());
    let drift = Drift { lasts, speeds: speeds.into() };
    for server in scenario.servers.iter_mut().filter(|server| server.machine.is_none()) {
        server.machine = Some(scenario.machines.len());
        scenario.machines.push(Pool {
            // No name in a file has an @.
            name: format!("@{}", server.name),
            capacity: server.cpus.saturating_add(OVERHEAD_STATIONS),
            drift: Some(drift.clone()),
            ..Pool::default()
        });
    }
}
