//! Applies the start or end of a fault: crashes and restarts, broken and restored connections.

use monitor::StopReason;
use platform::{GapReason, HandshakeError, Record, Time, mix};
use rustc_hash::FxHashSet;
use scenario::{Change, Durability};

use super::{System, Worlds};
use crate::faults::Effect;

impl System<'_> {
    /// Moves the clock to the next change of a fault, and makes it.
    pub(super) fn change_fault(&mut self, worlds: &mut Worlds) -> Result<(), StopReason> {
        worlds.advance(self.faults.next_change());
        match self.faults.change() {
            Some(effect) if effect.change == Change::Begins => self.begin_fault(effect, worlds),
            Some(effect) => self.end_fault(effect, worlds),
            None => Ok(()),
        }
    }

    fn begin_fault(&mut self, effect: Effect, worlds: &mut Worlds) -> Result<(), StopReason> {
        let (now, mut has_timers) = (worlds.now(), false);
        for &server in &effect.turned {
            self.down.entry(server).or_insert(now);
        }
        let lost_work = worlds.in_any(|world| {
            world.out.outages.clone_from(&self.faults.outages);
            let crash = world.crash(&effect.turned);
            has_timers |= crash.has_timers;
            crash.lost_work | world.break_connections(&effect)
        });
        if has_timers {
            self.faults.expect_progress();
        }
        if !effect.lost.is_empty() {
            effect.lost.iter().try_for_each(|&server| worlds.of(server).lose(server))?;
            self.give_up_lost(worlds);
        }
        let stop = (lost_work && self.horizon.is_none()).then(|| self.faults.count_loss());
        stop.flatten().map_or(Ok(()), Err)
    }

    fn end_fault(&mut self, effect: Effect, worlds: &mut Worlds) -> Result<(), StopReason> {
        // The worlds still take these servers to be down, so each connection that they need while
        // they start gets its hellos.
        for server in effect.turned {
            self.restarts += 1;
            self.end_gap(server, worlds.now(), worlds);
            worlds.of(server).restart(server, mix(self.restarts, 1), self.capacities.unlisted())?;
            worlds.announce(server);
        }
        let mut wanted = vec![];
        worlds.each(|world| {
            world.out.outages.clone_from(&self.faults.outages);
            wanted.extend(world.take_wanted_connections());
        });
        wanted.sort_unstable();
        wanted.into_iter().try_for_each(|(server, peer)| self.connect(server, peer, worlds))?;
        self.give_up_lost(worlds);
        Ok(())
    }

    pub(super) fn end_gap(&mut self, server: usize, now: Time, worlds: &mut Worlds) {
        if let Some(since) = self.down.remove(&server) {
            let gap = Record::Gap { length: now - since, why: GapReason::Down };
            worlds.of(server).out.records.record(server, now, gap);
        }
    }

    /// Lets two servers exchange their hellos, unless another fault keeps them apart.
    fn connect(&self, server: usize, other: usize, worlds: &mut Worlds) -> Result<(), StopReason> {
        if !self.faults.outages.can_talk(server, other) {
            worlds.of(server).fail_to_connect(server, other);
            return Ok(());
        }
        let now = worlds.now();
        let [id, peer] = [server, other].map(|index| worlds.of(index).out.ids[index]);
        let (hello, answer) = (worlds.server(server).hello(peer), worlds.server(other).hello(id));
        let (called, out) = worlds.of(other).with_outputs(other);
        let connected = called.hello_received(now, id, &hello, out).and_then(|()| {
            let (caller, out) = worlds.of(server).with_outputs(server);
            caller.connected(now, peer, &answer, out)
        });
        connected.map_err(|error| {
            let [one, other] = [server, other].map(|index| &self.scenario.servers[index].name);
            let why = match &error {
                HandshakeError::Stale | HandshakeError::Stranger(_) => "one has been replaced",
                HandshakeError::Behind(why) => why,
            };
            StopReason::Broken(format!("{one} could not connect to {other}: {why}"))
        })
    }

    /// Fails the launches of which no server has a trace. A live home has to wait for their deadline.
    fn give_up_lost(&self, worlds: &mut Worlds) {
        let (outages, is_durable) =
            (&self.faults.outages, self.scenario.durability == Durability::Disk);
        let has_crashed = self.restarts > 0 || !self.down.is_empty();
        if !has_crashed || (is_durable && !outages.has_lost_servers()) {
            return;
        }
        let mut traced = FxHashSet::default();
        let holds =
            |&at: &usize| if is_durable { !outages.is_lost(at) } else { !outages.is_down(at) };
        for server in (0..self.scenario.servers.len()).filter(holds) {
            worlds.server(server).traces(|agent| _ = traced.insert(agent));
        }
        let is_lost = |agent| !traced.contains(&agent);
        worlds.in_any(|world| world.give_up(is_lost, "it was lost in a crash"));
    }
}
