//! Finds a clock that stands still in a window, before its records have filled the memory.
//!
//! A server that passes its own limit is named, and the others finish the window. Many servers may
//! stand still at once, so the most that each has done at one instant is also added up. Whether
//! such a sum passes its limit does not depend on the division, but what has run by then does. So
//! that window is abandoned, and nothing more is recorded.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use monitor::StopReason;
use platform::{Job, Time};

use super::{Window, World};
use crate::watchdog::{AtOnce, Watchdog};

/// How many handlers of one server and instant pass between two checks.
const CHECK_EVERY: u64 = 64;

/// The sums over all servers, in this window.
#[derive(Default)]
pub(crate) struct Sums {
    handlers: AtomicU64,
    returns: AtomicU64,
}

impl Sums {
    fn add(&self, more: AtOnce) -> AtOnce {
        AtOnce {
            handlers: self.handlers.fetch_add(more.handlers, Relaxed) + more.handlers,
            returns: self.returns.fetch_add(more.returns, Relaxed) + more.returns,
        }
    }

    pub fn take(&self) -> AtOnce {
        AtOnce { handlers: self.handlers.swap(0, Relaxed), returns: self.returns.swap(0, Relaxed) }
    }
}

/// What one server has done at its latest instant.
#[derive(Clone)]
pub(super) struct Standstill {
    instant: Time,
    handlers: u64,
    /// How many handlers it may run, and how many of its launches had come home at the first check.
    most_handlers: u64,
    returned: u64,
    /// The start of a window, and what has been added to the sums in it.
    added: (Time, AtOnce),
}

pub(super) enum Verdict {
    Run,
    Skip,
    /// It is the server's first handler to be skipped.
    Stalls(Box<StopReason>),
    Abandon,
}

impl Standstill {
    pub fn new() -> Standstill {
        let added = (Time::NEVER, AtOnce::default());
        Standstill { instant: Time::NEVER, handlers: 0, most_handlers: 0, returned: 0, added }
    }

    /// Counts a handler that is about to run. Returns whether it needs a [check](Standstill::check).
    #[inline(always)]
    pub fn add_handler(&mut self, now: Time) -> bool {
        self.handlers = if self.instant == now { self.handlers + 1 } else { 1 };
        self.instant = now;
        self.handlers >= CHECK_EVERY
    }

    #[inline(never)]
    pub fn check(
        &mut self,
        world: &World,
        (server, job): (usize, &Job),
        window: Window,
        sums: &Sums,
    ) -> Verdict {
        if self.handlers == CHECK_EVERY {
            self.most_handlers = window.most_of_one;
            self.returned = world.servers[server].returned_launches();
        } else if self.handlers == self.most_handlers + 1 {
            let launches = world.out.records.deferred_launches(server, self.instant);
            self.most_handlers = window.most_of_one + Watchdog::more_at_once(launches);
        }
        if self.handlers == self.most_handlers + 1 {
            let stop = Watchdog::stalls(job, &world.servers[server], self.most_handlers);
            return Verdict::Stalls(Box::new(stop));
        } else if self.handlers > self.most_handlers {
            return Verdict::Skip;
        } else if !self.handlers.is_multiple_of(CHECK_EVERY) {
            return Verdict::Run;
        }
        let returns = world.servers[server].returned_launches().saturating_sub(self.returned);
        let before = if self.added.0 == window.start { self.added.1 } else { AtOnce::default() };
        let more = AtOnce {
            handlers: self.handlers.saturating_sub(before.handlers),
            returns: returns.saturating_sub(before.returns),
        };
        let (handlers, returns) = (before.handlers + more.handlers, before.returns + more.returns);
        self.added = (window.start, AtOnce { handlers, returns });
        if sums.add(more).exceeds(window.most_of_all) { Verdict::Abandon } else { Verdict::Run }
    }
}
