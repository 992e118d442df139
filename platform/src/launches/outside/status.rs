//! The status that a launch from outside publishes, and its way home.
//!
//! The agent carries its latest status, and so does its outcome. That is the durable copy, so the
//! reports that keep home up to date meanwhile are control frames, which need no journal.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::OutsideLaunches;
use crate::control::ControlFrame;
use crate::env::Env;
use crate::journal::{Key, Table};
use crate::peers::Peers;
use crate::{AgentId, Outputs, ServerId};

/// The most reports that are sent again in one retry.
const RETRIED_AT_ONCE: usize = 1000;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LaunchStatus {
    /// Counts the agent's changes of status, from 1.
    pub number: u64,
    pub json: String,
}

/// The statuses that their homes have not acknowledged. A launch has at most one here, its latest.
#[derive(Default)]
pub(crate) struct StatusReports(BTreeMap<AgentId, Report>);

struct Report {
    home: ServerId,
    status: Arc<LaunchStatus>,
    /// The number of the last status that was sent, or 0.
    sent: u64,
}

impl StatusReports {
    /// Has the status sent with the next retry, in place of any earlier one.
    #[inline(never)]
    pub fn queue(
        &mut self,
        env: &mut Env,
        agent: AgentId,
        home: ServerId,
        status: Arc<LaunchStatus>,
    ) {
        let report =
            self.0.entry(agent).or_insert(Report { home, status: status.clone(), sent: 0 });
        // A copy that an operator has resumed may have an earlier status.
        if status.number > report.status.number {
            report.status = status;
        }
        env.retry_later();
    }

    /// Sends the agent's queued status now, unless an earlier one awaits its acknowledgement.
    pub fn flush(
        &mut self,
        env: &mut Env,
        peers: &mut Peers,
        agent: AgentId,
        out: &mut impl Outputs,
    ) {
        if let Some(report) = self.0.get_mut(&agent).filter(|report| report.sent == 0) {
            report.send(env, peers, agent, out);
        }
    }

    /// The agent's home has the status with this number, or no longer wants it.
    pub fn acknowledged(
        &mut self,
        env: &mut Env,
        peers: &mut Peers,
        (agent, number): (AgentId, u64),
        out: &mut impl Outputs,
    ) {
        match self.0.get_mut(&agent) {
            Some(report) if report.status.number <= number => drop(self.0.remove(&agent)),
            Some(report) if report.sent <= number => _ = report.send(env, peers, agent, out),
            // An acknowledgement may come twice.
            _ => {}
        }
    }

    pub fn retry(&mut self, env: &mut Env, peers: &mut Peers, out: &mut impl Outputs) {
        self.0.retain(|_, report| !peers.is_retired(report.home));
        let sent = self.0.iter_mut().map(|(&agent, report)| report.send(env, peers, agent, out));
        sent.filter(|&was_sent| was_sent).take(RETRIED_AT_ONCE).for_each(drop);
        if !self.0.is_empty() {
            env.retry_later();
        }
    }

    pub fn check_invariants(&self) {
        assert!(self.0.values().all(|it| it.sent <= it.status.number), "a status never goes back");
    }
}

impl Report {
    /// Returns false if home cannot be reached. No frame is then left to wait for the connection.
    fn send(
        &mut self,
        env: &mut Env,
        peers: &mut Peers,
        agent: AgentId,
        out: &mut impl Outputs,
    ) -> bool {
        if self.home != env.here() && !peers.is_connected(self.home) {
            peers.connect(env, self.home, out);
            return false;
        }
        self.sent = self.status.number;
        peers.send_control(env, self.home, ControlFrame::Status(agent, self.status.clone()), out);
        true
    }
}

impl OutsideLaunches {
    /// Keeps the status with its launch, unless that has ended or has a later one.
    pub fn take_status(
        &mut self,
        env: &mut Env,
        agent: AgentId,
        status: Arc<LaunchStatus>,
        out: &mut impl Outputs,
    ) {
        let Some(launch) = self.all.get_mut(&agent) else { return };
        if launch.end.is_some()
            || launch.status.as_ref().is_some_and(|it| it.number >= status.number)
        {
            return;
        }
        self.owners.remove(launch);
        self.bytes -= launch.bytes();
        launch.status = Some(status);
        self.owners.add(launch);
        self.bytes += launch.bytes();
        if launch.keep {
            env.journal.put(Key::agent(Table::Launched, agent), || launch.row().1);
        }
        out.status_changed(agent);
    }
}
