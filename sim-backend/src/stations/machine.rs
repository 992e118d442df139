//! The cores that several servers share. As under an operating system, all that compute get an
//! equal part of them, but a server that wakes may first have to wait for one.

use std::sync::Arc;

use platform::{Gauge, Name, Reading, ServerId, Span, Station, Time, mix};
use scenario::{Drift, Pool};

use super::processor::Processor;
use super::recent_load::RecentLoad;
use super::run_queue::RunQueue;
use super::{Claim, StationSpec};
use crate::event::Event;
use crate::event_queue::EventQueue;

/// Demand is counted in whole parts of a core, so that its sum does not drift.
const PARTS: f64 = (1u64 << 40) as f64;

/// A processor that wants cores now.
pub(super) struct Demand {
    processor: usize,
    pub server: usize,
    /// False for a server's overheads.
    pub is_work: bool,
    parts: u128,
}

impl Demand {
    pub fn cores(&self) -> f64 {
        self.parts as f64 / PARTS
    }
}

/// The sum of the demands, in cores.
pub(super) fn cores_wanted(demands: &[Demand]) -> f64 {
    demands.iter().map(|it| it.parts).sum::<u128>() as f64 / PARTS
}

pub(super) struct Machine {
    name: Name,
    /// The server that its readings are recorded for.
    pub server: Option<usize>,
    index: u32,
    cores: u32,
    rates: Arc<[f64]>,
    /// How the machine's speed drifts, and the key of its random draws.
    drift: Option<(Drift, u64)>,
    recent_load: Option<RecentLoad>,
    run_queue: Option<RunQueue>,
    /// When the machine's pending event is due.
    armed: Time,
    demands: Vec<Demand>,
    share: f64,
    gauge: Gauge,
}

impl Machine {
    pub fn new(pool: &Pool, index: u32, key: u64) -> Machine {
        let key = mix(mix(key, !ServerId::of(&pool.name).0), u64::MAX);
        Machine {
            name: pool.name.as_str().into(),
            server: None,
            index,
            cores: pool.capacity,
            rates: pool.rates.clone(),
            drift: pool.drift.clone().map(|drift| (drift, key)),
            recent_load: RecentLoad::of(pool),
            run_queue: pool
                .waking
                .filter(|it| !it.slice.is_zero())
                .map(|waking| RunQueue::new(waking, pool.capacity, index, !key)),
            armed: Time::NEVER,
            demands: vec![],
            share: 1.0,
            gauge: Gauge::default(),
        }
    }

    /// The speed in the current drift phase. A busy machine schedules an event for the phase's end.
    fn speed(&mut self, events: &mut EventQueue) -> f64 {
        let Some((Drift { lasts, speeds }, key)) = &self.drift else { return 1.0 };
        let Span(length) = Span::from(*lasts);
        let phase = events.now().0 / length;
        if !self.demands.is_empty() {
            let end = Time(length.saturating_mul(phase + 1));
            events.arm(&mut self.armed, end, Event::Drift(self.index));
        }
        speeds[(mix(*key, phase) % speeds.len() as u64) as usize]
    }

    /// The speed that the recent load gives, now that `busy` cores are busy.
    fn speed_by_load(&mut self, busy: f64, events: &mut EventQueue) -> f64 {
        let Some(load) = &mut self.recent_load else { return 1.0 };
        let (speed, until) = load.speed(events.now(), busy / f64::from(self.cores));
        events.arm(&mut self.armed, until, Event::Drift(self.index));
        speed
    }

    /// What an overhead of `need` takes of the machine at its recent load.
    pub fn overhead(&self, now: Time, need: Span) -> Span {
        self.recent_load.as_ref().map_or(need, |load| load.overhead(now, need))
    }

    /// Whether a new claim of `server` must wait for a core. If so, the machine keeps the claim.
    pub fn holds_back(
        &mut self,
        server: usize,
        processor: usize,
        claim: Claim,
        events: &mut EventQueue,
    ) -> bool {
        let queue = self.run_queue.as_mut();
        queue.is_some_and(|queue| queue.holds_back(server, processor, claim, &self.demands, events))
    }

    /// A claim of `server` has ended. Its core goes to that server's next claim, or else to another.
    pub fn offer_core(&mut self, server: usize, events: &mut EventQueue) {
        self.run_queue.iter_mut().for_each(|queue| queue.offer_core(server, events));
    }

    /// Takes a claim whose wait for a core is over, with its processor.
    pub fn next_to_run(&mut self, events: &mut EventQueue) -> Option<(usize, Claim)> {
        self.run_queue.as_mut()?.next_to_run(&self.demands, events)
    }

    pub fn forget_waiting(&mut self, is_down: impl Fn(usize) -> bool, events: &mut EventQueue) {
        self.run_queue.iter_mut().for_each(|queue| queue.forget(&is_down, events));
    }

    /// Returns a processor whose share is to be worked out again, if any is busy.
    pub fn end_phase(&mut self, now: Time) -> Option<usize> {
        if self.armed != now {
            return None;
        }
        self.armed = Time::NEVER;
        self.demands.first().map(|it| it.processor)
    }

    /// Reallocates the cores after the claims of processor `changed` have changed, and reschedules
    /// every other processor whose speed that affects.
    #[inline(never)]
    pub fn reallocate(
        &mut self,
        changed: usize,
        spec: &StationSpec,
        processors: &mut [Processor],
        events: &mut EventQueue,
    ) {
        self.demands.retain(|it| it.processor != changed);
        let parts = (processors[changed].demand() * PARTS).round() as u128;
        let (server, is_work) = (spec.server, matches!(spec.station, Station::Cpus));
        self.demands.extend((parts > 0).then_some(Demand {
            processor: changed,
            server,
            is_work,
            parts,
        }));
        let demand = cores_wanted(&self.demands);
        let busy = demand.min(self.cores.into());
        self.gauge.busy.set(events.now(), busy);
        self.gauge.waiting.set(events.now(), demand - busy);
        let rate = super::rate_with(&self.rates, busy.ceil() as usize);
        let speed = rate.unwrap_or(1.0) * self.speed(events) * self.speed_by_load(busy, events);
        let share = if demand > busy { busy / demand } else { 1.0 } * speed;
        processors[changed].set_cores_share(share);
        if std::mem::replace(&mut self.share, share) != share {
            for &Demand { processor: index, .. } in &self.demands {
                processors[index].set_cores_share(share);
                processors[index].plan(index, events);
            }
        }
    }

    pub fn read(&mut self, at: Time) -> Option<Box<Reading>> {
        self.gauge.read(at, self.cores, || Station::Machine(self.name.clone()))
    }
}
