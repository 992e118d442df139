//! Lets a run end although a crash or a partition never does.

use monitor::StopReason;

use super::{System, Worlds};

/// How many timers may fire on their own, apart from an allowance for each server, before the
/// servers are taken to be only retrying to reach one that is gone.
const IDLE_WAKES: u64 = 10_000;
const IDLE_WAKES_OF_A_SERVER: u64 = 100;
/// How often all launches may be given up. Closed users could get stuck anew for ever.
const MAX_ROUNDS: u32 = 100_000;

#[derive(Default)]
pub(super) struct LossWatch {
    /// The handlers and the progress at the last wake, and the wakes since they last changed.
    seen: (u64, u64),
    wakes: u64,
    rounds: u32,
}

impl System<'_> {
    /// Whether [`System::count_wakes`] has anything to do.
    pub fn counts_wakes(&self) -> bool {
        self.faults.endless().is_some()
    }

    /// Servers have woken this many times.
    pub fn count_wakes(&mut self, wakes: u64, worlds: &mut Worlds) -> Option<StopReason> {
        self.faults.endless()?;
        if worlds.recorder().is_interrupted() {
            return Some(StopReason::interrupted());
        }
        let seen = (self.watchdog.handlers, worlds.monitor().progress());
        let watch = &mut self.loss_watch;
        watch.wakes =
            if std::mem::replace(&mut watch.seen, seen) == seen { watch.wakes + wakes } else { 0 };
        if watch.wakes < IDLE_WAKES + IDLE_WAKES_OF_A_SERVER * self.scenario.servers.len() as u64 {
            return None;
        }
        watch.wakes = 0;
        if self.horizon.is_some() { None } else { self.give_up_unless_working(worlds) }
    }

    /// Gives up, unless a workload has something to come that the endless fault does not prevent.
    pub(super) fn give_up_unless_working(&mut self, worlds: &mut Worlds) -> Option<StopReason> {
        let mut left =
            (0..self.scenario.servers.len()).filter(|&at| !self.faults.outages.is_lost(at));
        let has_work = left.any(|server| worlds.server(server).has_local_work())
            || self.faults.is_worth_waiting()
            || worlds.all.iter().any(|world| world.out.lost_homes.has_more());
        if has_work { None } else { self.give_up_waiting(worlds) }
    }

    /// Fails the launches that are away, once nothing else is left to happen during an endless
    /// fault. Returns why the run stops, if there were none.
    pub(super) fn give_up_waiting(&mut self, worlds: &mut Worlds) -> Option<StopReason> {
        let fault = self.faults.endless()?;
        let why = format!("it timed out, since the fault {fault:?} lasts for ever");
        self.loss_watch.rounds += 1;
        worlds.advance(worlds.now());
        let goes_on = worlds.in_any(|world| world.give_up(|_| true, &why));
        if goes_on && self.loss_watch.rounds < MAX_ROUNDS {
            None
        } else if worlds.monitor().have_workloads_ended() {
            Some(StopReason::Complete)
        } else {
            Some(StopReason::Broken(format!(
                "the run cannot end: the fault {fault:?} lasts for ever, and the launches that are \
                 left cannot get past it"
            )))
        }
    }
}
