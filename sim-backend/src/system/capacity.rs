//! Applies shifts and scaling rules: to the servers' CPUs, and to the members that servers pick.

use monitor::{Phase, Service, StopReason};
use platform::{Span, Time};
use scenario::CapacityRule;

use super::{System, Worlds};
use crate::capacity::{self, Step, members};

/// A draining member is checked at growing intervals, so that no handler has to do that. Each is
/// this part of the time that it has drained for, and at least `LEAST_INTERVAL`.
const INTERVALS_IN_A_DRAIN: u64 = 64;
const LEAST_INTERVAL: Span = Span(1_000_000);

impl System<'_> {
    pub(super) fn start_capacities(&mut self, worlds: &mut Worlds) {
        for group in 0..self.capacities.groups.len() {
            let spec = self.capacities.groups[group].spec;
            worlds.recorder().capacity(spec);
            for member in 0..self.capacities.groups[group].members.len() {
                self.enter(group, member, Phase::Off, worlds);
            }
            match &spec.rule {
                CapacityRule::Cpus(shifts) | CapacityRule::Members(shifts) => {
                    self.set_level(group, shifts.initial, worlds);
                    let next = u64::from(shifts.steps[0].0.is_zero());
                    self.capacities.plan(capacity::shift(shifts, next).0, Step::Shift(next), group);
                }
                CapacityRule::Scaling(rule) => {
                    self.set_level(group, rule.initial, worlds);
                    self.capacities.plan(Time::ZERO + rule.period.into(), Step::Evaluation, group);
                }
            }
        }
    }

    /// Moves the clock to the next step of a shift or a scaling rule, and takes it.
    pub(super) fn change_capacity(&mut self, worlds: &mut Worlds) {
        let Some((now, step, group)) = self.capacities.take_next() else { return };
        worlds.advance(now);
        match step {
            Step::Member(member) => self.check_member(group, member, worlds),
            Step::Shift(number) => self.begin_shift(group, number, worlds),
            Step::Evaluation => self.evaluate(group, worlds),
        }
    }

    fn begin_shift(&mut self, group: usize, number: u64, worlds: &mut Worlds) {
        let capacity::Group { spec, level: before, .. } = self.capacities.groups[group];
        let Some(shifts) = spec.shifts() else { return };
        let (_, level) = capacity::shift(shifts, number);
        self.set_level(group, level, worlds);
        if level > before && shifts.repeat.is_none() {
            worlds.recorder().capacity_has_grown();
        }
        self.capacities.plan(capacity::shift(shifts, number + 1).0, Step::Shift(number + 1), group);
    }

    fn set_level(&mut self, group: usize, level: u32, worlds: &mut Worlds) {
        let state = &mut self.capacities.groups[group];
        state.level = level;
        if let CapacityRule::Cpus(_) = state.spec.rule {
            for server in state.spec.servers.clone() {
                let out = &mut worlds.of(server).out;
                out.stations.begin_shift(server, level, &mut out.events);
            }
            self.record_cpu_changes(group, worlds);
        } else {
            let changes = members::for_shift(&state.members, level as usize);
            self.change_members(group, changes, worlds);
        }
    }

    fn record_cpu_changes(&mut self, group: usize, worlds: &mut Worlds) {
        for server in self.capacities.groups[group].spec.servers.clone() {
            for (at, cpus, overtime) in worlds.of(server).out.stations.take_cpu_changes(server) {
                worlds.recorder().service(
                    server,
                    at,
                    Service { phase: Phase::InService, cpus, overtime },
                );
            }
        }
    }

    /// Records the ends of overtime. The stations' readings must come after that.
    pub(super) fn record_overtime(&mut self, worlds: &mut Worlds) {
        (0..self.capacities.groups.len()).for_each(|group| self.record_cpu_changes(group, worlds));
    }

    fn evaluate(&mut self, group: usize, worlds: &mut Worlds) {
        let (state, now) = (&mut self.capacities.groups[group], worlds.now());
        let Some(scaler) = &mut state.scaler else { return };
        let period = Span::from(scaler.rule.period);
        let (mut load, mut in_service) = (0.0, 0.0);
        let members = state.spec.servers.clone().zip(&mut state.members);
        for (server, member) in members.filter(|(_, it)| it.phase == Phase::InService) {
            let busy_s = worlds.of(server).out.stations.busy_s(server, now);
            let cpus = f64::from(self.scenario.servers[server].cpus);
            load +=
                (busy_s - std::mem::replace(&mut member.busy_s, busy_s)) / cpus / period.seconds();
            in_service += period.min(now - member.since).seconds() / period.seconds();
        }
        scaler.evaluate(now, load, in_service);
        let is_at_rest = load == 0.0 && scaler.wanted == scaler.rule.min;
        self.scale(group, worlds);
        // Until something happens, further evaluations would find the same.
        let quiet_until = match is_at_rest {
            true => {
                (worlds.next_due().min(self.faults.next_change())).min(self.capacities.next_shift())
            }
            false => now,
        };
        let next = Time(quiet_until.0 - quiet_until.0 % period.0) + period;
        self.capacities.plan(next, Step::Evaluation, group);
    }

    /// Orders or releases members, until the group has as many as its rule wants.
    fn scale(&mut self, group: usize, worlds: &mut Worlds) {
        let state = &self.capacities.groups[group];
        let wanted = state.scaler.as_ref().map_or(0, |scaler| scaler.wanted);
        self.change_members(group, members::for_scaling(&state.members, wanted as usize), worlds);
    }

    /// Replaces the members of scaled groups that have crashed. One that is back finishes what it
    /// had, unless its group has no other to serve.
    pub(super) fn replace_crashed_members(&mut self, worlds: &mut Worlds) {
        for group in 0..self.capacities.groups.len() {
            let state = &mut self.capacities.groups[group];
            let members = state.spec.servers.clone().zip(&mut state.members).enumerate();
            let changes = members.filter(|_| state.scaler.is_some()).filter_map(
                |(index, (server, member))| {
                    let was_down =
                        std::mem::replace(&mut member.is_down, self.faults.outages.is_down(server));
                    let back = if member.is_listed { Phase::InService } else { Phase::Draining };
                    (was_down != member.is_down)
                        .then_some((index, if was_down { back } else { Phase::Off }))
                },
            );
            let changes: Vec<_> = changes.collect();
            if !changes.is_empty() {
                self.change_members(group, changes, worlds);
                self.scale(group, worlds);
            }
        }
    }

    fn check_member(&mut self, group: usize, index: usize, worlds: &mut Worlds) {
        let (state, now) = (&mut self.capacities.groups[group], worlds.now());
        let (server, member) = (state.spec.servers.start + index, &mut state.members[index]);
        if member.due != now {
            return;
        } else if member.phase == Phase::Starting {
            return self.change_members(group, vec![(index, Phase::InService)], worlds);
        }
        let is_expected = || worlds.all.iter().any(|world| world.out.network.is_bound_for(server));
        let has_work = || worlds.server(server).has_work() || is_expected();
        if self.faults.outages.is_down(server) || !has_work() {
            return self.enter(group, index, Phase::Off, worlds);
        }
        let due = now + LEAST_INTERVAL.max(Span((now - member.since).0 / INTERVALS_IN_A_DRAIN));
        member.due = due;
        self.capacities.plan(due, Step::Member(index), group);
    }

    /// Gives these members their new phases, and tells all servers whom they may pick.
    fn change_members(&mut self, group: usize, changes: Vec<(usize, Phase)>, worlds: &mut Worlds) {
        if changes.is_empty() {
            return;
        }
        changes.into_iter().for_each(|(member, phase)| self.enter(group, member, phase, worlds));
        let state = &mut self.capacities.groups[group];
        let in_service = state.members.iter().filter(|it| it.phase == Phase::InService).count();
        if in_service as u32 > state.level {
            state.level = in_service as u32;
            worlds.recorder().capacity_has_grown();
        }
        // With none in service, requests go on waiting for those that have crashed.
        let members = state.spec.servers.clone().zip(&mut state.members).filter(|_| in_service > 0);
        for (server, member) in members {
            let is_listed = member.phase == Phase::InService;
            if std::mem::replace(&mut member.is_listed, is_listed) != is_listed {
                worlds.each(|world| world.set_in_service(server, is_listed));
            }
        }
        let members = state.spec.servers.clone();
        worlds.each(|world| world.redirect_waiting(|server| members.contains(&server)));
    }

    fn enter(&mut self, group: usize, index: usize, phase: Phase, worlds: &mut Worlds) {
        let (state, now) = (&mut self.capacities.groups[group], worlds.now());
        let (server, member) = (state.spec.servers.start + index, &mut state.members[index]);
        let due = match (phase, &state.scaler) {
            (Phase::Starting, Some(scaler)) => now + scaler.rule.startup.into(),
            // After a crash, its peers have yet to resend what they hold for it.
            (Phase::Draining, _) if member.phase == Phase::Off => now + LEAST_INTERVAL,
            (Phase::Draining, _) => now,
            _ => Time::NEVER,
        };
        (member.phase, member.since, member.due) = (phase, now, due);
        member.busy_s = worlds.of(server).out.stations.busy_s(server, now);
        self.capacities.plan(due, Step::Member(index), group);
        let cpus = self.scenario.servers[server].cpus;
        worlds.recorder().service(server, now, Service { phase, cpus, overtime: 0 });
    }

    /// Stops a run in which nothing is to happen, and work waits for a shift that never comes.
    pub(super) fn waits_for_no_shift(&self, worlds: &mut Worlds) -> Option<StopReason> {
        let is_still = worlds.all.iter().all(|world| world.out.has_no_events())
            && !self.faults.is_worth_waiting();
        let mut closed = self.capacities.closed(worlds.now()).take_while(|_| is_still);
        let server = closed.find(|&server| worlds.of(server).out.stations.has_claims(server))?;
        Some(StopReason::Broken(format!(
            "the run cannot end: work waits on {}, whose last shift has no CPUs; add a later shift, \
             `repeat` or `analysis.duration`",
            self.scenario.servers[server].name
        )))
    }
}
