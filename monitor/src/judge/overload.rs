//! Tells a queue that grows without end from one that is only long for a while.
//!
//! While a queue is never empty, its length is a random walk. Its drift for each arrival is
//! 1 − 1/ρ, where ρ is the station's load, and the steps between checkpoints show how sure that
//! is. A busy station with bursty arrivals has long rises too, but its drift is never surely near
//! zero or above.

use indexmap::IndexMap;
use platform::{Reading, Station, Time};
use rustc_hash::FxBuildHasher;
use scenario::{Arrivals, Scenario};

use crate::tally::Key;

/// At a load of exactly 1 there is no drift, and yet no steady state. So a drift counts if it is
/// surely above this.
const LEAST_DRIFT: f64 = -0.025;
/// A load that is spread over many queues takes long to show in any one. It shows in their sum if
/// that surely grows by this much for each launch.
const GROSS_DRIFT: f64 = 0.2;
/// How many standard errors are sure. Many stations are tested many times.
const SURE: f64 = 5.0;
const LEAST_STEPS: f64 = 16.0;
const LEAST_WAITING: f64 = 100.0;
const LEAST_SERVED: f64 = 100.0;
/// For each unit of burstiness.
const LEAST_ARRIVALS: f64 = 300.0;
/// A queue this long needs no statistics, and is near the limits of its server.
const HOPELESS: f64 = 500_000.0;
/// A smaller mailbox is meant to refuse.
const LARGE_MAILBOX: usize = 100_000;
/// How many requests a closed user may have waiting, where open arrivals share the queues.
const FAN_OUT: f64 = 16.0;

pub(super) struct Overload {
    /// The stations at which some have waited since the last checkpoint.
    queues: IndexMap<Key, Queue, FxBuildHasher>,
    /// That of all queues together, by launches.
    sum: Walk,
    /// How long closed users can make a queue.
    users: f64,
    /// The stationary agents with a small mailbox: each with its room, and all their instances.
    mailboxes: Vec<(String, f64)>,
    instances: f64,
    least_arrivals: f64,
    /// The station whose queue surely grows without end, and one that has only grown so far.
    pub found: Option<Key>,
    pub suspect: Option<Key>,
}

#[derive(Default)]
struct Queue {
    waiting: f64,
    /// Both since the last checkpoint.
    served: f64,
    emptied: bool,
    /// Since the first checkpoint after it was last empty.
    walk: Option<Walk>,
}

/// The course of a length from checkpoint to checkpoint.
#[derive(Default)]
struct Walk {
    /// When it began, and how many launches there had been.
    began: (Time, u64),
    first: f64,
    last: f64,
    arrivals: f64,
    steps: f64,
    /// The sum of each step's square over its arrivals.
    squares: f64,
}

impl Overload {
    pub fn new(scenario: &Scenario, burstiness: f64) -> Overload {
        let users = scenario.workloads.iter().map(|workload| match workload.arrivals {
            Arrivals::Closed { users, .. } => Some(users as f64),
            _ => None,
        });
        let (all_closed, users) =
            (users.clone().all(|users| users.is_some()), users.flatten().sum::<f64>());
        let most_cpus = scenario.servers.iter().map(|server| server.cpus).max().unwrap_or(1);
        let bounded = scenario.stationary.iter().filter(|agent| agent.mailbox < LARGE_MAILBOX);
        let instances = bounded
            .clone()
            .map(|a| a.on.len() as f64 * f64::from(a.instances.unwrap_or(most_cpus)));
        Overload {
            queues: IndexMap::default(),
            sum: Walk::default(),
            users: if all_closed { HOPELESS + FAN_OUT * users } else { FAN_OUT * users },
            mailboxes: bounded.map(|agent| (agent.name.clone(), agent.mailbox as f64)).collect(),
            instances: instances.sum(),
            least_arrivals: LEAST_ARRIVALS * burstiness,
            found: None,
            suspect: None,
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

    /// How long a queue can get without being able to get longer.
    fn bound(&self, key: &Key) -> f64 {
        let Station::Stationary(name) = &key.station else { return self.users + self.instances };
        let room = self.mailboxes.iter().find(|(bounded, _)| name == bounded);
        room.map_or(self.users, |(_, room)| self.users.max(*room))
    }

    /// A queue must have grown for `least_seconds`. Returns how many wait in all.
    pub fn checkpoint(&mut self, now: Time, launched: u64, least_seconds: f64) -> f64 {
        self.queues.retain(|_, queue| queue.step(now, launched));
        let beyond_bound =
            |(key, queue): (&Key, &Queue)| (queue.waiting - self.bound(key)).max(0.0);
        let beyond = self.queues.iter().map(beyond_bound).sum();
        let launches = launched as f64 - self.sum.arrivals;
        self.sum.step(beyond, |_| launches);

        // Those that have not been empty for the last half of the launches, and have grown.
        let walks = self.queues.iter().filter_map(|(key, queue)| Some((key, queue.walk.as_ref()?)));
        let rising = walks.clone().filter(|(key, walk)| {
            walk.began.1 <= launched / 2 && walk.growth() > 0.0 && walk.last > self.bound(key)
        });
        let lasting =
            rising.clone().filter(|(_, walk)| (now - walk.began.0).seconds() >= least_seconds);
        let served = |walk: &Walk| walk.arrivals - walk.growth();
        let is_gross = self.sum.drifts_above(GROSS_DRIFT, self.least_arrivals)
            && lasting.clone().map(|(_, walk)| served(walk)).sum::<f64>() >= LEAST_SERVED;
        let growing = lasting.filter(|(key, walk)| {
            let is_long =
                walk.last > self.bound(key) + LEAST_WAITING && served(walk) >= LEAST_SERVED;
            is_gross || (is_long && walk.drifts_above(LEAST_DRIFT, self.least_arrivals))
        });
        let hopeless = walks.clone().filter(|(key, walk)| walk.last > self.bound(key) + HOPELESS);
        let still =
            walks.filter(|&(key, walk)| walk.steps > 0.0 && self.found.as_ref() == Some(key));
        let is_piling_up = beyond >= LEAST_WAITING.max(GROSS_DRIFT * launched as f64);
        (self.found, self.suspect) = (
            longest(growing.chain(hopeless).chain(still)),
            longest(rising).filter(|_| is_piling_up),
        );
        self.queues.values().map(|queue| queue.waiting).sum()
    }
}

fn longest<'a>(walks: impl Iterator<Item = (&'a Key, &'a Walk)>) -> Option<Key> {
    walks.max_by(|(_, a), (_, b)| a.last.total_cmp(&b.last)).map(|(key, _)| key.clone())
}

impl Walk {
    fn growth(&self) -> f64 {
        self.last - self.first
    }

    /// `arrivals` is given the step.
    fn step(&mut self, length: f64, arrivals: impl Fn(f64) -> f64) {
        let step = length - std::mem::replace(&mut self.last, length);
        self.squares += step * step / arrivals(step).max(1.0);
        self.arrivals += arrivals(step);
        self.steps += 1.0;
    }

    fn drifts_above(&self, least: f64, least_arrivals: f64) -> bool {
        let drift = self.growth() / self.arrivals;
        let variance = (self.squares - drift * self.growth()).max(0.0) / (self.steps - 1.0);
        self.steps >= LEAST_STEPS
            && self.arrivals >= least_arrivals
            && drift - SURE * (variance / self.arrivals).sqrt() > least
    }
}

impl Queue {
    /// Returns whether any wait.
    fn step(&mut self, now: Time, launched: u64) -> bool {
        let (served, emptied) =
            (std::mem::take(&mut self.served), std::mem::take(&mut self.emptied));
        match &mut self.walk {
            Some(walk) if !emptied => walk.step(self.waiting, |step| served + step),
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
