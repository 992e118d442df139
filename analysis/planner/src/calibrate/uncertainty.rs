//! Holds the records against the finished model, and adds `[calibration.uncertainty]` to its file:
//! the error of each fitted mean, and how the machines' speed varied within and between the runs.

use std::collections::BTreeSet;
use std::fmt::Write as _;
use std::io::Write as _;
use std::path::Path;

use indexmap::IndexMap;
use monitor::{RunFolder, text};
use platform::Station;
use rustc_hash::{FxHashMap, FxHashSet};
use scenario::{FittedSlope, MeanCost, Overhead, Scenario, Server, SpeedVariation, toml_key};

use super::cores::{Contention, cpu};
use super::file::{self, unit_for};
use super::run::MeasuredRun;
use super::times::without_stalls;
use super::usage::Usage;
use super::variation::{Level, Series, between_runs, levels, sampling_error};
use super::{Calibrated, drift};
use crate::figure::rounded;

/// The samples of one fitted mean, by the index of their run.
#[derive(Default)]
struct Measured {
    runs: IndexMap<usize, Series>,
    /// The drift of computing work is that of the machine's speed.
    computes: bool,
    /// Whether the seed fixes its times.
    is_drawn: bool,
    /// For an overhead: a live run's processor time, and its handlers and crossings.
    processor: FxHashMap<usize, (f64, f64)>,
}

/// For each key of the table: its means, by the bits of their values.
type Costs = IndexMap<String, IndexMap<[u64; 2], Measured>>;

/// For each machine, by its first server, and each run: the end, time and expected time of each
/// piece that computed.
type Speeds<'a> = IndexMap<&'a str, IndexMap<usize, Vec<[f64; 3]>>>;

fn entry<'a>(costs: &'a mut Costs, key: &str, mean: MeanCost) -> &'a mut Measured {
    let index = costs.get_index_of(key);
    let index = index.unwrap_or_else(|| costs.insert_full(key.to_owned(), IndexMap::new()).0);
    costs[index].entry([mean.fixed, mean.per_unit].map(f64::to_bits)).or_default()
}

/// `loads` has the indices of the runs that had the same load.
pub(super) fn add(
    runs: &[MeasuredRun],
    loads: &[Vec<usize>],
    (contention, usages): (&[Vec<Contention>], &[Usage]),
    slopes: &[FittedSlope],
    calibrated: &mut Calibrated,
) {
    let (mut costs, mut speeds) = (Costs::new(), Speeds::new());
    let mut loaded: Option<(&Path, Scenario)> = None;
    for (index, run) in runs.iter().enumerate() {
        let known = loaded.take().filter(|(folder, _)| *folder == run.folder);
        let model = match known.map_or_else(|| model_of(run, &calibrated.text), |it| Ok(it.1)) {
            Ok(model) => model,
            Err(cause) => {
                let text = format!(
                    "the model's errors are unknown, since it cannot be read back: {cause}"
                );
                return calibrated.warnings.push(text::plain_line(&text));
            }
        };
        let indices: FxHashMap<_, _> = model.servers.iter().map(|it| &it.name).zip(0..).collect();
        let places = run.servers.iter().map(|site| indices.get(&site.name).copied()).collect();
        let reader = RunReader { run, index, model: &model, places };
        reader.work(&contention[index], &mut costs, &mut speeds);
        reader.overheads(&usages[index], &mut costs);
        reader.network(&mut costs);
        loaded = Some((&run.folder, model));
    }
    let repeats: usize = loads.iter().map(|load| load.len() - 1).sum();
    let speed = speed(&speeds, loads);
    let text = &mut calibrated.text;
    *text += "\n[calibration.uncertainty]\n# For prediction intervals. An error holds only where the model has the mean beside it.\n";
    _ = writeln!(text, "runs = {}\nrepeats = {repeats}", runs.len());
    _ = writeln!(text, "speed.between_runs = {}", share(speed.between_runs));
    if let Some((cov, lasts)) = speed.within_runs {
        let lasts = file::time(lasts.as_secs_f64());
        _ = writeln!(text, "speed.within_runs = {}\nspeed.lasts = {lasts}", share(cov));
    }
    for (key, means) in &costs {
        _ = writeln!(text, "{key} = [");
        for (value, measured) in means {
            _ = writeln!(text, "    {},", measured.to_toml(value.map(f64::from_bits), runs, loads));
        }
        *text += "]\n";
    }
    if !slopes.is_empty() {
        *text += "slopes = [\n";
        for FittedSlope { last, error, freedom } in slopes {
            let (last, error) = (file::number(*last), share(*error));
            _ = writeln!(text, "    {{ last = {last}, error = {error}, freedom = {freedom} }},");
        }
        *text += "]\n";
    }
    calibrated.findings.push(match (repeats, speeds.is_empty()) {
        (0, _) => "Drift between runs: unknown without several runs at one load, so prediction \
                   intervals leave it out"
            .to_owned(),
        (_, true) => format!("Drift between runs: measured over {} runs", runs.len()),
        (_, false) => format!(
            "Drift between runs: the speed of computing varies by {} ({} runs)",
            text::percent(Some(speed.between_runs)),
            runs.len()
        ),
    });
}

/// The run's scenario with the model laid over it.
fn model_of(run: &MeasuredRun, model: &str) -> Result<Scenario, String> {
    let mut file =
        tempfile::Builder::new().suffix(".toml").tempfile().map_err(|it| it.to_string())?;
    file.write_all(model.as_bytes()).map_err(|cause| cause.to_string())?;
    let files = [run.folder.join(RunFolder::SCENARIO), file.path().to_owned()];
    Scenario::load(&files, &[]).map_err(|cause| cause.to_string())
}

fn share(value: f64) -> String {
    file::number(if value < 1e-6 { 0.0 } else { value.min(100.0) })
}

/// A time as a TOML value, with the digits that [`MeanCost::is_same`] compares.
fn exact_time(seconds: f64) -> String {
    let (name, unit) = unit_for(seconds);
    format!("\"{} {name}\"", rounded(seconds / unit, 6))
}

impl Measured {
    fn to_toml(
        &self,
        [fixed, per_unit]: [f64; 2],
        runs: &[MeasuredRun],
        loads: &[Vec<usize>],
    ) -> String {
        let series: Vec<_> = self.runs.values().cloned().collect();
        let (mut error, freedom) = sampling_error(&series);
        // Runs with one seed draw the same times, and so add no samples. A gathered run has no seed.
        let seeds = self.runs.keys().map(|&at| match &runs[at].info {
            info if self.is_drawn && info.seed != 0 => (info.seed, info.replication as usize),
            _ => (0, at),
        });
        error *= (series.len() as f64 / BTreeSet::from_iter(seeds).len().max(1) as f64).sqrt();
        let of_load = |load: &Vec<usize>| match self.processor.is_empty() {
            true => {
                levels(Vec::from_iter(load.iter().filter_map(|at| self.runs.get(at))).into_iter())
            }
            false => {
                let used = load.iter().filter_map(|at| self.processor.get(at));
                used.map(|(seconds, count)| Level::exact(seconds / count)).collect()
            }
        };
        let drift = if self.computes { 0.0 } else { between_runs(loads.iter().map(of_load)) };
        let mut text = format!("{{ mean = {}", exact_time(fixed));
        if per_unit > 0.0 {
            _ = write!(text, ", per_unit = {}", exact_time(per_unit));
        }
        _ = write!(text, ", error = {}, freedom = {freedom}", share(error));
        if drift >= 1e-6 {
            _ = write!(text, ", between_runs = {}", share(drift));
        }
        text + " }"
    }
}

/// The speed's variation, pooled over all machines.
fn speed(speeds: &Speeds, loads: &[Vec<usize>]) -> SpeedVariation {
    let (mut groups, mut slownesses) = (vec![], vec![]);
    for machine in speeds.values() {
        for load in loads {
            let mut all = vec![];
            for pieces in load.iter().filter_map(|at| machine.get(at)) {
                let mut pieces = pieces.clone();
                pieces.sort_by(|one, other| one[0].total_cmp(&other[0]));
                let series: Series = pieces.iter().map(|it| (it[1], it[2])).collect();
                if let Some(Level { ratio, .. }) = Level::of(&series, 1) {
                    slownesses
                        .push(pieces.iter().map(|it| (it[0], it[1] / it[2] / ratio)).collect());
                }
                all.push(series);
            }
            groups.push(levels(all.iter()));
        }
    }
    SpeedVariation { between_runs: between_runs(groups), within_runs: drift::variation(slownesses) }
}

struct RunReader<'a, 'm> {
    run: &'a MeasuredRun,
    index: usize,
    model: &'m Scenario,
    /// The index in the model of each of the run's servers.
    places: Vec<Option<usize>>,
}

impl<'a> RunReader<'a, '_> {
    fn add<'c>(
        &self,
        costs: &'c mut Costs,
        key: &str,
        mean: MeanCost,
        sample: (f64, f64),
    ) -> &'c mut Measured {
        let measured = entry(costs, key, mean);
        measured.runs.entry(self.index).or_default().push(sample);
        measured
    }

    fn work(&self, contention: &[Contention], costs: &mut Costs, speeds: &mut Speeds<'a>) {
        let run = self.run;
        let keyed = self.model.work.iter().map(|it| (it, format!("work.{}", toml_key(&it.name))));
        let works: FxHashMap<_, _> = keyed.map(|it| (it.0.name.as_str(), it)).collect();
        let mut machines = FxHashMap::default();
        let machines: Vec<_> = (run.servers.iter())
            .map(|site| match site.host {
                Some((machine, _)) => *machines.entry(machine).or_insert(site.name.as_str()),
                None => &site.name,
            })
            .collect();
        // Gathered records come server by server.
        let mut pieces: Vec<_> = run.pieces.iter().zip(contention).collect();
        pieces.sort_by(|one, other| one.0.at.total_cmp(&other.0.at));
        let mut everywhere = IndexMap::<_, (Series, bool)>::new();
        for (piece, met) in pieces {
            let (site, done) = (&run.servers[piece.server], &piece.it);
            let Some((work, key)) = works.get(done.name.as_str()) else { continue };
            let Some(model) = self.places[piece.server].and_then(|at| work.on(at)) else {
                continue;
            };
            let expected = model.mean().at(done.size.unwrap_or(0));
            let computes = !done.outside && !model.waits;
            let time = if computes { cpu(done) * site.speed } else { done.took.seconds() };
            if expected <= 0.0 {
                continue;
            }
            let measured = self.add(costs, key, model.mean(), (time, expected));
            measured.computes = computes;
            measured.is_drawn = !run.is_live() || model.emulate.is_some();
            let (all, any_computes) = everywhere.entry(work.name.as_str()).or_default();
            all.push((time, expected));
            *any_computes |= computes;
            if computes {
                // This also counts the time that other programs or a hypervisor took the core.
                let is_known = run.is_live() && site.host.is_some();
                let time = if is_known { met.with_core * site.speed } else { time };
                let machine = speeds.entry(machines[piece.server]).or_default();
                machine.entry(self.index).or_default().push([piece.at, time, expected]);
            }
        }
        // If each measured server has a model of its own, the general one rests on all of them.
        for (name, (all, computes)) in everywhere {
            let (work, key) = &works[name];
            let measured = entry(costs, key, work.everywhere.mean());
            measured.computes |= computes && !work.everywhere.waits;
            measured.runs.entry(self.index).or_insert(all);
        }
    }

    fn overheads(&self, usage: &Usage, costs: &mut Costs) {
        let run = self.run;
        // For `system`, `migration` and `journal`: each sample's server, time and count.
        let [mut system, mut migration, mut journal] = [vec![], vec![], vec![]];
        let working: FxHashSet<_> =
            run.pieces.iter().map(|it| (it.it.agent, it.it.trace)).collect();
        for stay in &run.stays {
            let it = &stay.it;
            if run.is_live() && it.handlers > 0 && !working.contains(&(it.agent, it.trace)) {
                system.push((stay.server, it.in_handlers.seconds(), f64::from(it.handlers)));
            }
            migration.extend(it.migration.then(|| (stay.server, it.migration_in.seconds(), 1.0)));
            migration
                .extend(stay.departs().then(|| (stay.server, it.migration_out.seconds(), 1.0)));
        }
        for reading in run.readings.iter().filter(|it| it.it.station == Station::System) {
            system.push((reading.server, reading.it.busy_s, reading.it.residences.count as f64));
        }
        journal.extend(run.commits.iter().map(|commit| (commit.server, commit.it.0, 1.0)));
        type Getter = fn(&Server) -> Option<&Overhead>;
        let kinds: [(_, _, Getter); 3] = [
            ("system", system, |server| server.system.as_ref()),
            ("migration", migration, |server| server.migration.as_ref()),
            ("journal", journal, |server| server.journal.as_ref()),
        ];
        for (key, samples, overhead) in kinds {
            let mean =
                |server: usize| Some(overhead(&self.model.servers[self.places[server]?])?.mean());
            let mut times: Vec<_> = samples.iter().map(|it| it.1).collect();
            let is_processor_time = run.is_live() && key != "journal";
            if is_processor_time {
                without_stalls(&mut times);
            }
            for (&(server, _, count), time) in samples.iter().zip(times) {
                mean(server).into_iter().for_each(|it| _ = self.add(costs, key, it, (time, count)));
            }
            // Most of a live server's overhead is not timed, and shows only in its processor time.
            for (server, used) in usage.servers.iter().enumerate().filter(|_| is_processor_time) {
                let count = used.handlers + used.crossings;
                if let Some((mean, cpu)) = mean(server).zip(used.cpu.filter(|&it| it * count > 0.0))
                {
                    let sums = entry(costs, key, mean).processor.entry(self.index).or_default();
                    *sums = (sums.0 + cpu * run.servers[server].speed, sums.1 + count);
                }
            }
        }
    }

    /// Only the network delay of a whole trip is exact, so all links share its variation.
    fn network(&self, costs: &mut Costs) {
        let (run, network) = (self.run, &self.model.network);
        let delays = run.outcomes.iter().filter_map(|it| Some((it.it.trip?.1, 1.0)));
        let delays: Series = delays.collect();
        if delays.is_empty() || run.is_on_loopback() && run.scenario.network.is_stated() {
            return;
        }
        let links =
            network.links.iter().map(|link| &link.properties).chain([&network.default_link]);
        for link in links.filter(|link| !link.latency.is_zero()) {
            let measured = entry(costs, "latency", link.latency.into());
            measured.runs.entry(self.index).or_insert_with(|| delays.clone());
        }
    }
}
