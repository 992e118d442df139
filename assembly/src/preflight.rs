//! Finds what is wrong with an application before anything runs.

use platform::{Fault, rehearse};
use scenario::{Agent, Arrivals, Error, Method};

use crate::Application;

impl Application {
    /// Checks that the run can end, that folders exist, and that each agent takes its arguments.
    pub fn preflight(&self) -> Result<(), Error> {
        let scenario = &self.scenario;
        for (path, origin) in scenario.servers.iter().filter_map(|server| server.dir.as_ref()) {
            std::fs::read_dir(path).map_err(|cause| {
                origin.error(format!("dir: cannot open the folder {}: {cause}", path.display()))
            })?;
        }
        for stationary in &scenario.stationary {
            self.kind(&stationary.agent, false)?;
            // Of a server's settings, `create` can only trip over a missing `dir`.
            let without_dir = stationary.on.iter().find(|&&on| scenario.servers[on].dir.is_none());
            if let Some(&server) = without_dir.or(stationary.on.first())
                && let Some(fault) = self.rehearse(&stationary.agent, None, false, server)?
            {
                return Err(refusal(&stationary.agent, &fault));
            }
        }
        for workload in &scenario.workloads {
            let first_row = match &workload.arrivals {
                Arrivals::Recorded(trace) => {
                    trace.recording()?.play().next().and_then(|row| row.args)
                }
                _ => None,
            };
            // Any other failure may be chance, and is that one agent's own in the run.
            if let Some(agent) = workload.agent()
                && let Some(fault) =
                    self.rehearse(agent, first_row.as_deref(), true, workload.home)?
                && fault.argument.is_some()
            {
                return Err(refusal(agent, &fault));
            }
        }
        self.check_that_it_ends()
    }

    fn check_that_it_ends(&self) -> Result<(), Error> {
        let workloads = &self.scenario.workloads;
        if self.scenario.analysis.duration.is_some() {
            return Ok(());
        }
        if workloads.is_empty() {
            let text =
                "there is nothing to run; add a [workloads.NAME] table, or `analysis.duration`";
            return Err(Error::new(text));
        }
        match workloads.iter().find(|workload| !workload.ends()) {
            None => Ok(()),
            Some(_) if self.scenario.analysis.method == Method::SteadyState => Ok(()),
            Some(endless) => Err(endless.origin.error(format!(
                "the workload {:?} never ends; give it `count` or `stop`, or set `analysis.duration` or \
                 `analysis.method = \"steady-state\"`",
                endless.name
            ))),
        }
    }

    /// With `args` in place of its own, if there are any.
    fn rehearse(
        &self,
        agent: &Agent,
        args: Option<&[u8]>,
        mobile: bool,
        server: usize,
    ) -> Result<Option<Fault>, Error> {
        let (code, kind) = self.kind(agent, mobile)?;
        Ok(rehearse(code, kind, args.unwrap_or(agent.args.text.as_bytes()), &self.place(server))
            .err())
    }
}

fn refusal(agent: &Agent, fault: &Fault) -> Error {
    let name = format!("{}:{}", agent.library, agent.kind);
    match &fault.argument {
        Some(path) => {
            agent.args.origin_of(path).error(format!("wrong arguments for {name}: {fault}"))
        }
        None => agent.origin.error(format!("{name} cannot start: {fault}")),
    }
}
