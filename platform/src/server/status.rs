//! What a server can say about itself: how its stations fare, and why a run has not ended.

use crate::event::Event;
use crate::frame::Payload;
use crate::residents::{Hold, Resident, Residents};
use crate::{AgentId, Outputs, Record, Server, Time, WorkloadId};

impl Server {
    /// Records what each stationary agent has done since the last call, as of the time `at`.
    pub fn read_gauges(&mut self, at: Time, out: &mut impl Outputs) {
        self.stationary
            .read_gauges(at)
            .for_each(|reading| out.record(at, Record::Reading(reading)));
    }

    /// Whether this agent is a stationary instance for which mail waits.
    pub fn holds_up_mail(&self, agent: AgentId) -> bool {
        self.residents.find(agent).is_some_and(|resident| {
            let has_own = resident.mailbox.iter().any(|event| matches!(event, Event::Mail(_)));
            resident
                .stationary_index()
                .is_some_and(|index| has_own || !self.stationary[index].mailbox().is_empty())
        })
    }

    /// Says what each agent here is waiting for or has left others to wait for, and which agents
    /// are in a handler, to explain a run that does not end.
    pub fn waiting(&self) -> impl Iterator<Item = String> {
        self.residents.values().filter_map(|resident| {
            let state = match (resident.job.is_none(), resident.is_mobile(), resident.owed.len()) {
                (true, ..) => resident.hold().map_or("is in a handler".to_owned(), Hold::describe),
                (_, false, 0) => return None,
                (_, false, 1) => "has not answered a request".to_owned(),
                (_, false, owed) => format!("has not answered {owed} requests"),
                _ if resident.asks.len() == 0 => "has neither gone on nor finished".to_owned(),
                _ => "waits for a reply".to_owned(),
            };
            Some(format!("{} {state}", self.describe(resident)))
        })
    }

    /// Names the mobile agents that are idle, with nothing to wait for but mail.
    pub fn abandoned(&self) -> impl Iterator<Item = String> {
        let is_stuck =
            |it: &&Resident| it.is_mobile() && !it.has_pending_work() && it.asks.len() == 0;
        let stuck = self.residents.values().filter(is_stuck);
        stuck
            .map(|resident| format!("{} has neither gone on nor finished", self.describe(resident)))
    }

    fn describe(&self, resident: &Resident) -> String {
        let (id, server) = (resident.id, &self.env.info.name);
        match (resident.stationary_index(), resident.job.is_none()) {
            (Some(index), _) => format!("\"{}\" on {server}", self.stationary[index].spec().name),
            (_, false) => format!("{} {id} on {server}", resident.code.kind_name(resident.kind)),
            (_, true) => format!("{id} on {server}"),
        }
    }

    /// How many mobile agents and read requests lie here with no timer of their own to move them
    /// on, less the mail that waits or is being served, which may be what they wait for.
    pub fn stranded(&self) -> i64 {
        let stranded = |resident: &Resident| match resident.is_mobile() {
            true => i64::from(!resident.has_pending_work()),
            false if resident.holds_thread() && resident.has_pending_work() => -1,
            false => resident.owed.len() as i64,
        };
        let mail: usize = self.stationary.iter().map(|agent| agent.mailbox().len()).sum();
        self.residents.values().map(stranded).sum::<i64>() - mail as i64
    }

    /// Whether something other than a stationary agent's timer is still to happen here.
    pub fn has_pending_work(&self) -> bool {
        self.launches.workloads.has_pending_work()
            || self.mail_served().is_none()
            || self.env.journal.has_uncommitted()
            || self.peers.has_payload(|payload| payload.agent().is_some())
            || self
                .residents
                .values()
                .any(|it| (it.is_mobile() || it.holds_thread()) && it.has_pending_work())
    }

    /// Whether a workload has something to come here that needs no other server.
    pub fn has_local_work(&self) -> bool {
        self.launches.workloads.has_pending_work()
            || self.handlers.begun_for_workloads != self.handlers.ended_for_workloads
            || self.residents.values().any(|agent| agent.is_mobile() && agent.has_pending_work())
    }

    /// Whether a mobile agent is here or on its way from here, or a request has yet to be answered.
    pub fn has_work(&self) -> bool {
        let is_work = |it: &Resident| it.is_mobile() || it.holds_thread() || it.owed.len() > 0;
        self.residents.values().any(is_work)
            || self.mail_served().is_none()
            || self.peers.has_payload(|payload| payload.agent().is_some())
    }

    /// How many handlers have served workloads' mail here; none while any such mail waits, is
    /// being handled or is on its way from here, or a workflow may be undoing its work. A run goes
    /// on for that after its last result.
    pub fn mail_served(&self) -> Option<u64> {
        let served = self.handlers.ended_for_workloads;
        let mut shared = self
            .stationary
            .iter()
            .filter(|it| it.why_down().is_none())
            .flat_map(|it| it.mailbox().iter());
        let mut own = self.residents.values().flat_map(|resident| resident.mailbox.iter());
        let is_busy = self.handlers.begun_for_workloads != served
            || shared.any(|message| message.context.workload != WorkloadId::NONE)
            || (self.handlers.running > 0 && own.any(Event::is_for_workload))
            || self.peers.has_payload(Payload::is_mail_for_workload)
            || self.mail.items().any(|item| item.workload() != WorkloadId::NONE)
            || self.env.journal.has_uncommitted_service(served)
            || self.has_awaited_workflows();
        // A workflow that moves between two reports changes the count.
        (!is_busy).then_some(served + self.residents.awaited_stays())
    }

    /// Whether a run's workflow with a deadline is here or on its way from here. Once all launches
    /// have ended, such a workflow is undoing its work, or is about to.
    pub fn has_awaited_workflows(&self) -> bool {
        let is_here = |it: &Resident| {
            it.rare.as_ref().is_some_and(|rare| rare.is_awaited_by_run)
                && !it.hold().is_some_and(Hold::is_set_aside)
        };
        let is_leaving = |payload: &Payload| {
            matches!(payload, Payload::Agent(it) if (self.libraries.get(&it.library))
                .is_some_and(|code| Residents::is_awaited_by_run(code, &it.meta)))
        };
        (self.residents.awaited_stays() > 0 && self.residents.values().any(is_here))
            || self.peers.has_payload(is_leaving)
    }

    /// Whether nothing more will happen here unless a frame comes.
    pub fn is_idle(&self) -> bool {
        self.handlers.running == 0
            && self.env.timers.is_empty()
            && self.peers.backlog().frames == 0
            && !self.libraries.is_loading()
            && !self.env.journal.has_uncommitted()
    }

    /// Names every agent that is here or on its way from here, and every one whose outcome, request
    /// or answer is.
    pub fn traces(&self, mut found: impl FnMut(AgentId)) {
        for resident in self.residents.values() {
            found(resident.id);
            resident.owed.values().for_each(|sender| found(sender.agent));
        }
        self.stationary
            .iter()
            .flat_map(|it| it.mailbox().iter())
            .for_each(|it| found(it.sender.agent));
        for (_, payload) in self.peers.payloads() {
            match &**payload {
                Payload::Mail(_, message) => found(message.sender.agent),
                Payload::Answer(answer) => found(answer.to),
                payload => payload.agent().into_iter().for_each(&mut found),
            }
        }
    }
}
