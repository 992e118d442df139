//! `plan`.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish};
use monitor::Folder;
use monitor::text::count;
use planner::Lab as _;
use planner::plan::{Answer, Options, Stop, Work};
use scenario::{Error, Scenario};

use crate::arguments::{self, Input};
use crate::failure::{Failure, Outcome};
use crate::lab::Lab;
use crate::load::Libraries;
use crate::out::{self, Content};
use crate::run::{self, Backend};
use crate::terminal::{self, Reader};

pub const ANSWER: &str = "plan.json";
const OVERLAY: &str = "best.toml";
/// Between two lines of progress, where there is no terminal.
const QUIET: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(after_help = "\
It simulates combinations of the scenario's [choices], and confirms the cheapest that meets every \
objective on fresh seeds. It then finds the highest load and the lowest speed at which that one \
holds. Without choices, it finds those for the system as it is.

Examples:
  sojourn plan scenario.toml choices.toml --out plan
  sojourn plan scenario.toml --unset choices")]
pub struct Plan {
    #[command(flatten)]
    pub input: Input,
    /// Print the answer as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    /// Write the answer, the winner as a scenario file, and one run of it to this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Do not look for the highest load and the lowest speed, which is slow if there is much to spare
    #[arg(long)]
    no_margins: bool,
}

pub fn plan(Plan { input, json, out, no_margins }: &Plan) -> Outcome {
    let lab = Lab::new(input, Backend::sim(Some(1)));
    let scenario = lab.scenario(&[])?;
    check_choices(&scenario, input)?;
    if let Some(folder) = out {
        out::check(folder, Content::Plan)?;
        std::fs::create_dir_all(folder).map_err(|e| Failure::bad_input(unwritable(folder, e)))?;
    }
    let jobs = arguments::cores(input.jobs.get());
    let answer = planner::plan::plan(
        &lab,
        &scenario,
        &Options { seed: input.seed, jobs, margins: !no_margins, progress: &progress() },
    );
    let answer = answer.map_err(|stop| match stop {
        Stop::BadInput(error) => error.into(),
        Stop::Interrupted => Failure::broken("the plan was interrupted, and has no answer"),
    })?;
    if *json {
        terminal::print(&answer.to_json())?;
        answer.warnings.iter().for_each(|text| terminal::note(&format!("warning: {text}")));
    } else {
        terminal::print(&answer.to_string())?;
    }
    out.iter().try_for_each(|folder| keep(&answer, folder, &lab, input))?;
    if answer.best.is_some() { Ok(()) } else { Err(Failure::FALLS_SHORT) }
}

/// Tries each value of each choice as `sim` would before it starts.
pub fn check_choices(scenario: &Scenario, input: &Input) -> Result<(), Error> {
    let libraries = Libraries::new(input.jobs.get());
    planner::plan::check_choices(scenario, |variant| {
        libraries.application(variant, input.seed)?.preflight()
    })
}

/// On a terminal in one line, which goes when the function is dropped. Elsewhere now and then.
fn progress() -> impl Fn(Work) + Sync {
    let bar = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
    let (began, shown) = (Instant::now(), Mutex::new(Instant::now()));
    move |Work { runs, launches }| {
        let (seconds, runs, launches) = (began.elapsed().as_secs(), count(runs), count(launches));
        let line = format!("{seconds} s: {runs} runs, {launches} launches");
        let mut shown = shown.lock().unwrap_or_else(PoisonError::into_inner);
        if io::stderr().is_terminal() {
            bar.set_message(line);
            bar.tick();
        } else if shown.elapsed() >= QUIET {
            *shown = Instant::now();
            terminal::note(&line);
        }
    }
}

fn keep(answer: &Answer, folder: &Path, lab: &Lab, input: &Input) -> Outcome {
    let failed = |cause| Failure::broken(unwritable(folder, cause));
    std::fs::write(folder.join(ANSWER), answer.to_json()).map_err(failed)?;
    let overlay = folder.join(OVERLAY);
    let is_overlay = |file: &PathBuf| file.canonicalize().ok() == overlay.canonicalize().ok();
    match answer.best.as_ref().filter(|best| !best.values.is_empty()) {
        Some(best) => {
            let text = scenario::overlay(&Vec::from_iter(&best.values), folder)?;
            let text = format!(
                "# The winner of `sojourn plan`. Name it after the scenario's files.\n{text}"
            );
            std::fs::write(&overlay, text).map_err(failed)?;
        }
        // An earlier winner must not pass for this plan's, unless this plan is about it.
        None if overlay.exists() && !input.scenario.files.iter().any(is_overlay) => {
            std::fs::remove_file(&overlay).map_err(failed)?;
        }
        None => {}
    }
    let Some(shown) = answer.best.as_ref().or(answer.closest.as_ref()) else { return Ok(()) };
    let libraries = Libraries::new(input.jobs.get());
    let application = libraries.application(lab.scenario(&shown.changes)?, shown.summary.seed)?;
    let folder = Folder { path: folder.into(), with_results: true, with_records: false };
    run::execute_for(
        Reader::Nobody,
        &application,
        Backend::sim(input.jobs.get()),
        Some(&folder),
        None,
    )?
    .1
}

fn unwritable(folder: &Path, cause: io::Error) -> String {
    format!("cannot write the plan to {}: {cause}", folder.display())
}
