//! The event queue.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use platform::Time;
use slab::Slab;

/// Gives events back by time, and those of one time in the order in which they were scheduled.
pub(crate) struct Agenda<E> {
    now: Time,
    /// Scheduled at this instant for this instant. Most events are, and they need no heap.
    immediate: VecDeque<E>,
    /// The time and the sequence number as one key, and where the event is kept.
    later: BinaryHeap<Reverse<(u128, usize)>>,
    events: Slab<E>,
    scheduled: u64,
}

impl<E> Agenda<E> {
    pub fn new() -> Self {
        let (immediate, later, events) = Default::default();
        Agenda { now: Time::ZERO, immediate, later, events, scheduled: 0 }
    }

    #[inline]
    pub fn now(&self) -> Time {
        self.now
    }

    #[inline]
    pub fn schedule(&mut self, at: Time, event: E) {
        if at <= self.now {
            return self.immediate.push_back(event);
        }
        self.scheduled += 1;
        let key = u128::from(at.0) << 64 | u128::from(self.scheduled);
        self.later.push(Reverse((key, self.events.insert(event))));
    }

    /// Moves the clock to the next event, unless there is none up to `horizon`.
    #[inline]
    pub fn next(&mut self, horizon: Time) -> Option<E> {
        let due = self.later.peek().map(|Reverse((key, _))| Time((key >> 64) as u64));
        if due != Some(self.now) && !self.immediate.is_empty() {
            return self.immediate.pop_front();
        }
        self.now = due.filter(|&due| due <= horizon)?;
        self.later.pop().map(|Reverse((_, index))| self.events.remove(index))
    }

    pub fn is_empty(&self) -> bool {
        self.immediate.is_empty() && self.later.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_of_one_instant_come_in_the_order_of_their_scheduling() {
        let mut agenda = Agenda::new();
        for (at, event) in [(9, 'e'), (5, 'a'), (5, 'b'), (7, 'd')] {
            agenda.schedule(Time(at), event);
        }
        assert_eq!(agenda.next(Time::NEVER), Some('a'));
        agenda.schedule(Time(5), 'c');
        assert_eq!(std::iter::from_fn(|| agenda.next(Time(8))).collect::<String>(), "bcd");
        assert_eq!((agenda.now(), agenda.is_empty()), (Time(7), false));
    }
}
