//! Takes a handler through its stages in virtual time.
//!
//! ```text
//! migration in ─► ghost delay ─► the handler runs ─► system ─► its pieces ─► migration out
//! ```
//!
//! A stage without a cost is skipped. The handler's effects are applied after the last stage.

use platform::{Job, Prefetcher, Record, Span, Time, WorkloadId};

use super::World;
use super::out::SimOutputs;
use crate::costs::Charge;
use crate::event::Event;
use crate::stations::Claimant;

/// The handlers in progress. Slots are reused, to keep the allocation for their pieces.
#[derive(Default)]
pub(super) struct ActiveHandlers {
    all: Vec<ActiveHandler>,
    free: Vec<usize>,
}

struct ActiveHandler {
    server: usize,
    job: Option<Box<Job>>,
    /// The pieces still to be served, in reverse order.
    charges: Vec<Charge>,
    /// What the handler is waiting for.
    stage: Stage,
}

#[derive(Clone, Copy)]
enum Stage {
    MigrationIn,
    Ghost,
    System,
    Piece,
    /// An outside effect has waited for a commit since this time.
    Disk(Time),
    /// The handler ended at this time, and its agent is leaving.
    MigrationOut(Time),
}

impl ActiveHandlers {
    #[inline]
    fn add(&mut self, server: usize, job: Box<Job>, stage: Stage) -> usize {
        let index = self.free.pop().unwrap_or(self.all.len());
        if index == self.all.len() {
            self.all.push(ActiveHandler { server, job: None, charges: vec![], stage });
        }
        let handler = &mut self.all[index];
        (handler.server, handler.job, handler.stage) = (server, Some(job), stage);
        index
    }

    /// Returns the handler's server and job.
    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self, depth: usize, index: usize) -> Option<(usize, &Job)> {
        let ActiveHandler { server, job, charges, .. } = &self.all[index];
        if depth == 0 {
            P::value(charges.as_ptr());
        }
        Some((*server, job.as_deref()?))
    }

    pub fn server_of(&self, index: usize) -> usize {
        self.all[index].server
    }

    /// Drops the handlers of servers that are down. Returns whether any belonged to a workload.
    pub fn drop_where(&mut self, is_down: impl Fn(usize) -> bool) -> bool {
        let mut for_workload = false;
        for (index, handler) in self.all.iter_mut().enumerate() {
            if let Some(job) = handler.job.take_if(|_| is_down(handler.server)) {
                for_workload |= job.workload() != WorkloadId::NONE;
                handler.charges.clear();
                self.free.push(index);
            }
        }
        for_workload
    }
}

impl World<'_, '_> {
    #[inline(always)]
    pub(super) fn begin_handler(&mut self, server: usize, mut job: Box<Job>) {
        if self.overheads[server].is_some() {
            return self.begin_with_overheads(server, job);
        }
        let now = self.out.events.now();
        self.costs.server = server;
        job.run(now, self.servers[server].info(), &mut self.costs);
        if self.costs.charges.is_empty() {
            return self.servers[server].handler_ended(now, job, now, self.out.of(server));
        }
        let index = self.handlers.add(server, job, Stage::Piece);
        self.take_charges(index);
        self.next_piece(index);
    }

    #[inline]
    fn take_charges(&mut self, index: usize) {
        if self.costs.charges.len() > 1 {
            self.costs.charges.reverse();
        }
        std::mem::swap(&mut self.handlers.all[index].charges, &mut self.costs.charges);
    }

    #[inline(never)]
    fn begin_with_overheads(&mut self, server: usize, job: Box<Job>) {
        let arrives = job.arrives_with().map(|bytes| self.moved_bytes(&job, bytes));
        let index = self.handlers.add(server, job, Stage::MigrationIn);
        match arrives {
            Some(bytes) if self.charge(index, Stage::MigrationIn, bytes) => {}
            Some(_) => self.delay_ghost(index),
            None => self.run_handler(index),
        }
    }

    fn moved_bytes(&self, job: &Job, real: usize) -> u64 {
        self.out.network.stated_size(job.own_workload()).unwrap_or(real as u64)
    }

    /// Queues the handler at the overhead station of `stage`. Returns false if its server has none.
    #[inline(never)]
    fn charge(&mut self, index: usize, stage: Stage, bytes: u64) -> bool {
        let handler = &mut self.handlers.all[index];
        let Some(overheads) = &mut self.overheads[handler.server] else { return false };
        let station = if let Stage::System = stage {
            &mut overheads.system
        } else {
            &mut overheads.migration
        };
        let Some(station) = station else { return false };
        handler.stage = stage;
        let (owner, SimOutputs { stations, events, .. }) =
            (Claimant::Handler(index as u32), &mut self.out);
        if let Stage::System = stage {
            let extra = station.for_pieces(handler.charges.len());
            station.charge(owner, bytes, extra, stations, events);
        } else {
            let departs = matches!(stage, Stage::MigrationOut(_));
            station.charge_migration(owner, bytes, departs, stations, events);
        }
        true
    }

    #[inline(never)]
    fn delay_ghost(&mut self, index: usize) {
        let handler = &mut self.handlers.all[index];
        let ghost =
            self.overheads[handler.server].as_mut().and_then(|overheads| overheads.ghost.as_mut());
        match ghost.map_or(Span::ZERO, |ghost| ghost.delay()) {
            Span::ZERO => self.run_handler(index),
            delay => {
                handler.stage = Stage::Ghost;
                self.out
                    .events
                    .schedule(self.out.events.now() + delay, Event::Waited(index as u32));
            }
        }
    }

    #[inline(never)]
    fn run_handler(&mut self, index: usize) {
        let ActiveHandler { server, job: Some(job), .. } = &mut self.handlers.all[index] else {
            return;
        };
        self.costs.server = *server;
        job.run(self.out.events.now(), self.servers[*server].info(), &mut self.costs);
        let bytes = job.input_bytes() as u64;
        self.take_charges(index);
        if !self.charge(index, Stage::System, bytes) {
            self.next_piece(index);
        }
    }

    #[inline]
    fn next_piece(&mut self, index: usize) {
        let (handler, out) = (&mut self.handlers.all[index], &mut self.out);
        let Some(Charge { work, computes, resource, .. }) = handler.charges.last() else {
            return self.leave(index);
        };
        handler.stage = Stage::Piece;
        let station = match resource {
            _ if !work.outside => handler.server,
            _ if let Some(disk) = &mut self.disks[handler.server]
                && disk.blocks(index, handler.job.as_ref().map_or(0, |job| job.commit())) =>
            {
                return handler.stage = Stage::Disk(out.events.now());
            }
            Some(resource) => out.ids.len() + resource,
            None => {
                return out
                    .events
                    .schedule(out.events.now() + work.took, Event::Waited(index as u32));
            }
        };
        // An outside system knows nothing of priorities.
        let priority =
            handler.job.as_ref().filter(|_| !work.outside).map_or(0, |job| job.priority());
        out.stations.claim_with_priority(
            station,
            Claimant::Handler(index as u32),
            (work.took, priority),
            *computes,
            &mut out.events,
        );
    }

    /// Resumes a handler whose outside effect has waited for the disk.
    #[inline(never)]
    pub(super) fn try_piece_again(&mut self, index: usize) {
        let handler = &mut self.handlers.all[index];
        if let (Stage::Disk(since), Some(charge)) = (handler.stage, handler.charges.last_mut()) {
            charge.work.journal += self.out.events.now() - since;
        }
        self.next_piece(index);
    }

    /// Handles [`Event::Waited`].
    #[inline(never)]
    pub(super) fn waited(&mut self, index: usize) {
        let took =
            self.handlers.all[index].charges.last().map_or(Span::ZERO, |charge| charge.work.took);
        self.resume(index, Span::ZERO, took);
    }

    /// Moves a handler on, once its current stage has been served.
    #[inline]
    pub(super) fn resume(&mut self, index: usize, waited: Span, took: Span) {
        let handler = &mut self.handlers.all[index];
        match handler.stage {
            Stage::MigrationIn | Stage::MigrationOut(_) => {
                return self.migration_served(index, took);
            }
            Stage::Ghost => return self.run_handler(index),
            Stage::System | Stage::Disk(_) => {}
            Stage::Piece => {
                if let Some(Charge { work, outcome, .. }) = handler.charges.last_mut() {
                    (work.waited, work.took) = (waited, took);
                    self.out.records.record_work(handler.server, self.out.events.now(), work);
                    if outcome.is_some() {
                        return self.effect_served(index);
                    }
                    handler.charges.truncate(handler.charges.len().saturating_sub(1));
                }
            }
        }
        self.next_piece(index);
    }

    /// Ends an outside effect that has failed, or that has a time-out.
    #[inline(never)]
    fn effect_served(&mut self, index: usize) {
        let (handler, now) = (&mut self.handlers.all[index], self.out.events.now());
        let Some(Charge { work, outcome: Some(outcome), .. }) = handler.charges.pop() else {
            unreachable!("the caller has checked")
        };
        let server = handler.server;
        match outcome.timeout {
            Some((timeout, snapshot)) if work.waited + work.took >= timeout => {
                // The handler has already run to its end. All that it did is dropped with its job.
                handler.job = None;
                handler.charges.clear();
                self.handlers.free.push(index);
                let out = self.out.of(server);
                self.servers[server].time_out(now, snapshot, &work.name, timeout, out);
            }
            _ => {
                if outcome.fails {
                    self.out.records.record(server, now, Record::EffectFailed(work.name));
                }
                self.next_piece(index);
            }
        }
    }

    /// The migration station has served this handler, which may have to wait for its batch.
    #[inline(never)]
    fn migration_served(&mut self, index: usize, took: Span) {
        let server = self.handlers.all[index].server;
        let Some(station) = self.overheads[server].as_mut().and_then(|it| it.migration.as_mut())
        else {
            return;
        };
        let Some(batch) = station.batches.as_mut().map_or(Some(vec![]), |it| it.serve(index, took))
        else {
            return;
        };
        let handlers = if batch.is_empty() { &[(index, took)][..] } else { &batch };
        if handlers
            .iter()
            .any(|&(handler, _)| matches!(self.handlers.all[handler].stage, Stage::MigrationOut(_)))
        {
            station.clean_up(server, &mut self.out.stations, &mut self.out.events);
        }
        for &(index, took) in handlers {
            let handler = &mut self.handlers.all[index];
            if let Stage::MigrationOut(ended) = handler.stage {
                handler.job.iter_mut().for_each(|job| job.migration_out = took);
                self.end_handler(index, ended);
            } else {
                handler.job.iter_mut().for_each(|job| job.migration_in = took);
                self.delay_ghost(index);
            }
        }
    }

    #[inline]
    fn leave(&mut self, index: usize) {
        let (ActiveHandler { server, job, .. }, now) =
            (&self.handlers.all[index], self.out.events.now());
        if self.overheads[*server].is_some()
            && let Some(job) = job
            && let Some(bytes) = job.leaves_with(self.servers[*server].info())
            && self.charge(index, Stage::MigrationOut(now), self.moved_bytes(job, bytes))
        {
            return;
        }
        self.end_handler(index, now);
    }

    #[inline]
    fn end_handler(&mut self, index: usize, ended: Time) {
        let ActiveHandler { server, job, .. } = &mut self.handlers.all[index];
        let Some(job) = job.take() else { return };
        self.handlers.free.push(index);
        self.servers[*server].handler_ended(
            self.out.events.now(),
            job,
            ended,
            self.out.of(*server),
        );
    }
}
