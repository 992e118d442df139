//! Runs an application on a backend, and writes its run folder.

use std::io;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use assembly::Application;
use live_backend::control::{self, Client};
use monitor::{
    Mode, Progress, Recorder, RunFolder, RunInfo, RunStore, StopReason, Study, StudyResult, Summary,
};
use platform::Time;
use scenario::{Arrivals, Scenario, Workload};

use crate::output::{self, Content};
use crate::{Error, Observer, Result, this_program};

/// The hidden command of this program that is one server of a live run.
pub const SERVER_COMMAND: &str = "internal-server";

pub struct Finished {
    pub summary: Summary,
    /// Whether the files were written: a full disk must not cost the summary.
    pub written: Result<()>,
}

/// Where a run takes place. `cores` is the most that it may use.
#[derive(Clone, Copy)]
pub enum Backend<'a> {
    Sim { options: sim_backend::Options, cores: Option<usize> },
    Live { cores: Option<usize> },
    Deployed(&'a Client),
}

impl Backend<'_> {
    fn mode(self) -> Mode {
        match self {
            Backend::Sim { .. } => Mode::Sim,
            Backend::Live { .. } | Backend::Deployed(_) => Mode::Live,
        }
    }

    /// Fails if a run on this backend may not replace what `folder` holds.
    pub fn check_folder(self, folder: &Path) -> Result<()> {
        output::check(folder, Content::Run(self.mode()))
    }

    pub fn sim(cores: Option<usize>) -> Self {
        Backend::Sim { options: sim_backend::Options::default(), cores }
    }
}

/// Runs all replications. `events` is a file for every record, as JSON lines.
pub fn execute(
    application: &Application,
    backend: Backend,
    folder: Option<&RunFolder>,
    events: Option<&Path>,
    observer: &dyn Observer,
) -> Result<Finished> {
    execute_and_amend(application, backend, (folder, events), observer, |_| {})
}

/// Like [`execute`], and lets `amend` add to the summary before it is stored.
pub(crate) fn execute_and_amend(
    application: &Application,
    backend: Backend,
    (folder, events): (Option<&RunFolder>, Option<&Path>),
    observer: &dyn Observer,
    amend: impl FnOnce(&mut Summary),
) -> Result<Finished> {
    let scenario = &application.scenario;
    let (servers, most) = (scenario.servers.len(), live_backend::Options::MAX_SERVERS);
    if matches!(backend, Backend::Live { .. }) && servers > most {
        let text = format!("a live run on one machine has at most {most} servers, not {servers}");
        return Err(Error::bad_input(text + "; use fewer, or `sojourn sim`"));
    }
    let store =
        RunStore::create(folder, events, backend.mode(), scenario).map_err(Error::bad_input)?;
    let (replications, jobs) = replications(scenario, backend);
    let progress =
        Arc::new(Progress { interrupted: observer.interrupt_flag(), ..Progress::default() });
    let launches = launches(scenario).and_then(|each| each.checked_mul(replications.into()));
    let log = observer.follow(progress.clone(), launches);
    let info = &|replication| info(application, backend, replication);
    let study =
        Study { scenario, replications, jobs, info, store: &store, progress: &progress, log: &log };
    let studied =
        study.run_and_amend(|recorder| replicate(application, backend, recorder, observer), amend);
    drop(log);
    let StudyResult { summary, written, is_broken } = match studied {
        Err(error) if progress.launched.load(Relaxed) == 0 => {
            store.discard();
            return Err(error);
        }
        studied => studied?,
    };
    // A simulation that breaks is complete, since it would end at the same point every time.
    let is_cut_off =
        is_broken && (backend.mode() == Mode::Live || progress.interrupted.load(Relaxed));
    let written = written.and_then(|()| close(store, !is_cut_off, observer)).map_err(|cause| {
        let paths = folder.map(|folder| folder.path.as_path()).into_iter().chain(events);
        let paths: Vec<_> = paths.map(|path| path.display().to_string()).collect();
        Error::broken(format!("cannot write the run to {}: {cause}", paths.join(" or ")))
    });
    Ok(Finished { summary, written })
}

/// Only a run that is complete takes the place of an earlier one.
pub(crate) fn close(store: RunStore, is_complete: bool, observer: &dyn Observer) -> io::Result<()> {
    if is_complete {
        return store.finish();
    }
    for path in store.keep_unfinished()? {
        observer.warn(&format!(
            "the run is not complete, so the earlier one is kept; this one is in {}",
            path.display()
        ));
    }
    Ok(())
}

fn replicate(
    application: &Application,
    backend: Backend,
    recorder: &mut Recorder,
    observer: &dyn Observer,
) -> Result<(StopReason, Time)> {
    if backend.mode() == Mode::Live {
        application.scenario.unemulated_steps().into_iter().for_each(|text| recorder.warn(text));
    }
    let (stop, at) = match backend {
        Backend::Sim { options, cores } => {
            // Replications share nothing, so they get the cores first.
            let replications = application.scenario.analysis.simulated_replications();
            let jobs = cores.unwrap_or_else(|| crate::cores(None));
            let partitions = (jobs / replications as usize).max(1);
            // Two threads run even on one core, if they are asked for.
            let threads = crate::cores(None).max(2);
            let options = sim_backend::Options { partitions, threads, ..options };
            let (stop, at, division) = sim_backend::simulate(application, options, recorder)?;
            let (is_first, was_asked_for) =
                (recorder.monitor().info().replication == 0, cores.is_some() && jobs > 1);
            if is_first && was_asked_for && partitions == 1 {
                observer.note_threads(&format!(
                    "simulated each replication on one thread, since the {replications} of them \
                     share nothing and get the cores first"
                ));
            } else if is_first && (was_asked_for || division.is_parallel()) {
                observer.note_threads(&division.to_string());
            }
            (stop, at)
        }
        Backend::Live { cores } => {
            let program = this_program()?;
            let command = &|name: &str| {
                let mut command = Command::new(&program);
                command.args([SERVER_COMMAND, "--", name]);
                command
            };
            live_backend::run(application, &live_backend::Options { command, cores }, recorder)
        }
        Backend::Deployed(client) => control::run(client, application, recorder)?,
    };
    Ok((application.trace_error().map_or(stop, StopReason::Broken), at))
}

/// How many replications there are, and how many may run at once. Live runs would disturb each other.
fn replications(scenario: &Scenario, backend: Backend) -> (u32, usize) {
    let analysis = &scenario.analysis;
    let Backend::Sim { cores, .. } = backend else {
        return (analysis.replications.unwrap_or(1), 1);
    };
    (analysis.simulated_replications(), crate::cores(cores))
}

/// The most launches that one replication makes, if that is known.
fn launches(scenario: &Scenario) -> Option<u64> {
    let most = |workload: &Workload| match &workload.arrivals {
        Arrivals::Recorded(trace) => {
            Some(trace.recording().ok()?.summary.launches.min(workload.count.unwrap_or(u64::MAX)))
        }
        _ => workload.count,
    };
    scenario.workloads.iter().try_fold(0, |sum: u64, workload| sum.checked_add(most(workload)?))
}

fn info(application: &Application, backend: Backend, replication: u32) -> RunInfo {
    let scenario = &application.scenario;
    let libraries = application.libraries.iter().map(|(name, code)| (name.clone(), *code.digest()));
    RunInfo {
        mode: backend.mode(),
        has_one_clock: !matches!(backend, Backend::Deployed(_)),
        seed: application.seed,
        replication,
        method: scenario.analysis.method,
        start: application.start(replication),
        window: scenario.analysis.window.map(Into::into),
        objectives: scenario.objectives.clone(),
        confidence: scenario.analysis.confidence,
        horizon: scenario.analysis.duration.map(|duration| Time::ZERO + duration.into()),
        libraries: libraries.collect(),
        servers: scenario.servers.iter().map(|s| (s.name.as_str().into(), s.cpus)).collect(),
        workloads: scenario.workloads.iter().map(|w| w.name.as_str().into()).collect(),
    }
}
