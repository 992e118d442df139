//! The `sojourn` command: it parses arguments and prints. The `runner` crate does the work.

mod author;
mod calibrate;
mod check;
mod compare;
mod dashboard;
mod demo;
mod draw;
mod export;
mod failure;
mod journey;
mod keys;
mod operate;
mod options;
mod plan;
mod report;
mod run;
mod serve;
mod sign;
mod sweep;
mod terminal;
mod watchdog;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::Failure;
use options::InputOptions;
use terminal::Terminal;

#[global_allocator]
static ALLOCATOR: allocator::Allocator = allocator::Allocator;

/// Runs mobile agents on live servers, and the same compiled library in a simulation of them.
#[derive(Parser)]
#[command(
    name = "sojourn",
    version,
    max_term_width = 100,
    after_help = "\
Start with `sojourn demo`, then `sojourn new my-agent`.

Exit status: 0 fine; 1 the run broke, or agents failed; 2 bad input; 3 an objective was \
missed, or the system is unstable."
)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Measure a search by agents, predict it at a higher load, and show the two side by side
    Demo(demo::Demo),
    /// Write an agent crate with a scenario and tests, ready to run
    #[command(after_help = "Example:\n  sojourn new census && sojourn sim census/scenario.toml")]
    New {
        /// A folder that is new or empty. The crate is named after it
        dir: PathBuf,
        /// Start from a workflow: an agent that is written as an async function
        #[arg(long, conflicts_with = "devs")]
        workflow: bool,
        /// Start from a Mobile DEVS model instead
        #[arg(long)]
        devs: bool,
    },
    /// Build an agent crate into a library
    #[command(after_help = "Example:\n  sojourn build census --out census.so")]
    Build(author::Build),
    /// Check a scenario, its code, and that it simulates the same way twice
    #[command(after_help = "\
It simulates the start of the scenario in separate processes and names the first difference, such \
as an agent that reads the real clock or iterates a HashMap. It also proves that states and \
messages survive encoding.

Example:\n  sojourn check scenario.toml")]
    Check(InputOptions),
    /// Run a scenario in virtual time
    #[command(
        after_help = "Example:\n  sojourn sim scenario.toml --set servers.db.cpus=4 --out run"
    )]
    Sim(run::Sim),
    /// Run a scenario live, with one process on this machine for each server, or on deployed servers
    #[command(after_help = "Example:\n  sojourn run scenario.toml --out run")]
    Run(run::Live),
    /// Fit a model to live runs, and write it as a scenario file to lay over the first
    Calibrate(calibrate::Calibrate),
    /// Show how two runs differ, or whether a gathered period still matches its model
    Compare(compare::Compare),
    /// Run a scenario with every combination of some settings
    Sweep(sweep::Sweep),
    /// Find the cheapest choices that meet the objectives, and the highest load that they carry
    Plan(plan::Plan),
    /// List the slowest journeys of a run, or print one as a timeline
    Journey(journey::Journey),
    /// Write a run, a sweep or a plan as one web page, DIR/report.html
    Report(report::Report),
    /// Show the structure that a Mobile DEVS model had at the end of a run
    Draw(draw::Draw),
    /// Write a run's tables as CSV, or its journeys as OpenTelemetry traces
    Export(export::Export),
    /// Watch a deployment, or change and simulate a scenario, in a browser
    Dashboard(dashboard::Dashboard),
    /// Print the JSON Schema of scenario files, for editors
    #[command(after_help = "Example:\n  sojourn schema > sojourn.schema.json")]
    Schema,
    /// Run one deployed server, until SIGTERM or Ctrl-C
    #[command(after_help = "Example:\n  sojourn serve app.toml --server db")]
    Serve(serve::Serve),
    /// Create a cluster's authority, and issue, renew and revoke keys and tokens
    #[command(subcommand)]
    Keys(keys::Keys),
    /// Sign a library, so that deployed servers load it
    Sign(sign::Sign),
    #[command(flatten)]
    Operate(operate::Operate),

    /// One of the simulations of `check`
    #[command(name = runner::check::TRIAL_COMMAND, hide = true)]
    Trial {
        #[command(flatten)]
        input: InputOptions,
        #[arg(long)]
        trial_out: PathBuf,
    },
    /// One of the processes of `run`
    #[command(name = runner::run::SERVER_COMMAND, hide = true)]
    Server { name: String },
    /// The process that compiles WebAssembly
    #[command(name = loader::sandbox::COMPILE_COMMAND, hide = true)]
    Compile,
    /// The process that ends a command of `exec:Runner` if the server ends first
    #[command(name = "internal-watchdog", hide = true)]
    Watchdog,
    /// The process that runs an FMU for `link:Fmu`
    #[command(name = "internal-fmu", hide = true)]
    Fmu,
}

impl Command {
    /// Whether agents' code may run in this process, and print.
    fn loads_agents(&self) -> bool {
        use Command::*;
        matches!(self, Demo(_) | Build(_) | Check(_) | Sim(_) | Run(_) | Sweep(_) | Plan(_))
            || matches!(self, Compare(_) | Dashboard(_) | Serve(_) | Trial { .. })
    }
}

fn main() -> ExitCode {
    live_backend::descriptors::raise_limit();
    let command = CommandLine::parse().command;
    if command.loads_agents() {
        terminal::reserve_output();
    }
    let outcome = match command {
        Command::Demo(demo) => demo::demo(&demo),
        Command::New { dir, workflow, devs } => author::new(&dir, workflow, devs),
        Command::Build(command) => author::build(&command),
        Command::Check(input) => check::check(&input.get()),
        Command::Sim(sim) => run::sim(&sim),
        Command::Run(live) => run::live(&live),
        Command::Calibrate(command) => calibrate::calibrate(&command),
        Command::Compare(command) => compare::compare(&command),
        Command::Sweep(command) => sweep::sweep(command),
        Command::Plan(command) => plan::plan(&command),
        Command::Journey(command) => journey::journey(&command),
        Command::Report(command) => report::report(&command),
        Command::Draw(command) => draw::draw(&command),
        Command::Export(command) => export::export(&command),
        Command::Dashboard(command) => dashboard::dashboard(command),
        Command::Schema => terminal::print(&scenario::schema()),
        Command::Serve(command) => serve::serve(command),
        Command::Operate(command) => operate::operate(command),
        Command::Keys(command) => keys::keys(command),
        Command::Sign(command) => sign::sign(command),
        Command::Trial { input, trial_out } => {
            runner::check::trial(&input.get(), trial_out, &Terminal::Normal).map_err(Failure::Error)
        }
        Command::Compile => loader::sandbox::compile_for_parent().map_err(Failure::broken),
        Command::Watchdog => watchdog::watch().map_err(Failure::broken),
        Command::Fmu => fmu::serve_parent().map_err(Failure::broken),
        Command::Server { name } => {
            let Err(cause) = live_backend::serve_parent();
            Err(Failure::broken(format!("the server {name} cannot run: {cause}")))
        }
    };
    if let Err(Failure::Error(error)) = &outcome {
        terminal::note(&format!("error: {error}"));
    }
    outcome.map_or_else(|failure| failure.exit_code(), |()| ExitCode::SUCCESS)
}
