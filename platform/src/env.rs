//! What every part of a server may use: its settings, the time, its journal, its timers and its balancer.

use std::sync::Arc;

use agent_api::abi::flag;

use crate::balancer::Balancer;
use crate::downtime::Downtime;
use crate::journal::Journal;
use crate::timers::{Alarm, TimerKey, Timers};
use crate::{
    Config, Incarnation, JournalMode, Limits, Outputs, Prefetcher, Record, ServerId, ServerInfo,
    Span, Strategy, Time,
};

/// The fields that every input uses come first, so that it touches few cache lines.
#[repr(C)]
pub(crate) struct Env {
    pub info: Arc<ServerInfo>,
    /// The time of the current input.
    pub now: Time,
    pub journal: Journal,
    /// The flags of the binary interface that every handler is called with.
    pub flags: u32,
    /// The server is about to stop, and launches nothing more.
    pub is_closing: bool,
    /// Set by a part that has left work for the end of the input. Timers have their own flag.
    pub has_deferred_work: bool,
    /// This and `limits` are copied from `info`, to save a pointer load on the hot path.
    pub strategy: Strategy,
    pub timers: Timers,
    pub limits: Limits,
    pub balancer: Balancer,
    pub incarnation: Incarnation,
    /// See [`Config::key`].
    pub key: u64,
    pub downtime: Downtime,
}

impl Env {
    pub fn new(config: &Config) -> Env {
        let verify = if config.verify { flag::VERIFY } else { 0 };
        let keep = if config.journal_mode == JournalMode::Everything { flag::KEEP } else { 0 };
        Env {
            info: config.info.clone(),
            limits: config.info.limits,
            strategy: config.info.strategy,
            incarnation: config.incarnation,
            key: config.key,
            flags: verify | keep,
            now: Time::ZERO,
            downtime: Downtime::default(),
            is_closing: false,
            has_deferred_work: true,
            journal: Journal::new(config.journal_mode),
            timers: Timers::default(),
            balancer: Balancer::default(),
        }
    }

    #[inline(always)]
    pub fn here(&self) -> ServerId {
        self.info.id
    }

    /// The machine's wall clock, going by its latest reading. Without one, the server's own clock.
    pub fn wall(&self) -> Time {
        let reading = self.downtime.reading;
        reading.map_or(self.now, |(then, machine)| machine.wall + (self.now - then))
    }

    pub fn server_name(&self, server: ServerId) -> &str {
        self.info.directory.server_name(server)
    }

    #[inline(always)]
    pub fn record(&mut self, record: Record, out: &mut impl Outputs) {
        self.journal.record(self.now, record, out);
    }

    #[inline(always)]
    pub fn set_timer(&mut self, after: Span, alarm: Alarm) -> TimerKey {
        self.timers.set(self.now + after, alarm)
    }

    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self) {
        P::bytes(
            std::ptr::from_ref(self).cast(),
            std::mem::offset_of!(Env, limits.mailbox_bytes) + 1,
        );
    }

    /// Has [`Alarm::Retry`] fire within a second.
    pub fn retry_later(&mut self) {
        self.timers.set_retry(self.now);
    }
}
