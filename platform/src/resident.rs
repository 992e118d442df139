//! What a server keeps for each agent that is on it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::event::{Event, Sender};
use crate::passport::Cause;
use crate::server::TimerKey;
use crate::{AgentId, Job, Time};

pub(crate) struct Resident {
    pub id: AgentId,
    /// Absent while a handler runs.
    pub job: Option<Box<Job>>,
    pub role: Role,
    pub mailbox: VecDeque<Event>,
    /// Its requests that wait for an answer.
    pub asks: Numbered<Ask>,
    /// The requests that it has read and not answered.
    pub owed: Numbered<Sender>,
    pub extras: Option<Box<Extras>>,
}

pub(crate) enum Role {
    Mobile(Visit),
    /// An instance of the stationary agent with this index, and whether it is listed as idle.
    Stationary {
        index: usize,
        listed: bool,
    },
    /// The place is kept for another agent.
    Vacant,
}

/// A mobile agent's time on this server so far.
#[derive(Clone, Copy)]
pub(crate) struct Visit {
    pub began: Time,
    pub how: Began,
    /// When its first handler started and its latest ended; before the first, never and zero.
    pub handlers: (Time, Time),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Began {
    /// It was made here, or came back from a move that failed.
    WithoutArrival,
    FromHere,
    FromElsewhere,
}

pub(crate) struct Ask {
    pub timeout: Option<TimerKey>,
    pub cause: Option<Cause>,
}

/// What most agents never use.
#[derive(Default)]
pub(crate) struct Extras {
    /// No key for a timer that has run out and waits in the mailbox.
    pub timers: BTreeMap<String, Option<TimerKey>>,
    pub watches: BTreeSet<String>,
    /// The paths of the changes that wait in the mailbox.
    pub changed: BTreeSet<String>,
}

impl Role {
    #[inline]
    pub fn mobile(began: Time, how: Began) -> Role {
        Role::Mobile(Visit { began, how, handlers: (Time::NEVER, Time::ZERO) })
    }
}

impl Resident {
    pub fn extras(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }

    /// Whether it is in a handler, or a timer or a time-out is going to give it one.
    pub fn has_prospects(&self) -> bool {
        self.job.is_none()
            || self.extras.as_ref().is_some_and(|extras| !extras.timers.is_empty())
            || self.asks.values().any(|ask| ask.timeout.is_some())
    }

    /// Whether it has at most one request open, and has set no timer or watch.
    #[inline]
    pub fn holds_little(&self) -> bool {
        self.asks.older.is_none() & self.extras.is_none()
    }

    /// Whether it has nothing at all to take along or to cancel.
    #[inline]
    pub fn holds_nothing(&self) -> bool {
        self.extras.is_none()
            & self.mailbox.is_empty()
            & self.asks.is_unused()
            & self.owed.is_unused()
    }

    /// How many requests, timers and watches it has open.
    #[inline]
    pub fn open(&self) -> usize {
        self.asks.len() + self.extras.as_ref().map_or(0, |e| e.timers.len() + e.watches.len())
    }
}

/// A map from rising numbers that needs no allocation for one entry, which is the usual case.
pub(crate) struct Numbered<T> {
    newest: Option<(u64, T)>,
    #[expect(clippy::box_collection, reason = "an absent map is quicker to make and to drop")]
    older: Option<Box<BTreeMap<u64, T>>>,
}

impl<T> Default for Numbered<T> {
    #[inline]
    fn default() -> Self {
        Numbered { newest: None, older: None }
    }
}

impl<T> Numbered<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.older.as_ref().map_or(0, |older| older.len()) + usize::from(self.newest.is_some())
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        let older = self.older.iter().flat_map(|older| older.values());
        older.chain(self.newest.iter().map(|(_, value)| value))
    }

    #[inline]
    fn is_unused(&self) -> bool {
        self.newest.is_none() & self.older.is_none()
    }

    /// Returns how many entries it has now if that is more than it has ever had, or else any less.
    #[inline(always)]
    pub fn insert(&mut self, number: u64, value: T) -> usize {
        let count = if self.newest.is_some() { self.put_aside() + 1 } else { 1 };
        self.newest = Some((number, value));
        count
    }

    #[inline(never)]
    fn put_aside(&mut self) -> usize {
        let older = self.older.get_or_insert_default();
        older.extend(self.newest.take());
        older.len()
    }

    #[inline(always)]
    pub fn remove(&mut self, number: u64) -> Option<T> {
        match &self.newest {
            Some((newest, _)) if *newest == number => self.newest.take().map(|(_, value)| value),
            _ => self.remove_older(number),
        }
    }

    #[inline(never)]
    fn remove_older(&mut self, number: u64) -> Option<T> {
        self.older.as_mut()?.remove(&number)
    }

    #[inline]
    pub fn pop_oldest(&mut self) -> Option<(u64, T)> {
        self.older.as_mut().and_then(|older| older.pop_first()).or_else(|| self.newest.take())
    }
}
