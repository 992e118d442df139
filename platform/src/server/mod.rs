//! The server's state. Each file beside this one holds one part of its behaviour.

mod board;
mod handlers;
mod handover;
mod housing;
mod launch;
mod libraries;
mod mail;
mod migration;
mod outcome;
mod stationary;
mod status;
mod timers;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use agent_api::abi::flag;
use slab::Slab;

use crate::blackboard::Blackboard;
use crate::resident::Resident;
use crate::slots::Slots;
use crate::{Config, Hello, Incarnation, Job, Launch, Outputs, Place, StationaryId, Time};

pub(crate) use timers::TimerKey;

/// One agent server. Every input takes the time now, which never goes back, and the backend's
/// [`Outputs`].
pub struct Server {
    place: Arc<Place>,
    incarnation: Incarnation,
    key: u64,
    /// For every call of a handler.
    flags: u32,
    now: Time,
    residents: Slab<Resident>,
    slots: Slots,
    /// The jobs of the places that are kept for the next agents.
    #[expect(clippy::vec_box, reason = "a job is passed around in its box")]
    vacant: Vec<Box<Job>>,
    /// How many jobs are with the backend.
    running: usize,
    /// How many handlers have started, and how many have ended, on behalf of a workload.
    served: (u64, u64),
    /// How many instances of stationary agents have yet to be created for the first time.
    booting: usize,
    stationary: Vec<stationary::Stationary>,
    stationary_ids: Vec<StationaryId>,
    workloads: Vec<launch::Workload>,
    /// Whether launches wait for room.
    stalled: bool,
    timers: timers::Timers,
    board: Blackboard,
    /// The slots of the agents that watch each path.
    watchers: BTreeMap<String, BTreeSet<usize>>,
    libraries: libraries::Libraries,
    peers: handover::Peers,
}

impl Server {
    pub fn new(config: Config) -> Server {
        let mut libraries = libraries::Libraries::default();
        for spec in &config.stationary {
            libraries.add(spec.code);
        }
        for spec in &config.workloads {
            if let Launch::Agent { code, .. } = spec.launch {
                libraries.add(code);
            }
        }
        Server {
            place: config.place,
            incarnation: config.incarnation,
            key: config.key,
            flags: if config.verify { flag::VERIFY } else { 0 },
            now: Time::ZERO,
            residents: Slab::new(),
            slots: Slots::default(),
            vacant: vec![],
            running: 0,
            served: (0, 0),
            booting: config.stationary.iter().map(|spec| spec.instances as usize).sum(),
            stationary_ids: config
                .stationary
                .iter()
                .map(|spec| StationaryId::of(spec.name.as_str()))
                .collect(),
            stationary: config.stationary.into_iter().map(stationary::Stationary::new).collect(),
            workloads: config.workloads.into_iter().map(launch::Workload::new).collect(),
            stalled: false,
            timers: timers::Timers::default(),
            board: Blackboard::default(),
            watchers: BTreeMap::new(),
            libraries,
            peers: handover::Peers::default(),
        }
    }

    /// What [`Job::run`](crate::Job::run) needs.
    #[inline]
    pub fn place(&self) -> &Arc<Place> {
        &self.place
    }

    pub fn hello(&self) -> Hello {
        Hello { incarnation: self.incarnation, libraries: self.libraries.digests() }
    }

    /// Whether every stationary agent has been created, or has failed to be.
    pub fn is_booted(&self) -> bool {
        self.booting == 0
    }

    /// The last step of every input.
    #[inline(always)]
    fn settle(&mut self, out: &mut impl Outputs) {
        if self.stalled | self.timers.changed {
            self.settle_fully(out);
        }
    }

    #[inline(never)]
    fn settle_fully(&mut self, out: &mut impl Outputs) {
        if self.stalled && self.has_room_to_launch() {
            self.start(self.now, out);
        }
        if let Some(time) = self.timers.newly_earliest() {
            out.wake_at(time);
        }
    }
}
