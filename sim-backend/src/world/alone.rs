//! The event loop of a world that has all servers, and so needs no windows.

use monitor::{Recorder, StopReason};
use platform::{Job, Time};

use super::World;
use crate::network::PairTraffic;
use crate::watchdog::Watchdog;

/// Why the world has stopped running events.
pub(crate) enum Break {
    /// No more are due.
    Paused,
    /// A server has woken, and that is to be counted, or a checkpoint is due.
    Woke,
    /// See [`Watchdog::has_idled`].
    Idled,
    Stop(StopReason),
}

impl<'r> World<'_, 'r> {
    #[inline(always)]
    pub fn recorder(&mut self) -> &mut Recorder<'r> {
        self.out.records.recorder.as_mut().expect("a world that runs alone has the recorder")
    }

    /// Runs the events up to `until`.
    pub fn run_alone(&mut self, until: Time, counts_wakes: bool, watchdog: &mut Watchdog) -> Break {
        let prefetches = self.is_worth_prefetching();
        loop {
            while let Some((server, job)) = self.out.ready.pop() {
                let is_check_due = watchdog.add_handler(&job);
                let mut has_idled = false;
                if is_check_due | watchdog.watched.is_some() | self.recorder().is_interrupted() {
                    if let Some(stop) = self.reason_to_stop(watchdog, server, &job, is_check_due) {
                        return Break::Stop(stop);
                    }
                    has_idled = watchdog.has_idled();
                }
                self.begin_handler(server, job);
                if has_idled {
                    return Break::Idled;
                }
            }
            if self.recorder().monitor().is_complete() && self.mail_is_served() {
                return Break::Stop(StopReason::Complete);
            }
            let Some(event) = self.next_event(prefetches, until) else { return Break::Paused };
            if self.handle(event) && (counts_wakes || self.recorder().wants_checkpoint()) {
                return Break::Woke;
            }
        }
    }

    #[cold]
    fn reason_to_stop(
        &mut self,
        watchdog: &mut Watchdog,
        server: usize,
        job: &Job,
        is_check_due: bool,
    ) -> Option<StopReason> {
        let now = self.out.events.now();
        if self.out.network.unrecorded_pairs() >= PairTraffic::MOST {
            self.out.record_pairs(now);
        }
        let (recorder, server) = (self.out.records.recorder.as_mut()?, &self.servers[server]);
        if recorder.is_interrupted() {
            return Some(StopReason::interrupted());
        }
        recorder.go_on(now);
        let monitor = recorder.monitor();
        let stop = is_check_due.then(|| watchdog.check(now, monitor, job, server)).flatten();
        stop.or_else(|| watchdog.watch(monitor, job, server))
    }
}
