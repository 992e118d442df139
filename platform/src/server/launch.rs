//! Workloads. They run in their home server, so a round trip is read off one clock.

use agent_api::abi::JSON_PACKET;
use rustc_hash::FxHashMap;

use super::TimerKey;
use super::timers::Alarm;
use crate::event::{Event, Letter, Recipient, Sender};
use crate::frame::{Answer, Outcome};
use crate::passport::{Cause, Passport};
use crate::resident::{Began, Role};
use crate::{
    AgentId, Due, Launch, Outputs, Record, Server, Time, WorkloadId, WorkloadSpec, limits, mix,
};

/// The most launches of one workload before other inputs get a turn.
const BATCH: usize = 256;

pub(super) struct Workload {
    id: WorkloadId,
    /// What the names of its launches have in common.
    origin: u64,
    spec: WorkloadSpec,
    /// When each launch that is not home yet was due, and when it was made.
    away: FxHashMap<u64, (Time, Time)>,
    timer: Option<TimerKey>,
    ended: bool,
}

impl Workload {
    pub fn new(spec: WorkloadSpec) -> Self {
        let (id, origin) = (WorkloadId::of(spec.name.as_str()), mix(spec.key, 0));
        Workload { id, origin, spec, away: FxHashMap::default(), timer: None, ended: false }
    }

    pub fn has_plans(&self) -> bool {
        self.timer.is_some()
    }
}

impl Server {
    /// Starts the workloads whose home this server is.
    pub fn start(&mut self, now: Time, out: &mut impl Outputs) {
        self.now = now;
        self.stalled = false;
        for index in 0..self.workloads.len() {
            self.plan_launch(index, out);
        }
        self.settle(out);
    }

    /// Records how long launches that are not home have been away, as of the end of a run.
    pub fn record_unfinished(&self, end: Time, out: &mut impl Outputs) {
        for workload in &self.workloads {
            let mut dues: Vec<_> = workload.away.values().map(|&(due, _)| due).collect();
            dues.sort_unstable();
            for due in dues {
                out.record(end, Record::Unfinished { workload: workload.id, age: end - due });
            }
        }
    }

    /// Launches stop well before the limits, which leaves room for agents that are under way.
    pub(super) fn has_room_to_launch(&self) -> bool {
        self.slots.len() <= limits::RESIDENTS / 2 && self.peers.is_under_half_full()
    }

    fn plan_launch(&mut self, index: usize, out: &mut impl Outputs) {
        let workload = &mut self.workloads[index];
        match workload.spec.arrivals.peek() {
            Some(due) if workload.timer.is_none_or(|timer| due.at < timer.due) => {
                self.timers.cancel(workload.timer);
                let alarm = Alarm::Launch { workload: index };
                workload.timer = Some(self.timers.set(due.at.max(self.now), alarm));
            }
            None if workload.away.is_empty() && !workload.ended => {
                workload.ended = true;
                out.record(self.now, Record::WorkloadEnded(workload.id));
            }
            _ => {}
        }
    }

    pub(super) fn launch_due(&mut self, index: usize, out: &mut impl Outputs) {
        self.workloads[index].timer = None;
        for _ in 0..BATCH {
            let due = self.workloads[index].spec.arrivals.peek().filter(|due| due.at <= self.now);
            let Some(due) = due else { break };
            if !self.has_room_to_launch() {
                self.stalled = true;
                return;
            }
            self.launch(index, due, out);
        }
        self.plan_launch(index, out);
    }

    fn launch(&mut self, index: usize, due: Due, out: &mut impl Outputs) {
        let (now, here, workload) = (self.now, self.place.id, &mut self.workloads[index]);
        let own_input = workload.spec.arrivals.launched();
        workload.away.insert(due.number, (due.at, now));
        let agent = AgentId { origin: workload.origin, number: due.number };
        let cause = Cause { workload: workload.id, key: mix(workload.spec.key, due.number) };
        out.record(now, Record::Launched { workload: workload.id, agent, late: now - due.at });
        match &workload.spec.launch {
            Launch::Agent { code, kind, args } => {
                let create = Event::Create(own_input.unwrap_or_else(|| args.clone()));
                let (code, passport) = (*code, Passport::new(agent, *kind, here, cause));
                let job = self.house(code, passport, Role::mobile(now, Began::WithoutArrival));
                self.begin_turn(job, create, out);
            }
            &Launch::Request { to, server, ref body } => {
                let body = own_input.as_ref().unwrap_or(body);
                let packet = [&[JSON_PACKET][..], body].concat()[..].into();
                let sender = Sender {
                    agent,
                    server: here,
                    workload: cause.workload,
                    ask: 1,
                    arrived: now,
                    slot: 0,
                };
                self.post(
                    server,
                    Recipient::Stationary(to),
                    Box::new(Letter { sender, cause, packet }),
                    out,
                );
            }
        }
    }

    /// Takes an answer for which there is no agent, in case a workload asked.
    pub(super) fn request_answered(&mut self, answer: Answer, out: &mut impl Outputs) {
        let asked = self.workloads.iter().find(|workload| {
            workload.origin == answer.to.origin
                && matches!(workload.spec.launch, Launch::Request { .. })
        });
        let Some(workload) = asked else { return };
        let outcome = Outcome {
            agent: answer.to,
            workload: workload.id,
            home: self.place.id,
            creator: None,
            residences: answer.held,
            migrations: 0,
            result: match answer.packet {
                Ok(packet) => Ok(packet.get(1..).unwrap_or_default().into()),
                Err(trouble) => Err(trouble.text),
            },
        };
        self.launch_returned(outcome, out);
    }

    /// The first outcome of a launch is final.
    pub(super) fn launch_returned(&mut self, outcome: Outcome, out: &mut impl Outputs) {
        let origin = outcome.agent.origin;
        let Some(index) = self.workloads.iter().position(|w| w.origin == origin) else { return };
        let workload = &mut self.workloads[index];
        let Some((due, launched)) = workload.away.remove(&outcome.agent.number) else { return };
        let trip = Some((self.now - due, self.now - launched - outcome.residences));
        out.record(self.now, outcome.record(trip, false));
        workload.spec.arrivals.returned(self.now);
        self.plan_launch(index, out);
    }
}
