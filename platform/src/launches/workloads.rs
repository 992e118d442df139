//! Workloads. They run in their home server, so a round trip is read off one clock.

use rustc_hash::FxHashMap;

use super::FirstStep;
use crate::env::Env;
use crate::event::{Envelope, MailboxId, Sender};
use crate::expiry::Expiry;
use crate::frame::{MailItem, Outcome};
use crate::journal::{Key, KeyFields, Row, Table};
use crate::meta::{AgentMeta, AgentMetaExtra, TraceContext};
use crate::timers::{Alarm, TimerKey};
use crate::{AgentId, Due, Launch, Outputs, Record, Time, TraceId, WorkloadId, WorkloadSpec, mix};

pub(crate) struct Workloads {
    all: Vec<Workload>,
    /// Whether launches are due, and wait for room.
    is_stalled: bool,
}

struct Workload {
    id: WorkloadId,
    /// What the names of its launches have in common.
    origin: u64,
    spec: WorkloadSpec,
    /// The launches that are not home yet, by number.
    away: FxHashMap<u64, Away>,
    /// Their timers, if the workload has a deadline.
    deadlines: FxHashMap<u64, TimerKey>,
    timer: Option<TimerKey>,
    /// The latest launch.
    last: Due,
    returned: u64,
    has_ended: bool,
    /// During a recovery: the launches that returns have planned.
    planned: Vec<Due>,
}

struct Away {
    due: Time,
    launched: Time,
}

impl WorkloadSpec {
    pub(crate) fn launches_agents(&self) -> bool {
        matches!(self.launch, Launch::Agent(_))
    }
}

impl Workload {
    fn new(spec: WorkloadSpec) -> Workload {
        Workload {
            id: WorkloadId::of(spec.name.as_str()),
            origin: mix(spec.key, 0),
            spec,
            away: FxHashMap::default(),
            deadlines: FxHashMap::default(),
            timer: None,
            last: Due { at: Time::ZERO, number: 0 },
            returned: 0,
            has_ended: false,
            planned: vec![],
        }
    }

    fn name(&self, number: u64) -> AgentId {
        AgentId { origin: self.origin, number }
    }

    fn key(&self, table: Table, number: u64) -> Key {
        Key::agent(table, self.name(number))
    }

    fn progress(&self) -> Row {
        Row::Progress(self.last, self.returned, self.has_ended)
    }

    fn write_progress(&self, env: &mut Env) {
        env.journal.put(self.key(Table::Progress, 0), || self.progress());
    }

    #[inline]
    fn deadline(&self, due: Time, launched: Time) -> Option<Time> {
        let after = self.spec.deadline?;
        Some(if self.spec.arrivals.deadline_starts_at_launch() { launched } else { due } + after)
    }

    /// Notes that a launch is away, and sets its deadline.
    fn note_away(&mut self, env: &mut Env, number: u64, due: Time, launched: Time) {
        let alarm = Alarm::Overdue(self.name(number));
        if let Some(at) = self.deadline(due, launched) {
            self.deadlines.insert(number, env.timers.set(at, alarm));
        }
        self.away.insert(number, Away { due, launched });
    }
}

impl Workloads {
    pub fn new(specs: Vec<WorkloadSpec>) -> Workloads {
        Workloads { all: specs.into_iter().map(Workload::new).collect(), is_stalled: false }
    }

    /// The launches of the old workloads then come home to nobody.
    pub fn replace(&mut self, env: &mut Env, specs: Vec<WorkloadSpec>) {
        for workload in std::mem::replace(self, Workloads::new(specs)).all {
            env.timers.cancel(workload.timer);
            env.journal.delete(workload.key(Table::Progress, 0));
            for &number in workload.away.keys() {
                env.timers.cancel(workload.deadlines.get(&number).copied());
                env.balancer.ask_closed((workload.name(number), Sender::REQUEST));
                env.journal.delete(workload.key(Table::Away, number));
            }
        }
    }

    pub(super) fn index_of(&self, origin: u64) -> Option<usize> {
        self.all.iter().position(|workload| workload.origin == origin)
    }

    pub(super) fn is_request(&self, name: AgentId) -> bool {
        self.all.iter().any(|it| it.origin == name.origin && !it.spec.launches_agents())
    }

    pub(super) fn is_workflow(&self, name: AgentId) -> bool {
        let launch = self.index_of(name.origin).map(|index| &self.all[index].spec.launch);
        matches!(launch, Some(Launch::Agent(program)) if program.code.is_workflow(program.kind))
    }

    pub(super) fn workload_of_away(&self, agent: AgentId) -> Option<WorkloadId> {
        let workload = &self.all[self.index_of(agent.origin)?];
        workload.away.contains_key(&agent.number).then_some(workload.id)
    }

    /// The launches of these workloads that are away, sorted by name, with when they were made.
    pub fn away(&self, is_meant: impl Fn(&WorkloadSpec) -> bool) -> Vec<(AgentId, Time)> {
        let mut all = vec![];
        for workload in self.all.iter().filter(|workload| is_meant(&workload.spec)) {
            all.extend(workload.away.iter().map(|(&n, away)| (workload.name(n), away.launched)));
        }
        all.sort_unstable();
        all
    }

    /// Whether a launch or a deadline is still to come.
    pub fn has_pending_work(&self) -> bool {
        let awaits_deadline = |it: &Workload| it.spec.deadline.is_some() && !it.away.is_empty();
        self.all.iter().any(|workload| workload.timer.is_some() || awaits_deadline(workload))
    }

    #[inline]
    pub fn is_stalled(&self) -> bool {
        self.is_stalled
    }

    /// Stops launching until [`plan_all`](Workloads::plan_all) is called.
    pub fn stall(&mut self, env: &mut Env, index: usize) {
        (self.is_stalled, env.has_deferred_work) = (true, true);
        self.all[index].write_progress(env);
    }

    pub fn plan_all(&mut self, env: &mut Env, out: &mut impl Outputs) {
        self.is_stalled = false;
        (0..self.all.len()).for_each(|index| self.plan(env, index, out));
    }

    /// Sets the timer of the workload's next launch, or records its end.
    pub fn plan(&mut self, env: &mut Env, index: usize, out: &mut impl Outputs) {
        let workload = &mut self.all[index];
        match workload.spec.arrivals.peek() {
            Some(due) if workload.timer.is_none_or(|timer| due.at < timer.due) => {
                env.timers.cancel(workload.timer);
                workload.timer = Some(env.timers.set(due.at.max(env.now), Alarm::Launch(index)));
            }
            None if workload.away.is_empty() && !workload.has_ended => {
                workload.has_ended = true;
                env.record(Record::WorkloadEnded(workload.id), out);
            }
            _ => {}
        }
        workload.write_progress(env);
    }

    /// The workload's next launch, if it is due. Called once its timer has fired.
    #[inline]
    pub fn next_due(&mut self, now: Time, index: usize) -> Option<Due> {
        self.all[index].spec.arrivals.peek().filter(|due| due.at <= now)
    }

    pub fn timer_fired(&mut self, index: usize) {
        self.all[index].timer = None;
    }

    #[inline]
    pub fn launch(
        &mut self,
        env: &mut Env,
        index: usize,
        due: Due,
        out: &mut impl Outputs,
    ) -> FirstStep {
        let (now, here, workload) = (env.now, env.here(), &mut self.all[index]);
        workload.note_away(env, due.number, due.at, now);
        let own_input = workload.spec.arrivals.launched();
        workload.last = due;
        env.journal.delete(workload.key(Table::Planned, due.number));
        env.journal.add(workload.key(Table::Away, due.number), || Row::Away(due.at, now));
        let (agent, key) = (workload.name(due.number), mix(workload.spec.key, due.number));
        let (trace, is_privileged) = (TraceId::of(agent), workload.spec.is_privileged);
        let priority = workload.spec.priority;
        let context = TraceContext { workload: workload.id, key, trace, is_privileged, priority };
        env.record(Record::Launched { workload: workload.id, agent, late: now - due.at }, out);
        let WorkloadSpec { launch, owner, .. } = &workload.spec;
        let (owner, time_left) = (owner.clone(), workload.deadline(due.at, now).map(|at| at - now));
        match launch {
            Launch::Agent(program) => {
                let units = program.units.clone();
                let extra = AgentMetaExtra { owner, time_left, units, ..Default::default() };
                let meta = AgentMeta::new(agent, program.kind, here, context).with(extra);
                let args = own_input.unwrap_or_else(|| program.args.clone());
                FirstStep::Create { code: program.code, meta, args }
            }
            &Launch::Request { to, server: on, ref body } => {
                let body = own_input.as_ref().unwrap_or(body);
                let mut message = Envelope::from_outside((agent, here), context, owner, body, true);
                message.expiry = time_left.map(|left| Expiry::new(now, left));
                if env.info.directory.is_group(on) {
                    return FirstStep::SendToGroup { group: on, to, message, timeout: None };
                }
                let (to, item) = (MailboxId::Stationary(to, on), MailItem::Message(message));
                FirstStep::Send { to, on, item, timeout: None }
            }
        }
    }

    pub(super) fn returned(
        &mut self,
        env: &mut Env,
        index: usize,
        outcome: Outcome,
        out: &mut impl Outputs,
    ) {
        let (workload, number) = (&mut self.all[index], outcome.agent.number);
        // The launch may have failed at its deadline, or an outcome may have been sent twice.
        let Some(away) = workload.away.remove(&number) else { return };
        env.timers.cancel(workload.deadlines.remove(&number));
        env.journal.delete(workload.key(Table::Away, number));
        let trip = Some((env.now - away.due, env.now - away.launched - outcome.residences));
        env.record(outcome.record(trip, false), out);
        workload.returned += 1;
        if let Some(next) = workload.spec.arrivals.returned(env.now) {
            env.journal.add(workload.key(Table::Planned, next.number), || Row::Planned(next.at));
            if let Some(text) = workload.spec.arrivals.take_warning() {
                env.record(Record::Log { agent: outcome.agent, warning: true, text }, out);
            }
        }
        self.plan(env, index, out);
    }

    pub fn count_returned(&self) -> u64 {
        self.all.iter().map(|workload| workload.returned).sum()
    }

    pub fn record_unfinished(&self, end: Time, mut record: impl FnMut(Record)) {
        for workload in &self.all {
            let mut dues: Vec<_> = workload.away.values().map(|away| away.due).collect();
            dues.sort_unstable();
            for due in dues {
                record(Record::Unfinished { workload: workload.id, age: end - due });
            }
        }
    }

    pub fn record_unlaunched(&mut self, end: Time, out: &mut impl Outputs) {
        for Workload { id, origin, spec, .. } in &mut self.all {
            while let Some(Due { at, number }) = spec.arrivals.peek().filter(|due| due.at < end) {
                spec.arrivals.launched();
                let agent = AgentId { origin: *origin, number };
                out.record(end, Record::Launched { workload: *id, agent, late: end - at });
                out.record(end, Record::Unfinished { workload: *id, age: end - at });
            }
        }
    }

    /// Takes a row of the journal, and deletes it if the server no longer has that workload.
    pub fn restore(&mut self, env: &mut Env, key: KeyFields, row: Row) {
        let AgentId { origin, number } = key.agent();
        match (self.all.iter_mut().find(|workload| workload.origin == origin), row) {
            (Some(it), Row::Progress(last, returned, has_ended)) => {
                (it.last, it.returned, it.has_ended) = (last, returned, has_ended);
            }
            (Some(it), Row::Planned(at)) => it.planned.push(Due { at, number }),
            (Some(it), Row::Away(due, launched)) => it.note_away(env, number, due, launched),
            (_, row) => drop(env.journal.delete(Key(row.table(), key.0))),
        }
    }

    /// Brings each workload's arrivals to where they were, once all rows have been restored.
    pub fn resume(&mut self, now: Time) {
        for Workload { spec, last, returned, planned, .. } in &mut self.all {
            spec.arrivals.resume(*last, *returned, std::mem::take(planned));
            spec.arrivals.restarted(now);
        }
    }

    /// What a restart must bring back.
    pub fn durable_rows(&self) -> Vec<(Key, Row)> {
        let mut rows = vec![];
        for workload in &self.all {
            rows.push((workload.key(Table::Progress, 0), workload.progress()));
            for (&number, away) in &workload.away {
                rows.push((workload.key(Table::Away, number), Row::Away(away.due, away.launched)));
            }
        }
        rows
    }

    pub fn check_invariants(&self, env: &Env) {
        for (index, workload) in self.all.iter().enumerate() {
            let is_set = |key, alarm| env.timers.get(key) == Some(&alarm);
            assert!(workload.timer.is_none_or(|key| is_set(key, Alarm::Launch(index))));
            assert!(!workload.has_ended || workload.away.is_empty(), "it ends with all at home");
            for (&number, &key) in &workload.deadlines {
                let alarm = Alarm::Overdue(workload.name(number));
                assert!(
                    workload.away.contains_key(&number),
                    "only a launch that is away has a deadline"
                );
                assert!(is_set(key, alarm), "a deadline is set");
            }
        }
    }
}
