//! Runs one simulation in conservative windows, on as many threads as it has partitions.
//!
//! No frame arrives sooner than the lookahead after it was sent. So each partition can run from the
//! earliest event of all up to that time plus the lookahead, without hearing from the others. Between
//! two windows the partitions exchange their frames, and the monitor gets their records.
//!
//! Nothing that a server or the monitor sees depends on the division: the records, and all frames and
//! receipts between [clusters](Clusters), wait for the end of their window, also within a partition.
//! They are then sorted by time and origin.

mod clusters;
mod coordinator;
mod division;
mod threads;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use assembly::Application;
use monitor::{Recorder, StopReason};
use platform::Time;

use crate::Options;
use crate::records::DeferredRecord;
use crate::system::System;
use crate::world::{Inbox, Partition, Sums, Window, World};
pub(crate) use clusters::Clusters;
use coordinator::Coordinator;
pub(crate) use division::Plan;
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
    sums: Sums,
}

pub(crate) fn simulate<'r>(
    application: &Application,
    options: Options,
    plan: &Plan,
    recorder: &mut Recorder<'r>,
) -> Result<(StopReason, Time, Windows), scenario::Error> {
    let (scenario, lists) = (&application.scenario, plan.partitions(options.partitions));
    let mut owners = vec![0; scenario.servers.len()];
    for (servers, index) in lists.iter().zip(0..) {
        servers.iter().for_each(|&server| owners[server] = index);
    }
    let owners: Arc<[u8]> = owners.into();
    let partition = |servers: &Vec<usize>| {
        let world = World::new(application, options, recorder, servers, Some(&plan.clusters))?;
        Ok(Mutex::new(Partition::new(world, owners.clone(), lists.len())))
    };
    let shared = &Shared {
        partitions: lists.iter().map(partition).collect::<Result<_, scenario::Error>>()?,
        inboxes: lists.iter().map(|_| Mutex::default()).collect(),
        records: lists.iter().map(|_| Mutex::default()).collect(),
        addressed: 0.into(),
        sums: Sums::default(),
    };
    let system = System::new(scenario, recorder.monitor().info(), None);
    let is_interrupted = recorder.interruption();
    let task = |index: usize, step| shared.take_step(index, step, &is_interrupted);
    Ok(threads::with(lists.len(), options.threads, &task, |threads| {
        Coordinator::new(system, plan, shared, threads, recorder).run()
    }))
}

impl Shared<'_, '_> {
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
                partition.run(window, inbox, &self.sums, is_interrupted);
                let records = &mut partition.world.out.records.deferred;
                std::mem::swap(records, &mut lock(&self.records[index]));
            }
            Step::Exchange(end) => {
                partition.empty_inbox(&mut lock(own));
                partition.exchange(end, inbox)
            }
        }
    }
}
