//! The event queue.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use platform::Time;

use crate::event::Event;
use crate::lists::MOST_KEPT;

/// Yields events in order of time, and events of one instant in the order they were scheduled.
pub(crate) struct EventQueue {
    now: Time,
    /// Events scheduled for the current instant. They are common, and need no heap.
    immediate: VecDeque<Event>,
    /// Events that were [scheduled in order](EventQueue::schedule_in_order), which need no heap either.
    in_order: VecDeque<Entry>,
    later: BinaryHeap<Entry>,
    /// The earliest events, in order, if they are [taken with a view ahead](EventQueue::next_of).
    upcoming: VecDeque<Entry>,
    scheduled: u64,
}

/// When an event is due, and its sequence number.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Key(Time, u64);

impl Key {
    const NONE: Key = Key(Time::NEVER, u64::MAX);

    /// The key as one integer, so that comparing needs no branch.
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
    /// Reversed, so that the max-heap yields the earliest event.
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

impl EventQueue {
    pub fn new() -> Self {
        let (immediate, in_order, later, upcoming) = Default::default();
        EventQueue { now: Time::ZERO, immediate, in_order, later, upcoming, scheduled: 0 }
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

    /// Like [`EventQueue::schedule`], but faster for events that mostly have the same delay.
    #[inline(always)]
    pub fn schedule_in_order(&mut self, at: Time, event: Event) {
        if at <= self.now || self.in_order.back().is_some_and(|last| at < last.0.0) {
            return self.schedule_out_of_order(at, event);
        }
        self.scheduled += 1;
        self.in_order.push_back(Entry(Key(at, self.scheduled), event));
    }

    #[inline(never)]
    fn schedule_out_of_order(&mut self, at: Time, event: Event) {
        self.schedule(at, event);
    }

    /// Schedules `event` for something whose `end` keeps changing, and whose pending event is due
    /// at `armed`. An earlier end gets a new event. For a later one, the old event must re-arm.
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
        let in_order = self.in_order.front().map_or(Key::NONE, |entry| entry.0);
        let later = self.later.peek().map_or(Key::NONE, |entry| entry.0);
        let due = in_order.0.min(later.0);
        if due != self.now && !self.immediate.is_empty() {
            return self.immediate.pop_front();
        } else if due > horizon || due == Time::NEVER {
            return None;
        }
        self.now = due;
        if in_order.order() < later.order() {
            return self.in_order.pop_front().map(|entry| entry.1);
        }
        self.later.pop().map(|entry| entry.1)
    }

    /// Like [`EventQueue::next`], and keeps `count` more events [in view](EventQueue::upcoming). A run
    /// must use only one of the two.
    #[inline]
    pub fn next_of(&mut self, count: usize, horizon: Time) -> Option<Event> {
        let key = |entry: Option<&Entry>| entry.map_or(Key::NONE, |entry| entry.0);
        loop {
            let (in_order, later) =
                (key(self.in_order.front()).order(), key(self.later.peek()).order());
            if self.upcoming.len() > count
                && key(self.upcoming.front()).order() < in_order.min(later)
            {
                break;
            }
            let entry = if in_order < later { self.in_order.pop_front() } else { self.later.pop() };
            let Some(entry) = entry else { break };
            match self.upcoming.back() {
                Some(last) if last.0.order() > entry.0.order() => {
                    let place = self.upcoming.partition_point(|it| it.0.order() < entry.0.order());
                    self.upcoming.insert(place, entry);
                }
                _ => self.upcoming.push_back(entry),
            }
        }
        let Key(due, _) = key(self.upcoming.front());
        if due != self.now && !self.immediate.is_empty() {
            return self.immediate.pop_front();
        } else if due > horizon || due == Time::NEVER {
            return None;
        }
        self.now = due;
        if self.in_order.capacity() > MOST_KEPT && self.in_order.is_empty() {
            self.in_order = VecDeque::new();
        }
        self.upcoming.pop_front().map(|entry| entry.1)
    }

    /// The event that will probably come after `place` others.
    #[inline(always)]
    pub fn upcoming(&self, place: usize) -> Option<Event> {
        self.upcoming.get(place).map(|entry| entry.1)
    }

    /// When the next event is due.
    pub fn next_due(&self) -> Time {
        let scheduled =
            self.in_order.front().into_iter().chain(self.later.peek()).chain(self.upcoming.front());
        let immediate = self.immediate.front().map(|_| self.now);
        scheduled.map(|entry| entry.0.0).chain(immediate).min().unwrap_or(Time::NEVER)
    }

    /// Moves the clock to `now`. No event may be due before then.
    pub fn advance(&mut self, now: Time) {
        self.now = now;
    }

    /// Like [`EventQueue::cancel`], for the events that were scheduled without a delay, in their order.
    pub fn cancel_immediate(&mut self, mut is_cancelled: impl FnMut(Event) -> bool) {
        self.immediate.retain(|&event| !is_cancelled(event));
    }

    pub fn cancel(&mut self, mut is_cancelled: impl FnMut(Event) -> bool) {
        self.cancel_immediate(&mut is_cancelled);
        self.in_order.retain(|entry| !is_cancelled(entry.1));
        self.upcoming.retain(|entry| !is_cancelled(entry.1));
        self.later.retain(|entry| !is_cancelled(entry.1));
    }

    pub fn len(&self) -> usize {
        self.immediate.len() + self.in_order.len() + self.later.len() + self.upcoming.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_view_ahead_changes_no_order() {
        for seed in 0..100 {
            let taken = |next: fn(&mut EventQueue, Time) -> Option<Event>| {
                let (mut events, mut random) = (EventQueue::new(), agent_api::Random::new(seed));
                let step = |number| {
                    let at = Time(events.now().0 + random.below(seed + 2));
                    match random.below(50) {
                        0 => events.cancel(|event| matches!(event, Event::Wake(it) if it % 3 == 0)),
                        1..15 => events.schedule(at, Event::Wake(number)),
                        15..28 => events.schedule_in_order(at, Event::Wake(number)),
                        _ if let Some(Event::Wake(it)) = next(&mut events, at) => {
                            return Ok((events.now(), it));
                        }
                        _ => {}
                    }
                    Err((events.len(), events.next_due()))
                };
                (0..500).map(step).collect::<Vec<_>>()
            };
            assert_eq!(
                taken(|events, at| events.next_of(4, at)),
                taken(EventQueue::next),
                "seed {seed}"
            );
        }
    }

    #[test]
    fn events_of_one_instant_come_in_the_order_of_their_scheduling() {
        let mut events = EventQueue::new();
        events.schedule_in_order(Time(5), Event::Wake(1));
        events.schedule(Time(5), Event::Wake(2));
        events.schedule_in_order(Time(9), Event::Wake(5));
        events.schedule_in_order(Time(7), Event::Wake(4));
        assert!(matches!(events.next(Time::NEVER), Some(Event::Wake(1))));
        events.schedule(Time(5), Event::Wake(3));
        let rest: Vec<_> = std::iter::from_fn(|| events.next(Time(8))).collect();
        assert!(matches!(rest[..], [Event::Wake(2), Event::Wake(3), Event::Wake(4)]));
        assert_eq!((events.now(), events.is_empty()), (Time(7), false));
    }
}
