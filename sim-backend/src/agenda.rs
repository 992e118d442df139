//! The event queue.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use platform::Time;

use crate::event::Event;

/// Gives events back by time, and those of one time in the order in which they were scheduled.
pub(crate) struct Agenda {
    now: Time,
    /// Scheduled at this instant for this instant. Many events are, and they need no heap.
    immediate: VecDeque<Event>,
    /// Those that were scheduled [in turn](Agenda::schedule_in_turn) need none either.
    in_turn: VecDeque<Entry>,
    later: BinaryHeap<Entry>,
    scheduled: u64,
}

/// When an event is due, and its sequence number.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Key(Time, u64);

impl Key {
    const NONE: Key = Key(Time::NEVER, u64::MAX);

    /// One wide comparison needs no branch.
    #[inline(always)]
    fn order(self) -> u128 {
        u128::from(self.0.0) << 64 | u128::from(self.1)
    }
}

struct Entry(Key, Event);

impl PartialEq for Entry {
    fn eq(&self, other: &Entry) -> bool {
        self.0 == other.0
    }
}

impl Eq for Entry {}

impl Ord for Entry {
    /// The earliest is the greatest.
    #[inline]
    fn cmp(&self, other: &Entry) -> Ordering {
        other.0.order().cmp(&self.0.order())
    }
}

impl PartialOrd for Entry {
    #[inline]
    fn partial_cmp(&self, other: &Entry) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Agenda {
    pub fn new() -> Self {
        let (immediate, in_turn, later) = Default::default();
        Agenda { now: Time::ZERO, immediate, in_turn, later, scheduled: 0 }
    }

    #[inline]
    pub fn now(&self) -> Time {
        self.now
    }

    #[inline(always)]
    pub fn schedule(&mut self, at: Time, event: Event) {
        if at <= self.now {
            return self.immediate.push_back(event);
        }
        self.scheduled += 1;
        self.later.push(Entry(Key(at, self.scheduled), event));
    }

    /// The same, and quicker for events that mostly have one and the same delay.
    #[inline(always)]
    pub fn schedule_in_turn(&mut self, at: Time, event: Event) {
        if at <= self.now || self.in_turn.back().is_some_and(|last| at < last.0.0) {
            return self.schedule_out_of_turn(at, event);
        }
        self.scheduled += 1;
        self.in_turn.push_back(Entry(Key(at, self.scheduled), event));
    }

    #[inline(never)]
    fn schedule_out_of_turn(&mut self, at: Time, event: Event) {
        self.schedule(at, event);
    }

    /// For something whose end keeps changing, and whose event is due at `armed`. If it now ends
    /// sooner it gets another event. If later, the old one has to find that out and arm it again.
    #[inline]
    pub fn arm(&mut self, armed: &mut Time, end: Time, event: Event) {
        let end = end.max(self.now);
        if end < *armed {
            *armed = end;
            self.schedule(end, event);
        }
    }

    /// Moves the clock to the next event, unless there is none up to `horizon`.
    #[inline]
    pub fn next(&mut self, horizon: Time) -> Option<Event> {
        let in_turn = self.in_turn.front().map_or(Key::NONE, |entry| entry.0);
        let later = self.later.peek().map_or(Key::NONE, |entry| entry.0);
        let due = in_turn.0.min(later.0);
        if due != self.now && !self.immediate.is_empty() {
            return self.immediate.pop_front();
        } else if due > horizon || due == Time::NEVER {
            return None;
        }
        self.now = due;
        if in_turn.order() < later.order() {
            return self.in_turn.pop_front().map(|entry| entry.1);
        }
        self.later.pop().map(|entry| entry.1)
    }

    /// No event is due before `now`.
    pub fn advance(&mut self, now: Time) {
        self.now = now;
    }

    pub fn cancel(&mut self, mut is_void: impl FnMut(Event) -> bool) {
        self.immediate.retain(|&event| !is_void(event));
        self.in_turn.retain(|entry| !is_void(entry.1));
        self.later.retain(|entry| !is_void(entry.1));
    }

    pub fn len(&self) -> usize {
        self.immediate.len() + self.in_turn.len() + self.later.len()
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
        agenda.schedule_in_turn(Time(5), Event::Wake(1));
        agenda.schedule(Time(5), Event::Wake(2));
        agenda.schedule_in_turn(Time(9), Event::Wake(5));
        agenda.schedule_in_turn(Time(7), Event::Wake(4));
        assert!(matches!(agenda.next(Time::NEVER), Some(Event::Wake(1))));
        agenda.schedule(Time(5), Event::Wake(3));
        let rest: Vec<_> = std::iter::from_fn(|| agenda.next(Time(8))).collect();
        assert!(matches!(rest[..], [Event::Wake(2), Event::Wake(3), Event::Wake(4)]));
        assert_eq!((agenda.now(), agenda.is_empty()), (Time(7), false));
    }
}
