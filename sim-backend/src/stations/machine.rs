//! The cores that several servers share. As under an operating system, all that compute get an
//! equal part of them.

use std::sync::Arc;

use platform::{Gauge, Name, Reading, Station, Time};
use scenario::Pool;

use super::processor::Processor;
use crate::agenda::Agenda;

/// Demand is counted in whole parts of a core, so that its sum does not drift.
const PARTS: f64 = (1u64 << 40) as f64;

pub(super) struct Machine {
    name: Name,
    cores: u32,
    rates: Arc<[f64]>,
    /// Each processor that wants cores now, with how many.
    demands: Vec<(usize, u128)>,
    share: f64,
    gauge: Gauge,
}

impl Machine {
    pub fn new(pool: &Pool) -> Machine {
        let (name, cores) = (pool.name.as_str().into(), pool.capacity);
        let rates = pool.rates.clone();
        Machine { name, cores, rates, demands: vec![], share: 1.0, gauge: Gauge::default() }
    }

    /// The claims of the processor `changed` have. Plans any other that this slows or speeds.
    #[inline(never)]
    pub fn share_out(&mut self, changed: usize, processors: &mut [Processor], agenda: &mut Agenda) {
        self.demands.retain(|&(index, _)| index != changed);
        let demand = (processors[changed].demand() * PARTS).round() as u128;
        self.demands.extend((demand > 0).then_some((changed, demand)));
        let demand = self.demands.iter().map(|&(_, demand)| demand).sum::<u128>() as f64 / PARTS;
        let busy = demand.min(self.cores.into());
        self.gauge.busy.set(agenda.now(), busy);
        self.gauge.waiting.set(agenda.now(), demand - busy);
        let rate = super::rate_with(&self.rates, busy.ceil() as usize);
        let share = if demand > busy { busy / demand } else { 1.0 } * rate.unwrap_or(1.0);
        processors[changed].set_cores_share(share);
        if std::mem::replace(&mut self.share, share) != share {
            for &(index, _) in &self.demands {
                processors[index].set_cores_share(share);
                processors[index].plan(index, agenda);
            }
        }
    }

    pub fn read(&mut self, at: Time) -> Option<Box<Reading>> {
        self.gauge.read(at, self.cores, || Station::Machine(self.name.clone()))
    }
}
