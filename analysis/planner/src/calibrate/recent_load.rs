//! Fits a machine's `speed_after` and `waking.speed_after`: how the processor time of work, and the
//! time of a move, depend on the recent load.
//!
//! Even at a light load, launches come in bursts and lulls by chance. But a machine that is slow
//! for a while is busier too. So the regression has an instrument: the load that the earlier pieces
//! would have made at their usual cost.

use indexmap::IndexMap;
use scenario::{FittedSlope, SpeedAfter};

use super::cores::{Contention, computed_on, cpu, slowness};
use super::file::{self, ModelFile};
use super::moves::Move;
use super::run::MeasuredRun;
use super::times::{mean, quantile};
use crate::predict::draws::student;

/// Pieces are compared only within periods of this many seconds, which leaves out slow drift.
const PERIOD: f64 = 1.0;
const FEWEST_PERIODS: usize = 10;
/// The confidence that the slope has its sign: three standard errors, if there are many periods.
const SURE: f64 = 0.99865;
/// A change from idle to busy with a greater standard error is left out, however sure its sign is.
const MOST_ERROR: f64 = 0.2;
/// A slope is believed up to this multiple of the highest loads that were measured. Waking gets
/// cheaper for as long as there is idle time to lose.
const FURTHEST: f64 = 3.0;
/// The same for work that gets faster. Its caches may be as warm by then as they can get.
const FURTHEST_FOR_FASTER_WORK: f64 = 1.0;
/// If the servers use this many times as much processor time as their work, that tells little of
/// the load. So it is with work that waits, whose shortest pieces seem to compute.
const MOST_OVERHEAD: f64 = 9.0;
/// A smaller change from idle to busy is left out.
const LEAST_CHANGE: f64 = 0.03;
/// A fit that leaves the machine less than this share of its measured speed is not believed.
const LEAST_SPEED: f64 = 0.25;
/// On a machine that is busier than this, most moves wait for a core.
const LIGHT: f64 = 0.5;
/// A move that takes this many times the median of its kind has waited.
const WAITED: f64 = 2.0;

/// A piece of work that computed, or a move.
#[derive(Clone, Copy)]
struct Piece {
    start: f64,
    end: f64,
    /// The share of the machine that it kept busy, with its part of the overheads.
    busy: f64,
    /// That share, had it cost what is usual for it.
    usually_busy: f64,
    /// Its time over that which is usual for it. None for a minor kind of work.
    slowness: Option<f64>,
}

#[derive(Clone, Copy)]
struct Sample {
    slowness: f64,
    /// The mean of the recent load while it ran.
    load: f64,
    instrument: f64,
}

pub(super) fn fit(
    runs: &[MeasuredRun],
    moves: &[Vec<Move>],
    all: &mut [Vec<Contention>],
    (machine, cores): (u64, u32),
    path: &[&str],
    file: &mut ModelFile,
) {
    let (mut of_work, mut of_moves, mut loads_by_run) = (vec![], vec![], vec![]);
    for ((run, moves), contention) in runs.iter().zip(moves).zip(&*all) {
        let indices: Vec<_> = computed_on(run, machine).collect();
        let overhead = overhead_ratio(run, machine, &indices);
        let mut pieces = pieces(run, contention, &indices, (machine, cores), overhead);
        let busy: f64 = pieces.iter().map(|it| it.busy * (it.end - it.start)).sum();
        if run.info.has_one_clock && busy < LIGHT * run.length() {
            pieces.extend(unhindered(moves));
        }
        let (loads, count) = (loads(&pieces), indices.len());
        // The first pieces of a run meet cold caches for other reasons.
        let settled = run.settled.max(run.start()) + 5.0 * SpeedAfter::MEMORY;
        if overhead <= MOST_OVERHEAD {
            of_work.extend(periods(&pieces[..count], &loads[..count], settled));
            of_moves.extend(periods(&pieces[count..], &loads[count..], settled));
        }
        loads_by_run.push((indices, loads));
    }
    let mut write = |key: &str, subject: &str, periods: &[Vec<Sample>], furthest: f64| {
        let (speeds, slope) = estimate(periods, furthest)?;
        file.slopes.push(slope);
        let finding = format!("{:.2} times as fast as on idle ones", speeds.busy / speeds.idle);
        let subject = format!("{subject} on cores that have been busy");
        file.found_main(path, &subject, &finding, periods.iter().map(Vec::len).sum());
        file.set(path, &format!("{key}.idle"), file::number(speeds.idle));
        file.set(path, &format!("{key}.busy"), file::number(speeds.busy));
        if speeds.busy_at < 1.0 {
            file.set(path, &format!("{key}.busy_at"), file::number(speeds.busy_at));
        }
        Some(speeds)
    };
    let work = write("speed_after", "Work", &of_work, FURTHEST_FOR_FASTER_WORK);
    let waking = write("waking.speed_after", "Waking", &of_moves, FURTHEST).or(work);
    for (contention, (indices, loads)) in all.iter_mut().zip(loads_by_run) {
        for (index, (load, _)) in indices.into_iter().zip(loads) {
            let slowdown =
                |speeds: Option<SpeedAfter>| speeds.map_or(1.0, |it| it.at(load).recip());
            contention[index].slowdown *= slowdown(work);
            contention[index].overhead_slowdown = slowdown(waking);
        }
    }
}

/// The pieces of work with these indices, each with `overhead` times its usual cost.
fn pieces(
    run: &MeasuredRun,
    contention: &[Contention],
    indices: &[usize],
    (machine, cores): (u64, u32),
    overhead: f64,
) -> Vec<Piece> {
    let mut own = vec![None; run.pieces.len()];
    let known = slowness(run, contention, machine).into_iter().flatten();
    known.for_each(|(index, slowness)| own[index] = Some(slowness));
    let piece = |&index: &usize| {
        let (end, work, slowness) = (run.pieces[index].at, &run.pieces[index].it, own[index]);
        let length = work.took.seconds().max(1e-9);
        let share = cpu(work) / length / f64::from(cores);
        let usual = share / (slowness.unwrap_or(1.0) * contention[index].slowdown).max(1e-3);
        let (busy, usually_busy) = (share + overhead * usual, (1.0 + overhead) * usual);
        Piece { start: end - length, end, busy, usually_busy, slowness }
    };
    indices.iter().map(piece).collect()
}

/// The moves that did not wait for a core. Their load is in the overheads of the work.
fn unhindered(moves: &[Move]) -> Vec<Piece> {
    let mut kinds: IndexMap<_, Vec<&Move>> = IndexMap::new();
    moves
        .iter()
        .filter(|it| it.stay.is_some())
        .for_each(|it| kinds.entry(it.kind()).or_default().push(it));
    let of_kind = |mut kind: Vec<&Move>| {
        let median = quantile(&mut kind.iter().map(|it| it.delay()).collect::<Vec<_>>(), 0.5);
        kind.retain(|it| it.delay() > 0.0 && it.delay() < WAITED * median);
        let usual = mean(kind.iter().map(|it| it.delay()));
        let piece = |it: &Move| {
            let (end, slowness) = (it.sent + it.delay(), Some(it.delay() / usual));
            Piece { start: it.sent, end, busy: 0.0, usually_busy: 0.0, slowness }
        };
        kind.into_iter().map(piece).collect::<Vec<_>>()
    };
    kinds.into_values().flat_map(of_kind).collect()
}

/// The samples of the pieces that began after `settled`, by [`PERIOD`].
fn periods(pieces: &[Piece], loads: &[(f64, f64)], settled: f64) -> Vec<Vec<Sample>> {
    let mut periods: IndexMap<u64, Vec<Sample>> = IndexMap::new();
    for (piece, &(load, instrument)) in pieces.iter().zip(loads) {
        if let Some(slowness) = piece.slowness.filter(|_| piece.start > settled) {
            let period = periods.entry((piece.start / PERIOD) as u64).or_default();
            period.push(Sample { slowness, load, instrument });
        }
    }
    periods.into_values().collect()
}

/// For each server, the mean factor by which the recent load of its machine raised its overheads.
pub(super) fn slowdowns(run: &MeasuredRun, contention: &[Contention]) -> Vec<f64> {
    let mut by_machine = rustc_hash::FxHashMap::default();
    let mut of = |machine: u64| {
        *by_machine.entry(machine).or_insert_with(|| {
            mean(computed_on(run, machine).map(|index| contention[index].overhead_slowdown))
        })
    };
    let each = run.servers.iter().map(|site| site.host.map(|host| of(host.0)));
    each.map(|factor| factor.filter(|&factor| factor > 0.0).unwrap_or(1.0)).collect()
}

/// The processor time that the machine's servers used besides these pieces, over that of the pieces.
fn overhead_ratio(run: &MeasuredRun, machine: u64, pieces: &[usize]) -> f64 {
    let sites = run.servers.iter().filter(|site| site.host.is_some_and(|it| it.0 == machine));
    let used: f64 = sites.flat_map(|site| &site.used).chain(&run.watcher).map(|it| it.1).sum();
    let worked: f64 = pieces.iter().map(|&index| cpu(&run.pieces[index].it)).sum();
    (used / worked.max(1e-9) - 1.0).max(0.0)
}

/// For each piece: the mean of the recent load while it ran, and the usual load when it began.
fn loads(pieces: &[Piece]) -> Vec<(f64, f64)> {
    let edges =
        pieces.iter().enumerate().flat_map(|(at, it)| [(it.start, at, true), (it.end, at, false)]);
    let mut edges: Vec<_> = edges.collect();
    edges.sort_by(|one, other| one.0.total_cmp(&other.0));
    let mut found = vec![(0.0, 0.0); pieces.len()];
    let (mut last, mut busy, mut load, mut usually_busy, mut usual_load) =
        (0.0, 0.0, 0.0, 0.0, 0.0);
    let mut load_integral = 0.0;
    for (at, index, begins) in edges {
        let passed = (at - std::mem::replace(&mut last, at)).max(0.0);
        let next = SpeedAfter::load_after(load, busy, passed);
        load_integral += busy * passed - SpeedAfter::MEMORY * (next - load);
        (load, usual_load) = (next, SpeedAfter::load_after(usual_load, usually_busy, passed));
        let (piece, sign) = (&pieces[index], if begins { 1.0 } else { -1.0 });
        busy += sign * piece.busy;
        usually_busy += sign * piece.usually_busy;
        if begins {
            found[index] = (load_integral, usual_load);
        } else {
            let average = (load_integral - found[index].0) / (piece.end - piece.start).max(1e-9);
            found[index].0 = average.clamp(0.0, 1.0);
        }
    }
    found
}

/// The speeds, as multiples of the speed at the measured load. None unless they clearly differ. A
/// speed-up ends at `furthest` times the highest loads.
fn estimate(periods: &[Vec<Sample>], furthest: f64) -> Option<(SpeedAfter, FittedSlope)> {
    // For each period, the sums of the instrument's deviation times the slowness and the load.
    let sums = periods.iter().map(|period| {
        let usual = mean(period.iter().map(|it| it.instrument));
        let sum = |of: fn(&Sample) -> f64| {
            period.iter().map(|it| (it.instrument - usual) * of(it)).sum::<f64>()
        };
        (sum(|it| it.slowness), sum(|it| it.load))
    });
    let sums: Vec<_> = sums.collect();
    let link: f64 = sums.iter().map(|it| it.1).sum();
    let slope = sums.iter().map(|it| it.0).sum::<f64>() / link;
    // The pieces of one period are not independent, but the periods are.
    let error = sums.iter().map(|(y, x)| (y - slope * x).powi(2)).sum::<f64>().sqrt() / link;
    let mut loads: Vec<_> = periods.iter().flatten().map(|it| it.load).collect();
    let measured = mean(loads.iter().copied());
    let furthest = if slope < 0.0 { furthest } else { FURTHEST };
    let busy_at = (furthest * quantile(&mut loads, 0.99)).min(1.0);
    let freedom = periods.len().saturating_sub(1) as u32;
    let is_clear = periods.len() >= FEWEST_PERIODS
        && link > 0.0
        && error * busy_at < MOST_ERROR
        && slope.abs() * busy_at > LEAST_CHANGE
        && slope.abs() > student(SURE, freedom) * error;
    // Around the measured load, the speed rises by the share by which the time falls.
    let [idle, busy] = [0.0, busy_at].map(|load| 1.0 - slope * (load - measured));
    let fitted = FittedSlope { last: busy, error: error / slope.abs(), freedom };
    (is_clear && idle.min(busy) > LEAST_SPEED)
        .then_some((SpeedAfter { idle, busy, busy_at }, fitted))
}

#[cfg(test)]
mod tests {
    use agent_api::Random;

    use super::*;

    #[test]
    fn a_piece_on_an_idle_machine_meets_the_load_that_it_makes() {
        // The load is 1 - exp(-t) after t time constants, so its mean over the first is 1 / e.
        let piece = |start: f64| {
            let (start, end) = (start * SpeedAfter::MEMORY, (start + 1.0) * SpeedAfter::MEMORY);
            Piece { start, end, busy: 1.0, usually_busy: 0.5, slowness: None }
        };
        let (found, e) = (loads(&[piece(0.0), piece(2.0)]), std::f64::consts::E);
        assert!((found[0].0 - 1.0 / e).abs() < 1e-9 && found[0].1 == 0.0, "{found:?}");
        assert!((found[1].1 - 0.5 * (1.0 - 1.0 / e) / e).abs() < 1e-9, "{found:?}");
    }

    /// One core serves 100 pieces of 2 ms a second. Its speed swings by 25% four times a second,
    /// and its times change by `slope` from idle to busy. Returns the slope that is found.
    fn fitted(slope: f64) -> Option<f64> {
        let (mut random, mut pieces) = (Random::new(3), vec![]);
        let (mut came, mut free, mut load) = (0.0, 0.0, 0.0);
        for _ in 0..60_000 {
            came -= 0.01 * (1.0 - random.fraction()).ln();
            let start = f64::max(came, free);
            load = SpeedAfter::load_after(load, 0.0, start - free);
            let is_slow = platform::mix((start * 4.0) as u64, 9).is_multiple_of(2);
            let slowness = (1.0 + slope * (load - 0.2)) * if is_slow { 1.25 } else { 0.75 };
            free = start + 2e-3 * slowness;
            load = SpeedAfter::load_after(load, 1.0, free - start);
            pieces.push(Piece {
                start,
                end: free,
                busy: 1.0,
                usually_busy: slowness.recip(),
                slowness: Some(slowness),
            });
        }
        let (speeds, _) = estimate(&periods(&pieces, &loads(&pieces), 0.0), FURTHEST)?;
        Some((speeds.idle - speeds.busy) / speeds.busy_at)
    }

    #[test]
    fn the_slope_is_recovered_beside_a_drift() {
        let found = fitted(-0.4).unwrap();
        assert!((found + 0.4).abs() < 0.08, "{found}");
    }

    #[test]
    fn a_drift_alone_is_not_taken_for_a_slope() {
        assert_eq!(fitted(0.0), None);
    }

    /// Sixteen periods with 100 loads, `step` apart from 0. They have the two `slopes` in turn.
    fn of_lines(step: f64, slopes: [f64; 2], furthest: f64) -> Option<(SpeedAfter, FittedSlope)> {
        let period = |number: usize| -> Vec<Sample> {
            let sample = |index: u32| {
                let load = f64::from(index) * step;
                let slowness = 1.0 + slopes[number % 2] * (load - 49.5 * step);
                Sample { slowness, load, instrument: load }
            };
            (0..100).map(sample).collect()
        };
        estimate(&(0..16).map(period).collect::<Vec<_>>(), furthest)
    }

    /// The line itself would make the busy machine eleven times as fast.
    #[test]
    fn a_slope_of_an_almost_idle_machine_is_not_carried_to_a_busy_one() {
        let busy = of_lines(1e-4, [-10.0; 2], FURTHEST).unwrap().0.at(1.0);
        assert!((busy - 1.0 - 10.0 * (3.0 * 0.0099 - 0.00495)).abs() < 1e-6, "{busy}");
    }

    /// The standard errors are 0.1 and 0.25, and so both slopes are surely negative.
    #[test]
    fn a_slope_whose_size_is_unsure_is_left_out() {
        let (_, slope) = of_lines(5e-3, [-0.8, -1.6], FURTHEST).unwrap();
        assert!((slope.error - 0.1 / 1.2).abs() < 1e-9 && slope.freedom == 15, "{slope:?}");
        assert!(of_lines(5e-3, [-0.2, -2.2], FURTHEST).is_none());
    }

    /// The loads go from 0 to 0.495, around 0.2475.
    #[test]
    fn beyond_the_measured_loads_work_gets_no_faster_but_may_get_slower() {
        let speed = |slope: f64, load: f64| {
            of_lines(5e-3, [slope; 2], FURTHEST_FOR_FASTER_WORK).unwrap().0.at(load)
        };
        for (slope, load, believed) in [(-0.4, 0.4, 0.4), (-0.4, 1.0, 0.495), (0.4, 1.0, 1.0)] {
            let expected = 1.0 - slope * (believed - 0.2475);
            assert!((speed(slope, load) - expected).abs() < 1e-9, "{slope} at {load}");
        }
    }
}
