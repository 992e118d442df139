//! Fits a machine's `rates`: cores that share a cache, a clock or a physical core slow each other.
//!
//! A piece that is faster beside others has found warm caches. That is left to `speed_after`, or it
//! would count twice.

use scenario::FittedSlope;

use super::cores::{Contention, NEIGHBOURS, computed_on, slowness};
use super::file::{self, ModelFile};
use super::run::MeasuredRun;
use super::times::{mean, quantile};

/// A long piece overlaps more work just by being long, so pieces are compared by how many cores
/// were busy when they began. They are compared only with their neighbours, since a machine that is
/// slow for a while has more busy cores too.
pub(super) fn fit(
    runs: &[MeasuredRun],
    all: &mut [Vec<Contention>],
    machine: u64,
    path: &[&str],
    file: &mut ModelFile,
) {
    // Each piece's processor time over that which is usual for it, its contention, and how many
    // more cores were busy when it began than for its neighbours.
    let mut samples: Vec<(f64, Contention, f64)> = vec![];
    for (run, contention) in runs.iter().zip(&*all) {
        for neighbours in
            slowness(run, contention, machine).iter().flat_map(|it| it.chunks(NEIGHBOURS))
        {
            let met = neighbours.iter().map(|&(index, own)| (own, contention[index]));
            let usual = mean(met.clone().map(|(_, it)| it.at_start));
            samples.extend(met.map(|(own, it)| (own, it, it.at_start - usual)));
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
    let is_clear = link > 1e-3 && slope > 4.0 * error;
    if !is_clear || !(0.02..10.0).contains(&(each * busiest)) {
        return;
    }
    let finding =
        format!("each further busy core changes the time of computing by {:+.0}%", each * 100.0);
    file.found(path, "Cores", &finding, samples.len());
    let rate = |others: u32| (1.0 + each * f64::from(others)).recip();
    file.set(path, "rates", file::list((0..=busiest as u32).map(rate)));
    let freedom = (samples.len() / NEIGHBOURS).max(1) as u32;
    file.slopes.push(FittedSlope { last: rate(busiest as u32), error: error / slope, freedom });
    for (run, contention) in runs.iter().zip(all) {
        for index in computed_on(run, machine) {
            contention[index].slowdown = 1.0 + each * contention[index].others.min(busiest);
        }
    }
}
