//! The server's state. Each file beside this one holds one part of its behaviour.

mod board;
mod handlers;
mod handover;
mod launch;
mod libraries;
mod mail;
mod migration;
mod outcome;
mod stationary;
mod timers;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use agent_api::abi::flag;
use rustc_hash::FxHashMap;
use slab::Slab;

use crate::blackboard::Blackboard;
use crate::event::Event;
use crate::resident::{Resident, Role};
use crate::{AgentId, Config, Hello, Incarnation, Launch, Outputs, Place, Time};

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
    slots: FxHashMap<AgentId, usize>,
    /// How many jobs are with the backend.
    running: usize,
    /// How many handlers have started, and how many have ended, on behalf of a workload.
    served: (u64, u64),
    /// How many instances of stationary agents have yet to be created for the first time.
    booting: usize,
    stationary: Vec<stationary::Stationary>,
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
            slots: FxHashMap::default(),
            running: 0,
            served: (0, 0),
            booting: config.stationary.iter().map(|spec| spec.instances as usize).sum(),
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

    /// Says what each mobile agent here is waiting for and which agents are in a handler, to
    /// explain a run that does not end.
    pub fn waiting(&self) -> impl Iterator<Item = String> {
        self.residents.iter().filter_map(|(_, resident)| {
            let Some(job) = &resident.job else {
                let name = match resident.role {
                    Role::Stationary { index, .. } => {
                        format!("\"{}\"", self.stationary[index].name())
                    }
                    Role::Mobile(_) => resident.id.to_string(),
                };
                return Some(format!("{name} on {} is in a handler", self.place.name));
            };
            let turn = Some(&job.turn).filter(|turn| !turn.stationary)?;
            let kind = turn.code.kind_name(turn.passport.kind);
            let state = match resident.asks.len() {
                0 => "has neither gone on nor finished",
                _ => "waits for a reply",
            };
            Some(format!("{kind} {} on {} {state}", resident.id, self.place.name))
        })
    }

    /// How many handlers have served workloads' mail here; none while any such mail waits, is
    /// being handled or is on its way from here. A run goes on for that after its last result.
    pub fn mail_served(&self) -> Option<u64> {
        let busy = self.served.0 != self.served.1
            || self.stationary.iter().any(stationary::Stationary::has_mail_for_workload)
            || (self.running > 0
                && self
                    .residents
                    .iter()
                    .any(|(_, r)| r.mailbox.iter().any(Event::is_for_workload)))
            || self.peers.hold_mail_for_workload();
        (!busy).then_some(self.served.1)
    }

    /// Whether nothing more will happen here unless a frame comes.
    pub fn is_idle(&self) -> bool {
        self.running == 0
            && self.timers.is_empty()
            && self.peers.is_idle()
            && !self.libraries.is_loading()
    }

    /// The last step of every input.
    #[inline]
    fn settle(&mut self, out: &mut impl Outputs) {
        if self.stalled && self.has_room_to_launch() {
            self.start(self.now, out);
        }
        if let Some(time) = self.timers.newly_earliest() {
            out.wake_at(time);
        }
    }
}
