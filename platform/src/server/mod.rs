//! The server: its parts, and the steps that involve more than one of them.
//!
//! Each part lives in a module beside this one. It keeps its state private, and touches only what its
//! methods are given. The files in here hold no state. Each takes one kind of input, calls the parts,
//! and passes on what they return.

mod board;
mod cancellation;
mod code;
mod commits;
mod groups;
mod handlers;
mod inspection;
mod instances;
mod invariants;
mod launch_status;
mod launches;
mod mail;
mod migration;
mod network;
mod outcomes;
mod prefetch;
mod recovery;
mod routing;
mod schedules;
mod status;
mod termination;
pub mod views;

use std::sync::Arc;

use agent_api::Reason;

use crate::blackboard::Blackboard;
use crate::census::Censuses;
use crate::env::Env;
use crate::event::{Event, because};
use crate::launches::Launches;
use crate::libraries::Libraries;
use crate::listings::Listings;
use crate::mail::MailRouter;
use crate::outside::StatusReports;
use crate::peers::Peers;
use crate::residents::Residents;
use crate::stationary::StationaryAgents;
use crate::suspended::SuspendedMoves;
use crate::timers::{AgentTimer, Alarm};
use crate::{Config, Incarnation, JournalMode, Outputs, ServerInfo, Time};

pub use code::WithdrawnLibraries;
pub use inspection::Inspection;
pub use invariants::DurableState;
pub use recovery::{Recovery, Restored};

/// One agent server. Every input takes the time now, which never goes back, and the backend's
/// [`Outputs`].
#[repr(C, align(64))]
pub struct Server {
    // What every input uses of these parts lies close together.
    handlers: handlers::Counts,
    stationary: StationaryAgents,
    board: Blackboard,
    env: Env,
    residents: Residents,
    peers: Peers,
    mail: MailRouter,
    launches: Launches,
    libraries: Libraries,
    suspended: SuspendedMoves,
    censuses: Box<Censuses>,
    listings: Listings,
    status_reports: StatusReports,
}

impl Server {
    /// Its first input is [`boot`](Server::boot) or [`recover`](Server::recover).
    pub fn new(config: Config) -> Server {
        let env = Env::new(&config);
        Server {
            handlers: handlers::Counts::default(),
            residents: Residents::default(),
            stationary: StationaryAgents::new(&env, config.stationary),
            peers: Peers::new(config.journal_mode != JournalMode::Everything),
            mail: MailRouter::default(),
            launches: Launches::new(config.workloads, config.keeps_unclaimed),
            libraries: Libraries::new(&config.libraries),
            board: Blackboard::default(),
            suspended: SuspendedMoves::default(),
            censuses: Box::default(),
            listings: Listings::default(),
            status_reports: StatusReports::default(),
            env,
        }
    }

    /// What [`Job::run`](crate::Job::run) needs.
    #[inline]
    pub fn info(&self) -> &Arc<ServerInfo> {
        &self.env.info
    }

    #[inline]
    pub fn incarnation(&self) -> Incarnation {
        self.env.incarnation
    }

    /// The time of its latest input, or of its journal's latest commit.
    pub fn now(&self) -> Time {
        self.env.now
    }

    /// Whether every stationary agent has been created, or has failed to be.
    pub fn is_booted(&self) -> bool {
        self.stationary.is_booted()
    }

    /// Fires the timers that are due. Calling it when none is does no harm.
    #[inline(never)]
    pub fn wake(&mut self, now: Time, out: &mut impl Outputs) {
        self.env.now = now;
        let last = self.env.timers.begin_wake(now);
        while let Some(alarm) = self.env.timers.pop_due(last) {
            match alarm {
                Alarm::Agent(timer) => {
                    let AgentTimer { slot, name, context } = *timer;
                    self.residents[slot].rare().timers.insert(name.clone(), None);
                    self.deliver(slot, Event::Timer { name, context }, out);
                }
                Alarm::Ask { slot, ask } => {
                    let why = because(Reason::TimedOut, "no reply came within its time-out");
                    self.close_ask(slot, ask, Err(why), out);
                }
                Alarm::Deadline(slot) => {
                    self.residents[slot].rare().deadline = None;
                    if self.residents[slot].is_mobile() {
                        self.time_is_up(slot, out);
                    } else {
                        self.instance_has_waited(slot, out);
                    }
                }
                Alarm::Overdue(agent) => self.launch_is_overdue(agent, out),
                Alarm::Sweep(index) => self.stationary.sweep(&mut self.env, index),
                Alarm::ResultExpiry => self.launches.outside.expire_results(&mut self.env),
                Alarm::Retry => {
                    self.status_reports.retry(&mut self.env, &mut self.peers, out);
                    self.retry_mail(out);
                    self.retry_code(out);
                }
                Alarm::Launch(workload) => self.launch_due(workload, out),
                Alarm::Schedules => self.run_schedules(out),
                Alarm::Unsent { peer, ticket } => self.give_up_sending(peer, ticket, out),
            }
        }
        self.end_input(out);
    }

    /// The last step of every input.
    #[inline(always)]
    fn end_input(&mut self, out: &mut impl Outputs) {
        if self.env.has_deferred_work | self.env.timers.has_changed() {
            self.do_deferred_work(out);
        }
    }

    #[inline(never)]
    fn do_deferred_work(&mut self, out: &mut impl Outputs) {
        if self.env.has_deferred_work {
            self.flush_mail(out);
            if self.launches.workloads.is_stalled() && self.has_room_to_launch() {
                self.launches.workloads.plan_all(&mut self.env, out);
            }
            self.env.journal.request_commit(self.env.now, out);
            self.env.has_deferred_work =
                self.launches.workloads.is_stalled() || self.env.journal.is_kept();
        }
        if let Some(time) = self.env.timers.newly_earliest() {
            out.wake_at(time);
        }
    }
}
