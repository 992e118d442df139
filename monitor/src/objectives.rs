//! Judges a run by its objectives.

use scenario::{Metric, Objective};

use crate::tally::{Launches, Tally, per};
use crate::{Flow, Judgement, Summary};

/// A figure, its interval, and the end of its window.
type Found = (f64, Option<[f64; 2]>, Option<f64>);

/// The summary has all but its objectives.
pub(crate) fn judge(objective: &Objective, summary: &Summary, tally: &Tally) -> Judgement {
    let (launches, flow) = match objective.workload {
        Some(index) => (&tally.launches[index], &summary.workloads[index]),
        None => (tally.total(), &summary.total),
    };
    let found = match objective.metric {
        Metric::Max => maximum(launches, summary.confidence).map(|max| (max, None, None)),
        Metric::Utilization => utilization(objective, summary),
        metric if objective.every_window => in_windows(metric, launches, flow),
        Metric::Mean => flow.round_trip_s.mean.map(|mean| (mean, flow.round_trip_s.ci, None)),
        Metric::Percentile(percent) => {
            launches.round_trip.percentile(percent).map(|value| (value, None, None))
        }
        Metric::Failed => {
            share(launches.failed_since, flow.round_trip_s.count).map(|value| (value, None, None))
        }
    };
    Judgement {
        // What is a hair above by rounding is not above.
        met: found.is_some_and(|(value, ..)| value <= objective.at_most * (1.0 + 1e-12)),
        value: found.map(|(value, ..)| value),
        ci: found.and_then(|(_, ci, _)| ci),
        metric: objective.metric.to_string(),
        at_most: objective.at_most,
        window_end_s: found.and_then(|(.., end)| end),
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

/// A window in which nothing came home has no figure.
fn in_windows(metric: Metric, launches: &Launches, flow: &Flow) -> Option<Found> {
    worst(launches.windows.iter().zip(&flow.windows).filter_map(|(returns, window)| {
        let (value, ci) = match metric {
            Metric::Percentile(percent) => (returns.round_trip.percentile(percent)?, None),
            Metric::Failed => (share(window.failed, window.round_trip_s.count)?, None),
            _ => (window.round_trip_s.mean?, window.round_trip_s.ci),
        };
        Some((value, ci, Some(window.end_s)))
    }))
}

fn share(failed: u64, finished: u64) -> Option<f64> {
    per(failed as f64, (failed + finished) as f64)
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
