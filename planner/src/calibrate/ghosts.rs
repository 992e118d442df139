//! Finds ghost delays: arrivals that are late for no reason that the records give, in phases.

use indexmap::IndexMap;

use super::file::{self, File};
use super::moves::Move;
use super::run::{Run, Site};
use super::times::{Times, quantile};
use super::usage::Usage;

/// In a busier run, queues come in phases too.
const LIGHT: f64 = 0.5;
/// An arrival is late if it takes this much longer than its like, and ten times their spread.
const LATE: f64 = 1e-3;
/// Fewer or shorter phases are what chance makes of any noise.
const FEWEST_PHASES: usize = 3;
const SHORTEST_PHASE: f64 = 3.0;

#[derive(Default)]
struct Phases {
    count: usize,
    delays: Vec<f64>,
    arrivals: usize,
    /// The run and the index of each late move.
    late: Vec<(usize, usize)>,
}

impl Phases {
    fn are_clear(&self) -> bool {
        let on = self.delays.len() as f64 / self.count as f64;
        let share = self.delays.len() as f64 / self.arrivals as f64;
        // If arrivals were late by chance, a phase would have 1 / (1 - share) of them.
        self.count >= FEWEST_PHASES && on * (1.0 - share) >= SHORTEST_PHASE
    }
}

/// Marks the moves that met one.
pub(super) fn fit(runs: &[Run], usages: &[Usage], moves: &mut [Vec<Move>], file: &mut File) {
    let mut servers: IndexMap<&str, (&Site, Phases)> = IndexMap::new();
    for (index, run) in runs.iter().enumerate().filter(|&(at, _)| usages[at].utilization < LIGHT) {
        file.unset(&["servers"], "*.ghost");
        for (site, arrivals) in run.sites.iter().zip(lateness(run, &moves[index])) {
            let phases = &mut servers.entry(&site.name).or_insert((site, Phases::default())).1;
            let is_late = |at: usize| arrivals.get(at).is_some_and(|it| it.2);
            let mut was_on = false;
            for (at, &(which, excess, _)) in arrivals.iter().enumerate() {
                // A delay in a phase may be too short to see.
                let is_on = is_late(at) || was_on && is_late(at + 1);
                phases.count += usize::from(is_on && !was_on);
                phases.delays.extend(is_on.then_some(excess.max(0.0)));
                phases.late.extend(is_on.then_some((index, which)));
                was_on = is_on;
            }
            phases.arrivals += arrivals.len();
        }
    }
    let mut units: IndexMap<&str, Vec<(&Site, Phases)>> = IndexMap::new();
    servers.into_values().for_each(|server| units.entry(&server.0.unit).or_default().push(server));
    for (unit, members) in units {
        let haunted: Vec<_> = members.iter().filter(|(_, phases)| phases.are_clear()).collect();
        for &(run, which) in haunted.iter().flat_map(|(_, phases)| &phases.late) {
            moves[run][which].is_haunted = true;
        }
        if haunted.len() == members.len() {
            write(unit, &members.iter().map(|it| &it.1).collect::<Vec<_>>(), file);
        } else {
            haunted.iter().for_each(|(site, phases)| write(&site.name, &[phases], file));
        }
    }
}

/// For each server, its arrivals in order: the move, how much longer it took than its like, and
/// whether that is late.
fn lateness(run: &Run, moves: &[Move]) -> Vec<Vec<(usize, f64, bool)>> {
    let arrivals =
        || moves.iter().enumerate().filter(|(_, it)| it.stay.is_some() && it.sent >= run.settled);
    let mut kinds: IndexMap<_, Vec<f64>> = IndexMap::new();
    arrivals().for_each(|(_, it)| kinds.entry(it.kind()).or_default().push(it.delay()));
    let usual = |(kind, mut delays): (_, Vec<f64>)| {
        let [low, typical] = [0.05, 0.3].map(|share| quantile(&mut delays, share));
        (kind, (typical, LATE.max(10.0 * (typical - low))))
    };
    let usual: IndexMap<_, _> = kinds.into_iter().map(usual).collect();
    let mut servers = vec![vec![]; run.sites.len()];
    for (index, it) in arrivals() {
        let (typical, late) = usual[&it.kind()];
        servers[it.to].push((index, it.delay() - typical, it.delay() - typical > late));
    }
    // Between two clocks, a trip's delay cannot be laid at one server's door.
    servers.iter_mut().filter(|_| !run.info.has_one_clock).flatten().for_each(|it| {
        (it.1, it.2) = (moves[it.0].unexplained, moves[it.0].unexplained > LATE);
    });
    let came = |index: usize| moves[index].stay.map_or(0.0, |stay| run.stays[stay].began());
    let order = |index: usize| {
        if run.is_live() && run.info.has_one_clock { moves[index].sent } else { came(index) }
    };
    servers
        .iter_mut()
        .for_each(|it| it.sort_by(|one, other| order(one.0).total_cmp(&order(other.0))));
    servers
}

fn write(name: &str, servers: &[&Phases], file: &mut File) {
    let delays: Vec<_> = servers.iter().flat_map(|phases| phases.delays.iter().copied()).collect();
    let sum = |count: fn(&Phases) -> usize| servers.iter().map(|it| count(it)).sum::<usize>();
    let (count, arrivals) = (sum(|it| it.count), sum(|it| it.arrivals));
    let [on, off] =
        [delays.len(), arrivals - delays.len()].map(|it| (it as f64 / count as f64).max(1.0));
    let (path, delay) = (["servers", name], Times::fit(delays));
    let finding =
        format!("{} for {on:.0} arrivals in a row, and then none for {off:.0}", delay.in_words());
    file.found(&path, &format!("Ghost phases on {name}"), &finding, count);
    file.set(&path, "ghost.on", file::number(on));
    file.set(&path, "ghost.off", file::number(off));
    file.set(&path, "ghost.delay", delay);
}
