//! The machines that live servers shared, and what their pieces of work did to each other there.

use indexmap::IndexMap;
use platform::WorkDone;
use rustc_hash::FxHashMap;
use scenario::toml_text;

use super::file::{self, File};
use super::line::Line;
use super::run::{Run, Site};
use super::times::{mean, quantile};

/// How many pieces in a row are taken to have met the machine in the same mood.
const NEIGHBOURS: usize = 10;

/// What one piece of work met on its machine.
#[derive(Clone, Copy)]
pub(super) struct Company {
    /// The seconds for which it would have had a core, had it wanted one throughout.
    pub with_core: f64,
    /// By what factor other busy cores raised its processor time.
    pub slowdown: f64,
    /// How many other cores were busy on average, and when it began.
    others: f64,
    at_start: f64,
}

fn cpu(work: &WorkDone) -> f64 {
    work.cpu.unwrap_or_default().seconds()
}

/// Whether it competed for a core. On a crowded machine, one that did may have had little of it.
pub(super) fn computes(work: &WorkDone) -> bool {
    let least_share = if cpu(work) > 1e-3 { 0.01 } else { 0.1 };
    !work.outside && cpu(work) > least_share * work.took.seconds()
}

/// Returns the company of each piece of each run.
pub(super) fn fit(runs: &[Run], file: &mut File) -> Vec<Vec<Company>> {
    let mut all: Vec<_> = runs.iter().map(company).collect();
    if runs[0].is_live() {
        file.unset(&["servers"], "*.machine");
    }
    let mut machines: IndexMap<u64, IndexMap<&str, &Site>> = IndexMap::new();
    for site in runs.iter().flat_map(|run| &run.sites) {
        site.host
            .iter()
            .for_each(|host| _ = machines.entry(host.0).or_default().insert(&site.name, site));
    }
    // A server that has a machine to itself is described by its `cpus`.
    machines.retain(|_, sites| sites.len() > 1 || runs[0].info.has_one_clock);
    let mut placed = std::collections::BTreeSet::new();
    for (index, (&machine, sites)) in machines.iter().enumerate() {
        let name = if index == 0 { "testbed".to_owned() } else { format!("testbed-{}", index + 1) };
        let cores = sites.values().filter_map(|site| Some(site.host?.1)).max().unwrap_or(1);
        let path = ["machines", &name];
        file.unset(&path, "");
        file.comment(
            &path,
            "The measured servers shared these cores, and so do new members of their groups.",
        );
        file.comment(&path, "For servers on machines of their own, unset \"servers.*.machine\".");
        file.set(&path, "cores", cores);
        write_contention(runs, &mut all, machine, &path, file);
        for site in sites.values() {
            let mut members =
                runs.iter().flat_map(|run| &run.sites).filter(|it| it.unit == site.unit);
            let is_whole = members.all(|member| sites.contains_key(member.name.as_str()));
            let table = if is_whole { &site.unit } else { &site.name };
            if placed.insert(table) {
                file.set(&["servers", table], "machine", toml_text(&name));
            }
        }
    }
    all
}

fn company(run: &Run) -> Vec<Company> {
    let alone = |took| Company { with_core: took, slowdown: 1.0, others: 0.0, at_start: 0.0 };
    let mut all: Vec<_> = run.pieces.iter().map(|piece| alone(piece.it.took.seconds())).collect();
    let mut changes: FxHashMap<_, Vec<_>> = FxHashMap::default();
    for (index, piece) in run.pieces.iter().enumerate().filter(|(_, it)| computes(&it.it)) {
        if let Some(host) = run.sites[piece.server].host {
            let start = piece.at - piece.it.took.seconds();
            changes
                .entry(host)
                .or_default()
                .extend([(start, index, true), (piece.at, index, false)]);
        }
    }
    for ((_, cores), mut changes) in changes {
        changes.sort_by(|one, other| one.0.total_cmp(&other.0));
        // The integrals over time of a piece's share of a core, and of the other busy cores.
        let (cores, mut present, mut last, mut shares, mut others) =
            (f64::from(cores), 0.0f64, 0.0, 0.0, 0.0);
        for (at, index, begins) in changes {
            shares += (at - last) * cores / present.max(cores);
            others += (at - last) * (present.min(cores) - 1.0).max(0.0);
            let it = &mut all[index];
            if begins {
                (it.with_core, it.others, it.at_start) = (shares, others, present.min(cores - 1.0));
            } else {
                let took = run.pieces[index].it.took.seconds().max(1e-9);
                (it.with_core, it.others) = (shares - it.with_core, (others - it.others) / took);
            }
            (last, present) = (at, present + if begins { 1.0 } else { -1.0 });
        }
    }
    all
}

/// Cores that share a cache, a clock or a physical core slow each other. A long piece meets more
/// company just by being long, so pieces are compared by the company in which they began. They are
/// compared only with their neighbours, since a machine that is slow for a while has more company too.
fn write_contention(
    runs: &[Run],
    all: &mut [Vec<Company>],
    machine: u64,
    path: &[&str],
    file: &mut File,
) {
    let is_here =
        |run: &Run, server: usize| run.sites[server].host.is_some_and(|it| it.0 == machine);
    // Each piece's processor time over that which is usual for it, with its company, and how much
    // more of that it began in than its neighbours.
    let mut samples: Vec<(f64, Company, f64)> = vec![];
    for (run, company) in runs.iter().zip(&*all) {
        let mut kinds: IndexMap<_, (Vec<_>, Vec<_>)> = IndexMap::new();
        for (piece, &company) in run.pieces.iter().zip(company) {
            if computes(&piece.it) && is_here(run, piece.server) {
                let (points, met) = kinds.entry((&piece.it.name, piece.server)).or_default();
                points.push((piece.it.size.unwrap_or(0) as f64, cpu(&piece.it)));
                met.push(company);
            }
        }
        // The kinds that take most of the time decide. A very short one tells mostly of cold caches.
        let total = |points: &[(f64, f64)]| points.iter().map(|point| point.1).sum::<f64>();
        let most = kinds.values().map(|(points, _)| total(points)).fold(0.0, f64::max);
        for (points, met) in kinds.into_values().filter(|(points, _)| total(points) > most / 4.0) {
            let line = Line::through(&points);
            for (points, met) in points.chunks(NEIGHBOURS).zip(met.chunks(NEIGHBOURS)) {
                let usual = mean(met.iter().map(|it| it.at_start));
                let relative = points.iter().map(|&(size, cpu)| cpu / line.at(size).max(1e-9));
                samples.extend(relative.zip(met).map(|(own, &it)| (own, it, it.at_start - usual)));
            }
        }
    }
    let (y, x) = (mean(samples.iter().map(|it| it.0)), mean(samples.iter().map(|it| it.1.others)));
    let link = mean(samples.iter().map(|(_, it, more)| more * it.others));
    let slope = mean(samples.iter().map(|(own, _, more)| more * own)) / link;
    let noise = mean(
        samples.iter().map(|(own, it, more)| (more * (own - y - slope * (it.others - x))).powi(2)),
    );
    let error = (noise / samples.len() as f64).sqrt() / link;
    let each = slope / (y - slope * x);
    let busiest = quantile(&mut samples.iter().map(|it| it.1.at_start).collect::<Vec<_>>(), 0.99);
    let is_clear = link > 1e-3 && slope.abs() > 4.0 * error && (each * busiest).abs() > 0.02;
    if !is_clear || !(-0.5..10.0).contains(&(each * busiest)) {
        return;
    }
    let finding =
        format!("each further busy core changes the time of computing by {:+.0}%", each * 100.0);
    file.found(path, "Cores", &finding, samples.len());
    let rates = (0..=busiest as u32).map(|others| (1.0 + each * f64::from(others)).recip());
    file.set(path, "rates", file::list(rates));
    for (run, company) in runs.iter().zip(all) {
        for (_, it) in
            run.pieces.iter().zip(company).filter(|(piece, _)| is_here(run, piece.server))
        {
            it.slowdown = 1.0 + each * it.others.min(busiest);
        }
    }
}
