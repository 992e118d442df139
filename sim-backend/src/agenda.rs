//! The event queue.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use platform::Time;
use slab::Slab;

/// Gives events back by time, and those of one time in the order in which they were scheduled.
pub(crate) struct Agenda<E> {
    now: Time,
    /// Scheduled at this instant for this instant. Most events are, and they need no heap.
    immediate: VecDeque<E>,
    later: BinaryHeap<Entry>,
    events: Slab<E>,
    scheduled: u64,
}

/// When an event is due, its sequence number, and where it is kept.
#[derive(PartialEq, Eq)]
struct Entry(Time, u64, usize);

impl Ord for Entry {
    /// The earliest is the greatest. One wide comparison needs no branch.
    #[inline]
    fn cmp(&self, other: &Entry) -> Ordering {
        let key = |entry: &Entry| u128::from(entry.0.0) << 64 | u128::from(entry.1);
        key(other).cmp(&key(self))
    }
}

impl PartialOrd for Entry {
    #[inline]
    fn partial_cmp(&self, other: &Entry) -> Option<Ordering> {
        Some(self.cmp(other))
    }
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

    #[inline(always)]
    pub fn schedule(&mut self, at: Time, event: E) {
        if at <= self.now {
            return self.immediate.push_back(event);
        }
        self.scheduled += 1;
        self.later.push(Entry(at, self.scheduled, self.events.insert(event)));
    }

    /// For something whose end keeps changing, and whose event is due at `armed`. If it now ends
    /// sooner it gets another event. If later, the old one has to find that out and arm it again.
    #[inline]
    pub fn arm(&mut self, armed: &mut Time, end: Time, event: E) {
        let end = end.max(self.now);
        if end < *armed {
            *armed = end;
            self.schedule(end, event);
        }
    }

    /// Moves the clock to the next event, unless there is none up to `horizon`.
    #[inline]
    pub fn next(&mut self, horizon: Time) -> Option<E> {
        let due = self.later.peek().map(|entry| entry.0);
        if due != Some(self.now) && !self.immediate.is_empty() {
            return self.immediate.pop_front();
        }
        self.now = due.filter(|&due| due <= horizon)?;
        self.later.pop().map(|entry| self.events.remove(entry.2))
    }

    pub fn len(&self) -> usize {
        self.immediate.len() + self.later.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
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
