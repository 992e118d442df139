//! Keeps a job while its agent waits for an event.
//!
//! Most of a job serves only a running handler. On a crowded server, a mobile agent that waits keeps
//! just the rest, which is a third.

use super::{Disposition, Job};
use crate::meta::AgentMeta;
use crate::{Code, Instance, Prefetcher, Rule};

#[derive(Default)]
pub(crate) enum IdleJob {
    /// A handler runs, or the agent is held or inspected.
    #[default]
    None,
    Whole(Box<Job>),
    Packed(Box<PackedJob>),
}

pub(crate) struct PackedJob {
    slot: usize,
    instance: Box<dyn Instance>,
    code: &'static Code,
    meta: AgentMeta,
    form: Rule,
    flags: u32,
}

impl IdleJob {
    /// For a job that has been made to [rest](Job::rest).
    #[inline(always)]
    pub fn of(job: Box<Job>, is_crowded: bool) -> IdleJob {
        if is_crowded { job.pack() } else { IdleJob::Whole(job) }
    }

    #[inline(always)]
    pub fn is_none(&self) -> bool {
        matches!(self, IdleJob::None)
    }

    #[inline(always)]
    pub fn take(&mut self) -> Option<Box<Job>> {
        match std::mem::take(self) {
            IdleJob::None => None,
            IdleJob::Whole(job) => Some(job),
            IdleJob::Packed(packed) => Some(packed.unpack()),
        }
    }

    /// A stationary agent's job is always whole.
    #[inline(always)]
    pub fn whole(&self) -> Option<&Job> {
        if let IdleJob::Whole(job) = self { Some(job) } else { None }
    }

    /// The job, then what it points to, and then the agent's struct.
    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self, depth: usize) {
        match (self, depth) {
            (IdleJob::Whole(job), _) => job.prefetch::<P>(depth),
            (IdleJob::Packed(packed), 0) => P::value(&**packed),
            (IdleJob::Packed(packed), _) => super::prefetch_instance::<P>(&*packed.instance, depth),
            (IdleJob::None, _) => {}
        }
    }
}

impl Job {
    /// It stays whole if it has anything that the next handler would not set anew.
    #[inline(never)]
    fn pack(self: Box<Job>) -> IdleJob {
        let handler = &self.handler;
        let has_more = handler.stationary
            || handler.holds_thread
            || handler.request_draws.is_some()
            || !matches!(handler.disposition, Disposition::Stay)
            || !handler.effects.is_empty()
            || !handler.state.is_empty()
            || self.arrived_in.is_some()
            || self.request != 0;
        if has_more {
            return IdleJob::Whole(self);
        }
        let Job { slot, instance, handler, .. } = *self;
        let super::HandlerState { code, meta, form, flags, .. } = handler;
        IdleJob::Packed(Box::new(PackedJob { slot, instance, code, meta, form, flags }))
    }
}

impl PackedJob {
    #[inline(never)]
    fn unpack(self) -> Box<Job> {
        let PackedJob { slot, instance, code, meta, form, flags } = self;
        let mut job = Job::with_instance(code, meta, flags, (instance, form));
        job.slot = slot;
        job
    }
}
