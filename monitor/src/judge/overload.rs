//! Tells a queue that grows without end from one that is only long for a while.
//!
//! While a queue is never empty, its length is a random walk. Its drift for each arrival is
//! 1 − 1/ρ, where ρ is the station's load, and the steps between checkpoints show how sure that
//! is. A busy station with bursty arrivals has long rises too, but its drift is never surely near
//! zero or above.

use indexmap::IndexMap;
use platform::{Reading, Time};
use rustc_hash::FxBuildHasher;
use scenario::{Arrivals, Scenario};

use super::Scales;
use crate::tally::Key;

/// At a load of exactly 1 there is no drift, and yet no steady state. So a drift counts if it is
/// surely above minus this.
const MARGIN: f64 = 0.025;
/// How many standard errors are sure. Many stations are tested many times.
const SURE: f64 = 5.0;
const LEAST_STEPS: f64 = 16.0;
const LEAST_WAITING: f64 = 100.0;
const LEAST_SERVED: f64 = 100.0;
/// For each unit of burstiness.
const LEAST_ARRIVALS: f64 = 300.0;
/// A queue this long needs no statistics, and is near the limits of its server.
const HOPELESS: f64 = 500_000.0;

pub(super) struct Overload {
    /// The stations at which some have waited since the last checkpoint.
    queues: IndexMap<Key, Queue, FxBuildHasher>,
    /// How long a queue can get without being able to get longer: users wait for their results, and
    /// a small mailbox refuses.
    bound: f64,
    least_arrivals: f64,
    least_seconds: f64,
    pub found: Option<Key>,
}

#[derive(Default)]
struct Queue {
    waiting: f64,
    /// Both since the last checkpoint.
    served: f64,
    emptied: bool,
    walk: Option<Walk>,
}

/// A queue's course since the first checkpoint after it was last empty.
#[derive(Default)]
struct Walk {
    began: (Time, u64),
    first: f64,
    last: f64,
    served: f64,
    steps: f64,
    /// The sum of each step's square over its arrivals.
    squares: f64,
}

impl Overload {
    pub fn new(scenario: &Scenario, scales: Scales) -> Overload {
        let users = scenario.workloads.iter().map(|workload| match workload.arrivals {
            Arrivals::Closed { users, .. } => users as f64,
            _ => 0.0,
        });
        let most_cpus = scenario.servers.iter().map(|server| server.cpus).max().unwrap_or(1);
        let rooms = scenario.stationary.iter().filter(|agent| (agent.mailbox as f64) < HOPELESS);
        let rooms = rooms
            .map(|agent| agent.mailbox as f64 + f64::from(agent.instances.unwrap_or(most_cpus)));
        Overload {
            queues: IndexMap::default(),
            bound: users.chain(rooms).sum(),
            least_arrivals: LEAST_ARRIVALS * scales.burstiness,
            least_seconds: (20.0 * scales.longest_work).max(3.0 * scales.longest_schedule),
            found: None,
        }
    }

    pub fn read(&mut self, key: Key, reading: &Reading) {
        if reading.longest_queue > 0.0 {
            let queue = self.queues.entry(key).or_default();
            queue.waiting = reading.waiting_now;
            queue.served += reading.waits.count as f64;
            queue.emptied |= reading.shortest_queue == 0.0;
        }
    }

    /// Returns how many wait in all.
    pub fn checkpoint(&mut self, now: Time, launched: u64) -> f64 {
        self.queues.retain(|_, queue| queue.step(now, launched));
        let goes_on = |key: &Key| {
            self.queues
                .get(key)
                .and_then(|queue| queue.walk.as_ref())
                .is_some_and(|walk| walk.steps > 0.0)
        };
        let growing = self.queues.iter().filter(|(_, queue)| {
            queue.walk.as_ref().is_some_and(|walk| self.grows(walk, now, launched))
        });
        let longest = growing.max_by(|(_, a), (_, b)| a.waiting.total_cmp(&b.waiting));
        self.found =
            longest.map(|(key, _)| key).or(self.found.as_ref().filter(|key| goes_on(key))).cloned();
        self.queues.values().map(|queue| queue.waiting).sum()
    }

    fn grows(&self, walk: &Walk, now: Time, launched: u64) -> bool {
        let growth = walk.last - walk.first;
        let arrivals = walk.served + growth;
        let is_long = walk.steps >= LEAST_STEPS
            && walk.began.1 <= launched / 2
            && (now - walk.began.0).seconds() >= self.least_seconds
            && walk.served >= LEAST_SERVED
            && arrivals >= self.least_arrivals;
        let drift = growth / arrivals;
        let variance = (walk.squares - drift * growth).max(0.0) / (walk.steps - 1.0);
        let is_sure = growth > 0.0 && drift - SURE * (variance / arrivals).sqrt() > -MARGIN;
        walk.last > self.bound + if is_long && is_sure { LEAST_WAITING } else { HOPELESS }
    }
}

impl Queue {
    /// Returns whether any wait.
    fn step(&mut self, now: Time, launched: u64) -> bool {
        let (served, emptied) =
            (std::mem::take(&mut self.served), std::mem::take(&mut self.emptied));
        match &mut self.walk {
            Some(walk) if !emptied => {
                let step = self.waiting - std::mem::replace(&mut walk.last, self.waiting);
                walk.squares += step * step / (served + step).max(1.0);
                walk.served += served;
                walk.steps += 1.0;
            }
            walk => {
                *walk = Some(Walk {
                    began: (now, launched),
                    first: self.waiting,
                    last: self.waiting,
                    ..Walk::default()
                })
            }
        }
        self.waiting > 0.0
    }
}
