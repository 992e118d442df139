//! Applies the start or end of a fault: crashes and restarts, broken and restored connections.

use std::sync::Arc;

use assembly::StartOptions;
use monitor::StopReason;
use platform::{CodeFile, GapReason, Incarnation, JournalMode, Record, Recovery, Time, mix};
use rustc_hash::FxHashSet;
use scenario::{Change, Durability};

use super::World;
use super::out::ImmediateAction;
use crate::event::Event;
use crate::faults::Effect;
use crate::stations::Claimant;

impl World<'_, '_> {
    /// Moves the clock to the next change of a fault, and makes it.
    pub(super) fn change_fault(&mut self) -> Result<(), StopReason> {
        self.out.events.advance(self.out.faults.next_change());
        match self.out.faults.change() {
            Some(Effect { change: Change::Begins, turned: crashed, lost }) => {
                let lost_work = self.crash(&crashed) | self.break_connections();
                if !lost.is_empty() {
                    self.lose(&lost)?;
                    self.give_up_lost();
                }
                let is_endless = self.out.recorder.monitor().info().horizon.is_none();
                let stop = (lost_work && is_endless).then(|| self.out.faults.count_loss());
                stop.flatten().map_or(Ok(()), Err)
            }
            Some(Effect { change: Change::Ends, turned: back, .. }) => {
                back.into_iter().try_for_each(|server| self.restart(server))?;
                self.restore_connections()?;
                self.give_up_lost();
                Ok(())
            }
            None => Ok(()),
        }
    }

    /// Crashes servers, which then get no more input. The old `Server` stays until the restart, and
    /// stands in for its journal when the run asks what is still to come. Returns whether a
    /// workload's handler or a write was cut short.
    fn crash(&mut self, crashed: &[usize]) -> bool {
        if crashed.is_empty() {
            return false;
        }
        let (now, mut lost_work) = (self.out.events.now(), false);
        self.has_crashed = true;
        for &server in crashed {
            self.servers[server].read_gauges(now, self.out.of(server));
            self.out.recorder.record(server, now, Record::Crashed);
            self.down.entry(server).or_insert(now);
            let migration = self.overheads[server].as_mut().and_then(|it| it.migration.as_mut());
            migration.into_iter().flat_map(|it| &mut it.batches).for_each(|it| it.clear());
            lost_work |= self.disks[server].as_mut().is_some_and(|disk| disk.crash());
        }
        let (out, handlers) = (&mut self.out, &mut self.handlers);
        let is_down = |server: usize| out.faults.is_down(server);
        let is_gone = |owner| match owner {
            Claimant::Handler(handler) => is_down(handlers.server_of(handler as usize)),
            Claimant::Journal(server) | Claimant::Server(server) => is_down(server as usize),
            Claimant::Transit(_) => false,
        };
        out.stations.withdraw(is_down, is_gone, &mut out.events);
        let mut sleepers = FxHashSet::default();
        out.events.cancel(|event| match event {
            Event::Waited(handler) => is_gone(Claimant::Handler(handler)),
            Event::Wake(server) if crashed.binary_search(&(server as usize)).is_ok() => {
                sleepers.insert(server as usize);
                true
            }
            _ => false,
        });
        out.actions.retain(|&(server, _)| !is_down(server));
        let ready: Vec<_> = std::iter::from_fn(|| out.ready.pop()).collect();
        ready
            .into_iter()
            .filter(|&(server, _)| !is_down(server))
            .for_each(|job| out.ready.push(job));
        lost_work |= handlers.drop_where(is_down);
        // Their timers were cancelled, but will be set again at the restart.
        if crashed.iter().any(|at| sleepers.contains(at) && self.servers[*at].has_pending_work()) {
            out.faults.expect_progress();
        }
        lost_work
    }

    fn restart(&mut self, index: usize) -> Result<(), StopReason> {
        let (now, journal_mode) = (self.out.events.now(), self.journal_mode(index));
        let Incarnation(last) = self.servers[index].incarnation();
        self.restarts += 1;
        self.end_gap(index, now);
        let start = StartOptions {
            incarnation: Incarnation(last + u64::from(journal_mode != JournalMode::Everything)),
            salt: mix(self.restarts, 1),
            journal_mode,
            ..self.start
        };
        let name = &self.application.scenario.servers[index].name;
        let broken =
            |why: String| StopReason::Broken(format!("{name} could not start again: {why}"));
        self.servers[index] = self
            .application
            .server(index, start, &self.homes)
            .map_err(|why| broken(why.to_string()))?;
        self.tell_of_members(index);
        let server = &mut self.servers[index];
        match &self.disks[index] {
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

    pub(super) fn end_gap(&mut self, server: usize, now: Time) {
        if let Some(since) = self.down.remove(&server) {
            let gap = Record::Gap { length: now - since, why: GapReason::Down };
            self.out.recorder.record(server, now, gap);
        }
    }

    fn journal_mode(&self, server: usize) -> JournalMode {
        self.disks[server].as_ref().map_or(JournalMode::Nothing, |disk| disk.journal_mode)
    }

    /// Breaks the connections that faults cut; both ends notice at once. Returns whether an agent,
    /// mail or code was in flight.
    fn break_connections(&mut self) -> bool {
        let (out, links) = (&mut self.out, &mut self.links);
        let is_cut = |from, to| !out.faults.can_talk(from, to);
        let lost_work = out.network.lose(is_cut, &mut out.events);
        links.wanted.retain(|&(server, _)| !out.faults.is_down(server));
        let broken: Vec<_> = links.up.extract_if(.., |&(from, to)| is_cut(from, to)).collect();
        for (server, peer) in broken {
            if !out.faults.is_down(server) {
                self.servers[server].disconnected(out.ids[peer], out.of(server));
            }
        }
        lost_work
    }

    fn restore_connections(&mut self) -> Result<(), StopReason> {
        // After a crash of zero length, the peers' attempts to reconnect are still pending.
        self.out.actions.retain(|(server, action)| {
            let ImmediateAction::Connect(peer) = action else { return true };
            self.links
                .wanted
                .extend(self.out.directory.position(*peer).map(|peer| (*server, peer)));
            false
        });
        let wanted = std::mem::take(&mut self.links.wanted);
        wanted.into_iter().try_for_each(|(server, peer)| self.connect(server, peer))
    }

    /// Fails the launches of which no server has a trace. A live home has to wait for their deadline.
    fn give_up_lost(&mut self) {
        let (faults, is_durable) =
            (&self.out.faults, self.application.scenario.durability == Durability::Disk);
        if !self.has_crashed || (is_durable && !faults.has_lost_servers()) {
            return;
        }
        let (up, mut traced) = (self.servers_that_are_up(), FxHashSet::default());
        let holds =
            |&at: &usize| if is_durable { !faults.is_lost(at) } else { !faults.is_down(at) };
        for server in (0..self.servers.len()).filter(holds) {
            self.servers[server].traces(|agent| _ = traced.insert(agent));
        }
        for server in up {
            let (now, is_lost) = (self.out.events.now(), |agent| !traced.contains(&agent));
            let why = "it was lost in a crash";
            self.servers[server].give_up_lost(now, is_lost, why, self.out.of(server));
        }
    }

    pub(super) fn servers_that_are_up(&self) -> Vec<usize> {
        (0..self.servers.len()).filter(|&server| !self.out.faults.is_down(server)).collect()
    }
}
