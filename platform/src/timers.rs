//! The queue of everything on a server that waits for a time.

use std::collections::BTreeMap;

use crate::meta::TraceContext;
use crate::peers::PeerIndex;
use crate::{AgentId, Span, Time};

/// How often a server repeats a control frame that has had no answer.
const RETRY_INTERVAL: Span = Span(1_000_000_000);

/// Timers that are due together fire in the order in which they were set.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TimerKey {
    pub due: Time,
    sequence: u64,
}

/// What happens when a timer fires.
#[derive(Debug, PartialEq)]
pub(crate) enum Alarm {
    /// A timer that an agent has set.
    Agent(Box<AgentTimer>),
    /// The time-out of an ask.
    Ask { slot: usize, ask: u64 },
    /// A mobile agent's deadline or the end of its grace period, or the end of a stationary
    /// instance's back-off or drain.
    Deadline(usize),
    /// The deadline of a launch whose home is this server.
    Overdue(AgentId),
    /// An ask expires in the mailbox of the stationary agent with this index.
    Sweep(usize),
    /// The oldest uncollected result expires.
    ResultExpiry,
    /// Control frames that have had no answer are sent again.
    Retry,
    /// The next launch of the workload with this index is due.
    Launch(usize),
    /// A schedule may have something to do.
    Schedules,
    /// A payload has waited too long for a connection.
    Unsent { peer: PeerIndex, ticket: u64 },
}

/// It is boxed, since the queue moves its alarms about and the others are small.
#[derive(Debug, PartialEq)]
pub(crate) struct AgentTimer {
    pub slot: usize,
    pub name: String,
    pub context: Option<TraceContext>,
}

impl Alarm {
    pub fn of_agent(slot: usize, name: String, context: Option<TraceContext>) -> Alarm {
        Alarm::Agent(Box::new(AgentTimer { slot, name, context }))
    }
}

#[derive(Default)]
pub(crate) struct Timers {
    alarms: BTreeMap<TimerKey, Alarm>,
    last_sequence: u64,
    /// The earliest time at which the backend will call `wake`.
    wake_at: Option<Time>,
    /// Whether the earliest alarm may be before `wake_at`.
    has_changed: bool,
    has_retry: bool,
}

impl Timers {
    #[inline(never)]
    pub fn set(&mut self, due: Time, alarm: Alarm) -> TimerKey {
        self.last_sequence += 1;
        self.has_changed = true;
        let key = TimerKey { due, sequence: self.last_sequence };
        self.alarms.insert(key, alarm);
        key
    }

    #[inline(always)]
    pub fn cancel(&mut self, key: Option<TimerKey>) -> Option<Alarm> {
        self.remove(key?)
    }

    #[inline(never)]
    fn remove(&mut self, key: TimerKey) -> Option<Alarm> {
        self.alarms.remove(&key)
    }

    pub fn get(&self, key: TimerKey) -> Option<&Alarm> {
        self.alarms.get(&key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (TimerKey, &Alarm)> {
        self.alarms.iter().map(|(&key, alarm)| (key, alarm))
    }

    pub fn set_retry(&mut self, now: Time) {
        if !std::mem::replace(&mut self.has_retry, true) {
            self.set(now + RETRY_INTERVAL, Alarm::Retry);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.alarms.is_empty()
    }

    /// Returns the bound for [`pop_due`](Timers::pop_due). A timer that is set from now on waits for
    /// the next wake-up, so that other inputs are not starved.
    pub fn begin_wake(&mut self, now: Time) -> TimerKey {
        self.wake_at.take_if(|wake_at| *wake_at <= now);
        self.has_changed = true;
        TimerKey { due: now, sequence: self.last_sequence }
    }

    #[inline]
    pub fn pop_due(&mut self, last: TimerKey) -> Option<Alarm> {
        let alarm = self.alarms.first_entry().filter(|first| *first.key() <= last)?.remove();
        self.has_retry &= !matches!(alarm, Alarm::Retry);
        Some(alarm)
    }

    #[inline(always)]
    pub fn has_changed(&self) -> bool {
        self.has_changed
    }

    /// The time to ask the backend for, if it is earlier than the one that the backend has.
    #[inline]
    pub fn newly_earliest(&mut self) -> Option<Time> {
        if !std::mem::take(&mut self.has_changed) {
            return None;
        }
        let due = self.alarms.first_key_value()?.0.due;
        self.wake_at.is_none_or(|wake_at| due < wake_at).then(|| *self.wake_at.insert(due))
    }
}
