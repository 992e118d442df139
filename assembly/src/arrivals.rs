//! When a workload's launches are due.
//!
//! A stream with constant gaps starts at once. One with random gaps starts after its first, so
//! that many of them do not start in a burst.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use platform::{Arrivals, Due, Span, Time, mix};
use scenario::{Distribution, Workload};

pub(crate) fn of(workload: &Workload, key: u64) -> Box<dyn Arrivals> {
    // Launches have the keys from 1 up, so this one is no launch's.
    let key = mix(key, u64::MAX);
    let start = Time::ZERO + Span::from(workload.start);
    let stop = workload.stop.map_or(Time::NEVER, |stop| Time::ZERO + Span::from(stop));
    let count = workload.count.unwrap_or(u64::MAX);
    match &workload.arrivals {
        scenario::Arrivals::Open { gap, sources } => {
            let mut open =
                Open { gap: gap.clone(), key, start, stop, count, launched: 0, next: [].into() };
            for source in 0..*sources {
                open.plan(source, 0, start);
            }
            Box::new(open)
        }
        scenario::Arrivals::Closed { users, think } => {
            let mut closed =
                Closed { think: think.clone(), key, stop, count, planned: 0, next: [].into() };
            for _ in 0..count.min(*users) {
                closed.plan(start, !think.is_constant());
            }
            Box::new(closed)
        }
    }
}

/// Launches come whatever becomes of earlier ones.
struct Open {
    gap: Distribution,
    key: u64,
    start: Time,
    stop: Time,
    count: u64,
    launched: u64,
    /// For each source: when its next launch is due, the source, and how many it has made.
    next: BinaryHeap<Reverse<(Time, u64, u64)>>,
}

impl Open {
    fn plan(&mut self, source: u64, made: u64, last: Time) {
        let due = if self.gap.is_constant() {
            // From the start, so that rounding does not add up.
            self.start + Span::from_seconds(self.gap.mean() * made as f64)
        } else {
            last + Span::from_seconds(self.gap.sample(mix(mix(self.key, source), made)))
        };
        if due < self.stop {
            self.next.push(Reverse((due, source, made)));
        }
    }
}

impl Arrivals for Open {
    fn peek(&self) -> Option<Due> {
        let Reverse((at, ..)) = *self.next.peek()?;
        (self.launched < self.count).then_some(Due { at, number: self.launched + 1 })
    }

    fn launched(&mut self) {
        if let Some(Reverse((at, source, made))) = self.next.pop() {
            self.launched += 1;
            self.plan(source, made + 1, at);
        }
    }

    fn returned(&mut self, _: Time) {}
}

/// Each user waits for a result, thinks, and launches again.
struct Closed {
    think: Distribution,
    key: u64,
    stop: Time,
    count: u64,
    planned: u64,
    next: BinaryHeap<Reverse<Due>>,
}

impl Closed {
    fn plan(&mut self, now: Time, thinks: bool) {
        if self.planned < self.count {
            self.planned += 1;
            let thought = if thinks { self.think.sample(mix(self.key, self.planned)) } else { 0.0 };
            let at = now + Span::from_seconds(thought);
            if at < self.stop {
                self.next.push(Reverse(Due { at, number: self.planned }));
            }
        }
    }
}

impl Arrivals for Closed {
    fn peek(&self) -> Option<Due> {
        self.next.peek().map(|next| next.0)
    }

    fn launched(&mut self) {
        self.next.pop();
    }

    fn returned(&mut self, now: Time) {
        self.plan(now, true);
    }
}
