//! Puts a scenario, its code and a seed together into servers. Internal to Sojourn.
//!
//! Both backends get their servers here, which is why they launch the same agents at the same times
//! with the same random numbers.

mod arrivals;
mod preflight;

use std::collections::BTreeMap;
use std::sync::Arc;

use agent_api::spelling;
use platform::{
    Code, Config, Directory, Incarnation, Launch, Place, Server, ServerId, StationaryId,
    StationarySpec, Time, WorkloadId, WorkloadSpec, mix,
};
use scenario::{Agent, Error, Scenario, Workload};

/// All that a run depends on, apart from the files under each `dir`.
pub struct Application {
    pub scenario: Scenario,
    /// By the names that the scenario uses. A live server has only those that it starts with.
    pub libraries: BTreeMap<String, &'static Code>,
    pub seed: u64,
    directory: Arc<Directory>,
}

impl Application {
    pub fn new(scenario: Scenario, libraries: BTreeMap<String, &'static Code>, seed: u64) -> Self {
        let mut directory = Directory::default();
        for server in &scenario.servers {
            directory.add_server(&server.name);
        }
        for (name, count) in &scenario.groups {
            directory.add_group(name, *count);
        }
        for agent in &scenario.stationary {
            directory.add_stationary(&agent.name);
        }
        Application { scenario, libraries, seed, directory: Arc::new(directory) }
    }

    /// The libraries that a server starts with: those of its stationary agents and its workloads.
    pub fn libraries_of(&self, server: usize) -> BTreeMap<&str, &'static Code> {
        let stationary = self.scenario.stationary_on(server).map(|stationary| &stationary.agent);
        let agents =
            stationary.chain(self.scenario.workloads_at(server).filter_map(Workload::agent));
        let held = agents.filter_map(|agent| self.libraries.get_key_value(&agent.library));
        held.map(|(name, &code)| (name.as_str(), code)).collect()
    }

    /// What fixes the random numbers of the replication with this index.
    pub fn key(&self, replication: u32) -> u64 {
        mix(self.seed, replication.into())
    }

    fn workload_key(&self, workload: &Workload, replication: u32) -> u64 {
        mix(self.key(replication), WorkloadId::of(&workload.name).0)
    }

    /// When the first launch is due, which may be never. Without workloads, a run starts at once.
    pub fn start(&self, replication: u32) -> Time {
        let first = |workload| {
            let arrivals = arrivals::of(workload, self.workload_key(workload, replication));
            arrivals.ok().and_then(|arrivals| arrivals.peek()).map_or(Time::NEVER, |due| due.at)
        };
        self.scenario.workloads.iter().map(first).min().unwrap_or(Time::ZERO)
    }

    /// Why launches were left out, if a trace could not be read back to its end.
    pub fn trace_fault(&self) -> Option<String> {
        let fault = self.scenario.traces().find_map(|trace| trace.fault())?;
        Some(format!("a sorted trace could not be read back from the temporary folder: {fault}"))
    }

    /// The server with this index. With `verify`, it records a fingerprint of each handler.
    pub fn server(
        &self,
        index: usize,
        replication: u32,
        incarnation: Incarnation,
        verify: bool,
    ) -> Result<Server, Error> {
        let stationary = self.scenario.stationary_on(index).map(|stationary| {
            let (code, kind) = self.kind(&stationary.agent, false)?;
            Ok(StationarySpec {
                name: stationary.name.as_str().into(),
                code,
                kind,
                args: stationary.agent.args.text.as_bytes().into(),
                instances: stationary.instances.unwrap_or(self.scenario.servers[index].cpus),
                mailbox: stationary.mailbox,
            })
        });
        let workloads = self.scenario.workloads_at(index).map(|workload| {
            let key = self.workload_key(workload, replication);
            Ok(WorkloadSpec {
                name: workload.name.as_str().into(),
                key,
                launch: self.launch(workload)?,
                arrivals: arrivals::of(workload, key)?,
            })
        });
        Ok(Server::new(Config {
            place: Arc::new(self.place(index)),
            incarnation,
            key: self.key(replication),
            verify,
            stationary: stationary.collect::<Result<_, Error>>()?,
            workloads: workloads.collect::<Result<_, Error>>()?,
        }))
    }

    fn launch(&self, workload: &Workload) -> Result<Launch, Error> {
        Ok(match &workload.launch {
            scenario::Launch::Agent(agent) => {
                let (code, kind) = self.kind(agent, true)?;
                Launch::Agent { code, kind, args: agent.args.text.as_bytes().into() }
            }
            scenario::Launch::Request { to, server, body } => Launch::Request {
                to: StationaryId::of(to),
                server: ServerId::of(&self.scenario.servers[*server].name),
                body: body.text.as_bytes().into(),
            },
        })
    }

    fn place(&self, index: usize) -> Place {
        let server = &self.scenario.servers[index];
        Place {
            id: ServerId::of(&server.name),
            name: server.name.as_str().into(),
            dir: server.dir.as_ref().map(|(path, _)| path.to_string_lossy().into_owned()),
            directory: self.directory.clone(),
        }
    }

    /// Finds `library:Type`, which must be mobile or not as wanted.
    fn kind(&self, agent: &Agent, mobile: bool) -> Result<(&'static Code, u32), Error> {
        let Agent { library, kind, origin, .. } = agent;
        let Some(&code) = self.libraries.get(library) else {
            return Err(origin.error(format!("the library {library:?} is not loaded")));
        };
        let Some(index) = code.kinds.iter().position(|known| known.name == *kind) else {
            let hint = spelling::hint(kind, code.kinds.iter().map(|known| known.name.as_str()));
            return Err(
                origin.error(format!("the library {library:?} has no agent {kind:?}; {hint}"))
            );
        };
        match (code.kinds[index].mobile, mobile) {
            (true, false) => Err(origin.error(format!(
                "{library}:{kind} is a mobile agent; launch it from a [workloads.NAME] table"
            ))),
            (false, true) => Err(origin.error(format!(
                "{library}:{kind} is a stationary agent; put it in a [stationary.NAME] table, and \
                 send it requests with `to`"
            ))),
            _ => Ok((code, index as u32)),
        }
    }
}
