//! Simulates a scenario in separate processes, and names the first difference.
//!
//! Separate processes have other hash seeds and addresses. The last starts over a second after the
//! first, so that even a clock that is read in whole seconds shows.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use assembly::Application;
use monitor::{Entry, Monitor, Omission, RecordReader, RunFolder, RunInfo, Verdict};
use platform::{Record, Span};
use scenario::{Method, Metric, Override, Scenario};

use crate::load::Libraries;
use crate::run::{self, Backend};
use crate::{Error, Input, Observer, Result, this_program};

/// The hidden command of this program that calls [`trial`].
pub const TRIAL_COMMAND: &str = "internal-trial";
/// Each simulation stops after about this many handlers.
const HANDLERS: u64 = 100_000;
const CLOCK_GAP: Duration = Duration::from_millis(1100);
/// A map of two entries keeps its order half of the time, so quick runs are repeated up to this often.
const MOST_TRIALS: usize = 16;

/// What the simulations agreed on.
pub struct Checked {
    pub application: Application,
    pub trials: usize,
    pub handlers: u64,
    pub launches: u64,
}

pub fn check(input: &Input, observer: &dyn Observer) -> Result<Checked> {
    let libraries = Libraries::new(input.jobs);
    let application = libraries.application(scenario(input)?, input.seed)?;
    libraries.check_choices(&application.scenario, input.seed)?;
    let scratch = tempfile::tempdir();
    let scratch =
        scratch.map_err(|e| Error::broken(format!("cannot make a scratch folder: {e}")))?;
    // From here on, Ctrl-C lets the scratch folder be removed.
    observer.interrupt_flag();
    let input = with_built_libraries(input, &application, scratch.path())?;
    let spawn_trial = |name| spawn_trial(&input, &scratch.path().join(name), observer);
    let first = spawn_trial("first")?;
    let began = Instant::now();
    let (mut count, mut reordered) = (1, None);
    loop {
        count += 1;
        if count == MOST_TRIALS {
            std::thread::sleep(CLOCK_GAP.saturating_sub(began.elapsed()));
        }
        let is_last = began.elapsed() >= CLOCK_GAP;
        reordered = reordered.or(compare(&first, &spawn_trial("other")?)?);
        if is_last {
            return summarize(application, &first, count, reordered, observer);
        }
    }
}

fn scenario(input: &Input) -> Result<Scenario> {
    let mut scenario = input.scenario()?;
    scenario.try_idle_schedules();
    Ok(scenario)
}

/// Makes one short simulation, in a child process of [`check`].
pub fn trial(input: &Input, path: PathBuf, observer: &dyn Observer) -> Result<()> {
    let mut application = Libraries::new(input.jobs).application(scenario(input)?, input.seed)?;
    // So short a run says nothing about times.
    let Scenario { analysis, objectives, .. } = &mut application.scenario;
    (analysis.method, analysis.replications) = (Method::Once, None);
    objectives.retain(|objective| objective.metric == Metric::Failed);
    let backend = Backend::Sim {
        options: sim_backend::Options { verify: Some(HANDLERS), ..Default::default() },
        cores: None,
    };
    let folder = RunFolder { path, with_results: false, with_records: true };
    run::execute(&application, backend, Some(&folder), None, observer)?.written
}

/// Copies the libraries to `scratch` and names those copies, so that no trial builds them again.
fn with_built_libraries(input: &Input, application: &Application, scratch: &Path) -> Result<Input> {
    let mut input = input.clone();
    for (index, (name, code)) in application.libraries.iter().enumerate() {
        let path = scratch.join(format!("library-{index}"));
        std::fs::write(&path, &code.file.bytes)
            .map_err(|e| Error::broken(format!("cannot write {}: {e}", path.display())))?;
        input.overrides.push(Override::text(&["libraries", name], &path.to_string_lossy()));
    }
    Ok(input)
}

/// Waits for one trial, and returns its record file.
fn spawn_trial(input: &Input, folder: &Path, observer: &dyn Observer) -> Result<PathBuf> {
    let mut command = Command::new(this_program()?);
    command.args([TRIAL_COMMAND, "--trial-out"]).arg(folder).args(input.arguments());
    let output = command.stdin(Stdio::null()).output();
    let output = output.map_err(|e| Error::broken(format!("cannot start a simulation: {e}")))?;
    if observer.is_interrupted() {
        return Err(Error::broken("the check was interrupted"));
    }
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        let last: Vec<_> = said.lines().rev().take(10).collect();
        let said: Vec<_> = last.into_iter().rev().collect();
        return Err(Error::broken(format!(
            "the simulation ended with {}:\n{}",
            output.status,
            said.join("\n")
        )));
    }
    Ok(folder.join(RunFolder::RECORDS))
}

fn read(path: &Path) -> Result<(RunInfo, impl Iterator<Item = Result<Entry>>)> {
    let unreadable = |cause| Error::broken(format!("cannot read a simulation's records: {cause}"));
    let reader = RecordReader::open(path).map_err(unreadable)?;
    Ok((reader.info.clone(), reader.map(move |entry| entry.map_err(unreadable))))
}

/// Fails at the first difference. Returns the kind of agent whose state differed only in its order.
fn compare(first: &Path, other: &Path) -> Result<Option<String>> {
    let ((info, first), (_, other)) = (read(first)?, read(other)?);
    let mut reordered = None;
    for (one, other) in first.zip(other) {
        let (one, other) = (one?, other?);
        match (&one, &other) {
            _ if one == other => {}
            (
                Entry::Record { record: Record::Handler(a), .. },
                Entry::Record { record: Record::Handler(b), .. },
            ) if (a.agent, a.effects, a.state_unordered)
                == (b.agent, b.effects, b.state_unordered) =>
            {
                reordered.get_or_insert_with(|| a.kind.clone());
            }
            _ => return Err(Error::broken(difference(&info, &one, &other))),
        }
    }
    Ok(reordered)
}

fn difference(info: &RunInfo, one: &Entry, other: &Entry) -> String {
    let what = match (one, other) {
        (
            Entry::Record { server, at, record: Record::Handler(a) },
            Entry::Record { record: Record::Handler(b), .. },
        ) => {
            let part = if a.effects == b.effects {
                "left another state"
            } else {
                "sent, logged or returned something else"
            };
            let (server, seconds) = (&info.servers[*server].0, Span(at.0).seconds());
            format!("At {seconds} s on {server}, `{}` of {} {} {part}.", a.handler, a.kind, a.agent)
        }
        _ => format!("One recorded {one:?}, and the other {other:?}."),
    };
    format!(
        "the scenario is not deterministic: two simulations with one seed differ.\n{what}\n\
         Usual causes: reading the real clock (use `ctx.now()`), iterating a HashMap or HashSet (use \
         a BTreeMap or BTreeSet), other random numbers (use `ctx.random()`), or files that change."
    )
}

fn summarize(
    application: Application,
    records: &Path,
    trials: usize,
    reordered: Option<String>,
    observer: &dyn Observer,
) -> Result<Checked> {
    let (info, entries) = read(records)?;
    let (mut monitor, mut handlers) = (Monitor::new(info), 0);
    for entry in entries {
        let entry = entry?;
        handlers += u64::from(matches!(entry, Entry::Record { record: Record::Handler(_), .. }));
        // A trial that was cut short says nothing about what a whole run covers.
        let is_of_whole_run = matches!(
            entry,
            Entry::Omitted(Omission::Fault | Omission::Load, _) | Entry::Offered { .. }
        );
        if handlers < HANDLERS || !is_of_whole_run {
            monitor.add(&entry);
        }
    }
    let summary = monitor.summary();
    let reordered = reordered.map(|kind| {
        format!("the state of {kind} is in another order each time; if it holds a HashMap, use a BTreeMap")
    });
    summary.warnings.iter().chain(&reordered).for_each(|text| observer.warn(text));
    for objective in &application.scenario.objectives {
        if let Some(why) = summary.lacks_name(&objective.metric) {
            let name = &objective.name;
            observer.warn(&format!("the objective {name:?} may be misspelt: in this check, {why}"));
        }
    }
    if summary.verdict == Verdict::Failed {
        return Err(Error::broken(
            "the scenario simulates the same way each time, but fails as shown above",
        ));
    }
    Ok(Checked { application, trials, handlers, launches: summary.total.launched })
}
