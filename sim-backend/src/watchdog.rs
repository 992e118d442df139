//! Detects when a simulation is over, or can never end.

use monitor::{Monitor, StopReason, text};
use platform::{AgentId, Job, Server, Time};
use rustc_hash::FxHashMap;
use scenario::{Arrivals, Method, Scenario};

/// How many results beyond the number of users may come at one instant.
const RETURNS_AT_ONCE: u64 = 10_000;
/// How many handlers one agent, and all together, may run at one instant without a result.
const HANDLERS_OF_ONE_AT_ONCE: u64 = 1_000_000;
const HANDLERS_AT_ONCE: u64 = 100_000_000;
/// A stationary agent may run this many more for each launch that is away.
const HANDLERS_FOR_A_LAUNCH: u64 = 16;
/// In windows, the records of one instant wait in memory, so launches allow no more than this.
const MOST_FOR_LAUNCHES: u64 = 20_000_000;
/// In windows, the limits for all servers together. They also add up different instants.
const HANDLERS_OF_ALL_AT_ONCE: u64 = 4_000_000;
const RETURNS_OF_ALL_AT_ONCE: u64 = 100_000;
const MAX_WATCHED: usize = 100_000;
/// How many handlers stationary agents may run among themselves while launches wait for nothing else.
const IDLE_HANDLERS: u64 = 10_000_000;
/// A steady state that has not been found after this many handlers is given up.
const MAX_HANDLERS: u64 = 1_000_000_000;
/// How many agents may be left waiting for nothing in a run that has no end of its own.
const MAX_STRANDED: i64 = 100_000;

/// How many handlers have run at one instant, and how many launches have come home.
#[derive(Clone, Copy, Default)]
pub(crate) struct AtOnce {
    pub handlers: u64,
    pub returns: u64,
}

impl AtOnce {
    pub fn exceeds(self, most: AtOnce) -> bool {
        self.handlers > most.handlers || self.returns > most.returns
    }
}

pub(crate) struct Watchdog {
    /// The name of a closed workload that only the clock can end.
    unbounded: Option<String>,
    /// The users of all workloads.
    users: u64,
    is_steady: bool,
    has_horizon: bool,
    /// How many handlers have run, and after how many to stop.
    pub handlers: u64,
    most_handlers: u64,
    /// An instant, and how many launches had come home when it was first seen.
    instant: (Time, u64),
    /// The launches returned at the last check. `moved` is the handler count when that number or
    /// the clock last changed.
    returned: u64,
    moved: u64,
    /// How many handlers each agent has run while the clock and the returns stand still.
    pub watched: Option<FxHashMap<AgentId, u64>>,
    /// How many handlers had run when a mobile agent last ran one, or a launch came home.
    active: u64,
}

impl Watchdog {
    /// How many handlers pass between calls of [`Watchdog::check`].
    const CHECK_EVERY: u64 = 1024;

    /// If `most_handlers` is set, the run is complete after that many handlers.
    pub fn new(scenario: &Scenario, most_handlers: Option<u64>) -> Watchdog {
        let closed = scenario.workloads.iter().filter_map(|workload| match workload.arrivals {
            Arrivals::Closed { users, .. } => Some((workload, users)),
            _ => None,
        });
        let users = closed.clone().map(|(_, users)| users).sum();
        let mut unbounded = closed.filter(|(workload, _)| workload.count.is_none());
        Watchdog {
            unbounded: unbounded.next().map(|(workload, _)| workload.name.clone()),
            users,
            is_steady: scenario.analysis.method == Method::SteadyState,
            has_horizon: scenario.analysis.duration.is_some(),
            handlers: 0,
            most_handlers: most_handlers.unwrap_or(u64::MAX),
            instant: (Time::NEVER, 0),
            returned: 0,
            moved: 0,
            watched: None,
            active: 0,
        }
    }

    /// Counts a handler that is about to run. Returns whether [`Watchdog::check`] is due.
    #[inline(always)]
    pub fn add_handler(&mut self, job: &Job) -> bool {
        self.handlers += 1;
        if !job.is_stationary() {
            self.active = self.handlers;
        }
        self.handlers.is_multiple_of(Watchdog::CHECK_EVERY)
    }

    /// The periodic check for a stalled clock and for the handler limits, made before `job` runs.
    pub fn check(
        &mut self,
        now: Time,
        monitor: &Monitor,
        job: &Job,
        server: &Server,
    ) -> Option<StopReason> {
        let has_result =
            std::mem::replace(&mut self.returned, monitor.returned()) != monitor.returned();
        if has_result {
            self.active = self.handlers;
        }
        if self.instant.0 != now || has_result {
            (self.moved, self.watched) = (self.handlers, None);
        } else {
            self.watched.get_or_insert_default();
        }
        if self.instant.0 != now {
            self.instant = (now, self.returned);
        }
        if let Some(name) = &self.unbounded
            && self.returned - self.instant.1 > self.users + RETURNS_AT_ONCE
        {
            return Some(launches_take_no_time(name));
        }
        if self.handlers - self.moved > HANDLERS_AT_ONCE {
            return Some(Watchdog::stalls(job, server, HANDLERS_AT_ONCE));
        }
        if self.handlers >= self.most_handlers {
            return Some(StopReason::Complete);
        }
        self.has_run_enough().then_some(StopReason::Enough)
    }

    pub fn has_run_enough(&self) -> bool {
        self.is_steady && !self.has_horizon && self.handlers >= MAX_HANDLERS
    }

    /// For a run in windows: how many handlers one server may run at one instant.
    pub fn most_of_one(&self, away: u64) -> u64 {
        HANDLERS_OF_ONE_AT_ONCE + Watchdog::more_at_once(self.users.saturating_add(away))
    }

    /// The same for [all servers together](crate::world::Sums).
    pub fn most_of_all(&self, away: u64) -> AtOnce {
        let returns = self.users.saturating_add(away).saturating_add(RETURNS_OF_ALL_AT_ONCE);
        AtOnce {
            handlers: HANDLERS_OF_ALL_AT_ONCE + MOST_FOR_LAUNCHES,
            returns: if self.unbounded.is_some() { returns } else { u64::MAX },
        }
    }

    /// Why a window is abandoned in which all servers together have done this much, if it is.
    pub fn abandons(&self, sums: AtOnce, most: AtOnce) -> Option<StopReason> {
        sums.exceeds(most).then(|| match &self.unbounded {
            Some(name) if sums.returns > most.returns => launches_take_no_time(name),
            _ => stands_still("the agents of several servers have", most.handlers),
        })
    }

    /// How many more one server may run for this many launches.
    pub fn more_at_once(launches: u64) -> u64 {
        launches.saturating_mul(HANDLERS_FOR_A_LAUNCH).min(MOST_FOR_LAUNCHES)
    }

    /// Counts the handlers of a window. Returns whether a periodic check has fallen due in it.
    pub fn add_window(&mut self, handlers: u64, has_mobile: bool, monitor: &Monitor) -> bool {
        let checks = self.handlers / Watchdog::CHECK_EVERY;
        self.handlers += handlers;
        if has_mobile | (std::mem::replace(&mut self.returned, monitor.returned()) != self.returned)
        {
            self.active = self.handlers;
        }
        self.handlers / Watchdog::CHECK_EVERY > checks
    }

    pub fn stalls(job: &Job, server: &Server, handlers: u64) -> StopReason {
        stands_still(&format!("{} and others have", name(job, server)), handlers)
    }

    pub fn end_of_clock() -> StopReason {
        StopReason::Broken("the run would last over 584 years, where its clock ends".into())
    }

    /// Counts `job` before it runs, to find a livelock among [watched](Watchdog::watched) agents.
    pub fn watch(&mut self, monitor: &Monitor, job: &Job, server: &Server) -> Option<StopReason> {
        let watched = self.watched.as_mut()?;
        let has_room = watched.len() < MAX_WATCHED;
        let count = if has_room {
            watched.entry(job.agent()).or_default()
        } else {
            watched.get_mut(&job.agent())?
        };
        *count += 1;
        let away = if job.is_stationary() { monitor.away() } else { 0 };
        (*count > HANDLERS_OF_ONE_AT_ONCE + away * HANDLERS_FOR_A_LAUNCH)
            .then(|| stands_still(&format!("{} has", name(job, server)), HANDLERS_OF_ONE_AT_ONCE))
    }

    /// Whether it is time to ask the servers if anything is still to come for a workload.
    pub fn has_idled(&mut self) -> bool {
        let has_idled = !self.has_horizon && self.handlers - self.active > IDLE_HANDLERS;
        self.active = if has_idled { self.handlers } else { self.active };
        has_idled
    }

    pub fn only_timers() -> StopReason {
        StopReason::Broken(format!(
            "the run cannot end: for {} handlers, only the timers of stationary agents have gone on; if \
             one of them is going to answer, set `analysis.duration`",
            text::count(IDLE_HANDLERS)
        ))
    }

    /// Stops a run in which stranded agents pile up, unseen since they queue at no station.
    pub fn piled_up(&self, away: u64, stranded: impl Fn() -> i64) -> Option<StopReason> {
        if !self.is_steady || self.has_horizon || away < MAX_STRANDED as u64 {
            return None;
        }
        (stranded() > MAX_STRANDED).then(|| {
            StopReason::Broken(
                "the run cannot end, since ever more agents wait for something that never comes"
                    .to_owned(),
            )
        })
    }
}

fn name(job: &Job, server: &Server) -> String {
    format!("{} {} on {}", job.kind_name(), job.agent(), server.info().name)
}

fn launches_take_no_time(workload: &str) -> StopReason {
    StopReason::Broken(format!(
        "the clock stands still, since launches take no time; give the workload {workload:?} a \
         `think` time or a `count`, or model the network or its work"
    ))
}

fn stands_still(who: &str, handlers: u64) -> StopReason {
    StopReason::Broken(format!(
        "the clock stands still: {who} run {} handlers at one instant; if that is no endless loop, \
         give the network a `latency` or the work a `time`",
        text::count(handlers)
    ))
}
