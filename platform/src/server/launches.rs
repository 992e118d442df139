//! Starts the launches of workloads and those from outside, and serves their results.

use crate::directory::Addressee;
use crate::event::{MailboxId, Sender};
use crate::expiry::Retraction;
use crate::launches::FirstStep;
use crate::outside::{Launched, Refusal, ServerLoad, Submission, Task, may_act_on};
use crate::{AgentId, Name, Outputs, Record, Server, Time, WorkloadId, WorkloadSpec};

/// The most launches of one workload before other inputs get a turn.
const BATCH: usize = 256;

impl Server {
    /// Starts the workloads whose home this server is.
    pub fn start(&mut self, now: Time, out: &mut impl Outputs) {
        self.env.now = now;
        self.launches.workloads.plan_all(&mut self.env, out);
        self.end_input(out);
    }

    /// Ends the workloads, whose launches then come home to nobody, and starts these instead.
    pub fn replace_workloads(
        &mut self,
        now: Time,
        specs: Vec<WorkloadSpec>,
        out: &mut impl Outputs,
    ) {
        self.launches.workloads.replace(&mut self.env, specs);
        self.start(now, out);
    }

    /// The agents that its workloads have launched, and that are not home.
    pub fn agents_of_workloads(&self) -> Vec<AgentId> {
        let away = self.launches.workloads.away(WorkloadSpec::launches_agents);
        away.into_iter().map(|(agent, _)| agent).collect()
    }

    /// Records how long the launches that are not home have been away, as of the end of a run.
    pub fn record_unfinished(&self, end: Time, record: impl FnMut(Record)) {
        self.launches.workloads.record_unfinished(end, record);
    }

    /// How many launches of its workloads have come home.
    pub fn returned_launches(&self) -> u64 {
        self.launches.workloads.count_returned()
    }

    /// Records the launches that fell due while this server was down as unfinished. It launches no more.
    pub fn record_unlaunched(&mut self, end: Time, out: &mut impl Outputs) {
        self.launches.workloads.record_unlaunched(end, out);
    }

    /// Launches stop well before the limits, which leaves room for agents that are under way.
    pub(super) fn has_room_to_launch(&self) -> bool {
        (self.residents.len() <= self.env.limits.agents / 2 || self.mobile_count() == 0)
            && !self.env.is_closing
            && self.peers.backlog().is_under_half(&self.env.limits)
    }

    pub(super) fn mobile_count(&self) -> usize {
        self.residents.len() - self.stationary.instance_count()
    }

    pub(super) fn launch_due(&mut self, index: usize, out: &mut impl Outputs) {
        self.launches.workloads.timer_fired(index);
        for _ in 0..BATCH {
            let Some(due) = self.launches.workloads.next_due(self.env.now, index) else { break };
            if !self.has_room_to_launch() {
                return self.launches.workloads.stall(&mut self.env, index);
            }
            let step = self.launches.workloads.launch(&mut self.env, index, due, out);
            self.take_first_step(step, out);
        }
        self.launches.workloads.plan(&mut self.env, index, out);
    }

    #[inline]
    fn take_first_step(&mut self, step: FirstStep, out: &mut impl Outputs) {
        match step {
            FirstStep::Create { code, meta, args } => self.create(code, meta, args, out),
            FirstStep::Send { to, on, item, timeout } => self.dispatch(to, on, item, timeout, out),
            FirstStep::SendToGroup { group, to, message, timeout } => {
                self.dispatch_to_group((group, to), message, timeout, out)
            }
        }
    }

    /// Returns the launch's name, and whether it is new. Its end is a [`Record::Ended`](crate::Record).
    /// Nobody may be told either before the [next commit](Server::commit_needed) is on disk.
    pub fn submit(
        &mut self,
        now: Time,
        submission: Submission,
        out: &mut impl Outputs,
    ) -> Result<(AgentId, bool), Refusal> {
        self.env.now = now;
        let submitted = self.take_submission(submission, out);
        self.end_input(out);
        submitted
    }

    pub(super) fn take_submission(
        &mut self,
        submission: Submission,
        out: &mut impl Outputs,
    ) -> Result<(AgentId, bool), Refusal> {
        // Mail takes no agent's slot, so an owner can still write to the agents that fill its share.
        let is_mail = matches!(submission.task, Task::Mail { .. });
        let load = ServerLoad {
            has_room_for_agent: (is_mail && self.has_room_to_launch())
                || self.mobile_count() == 0
                || self.residents.has_room_for_launch(&self.env, submission.requester()),
            has_room_in_backlog: self.peers.backlog().is_under_half(&self.env.limits),
        };
        let (agent, step) = self.launches.outside.submit(&mut self.env, submission, load, out)?;
        let is_new = step.is_some();
        if let Some(step) = step {
            self.take_first_step(step, out);
        }
        Ok((agent, is_new))
    }

    pub fn launched(&self, agent: AgentId) -> Option<&Launched> {
        self.launches.outside.get(agent)
    }

    /// The launches from outside that have not ended, other than terminations.
    pub fn away(&self) -> impl Iterator<Item = &Launched> {
        self.launches
            .outside
            .iter()
            .filter(|it| it.end.is_none() && it.workload != WorkloadId::ORDERS)
    }

    /// Whether a launch with this idempotency key would only repeat an earlier one.
    pub fn knows_key(&self, owner: &Name, key: &str) -> bool {
        self.launches.outside.knows_key(owner, key)
    }

    /// Whether the launch's end is on disk. Until then a crash may change it, so nobody is told.
    pub fn has_final_end(&self, launch: &Launched) -> bool {
        self.launches.outside.has_final_end(&self.env, launch)
    }

    /// The final results that wait, in the order in which they ended, `after` the end with this number.
    pub fn results(&self, after: u64) -> impl Iterator<Item = &Launched> {
        self.launches.outside.results(&self.env, after)
    }

    /// Lets go of a result. With `by`, only if that is its owner.
    pub fn acknowledge_result(
        &mut self,
        now: Time,
        agent: AgentId,
        by: Option<&Name>,
        out: &mut impl Outputs,
    ) -> Result<(), Refusal> {
        self.env.now = now;
        self.launches.outside.acknowledge(&mut self.env, agent, by)?;
        self.end_input(out);
        Ok(())
    }

    /// Ends an ask from outside to the recipient `to`, since its client has gone away.
    pub fn cancel_ask(&mut self, now: Time, request: AgentId, to: &str, out: &mut impl Outputs) {
        self.env.now = now;
        let found =
            self.env.info.directory.recipient(AgentId::default(), to.as_bytes(), self.env.here());
        let mailbox = match found {
            Ok(Addressee::One(on, to)) => Some(to.on(on)),
            Ok(Addressee::Group(_, to)) => {
                let member = self.env.balancer.member_asked((request, Sender::REQUEST));
                member.map(|member| MailboxId::Stationary(to, member))
            }
            Err(_) => None,
        };
        if let Some(mailbox) = mailbox.filter(|_| self.launches.outside.is_request(request)) {
            let retraction = Retraction { asker: request, first: 1, last: Sender::REQUEST };
            self.send_retraction(mailbox, retraction, out);
            self.launches.fail(&mut self.env, request, "its client stopped waiting", out);
        }
        self.end_input(out);
    }

    /// Fails a launch of this home whose agent is nowhere, if `by` may. Returns whether it was away.
    pub fn abandon(
        &mut self,
        now: Time,
        agent: AgentId,
        by: Option<&Name>,
        why: String,
        out: &mut impl Outputs,
    ) -> bool {
        self.env.now = now;
        let owner = self.launched(agent).and_then(|launch| launch.owner.as_ref());
        let was_away = may_act_on(by, owner) && self.launches.fail(&mut self.env, agent, &why, out);
        self.end_input(out);
        was_away
    }

    /// Fails the launches that `is_lost` names and that no deadline will end, for the reason `why`.
    /// Only a backend that sees every server at once can know those. Returns whether there were any.
    pub fn give_up_lost(
        &mut self,
        now: Time,
        is_lost: impl Fn(AgentId) -> bool,
        why: &str,
        out: &mut impl Outputs,
    ) -> bool {
        self.env.now = now;
        let away = self.launches.workloads.away(|spec| spec.deadline.is_none());
        let mut has_failed = false;
        for (agent, _) in away.into_iter().filter(|&(agent, _)| is_lost(agent)) {
            has_failed |= self.launches.fail(&mut self.env, agent, why, out);
        }
        self.end_input(out);
        has_failed
    }

    /// Drives the census of lost launches. A backend whose servers can lose agents for good calls
    /// it on each, about once a second.
    pub fn take_census(&mut self, now: Time, out: &mut impl Outputs) {
        self.env.now = now;
        self.censuses.tick(&mut self.env, &mut self.peers, &self.launches, out);
        self.end_input(out);
    }
}
