//! Sees when a simulation is over, or never will be.

use monitor::{Monitor, Stop};
use platform::{Server, Time};
use scenario::{Arrivals, Scenario};

/// How many more results than there are users may come at one instant.
const RETURNS_AT_ONCE: u64 = 10_000;

pub(crate) struct Ending {
    /// A closed workload that only the clock can end, and the users of all.
    unbounded: Option<(String, u64)>,
    /// An instant, and how many launches had come home when it was first seen.
    instant: (Time, u64),
    /// The server that was last found with mail to serve.
    busy: usize,
}

impl Ending {
    pub fn new(scenario: &Scenario) -> Ending {
        let closed = scenario.workloads.iter().filter_map(|workload| match workload.arrivals {
            Arrivals::Closed { users, .. } => Some((workload, users)),
            Arrivals::Open { .. } => None,
        });
        let users = closed.clone().map(|(_, users)| users).sum();
        let unbounded =
            closed.filter(|(w, _)| w.count.is_none()).map(|(w, _)| (w.name.clone(), users)).next();
        Ending { unbounded, instant: (Time::ZERO, 0), busy: 0 }
    }

    /// Users who neither wait nor think launch for ever at one instant.
    pub fn stands_still(&mut self, now: Time, monitor: &Monitor) -> Option<Stop> {
        let (name, users) = self.unbounded.as_ref()?;
        if self.instant.0 != now {
            self.instant = (now, monitor.returned());
        }
        (monitor.returned() - self.instant.1 > users + RETURNS_AT_ONCE).then(|| {
            Stop::Broken(format!(
                "the clock stands still, since launches take no time; give the workload {name:?} a \
                 `think` time or a `count`, or model the network or its work"
            ))
        })
    }

    /// Whether all the mail that workloads caused has been handled.
    pub fn mail_is_served(&mut self, servers: &[Server]) -> bool {
        let mut from_last = (self.busy..servers.len()).chain(0..self.busy);
        let busy = from_last.find(|&index| servers[index].mail_served().is_none());
        self.busy = busy.unwrap_or(0);
        busy.is_none()
    }
}
