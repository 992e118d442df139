//! A scenario that has been checked. Servers are referred to by their index in it.

mod analysis;
mod capacity;
mod choices;
mod faults;
mod network;
mod operation;
mod policy;
mod schedules;
mod servers;
mod uncertainty;

use std::collections::HashSet;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::secrets::Secret;
use crate::{Batch, Distribution, Origin, RateSchedule, Trace};

pub use analysis::*;
pub use capacity::*;
pub use choices::*;
pub use faults::*;
pub use network::*;
pub use operation::*;
pub use policy::*;
pub use schedules::*;
pub use servers::*;
pub use uncertainty::*;

/// The priorities that a launch may have.
pub const PRIORITIES: std::ops::RangeInclusive<i16> = -1000..=1000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scenario {
    pub durability: Durability,
    pub libraries: Vec<Library>,
    pub servers: Vec<Server>,
    /// Each group's name and count.
    pub groups: Vec<(String, u32)>,
    /// The groups from which a move takes a member at random, and not by round robin.
    pub random_groups: Vec<String>,
    /// The servers and groups whose capacity changes, in the order of their servers.
    pub capacities: Vec<Capacity>,
    pub machines: Vec<Pool>,
    pub resources: Vec<Pool>,
    pub network: Network,
    pub stationary: Vec<Stationary>,
    pub work: Vec<Work>,
    pub calibration: Option<Calibration>,
    /// In a run that has a `duration`, the last of them stand for the schedules.
    pub workloads: Vec<Workload>,
    pub schedules: Vec<Schedule>,
    pub analysis: Analysis,
    pub objectives: Vec<Objective>,
    pub faults: Vec<Fault>,
    pub migration: Migration,
    pub limits: Limits,
    pub gateways: Vec<Gateway>,
    /// Not sent to other processes, since only `plan` uses the choices.
    #[serde(skip)]
    pub choices: Vec<Choice>,
    #[serde(skip)]
    pub plan: Plan,
    /// What deployed servers run by, as JSON with sorted keys.
    pub settings: String,
    /// What was odd about the scenario, but no error.
    pub warnings: Vec<String>,
    /// The tree that the scenario was read from. Other processes have no use for it.
    #[serde(skip)]
    pub(crate) tree: Option<Arc<crate::tree::Node>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Durability {
    Disk,
    Memory,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Library {
    pub name: String,
    /// A built library, or the folder of a crate.
    pub path: PathBuf,
    pub origin: Origin,
}

/// `library:Type`, with its arguments.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Agent {
    pub library: String,
    pub kind: String,
    pub origin: Origin,
    pub args: Json,
}

/// A value for an agent, and where it and its keys were written.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Json {
    pub text: String,
    pub origin: Origin,
    /// Paths such as `steps[2].ask`. Below the first level, only those that start another line.
    pub keys: Vec<(String, Origin)>,
    pub(crate) secrets: Vec<Secret>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stationary {
    pub name: String,
    /// The agent with `args` alone. [`Stationary::agent_on`] adds `args_on`.
    pub agent: Agent,
    /// The servers that it runs on, sorted.
    pub on: Vec<usize>,
    /// None for as many as the server has `cpus`.
    pub instances: Option<u32>,
    pub mailbox: usize,
    /// Whether the agent handles an ask whose asker stopped waiting before it was read.
    pub serves_abandoned: bool,
    /// How `NAME@GROUP` picks a member.
    pub balance: Balance,
    /// The agent with the arguments of `args_on`. Both lists are sorted by their servers.
    pub(crate) groups: Vec<(Range<usize>, Agent)>,
    pub(crate) singles: Vec<(Range<usize>, Agent)>,
}

/// How a member of a group is picked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Balance {
    #[default]
    RoundRobin,
    Random,
    LeastOutstanding,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Workload {
    pub name: String,
    pub origin: Origin,
    pub launch: Launch,
    /// The home, or the first member of the group that is the home.
    pub home: usize,
    pub spread: Option<Spread>,
    pub arrivals: Arrivals,
    pub count: Option<u64>,
    pub start: Duration,
    pub stop: Option<Duration>,
    /// The bytes that a simulated move carries, in place of the real size.
    pub size: Option<u64>,
    /// The time that each launch has to give its result.
    pub deadline: Option<Duration>,
    /// The user in whose name the agents are launched.
    pub owner: Option<String>,
    pub priority: i16,
}

/// How a workload's launches are spread over a group of two or more homes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Spread {
    pub group: String,
    pub members: usize,
    pub balance: Balance,
    /// Whether each member sends the requests of `to` to its own stationary agent.
    pub asks_own_member: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Launch {
    Agent(Agent),
    /// A request to the stationary agent of this name on this server or group.
    Request {
        to: String,
        on: String,
        body: Json,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Arrivals {
    /// Independent streams, each with batches at this rate. The gaps have the mean 1.
    Open {
        rate: RateSchedule,
        gap: Distribution,
        sources: u64,
        batch: Batch,
    },
    Closed {
        users: u64,
        think: Distribution,
    },
    Recorded(Box<Trace>),
    Scheduled(Box<ScheduledArrivals>),
}

impl Scenario {
    /// The stationary agents, and then those that workloads and schedules launch.
    pub fn agents(&self) -> impl Iterator<Item = &Agent> {
        let launched = self.workloads.iter().filter_map(Workload::agent);
        let launched = launched.chain(self.schedules.iter().map(|schedule| &schedule.agent));
        self.stationary.iter().map(|stationary| &stationary.agent).chain(launched)
    }

    /// Each resource with each server whose work may take it, by their indices.
    pub fn resource_users(&self) -> impl Iterator<Item = (usize, usize)> {
        let taking = self.work.iter().filter(|work| work.models().any(|it| it.resource.is_some()));
        taking.flat_map(|work| {
            (0..self.servers.len()).filter_map(|server| Some((work.on(server)?.resource?, server)))
        })
    }

    pub fn traces(&self) -> impl Iterator<Item = &Trace> {
        self.workloads.iter().filter_map(|workload| match &workload.arrivals {
            Arrivals::Recorded(trace) => Some(&**trace),
            _ => None,
        })
    }

    /// The name of the group that a server of this name is in, or else its own.
    pub fn group_of<'a>(&self, server: &'a str) -> &'a str {
        let member = crate::as_member(server)
            .filter(|(group, _)| self.groups.iter().any(|(name, _)| name == group));
        member.map_or(server, |(group, _)| group)
    }

    pub fn stationary_on(&self, server: usize) -> impl Iterator<Item = &Stationary> {
        self.stationary.iter().filter(move |agent| agent.on.binary_search(&server).is_ok())
    }

    pub fn workloads_at(&self, server: usize) -> impl Iterator<Item = &Workload> {
        self.workloads.iter().filter(move |workload| workload.homes().contains(&server))
    }
}

impl Stationary {
    /// The agent with the arguments that it has on this server.
    pub fn agent_on(&self, server: usize) -> &Agent {
        covering(&self.singles, server)
            .or_else(|| covering(&self.groups, server))
            .unwrap_or(&self.agent)
    }

    /// The first server with each distinct set of arguments.
    pub fn variants(&self) -> impl Iterator<Item = (usize, &Agent)> {
        let (mut last, mut seen) = (None, HashSet::new());
        let all = self.on.iter().map(|&server| (server, self.agent_on(server)));
        all.filter(move |&(_, agent)| {
            // A group's members share one value, which is then hashed only once.
            let is_same = last.replace(agent).is_some_and(|last| std::ptr::eq(last, agent));
            let folders = agent.args.secrets.iter().map(|secret| &secret.folder);
            !is_same && seen.insert((&agent.args.text, folders.collect::<Vec<_>>()))
        })
    }
}

/// The value for `server`, among values that are sorted by their servers.
pub(crate) fn covering<T>(values: &[(Range<usize>, T)], server: usize) -> Option<&T> {
    let index = values.partition_point(|(servers, _)| servers.end <= server);
    values.get(index).filter(|(servers, _)| servers.contains(&server)).map(|(_, value)| value)
}

impl Workload {
    /// The servers that launch.
    pub fn homes(&self) -> Range<usize> {
        self.home..self.home + self.spread.as_ref().map_or(1, |spread| spread.members)
    }

    /// Whether the workload's launches end by themselves.
    pub fn ends(&self) -> bool {
        self.count.is_some()
            || self.stop.is_some()
            || match &self.arrivals {
                Arrivals::Open { rate, .. } => rate.ends(),
                Arrivals::Closed { .. } | Arrivals::Scheduled(_) => false,
                Arrivals::Recorded(_) => true,
            }
    }

    pub fn agent(&self) -> Option<&Agent> {
        match &self.launch {
            Launch::Agent(agent) => Some(agent),
            Launch::Request { .. } => None,
        }
    }
}

impl Json {
    /// Where the part at a path such as `route[2].name` was written, as nearly as is known.
    pub fn origin_of(&self, path: &str) -> &Origin {
        let leads_there = |key: &str| {
            path.strip_prefix(key)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        };
        let keys = self.keys.iter().filter(|(key, _)| leads_there(key));
        keys.max_by_key(|(key, _)| key.len()).map_or(&self.origin, |(_, origin)| origin)
    }
}
