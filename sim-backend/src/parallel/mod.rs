//! Runs one simulation in conservative windows, on as many threads as it has partitions.
//!
//! No frame arrives sooner than the lookahead after it was sent. So each partition can run from the
//! earliest event of all up to that time plus the lookahead, without hearing from the others. Between
//! two windows the partitions exchange their frames, and the monitor gets their records.
//!
//! Nothing that a server or the monitor sees depends on the division: all frames, receipts and records
//! wait for the end of their window, also within a partition, and are then sorted by time and server.

mod coordinator;
mod division;
mod threads;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard};

use assembly::Application;
use monitor::{Recorder, StopReason};
use platform::{Span, Time};

use crate::Options;
use crate::records::{DeferredRecord, Records};
use crate::world::{Inbox, Partition, Window, World};
use coordinator::Coordinator;
pub(crate) use division::lookahead;
pub use division::{Division, Windows};
use threads::lock;

#[derive(Clone, Copy)]
enum Step {
    Run(Window),
    /// After the window with this end.
    Exchange(Time),
}

/// What the threads share. Each list has an entry for each partition.
struct Shared<'a, 'r> {
    partitions: Vec<Mutex<Partition<'a, 'r>>>,
    inboxes: Vec<Mutex<Inbox>>,
    records: Vec<Mutex<Vec<DeferredRecord>>>,
    /// A bit for each partition that has been sent something since this was last cleared.
    addressed: AtomicU64,
}

pub(crate) fn simulate<'r>(
    application: &Application,
    options: Options,
    lookahead: Span,
    recorder: &mut Recorder<'r>,
) -> Result<(StopReason, Time, Windows), scenario::Error> {
    let ranges = division::partitions(&application.scenario, options.partitions);
    let (info, wants_details) = (recorder.monitor().info().clone(), recorder.wants_details());
    let world = |servers| {
        World::new(application, options, &info, servers, Records::deferred(wants_details))
    };
    let worlds = ranges.iter().cloned().map(world).collect::<Result<Vec<_>, _>>()?;
    let shared = &Shared {
        partitions: Partition::boot_all(worlds).into_iter().map(Mutex::new).collect(),
        inboxes: ranges.iter().map(|_| Mutex::default()).collect(),
        records: ranges.iter().map(|_| Mutex::default()).collect(),
        addressed: 0.into(),
    };
    let is_interrupted = recorder.interruption();
    let task = |index: usize, step| shared.take_step(index, step, &is_interrupted);
    Ok(threads::with(ranges.len(), &task, |threads| {
        Coordinator::new(&application.scenario, lookahead, shared, threads, recorder).run()
    }))
}

impl<'a, 'r> Shared<'a, 'r> {
    fn take_step(&self, index: usize, step: Step, is_interrupted: &impl Fn() -> bool) {
        let mut partition = lock(&self.partitions[index]);
        let own = &self.inboxes[index];
        let inbox = |index: usize| {
            self.addressed.fetch_or(1 << index, Relaxed);
            lock(&self.inboxes[index])
        };
        match step {
            Step::Run(window) => {
                partition.forget_peers(&mut lock(own));
                partition.run(window, inbox, is_interrupted);
                partition.swap_records(&mut lock(&self.records[index]));
            }
            Step::Exchange(end) => {
                partition.empty_inbox(&mut lock(own));
                partition.exchange(end, inbox)
            }
        }
    }

    fn lock_all(&self) -> Vec<MutexGuard<'_, Partition<'a, 'r>>> {
        self.partitions.iter().map(lock).collect()
    }
}
