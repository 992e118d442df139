//! What concerns all servers at once: faults, shifts and scaling, readings, and the end of the run.
//!
//! It acts while no [world](crate::world) runs events, and does the same however the servers are
//! divided among worlds. A method that returns a [`StopReason`] says that the run must stop.

mod capacity;
mod losses;
mod outages;
mod worlds;

use std::collections::BTreeMap;

use monitor::{RunInfo, StopReason};
use platform::{Server, Time};
use scenario::Scenario;

use crate::capacity::Capacities;
use crate::costs::Costs;
use crate::faults::Faults;
use crate::watchdog::Watchdog;
use losses::LossWatch;
pub(crate) use worlds::Worlds;

pub(crate) struct System<'a> {
    scenario: &'a Scenario,
    pub watchdog: Watchdog,
    faults: Faults,
    capacities: Capacities<'a>,
    loss_watch: LossWatch,
    /// The servers that are down, and since when.
    down: BTreeMap<usize, Time>,
    restarts: u64,
    /// When the stations are to be read next.
    reading: Time,
    horizon: Option<Time>,
}

impl<'a> System<'a> {
    /// If `most_handlers` is set, the run is complete after that many handlers.
    pub fn new(scenario: &'a Scenario, info: &RunInfo, most_handlers: Option<u64>) -> Self {
        System {
            scenario,
            watchdog: Watchdog::new(scenario, most_handlers),
            faults: Faults::new(scenario, info),
            capacities: Capacities::new(scenario),
            loss_watch: LossWatch::default(),
            down: BTreeMap::new(),
            restarts: 0,
            reading: info.next_reading(Time::ZERO),
            horizon: info.horizon,
        }
    }

    /// Starts all servers, and the faults that are there from the beginning.
    pub fn begin(&mut self, worlds: &mut Worlds) -> Option<StopReason> {
        (0..self.scenario.servers.len()).for_each(|server| worlds.announce(server));
        self.start_capacities(worlds);
        worlds.each(|world| world.boot());
        while self.faults.next_change() == Time::ZERO {
            if let Err(stop) = self.change_fault(worlds) {
                return Some(stop);
            }
        }
        self.replace_crashed_members(worlds);
        None
    }

    fn last_instant(&self) -> Time {
        self.horizon.unwrap_or(Time(Time::NEVER.0 - 1))
    }

    /// The last instant before a fault or the capacity changes, the stations are read, or the run ends.
    pub fn next_pause(&self) -> Time {
        self.last_instant().min(self.reading).min(Time(self.next_change().0.saturating_sub(1)))
    }

    fn next_change(&self) -> Time {
        self.faults.next_change().min(self.capacities.next_change())
    }

    /// Makes the next change of a fault or of the capacity.
    fn change(&mut self, worlds: &mut Worlds) -> Result<(), StopReason> {
        if self.capacities.next_change() < self.faults.next_change() {
            self.change_capacity(worlds);
        } else {
            self.change_fault(worlds)?;
            self.replace_crashed_members(worlds);
        }
        Ok(())
    }

    /// Handles a [pause](System::next_pause), once no event is due before it.
    pub fn pause(&mut self, worlds: &mut Worlds) -> Option<StopReason> {
        self.faults.note_progress(worlds.monitor().progress());
        let (last, is_endless) = (self.last_instant(), self.horizon.is_none());
        let is_over = is_endless && !self.faults.is_worth_waiting() && worlds.are_idle();
        Some(if is_over && self.faults.endless().is_some() {
            self.give_up_waiting(worlds)?
        } else if is_over {
            unless_only_children(StopReason::stuck(), worlds)
        } else if is_endless && let Some(stop) = self.waits_for_no_shift(worlds) {
            stop
        } else if self.next_change() <= last.min(self.reading) {
            match worlds.recorder().is_interrupted() {
                true => StopReason::interrupted(),
                false => self.change(worlds).err()?,
            }
        } else if self.reading < last {
            self.read_stations(self.reading, worlds);
            self.reading = worlds.monitor().info().next_reading(self.reading);
            return None;
        } else if is_endless {
            Watchdog::end_of_clock()
        } else {
            StopReason::Horizon
        })
    }

    /// It is to be called when the watchdog [has idled](Watchdog::has_idled).
    pub fn after_idling(&mut self, worlds: &mut Worlds) -> Option<StopReason> {
        if self.faults.endless().is_some() {
            return self.give_up_unless_working(worlds);
        }
        let has_work = self.servers(worlds).any(Server::has_pending_work);
        (!has_work).then(|| unless_only_children(Watchdog::only_timers(), worlds))
    }

    /// Applies the stopping rule, if that is due.
    pub fn checkpoint(&mut self, worlds: &mut Worlds) -> Option<StopReason> {
        if !worlds.recorder().wants_checkpoint() {
            return None;
        }
        let now = worlds.now();
        self.read_stations(now, worlds);
        let (away, stop) = (worlds.monitor().away(), worlds.recorder().checkpoint(now));
        let stranded = || worlds.all.iter().map(|world| world.stranded()).sum();
        stop.or_else(|| self.watchdog.piled_up(away, stranded))
    }

    fn read_stations(&mut self, at: Time, worlds: &mut Worlds) {
        self.record_overtime(worlds);
        worlds.each(|world| world.read_stations(at));
    }

    /// Makes the last records of a run that has stopped. Returns when it did.
    pub fn finish(&mut self, stop: &StopReason, worlds: &mut Worlds) -> Time {
        let end = self.horizon.filter(|_| *stop == StopReason::Horizon).unwrap_or(worlds.now());
        self.read_stations(end, worlds);
        while let Some(&server) = self.down.keys().next() {
            self.end_gap(server, end, worlds);
            worlds.of(server).record_unlaunched(server, end);
        }
        for server in
            (0..self.scenario.servers.len()).filter(|&it| !self.faults.outages.is_lost(it))
        {
            worlds.record_unfinished(server, end);
        }
        for (omission, warning) in Costs::warnings(worlds.all.iter().map(|world| &world.costs)) {
            match omission {
                Some(omission) => worlds.recorder().omit(omission, warning),
                None => worlds.recorder().warn(warning),
            }
        }
        self.name_waiting(stop, worlds);
        end
    }

    /// Names some of the agents that the run has left waiting, if that is why it ended as it did.
    fn name_waiting(&self, stop: &StopReason, worlds: &mut Worlds) {
        let most = StopReason::MAX_NAMED + 1;
        let is_stuck = *stop == StopReason::Horizon && worlds.are_idle();
        let agents: Vec<_> = if is_stuck || matches!(stop, StopReason::Broken(_)) {
            self.servers(worlds).flat_map(Server::waiting).take(most).collect()
        } else if worlds.monitor().has_overdue() {
            self.servers(worlds).flat_map(Server::abandoned).take(most).collect()
        } else {
            return;
        };
        worlds.recorder().left_waiting(agents.into_iter());
    }

    /// In the scenario's order.
    fn servers<'w>(&self, worlds: &'w Worlds) -> impl Iterator<Item = &'w Server> {
        (0..self.scenario.servers.len()).map(|server| worlds.server(server))
    }
}

/// The outcome when no workload can progress: complete if only created agents are missing.
fn unless_only_children(stuck: StopReason, worlds: &mut Worlds) -> StopReason {
    if worlds.monitor().has_lost_only_children() { StopReason::Complete } else { stuck }
}
