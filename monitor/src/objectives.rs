//! Judges a run by its objectives.
//!
//! A launch that is still away at the end, and has been for longer than an objective's limit,
//! counts against it with its age. Otherwise a system that answers a few and then stalls would pass.

use scenario::{Metric, Objective};

use crate::tally::{Excess, Launches, Tally, per};
use crate::{Flow, Judgement, Statistics, Summary};

/// A figure, its interval, and the end of its window.
type Found = (f64, Option<[f64; 2]>, Option<f64>);

/// The objective has this index. The summary has all but its objectives.
pub(crate) fn judge(
    index: usize,
    objective: &Objective,
    summary: &Summary,
    tally: &Tally,
) -> Judgement {
    let (launches, flow) = match objective.workload {
        Some(index) => (&tally.launches[index], &summary.workloads[index]),
        None => (tally.total(), &summary.total),
    };
    let found = match objective.metric {
        Metric::Max => maximum(launches, summary.confidence).map(|max| (max, None, None)),
        Metric::Utilization => utilization(objective, summary),
        _ if objective.every_window => in_windows(index, objective, launches, flow),
        _ => {
            let excess = launches.excesses.get(index).copied().unwrap_or_default();
            let percentile = |percent| launches.round_trip.percentile(percent);
            let found = Returned {
                round_trip: &flow.round_trip_s,
                failed: launches.failed_since,
                excess,
                percentile,
            };
            found.figure(objective).map(|(value, ci)| (value, ci, None))
        }
    };
    Judgement {
        // What is a hair above by rounding is not above.
        met: found.is_some_and(|(value, ..)| value <= objective.at_most * (1.0 + 1e-14)),
        value: found.map(|(value, ..)| value),
        ci: found.and_then(|(_, ci, _)| ci),
        metric: objective.metric.to_string(),
        workload: objective.workload.and_then(|at| summary.workloads.keys().nth(at).cloned()),
        at_most: objective.at_most,
        window_end_s: found.and_then(|(.., end)| end),
    }
}

/// The launches of a run, or of a window.
struct Returned<'a, P> {
    round_trip: &'a Statistics,
    failed: u64,
    excess: Excess,
    percentile: P,
}

impl<P: Fn(f64) -> Option<f64>> Returned<'_, P> {
    /// A mean, a percentile or a share of failures.
    fn figure(&self, objective: &Objective) -> Option<(f64, Option<[f64; 2]>)> {
        let (Excess { late, away, away_s }, home) = (self.excess, self.round_trip.count as f64);
        let all = home + away as f64;
        match objective.metric {
            Metric::Failed => Some((per(self.failed as f64, self.failed as f64 + home)?, None)),
            Metric::Percentile(percent) => {
                let rank = (all * percent / 100.0 * (1.0 - 1e-14)).ceil();
                let value = if rank > home {
                    per(away_s, away as f64)?
                } else {
                    (self.percentile)(100.0 * rank / home)?
                };
                // The histogram rounds, but which side of the limit it is on has been counted.
                let is_met = rank <= home - late as f64;
                Some((
                    if is_met {
                        value.min(objective.at_most)
                    } else {
                        value.max(objective.at_most + 1e-9)
                    },
                    None,
                ))
            }
            _ if away == 0 => Some((self.round_trip.mean?, self.round_trip.ci)),
            _ => {
                let mean = (self.round_trip.mean.unwrap_or(0.0) * home + away_s) / all;
                let shift = mean - self.round_trip.mean.unwrap_or(0.0);
                Some((mean, self.round_trip.ci.map(|ends| ends.map(|end| end + shift))))
            }
        }
    }
}

/// The least that a `confidence` share of the replications stay within.
fn maximum(launches: &Launches, confidence: f64) -> Option<f64> {
    let mut maxima: Vec<_> = launches.maxima.iter().flatten().collect();
    maxima.sort_unstable();
    let rank = (maxima.len() as f64 * confidence - 1e-9).ceil() as usize;
    maxima.get(rank.checked_sub(1)?).map(|max| max.seconds())
}

fn utilization(objective: &Objective, summary: &Summary) -> Option<Found> {
    let servers = summary.servers.get_range(objective.servers.clone())?.values();
    if objective.every_window {
        let windows = servers.flat_map(|server| &server.windows);
        return worst(
            windows.filter_map(|window| Some((window.utilization?, None, Some(window.end_s)))),
        );
    }
    worst(servers.filter_map(|server| Some((server.utilization?, None, None))))
}

/// A window in which nothing came home has no figure. Launches that are away count in the last.
fn in_windows(
    index: usize,
    objective: &Objective,
    launches: &Launches,
    flow: &Flow,
) -> Option<Found> {
    worst(launches.windows.iter().zip(&flow.windows).filter_map(|(returns, window)| {
        let excess = returns.excesses.get(index).copied().unwrap_or_default();
        let percentile = |percent| returns.round_trip.percentile(percent);
        let (value, ci) = Returned {
            round_trip: &window.round_trip_s,
            failed: window.failed,
            excess,
            percentile,
        }
        .figure(objective)?;
        Some((value, ci, Some(window.end_s)))
    }))
}

fn worst(all: impl Iterator<Item = Found>) -> Option<Found> {
    all.reduce(|worst, next| if next.0 > worst.0 { next } else { worst })
}

/// Whether a failure goes against the run, and not only against an objective on failures.
pub(crate) fn has_failed(objectives: &[Objective], tally: &Tally, workloads: usize) -> bool {
    let judged =
        |workload| objectives.iter().any(|o| o.metric == Metric::Failed && o.workload == workload);
    let failed = |index: usize| tally.launches[index].failed > 0 && !judged(Some(index));
    tally.broken.is_some() || (!judged(None) && (tally.unhandled || (0..workloads).any(failed)))
}
