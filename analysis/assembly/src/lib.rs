//! Puts a scenario, its code and a seed together into servers. Internal to Sojourn.
//!
//! Both backends get their servers here, which is why they launch the same agents at the same times
//! with the same random numbers.

mod arrivals;
mod homes;
mod policy;
mod preflight;
mod programs;
mod schedules;

use std::collections::BTreeMap;
use std::sync::Arc;

use platform::{
    Balance, Code, Config, Directory, Incarnation, JournalMode, Launch, Limits, Server, ServerId,
    ServerInfo, Span, StationaryId, StationarySpec, Strategy, Time, WorkloadId, WorkloadSpec, mix,
};
use scenario::{Durability, Error, FaultKind, Scenario, Workload};

use arrivals::Load;

pub use homes::{Homes, LostHomes};
pub use policy::policy;

/// The deadline of a live run's launches under faults, unless their workload has its own. Nobody there
/// can know that an agent is lost.
const LIVE_DEADLINE: Span = Span(60_000_000_000);

/// What differs between one start of a server and another.
#[derive(Clone, Copy)]
pub struct StartOptions {
    pub replication: u32,
    pub incarnation: Incarnation,
    /// Mixed into the keys of the stationary agents. It is 0 at the first start of a run, so that
    /// both backends draw the same numbers, and new at each restart, so that no name is used twice.
    pub salt: u64,
    pub journal_mode: JournalMode,
    /// The server records a fingerprint of each handler.
    pub verify: bool,
    /// The server reads its secrets, where a simulation has stand-ins.
    pub is_live: bool,
}

/// All that a run depends on, apart from the files under each `dir`.
pub struct Application {
    pub scenario: Scenario,
    /// The code, by the names that the scenario uses. A live server has only what it starts with.
    pub libraries: BTreeMap<String, &'static Code>,
    pub seed: u64,
    pub directory: Arc<Directory>,
}

impl Application {
    pub fn new(scenario: Scenario, libraries: BTreeMap<String, &'static Code>, seed: u64) -> Self {
        let mut directory = Directory::default();
        for server in &scenario.servers {
            directory.add_server(&server.name);
        }
        for (name, count) in &scenario.groups {
            let is_random = scenario.random_groups.contains(name);
            directory.add_group(
                name,
                *count,
                if is_random { Balance::Random } else { Balance::RoundRobin },
            );
        }
        for agent in &scenario.stationary {
            let on = agent.on.iter().map(|&index| ServerId::of(&scenario.servers[index].name));
            directory.add_stationary(&agent.name, on.collect(), balance(agent.balance));
        }
        Application { scenario, libraries, seed, directory: Arc::new(directory) }
    }

    /// What the journal of a server must hold in a run. Without one, a home that crashes would
    /// forget what its users have launched.
    pub fn journal_mode(&self, server: usize) -> JournalMode {
        match self.scenario.durability {
            Durability::Disk => JournalMode::Everything,
            _ if self.can_crash(server) && self.scenario.workloads_at(server).next().is_some() => {
                JournalMode::Launches
            }
            Durability::Memory => JournalMode::Nothing,
        }
    }

    pub fn can_crash(&self, server: usize) -> bool {
        self.scenario.faults.iter().any(|fault| {
            matches!(&fault.kind, FaultKind::Crash { servers } if servers.binary_search(&server).is_ok())
        })
    }

    /// The seed of the random numbers of the replication with this index.
    pub fn key(&self, replication: u32) -> u64 {
        mix(self.seed, replication.into())
    }

    /// When the first launch is due, which may be never. Without workloads, a run starts at once.
    pub fn start(&self, replication: u32) -> Time {
        let first = |workload| {
            let load = self.load(workload, self.key(replication), Time::ZERO);
            let arrivals = Load { duration: None, ..load }.whole();
            arrivals.ok().and_then(|arrivals| arrivals.peek()).map_or(Time::NEVER, |due| due.at)
        };
        self.scenario.workloads.iter().map(first).min().unwrap_or(Time::ZERO)
    }

    /// Why launches were left out, if a trace could not be read back to its end.
    pub fn trace_error(&self) -> Option<String> {
        let cause = self.scenario.traces().find_map(|trace| trace.read_error())?;
        Some(format!("a sorted trace could not be read back from the temporary folder: {cause}"))
    }

    /// The server with this index, for a run.
    pub fn server(
        &self,
        index: usize,
        start: StartOptions,
        homes: &Homes,
    ) -> Result<Server, Error> {
        Ok(Server::new(self.config(index, start, homes)?))
    }

    pub fn config(
        &self,
        index: usize,
        start: StartOptions,
        homes: &Homes,
    ) -> Result<Config, Error> {
        let may_lose_agents = start.is_live && !self.scenario.faults.is_empty();
        let workloads = self.scenario.workloads_at(index).map(|workload| {
            let spec = self.workload(
                workload,
                (homes, index - workload.home),
                self.key(start.replication),
                Time::ZERO,
            )?;
            Ok(WorkloadSpec {
                deadline: spec.deadline.or(may_lose_agents.then_some(LIVE_DEADLINE)),
                ..spec
            })
        });
        Ok(Config {
            info: Arc::new(self.info(index)),
            incarnation: start.incarnation,
            key: self.key(start.replication) ^ start.salt,
            verify: start.verify,
            journal_mode: start.journal_mode,
            keeps_unclaimed: false,
            libraries: self.libraries_of(index).into_values().collect(),
            stationary: self.stationary(index, start.is_live)?,
            workloads: workloads.collect::<Result<_, Error>>()?,
        })
    }

    /// The stationary agents of the server with this index.
    pub fn stationary(
        &self,
        index: usize,
        read_secrets: bool,
    ) -> Result<Vec<StationarySpec>, Error> {
        let server = &self.scenario.servers[index];
        let specs = self.scenario.stationary_on(index).map(|stationary| {
            let agent = stationary.agent_on(index);
            let (args, secrets) = agent.args.with_secrets(&server.name, read_secrets)?;
            Ok(StationarySpec {
                name: stationary.name.as_str().into(),
                program: self.program_of(agent, &args, false)?,
                secrets,
                instances: stationary.instances.unwrap_or(server.cpus),
                mailbox: stationary.mailbox,
                serves_abandoned: stationary.serves_abandoned,
            })
        });
        specs.collect()
    }

    /// A workload that starts at `zero` on its home's clock. If it has several homes, this is the
    /// part of the one with the index `member` among them.
    pub fn workload(
        &self,
        workload: &Workload,
        (homes, member): (&Homes, usize),
        run_key: u64,
        zero: Time,
    ) -> Result<WorkloadSpec, Error> {
        let load = self.load(workload, run_key, zero);
        let own = workload.spread.as_ref().filter(|spread| spread.asks_own_member);
        let own = own.map(|spread| format!("{}-{}", spread.group, member + 1));
        Ok(WorkloadSpec {
            name: workload.name.as_str().into(),
            key: load.key,
            launch: match &workload.launch {
                scenario::Launch::Agent(agent) => {
                    Launch::Agent(self.program_of(agent, &agent.args.text, true)?)
                }
                scenario::Launch::Request { to, on, body } => Launch::Request {
                    to: StationaryId::of(to),
                    server: ServerId::of(own.as_ref().unwrap_or(on)),
                    body: body.text.as_bytes().into(),
                },
            },
            arrivals: homes.arrivals(load, member)?,
            owner: workload.owner.as_deref().map(Into::into),
            is_privileged: true,
            priority: workload.priority,
            deadline: workload.deadline.map(Into::into),
        })
    }

    fn load<'a>(&self, workload: &'a Workload, run_key: u64, zero: Time) -> Load<'a> {
        let (key, duration) = (workload_key(workload, run_key), self.scenario.analysis.duration);
        Load { workload, key, zero, duration }
    }

    pub fn info(&self, index: usize) -> ServerInfo {
        let (server, migration) = (&self.scenario.servers[index], &self.scenario.migration);
        ServerInfo {
            id: ServerId::of(&server.name),
            name: server.name.as_str().into(),
            dir: server.dir.as_ref().map(|(path, _)| path.to_string_lossy().into_owned()),
            directory: self.directory.clone(),
            limits: self.with_room_for_built_in(limits(&self.scenario.limits)),
            policy: policy(&server.policy),
            strategy: match migration.strategy {
                scenario::Strategy::PushAllToNext if migration.resend_code => Strategy::PushAlways,
                scenario::Strategy::PushAllToNext => Strategy::PushAllToNext,
                scenario::Strategy::PushAllToAll => Strategy::PushAllToAll,
                scenario::Strategy::PullPerUnit => Strategy::PullPerUnit,
                scenario::Strategy::PullAllUnits => Strategy::PullAllUnits,
            },
        }
    }

    /// Built-in libraries do not count, so that a release may add one.
    fn with_room_for_built_in(&self, mut limits: Limits) -> Limits {
        for (name, code) in &self.libraries {
            if self.scenario.libraries.iter().all(|listed| listed.name != *name) {
                limits.libraries += 1;
                limits.code_bytes = limits.code_bytes.saturating_add(code.file.bytes.len());
            }
        }
        limits
    }
}

fn balance(balance: scenario::Balance) -> Balance {
    match balance {
        scenario::Balance::RoundRobin => Balance::RoundRobin,
        scenario::Balance::Random => Balance::Random,
        scenario::Balance::LeastOutstanding => Balance::LeastOutstanding,
    }
}

fn workload_key(workload: &Workload, run_key: u64) -> u64 {
    mix(run_key, WorkloadId::of(&workload.name).0)
}

fn limits(limits: &scenario::Limits) -> Limits {
    Limits {
        agents: limits.agents,
        backlog: limits.backlog,
        backlog_bytes: limits.backlog_size_bytes,
        agent_bytes: limits.agent_size_bytes,
        message_bytes: limits.message_size_bytes,
        mailbox: limits.mailbox,
        mailbox_bytes: limits.mailbox_size_bytes,
        clones: limits.clones,
        entries: limits.blackboard,
        board_bytes: limits.blackboard_size_bytes,
        libraries: limits.libraries,
        code_bytes: limits.code_size_bytes,
        results: limits.results,
        results_bytes: limits.results_size_bytes,
        keep_results: limits.keep_results.into(),
        grace: limits.grace.into(),
    }
}
