//! `sim` and `run`.

use std::process::Command;
use std::sync::Arc;

use assembly::Application;
use monitor::{Folder, Mode, Progress, Recorder, RunInfo, Summary, Verdict};
use platform::Time;

use crate::arguments::{self, Run};
use crate::failure::{Failure, Outcome};
use crate::load;
use crate::terminal::{self, Ticker};

#[derive(Clone, Copy)]
pub enum Backend {
    Sim(sim_backend::Options),
    Live { cores: Option<usize> },
}

pub fn command(mode: Mode, run: &Run, with_records: bool) -> Outcome {
    let application = load::application(&run.input)?;
    let backend = match mode {
        Mode::Sim => Backend::Sim(sim_backend::Options::default()),
        Mode::Live => Backend::Live { cores: run.input.jobs.get() },
    };
    let folder = run.out.clone().map(|path| Folder { path, with_records });
    let (summary, written) = execute(&application, backend, folder.as_ref())?;
    if run.json {
        terminal::print(&summary.to_json())?;
        summary.warnings.iter().for_each(|text| terminal::note(&format!("warning: {text}")));
    } else {
        terminal::print(&summary.to_string())?;
    }
    written?;
    match summary.verdict {
        Verdict::Ok => Ok(()),
        Verdict::Failed => Err(Failure::SHOWN),
    }
}

/// Returns the summary, and whether the folder was written: a full disk must not cost the summary.
pub fn execute(
    application: &Application,
    backend: Backend,
    folder: Option<&Folder>,
) -> Outcome<(Summary, Outcome)> {
    let scenario = &application.scenario;
    let (servers, most) = (scenario.servers.len(), live_backend::Options::MAX_SERVERS);
    if matches!(backend, Backend::Live { .. }) && servers > most {
        let text = format!("a live run on one machine has at most {most} servers, not {servers}");
        return Err(Failure::bad_input(text + "; use fewer, or `sojourn sim`"));
    }
    let unwritable = |cause| {
        let path = folder.map(|folder| folder.path.display().to_string()).unwrap_or_default();
        format!("cannot write the run to the folder {path}: {cause}")
    };
    let progress =
        Arc::new(Progress { interrupted: terminal::interrupted(), ..Progress::default() });
    let launches = scenario.workloads.iter().try_fold(0, |sum: u64, w| sum.checked_add(w.count?));
    let ticker = Ticker::start(progress.clone(), launches);
    let recorder = Recorder::new(info(application, backend), folder, progress, ticker.logger());
    let mut recorder = recorder.map_err(|cause| Failure::bad_input(unwritable(cause)))?;
    scenario.warnings.iter().for_each(|text| recorder.warn(text));
    let (stop, at) = match backend {
        Backend::Sim(options) => sim_backend::simulate(application, options, &mut recorder)?,
        Backend::Live { cores } => {
            let program = this_program()?;
            let command = &|name: &str| {
                let mut command = Command::new(&program);
                command.args([arguments::SERVER, "--", name]);
                command
            };
            live_backend::run(application, &live_backend::Options { command, cores }, &mut recorder)
        }
    };
    let (summary, written) = recorder.finish(stop, at);
    Ok((summary, written.map_err(|cause| Failure::broken(unwritable(cause)))))
}

pub fn this_program() -> Outcome<std::path::PathBuf> {
    std::env::current_exe()
        .map_err(|cause| Failure::broken(format!("cannot find this program: {cause}")))
}

fn info(application: &Application, backend: Backend) -> RunInfo {
    let scenario = &application.scenario;
    let libraries = application.libraries.iter().map(|(name, code)| (name.clone(), *code.digest()));
    RunInfo {
        mode: match backend {
            Backend::Sim(_) => Mode::Sim,
            Backend::Live { .. } => Mode::Live,
        },
        seed: application.seed,
        confidence: scenario.analysis.confidence,
        horizon: scenario.analysis.duration.map(|duration| Time::ZERO + duration.into()),
        libraries: libraries.collect(),
        servers: scenario.servers.iter().map(|s| (s.name.as_str().into(), s.cpus)).collect(),
        workloads: scenario.workloads.iter().map(|w| w.name.as_str().into()).collect(),
    }
}
