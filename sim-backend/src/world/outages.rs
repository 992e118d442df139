//! What a fault does to the servers of one world.

use std::collections::BTreeSet;
use std::sync::Arc;

use assembly::StartOptions;
use monitor::StopReason;
use platform::{AgentId, CodeFile, Incarnation, JournalMode, Record, Recovery};
use rustc_hash::FxHashSet;

use super::World;
use super::out::ImmediateAction;
use crate::event::Event;
use crate::faults::Effect;
use crate::stations::Claimant;

#[derive(Default)]
pub(crate) struct Crash {
    /// Whether a workload's handler or a write was cut short.
    pub lost_work: bool,
    /// Whether timers were cancelled that will be set again at the restart.
    pub has_timers: bool,
}

impl World<'_, '_> {
    /// Crashes those of these servers that are here, which then get no more input. The old `Server`
    /// stays until the restart, and stands in for its journal when the run asks what is still to come.
    pub fn crash(&mut self, crashed: &[usize]) -> Crash {
        let crashed = Vec::from_iter(crashed.iter().copied().filter(|&it| self.servers.has(it)));
        if crashed.is_empty() {
            return Crash::default();
        }
        let (now, mut lost_work) = (self.out.events.now(), false);
        for &server in &crashed {
            self.servers[server].read_gauges(now, self.out.of(server));
            self.out.records.record(server, now, Record::Crashed);
            let migration = self.overheads[server].as_mut().and_then(|it| it.migration.as_mut());
            migration.into_iter().flat_map(|it| &mut it.batches).for_each(|it| it.clear());
            lost_work |= self.disks[server].as_mut().is_some_and(|disk| disk.crash());
        }
        let (out, handlers) = (&mut self.out, &mut self.handlers);
        let is_down = |server: usize| crashed.binary_search(&server).is_ok();
        let is_gone = |owner| match owner {
            Claimant::Handler(handler) => is_down(handlers.server_of(handler as usize)),
            Claimant::Journal(server) | Claimant::Server(server) => is_down(server as usize),
            Claimant::Transit(_) => false,
        };
        out.stations.withdraw(is_down, is_gone, &mut out.events);
        let mut sleepers = FxHashSet::default();
        out.events.cancel(|event| match event {
            Event::Waited(handler) => is_gone(Claimant::Handler(handler)),
            Event::Wake(server) if is_down(server as usize) => {
                sleepers.insert(server as usize);
                true
            }
            _ => false,
        });
        out.cancel_actions(|server, _| is_down(server));
        let ready: Vec<_> = std::iter::from_fn(|| out.ready.pop()).collect();
        ready
            .into_iter()
            .filter(|&(server, _)| !is_down(server))
            .for_each(|job| out.ready.push(job));
        self.wanted.retain(|&(server, _)| !is_down(server));
        Crash {
            lost_work: lost_work | handlers.drop_where(is_down),
            has_timers: sleepers.into_iter().any(|at| self.servers[at].has_pending_work()),
        }
    }

    /// It may pick none of the `unlisted` members of groups.
    pub fn restart(
        &mut self,
        index: usize,
        salt: u64,
        unlisted: impl Iterator<Item = usize>,
    ) -> Result<(), StopReason> {
        let (now, disk) = (self.out.events.now(), &self.disks[index]);
        let journal_mode = disk.as_ref().map_or(JournalMode::Nothing, |disk| disk.journal_mode);
        let Incarnation(last) = self.servers[index].incarnation();
        let incarnation = Incarnation(last + u64::from(journal_mode != JournalMode::Everything));
        let start = StartOptions { incarnation, salt, journal_mode, ..self.start };
        let name = &self.application.scenario.servers[index].name;
        let broken =
            |why: String| StopReason::Broken(format!("{name} could not start again: {why}"));
        let server = &mut self.servers[index];
        *server = self
            .application
            .server(index, start, &self.homes)
            .map_err(|why| broken(why.to_string()))?;
        unlisted.for_each(|member| server.set_in_service(self.out.ids[member], false));
        match disk {
            Some(disk) => {
                let load = &mut |file: &Arc<CodeFile>| {
                    loader::load(file).map_err(|cause| cause.to_string())
                };
                let restart = Recovery { rows: disk.rows(), is_restored: false, load };
                server.recover(now, restart, self.out.of(index)).map_err(broken)?;
            }
            None => server.boot(now, self.out.of(index)),
        }
        server.start(now, self.out.of(index));
        Ok(())
    }

    /// Breaks the connections that a fault cuts; both ends notice at once, and ask for new ones. So
    /// two servers that have met exchange hellos before any further frame. Returns whether an agent,
    /// mail or code was in flight.
    pub fn break_connections(&mut self, effect: &Effect) -> bool {
        let out = &mut self.out;
        let lost_work =
            out.network.lose(|from, to| !out.outages.can_talk(from, to), &mut out.events);
        for index in self.servers.indices() {
            let server = &mut self.servers[index];
            let mut peers = match effect.is_partition {
                true => Vec::from_iter(server.peers_met().map(|peer| out.index_of(peer))),
                false => effect.turned.clone(),
            };
            peers.retain(|&peer| {
                !out.outages.is_down(index)
                    && !out.outages.can_talk(index, peer)
                    && server.has_met(out.ids[peer])
                    && !self.wanted.contains(&(index, peer))
            });
            peers.sort_unstable();
            peers.into_iter().for_each(|peer| server.disconnected(out.ids[peer], out.of(index)));
        }
        lost_work
    }

    /// Answers a request for a connection that a fault blocks.
    pub fn fail_to_connect(&mut self, server: usize, other: usize) {
        self.wanted.insert((server, other));
        let (now, peer) = (self.out.events.now(), self.out.ids[other]);
        self.servers[server].unreachable(now, peer, self.out.of(server));
    }

    /// Each server that has asked for a connection, with the peer that it is for.
    pub fn take_wanted_connections(&mut self) -> BTreeSet<(usize, usize)> {
        let mut pending = vec![];
        self.out.cancel_actions(|server, action| {
            let &ImmediateAction::Connect(peer) = action else { return false };
            pending.push((server, peer));
            true
        });
        let pending = pending.into_iter().map(|(server, peer)| (server, self.out.index_of(peer)));
        std::mem::take(&mut self.wanted).into_iter().chain(pending).collect()
    }

    /// Lets what waits for one of these servers, which cannot be reached, go to another of its group.
    pub fn redirect_waiting(&mut self, is_member: impl Fn(usize) -> bool) {
        let waiting = Vec::from_iter(self.wanted.iter().copied().filter(|it| is_member(it.1)));
        waiting.into_iter().for_each(|(server, member)| self.fail_to_connect(server, member));
    }

    /// Fails the launches that are away and lost. Returns whether there were any.
    pub fn give_up(&mut self, is_lost: impl Fn(AgentId) -> bool + Copy, why: &str) -> bool {
        let (now, mut has_failed) = (self.out.events.now(), false);
        for index in self.servers.indices() {
            has_failed |= !self.out.outages.is_down(index)
                && self.servers[index].give_up_lost(now, is_lost, why, self.out.of(index));
        }
        has_failed
    }

    /// Has the launches of this server accounted for, now that it is down for ever.
    pub fn lose(&mut self, server: usize) -> Result<(), StopReason> {
        let taken = self.out.lost_homes.take_over(server, &self.homes);
        taken.map_err(|why| StopReason::Broken(why.to_string()))?;
        self.record_for_lost(server);
        Ok(())
    }

    #[cold]
    pub(super) fn record_for_lost(&mut self, server: usize) {
        let now = self.out.events.now();
        let (records, next) = self.out.lost_homes.records(server, &self.homes, now);
        records.into_iter().for_each(|record| self.out.records.record(server, now, record));
        if let Some(next) = next {
            self.out.events.schedule(next, Event::Wake(server as u32));
        }
    }
}
