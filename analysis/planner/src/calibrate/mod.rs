//! Fits a model to the records of runs, and writes it as a scenario file to lay over the first.
//!
//! `run` reads the records. `work`, `overheads`, `network` and `ghosts` each fit one part of the
//! model, from times in which nothing waited, and add it to the `file`.

mod contention;
mod cores;
mod drift;
mod file;
mod ghosts;
mod journal;
mod line;
mod moves;
mod network;
mod overheads;
mod range;
mod recent_load;
mod run;
mod times;
mod uncertainty;
mod usage;
mod variation;
mod waking;
mod work;

use std::path::PathBuf;

use monitor::Mode;

use file::ModelFile;
use run::MeasuredRun;

/// How a file that `calibrate` has written begins.
pub const CALIBRATION_HEAD: &str = "# Written by `sojourn calibrate`";

pub struct Calibrated {
    /// The scenario file.
    pub text: String,
    /// A line for each part of the model.
    pub findings: Vec<String>,
    /// The findings about work, the network and the speed of a machine.
    pub main_findings: Vec<String>,
    /// What rests on little, or was not measured.
    pub warnings: Vec<String>,
}

/// An error is a whole message for a user.
pub fn calibrate(folders: &[PathBuf]) -> Result<Calibrated, String> {
    let (mut runs, mut file) = (vec![], ModelFile::default());
    for folder in folders {
        runs.extend(MeasuredRun::all_in(folder, &mut file)?);
    }
    check_alike(&runs, &mut file)?;
    let mut moves: Vec<_> = runs.iter().map(moves::of).collect();
    let contention = cores::fit(&runs, &moves, &mut file);
    let mut usages: Vec<_> =
        runs.iter().zip(&moves).map(|(run, moves)| usage::of(run, moves)).collect();
    let loads = usage::loads(&usages);

    let pauses = work::fit(&runs, &loads, &contention, &mut file);
    usages.iter_mut().zip(pauses).for_each(|(usage, pauses)| usage.add_pauses(&pauses));
    for ((usage, run), contention) in usages.iter_mut().zip(&runs).zip(&contention) {
        usage.divide_times(&recent_load::slowdowns(run, contention));
    }
    ghosts::fit(&runs, &usages, &mut moves, &mut file);
    let measure = |load: &Vec<usize>| {
        let moves =
            load.iter().flat_map(|&at| moves::unhindered(&runs[at], &moves[at], &usages[at]));
        network::NetworkFit::of(&runs, moves.collect())
    };
    let networks: Vec<_> = loads.iter().map(measure).collect();
    let costs = overheads::Costs::of(&runs, &usages, &loads);
    let shares = networks.iter().enumerate().map(|(load, it)| it.share_on_the_way(&costs, load));
    let on_the_way: Vec<_> = shares.collect();
    costs.write(&runs, &on_the_way, &mut file);
    journal::fit(&runs, &mut file);
    networks[0].write(&runs, &costs, on_the_way[0], &mut file);
    range::write(&runs, &mut file);
    range::write_crowd(&runs, &usages, &mut file);
    let slopes = std::mem::take(&mut file.slopes);
    let mut calibrated = file.finish(folders);
    uncertainty::add(&runs, &loads, (&contention, &usages), &slopes, &mut calibrated);
    Ok(calibrated)
}

fn check_alike(runs: &[MeasuredRun], file: &mut ModelFile) -> Result<(), String> {
    let first = runs.first().ok_or("name a folder that `sojourn run --out` has written")?;
    for run in runs {
        let both = format!("{} and {}", first.folder.display(), run.folder.display());
        let is_known =
            |site: &run::MeasuredServer| first.servers.iter().any(|it| it.unit == site.unit);
        if run.info.mode != first.info.mode {
            return Err(format!("of {both}, one is live and one simulated; name runs of one kind"));
        } else if run.info.has_one_clock != first.info.has_one_clock {
            return Err(format!(
                "of {both}, one is local and one deployed; name runs of one testbed"
            ));
        } else if !run.servers.iter().any(is_known) {
            return Err(format!("{both} have no server in common; name runs of one application"));
        } else if run.info.libraries != first.info.libraries {
            file.warn(format!("{both} ran different libraries, and are pooled all the same"));
        }
        if !run.scenario.faults.is_empty() {
            let folder = run.folder.display();
            file.warn(format!(
                "{folder} had faults, whose delays may count as costs; measure without"
            ));
        }
    }
    let replaced = ["machines.", "network.links.", "network.nodes."];
    for choice in &first.scenario.choices {
        if replaced.iter().any(|start| choice.key.starts_with(start)) {
            file.warn(format!("the choice {:?} is of a part that this model replaces; state that part again in a later file", choice.name));
        }
    }
    if first.info.mode == Mode::Sim {
        file.warn("these runs are simulations, so the model is only as true as theirs");
    }
    Ok(())
}
