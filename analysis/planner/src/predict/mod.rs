//! Prediction intervals: where the figures of a live run will fall.
//!
//! The scenario is simulated again in each of several `draws` of its calibrated values, each on a
//! seed of its own and as long as a live run. If the model is right, the live run is one more such
//! draw. So of n draws, the kth lowest and highest enclose it with the chance 1 − 2k / (n + 1).

pub(crate) mod draws;

use std::ops::Range;
use std::sync::OnceLock;
use std::time::Duration;

use indexmap::IndexMap;
use monitor::text::count;
use monitor::{
    FlowPrediction, Interval, MetricUnit, ObjectiveResult, Prediction, Summary, TimePrediction,
    Verdict, WorkloadSummary,
};
use scenario::{Analysis, Error, Method, Scenario};

use crate::runner::{Simulator, in_parallel};
use draws::{Draws, fitted, fitted_work, uncertainty_of};

/// At 90% confidence, the second lowest and the second highest of these are the ends.
const USUAL_DRAWS: usize = 39;
/// The most draws that a high confidence gets, unless the scenario asks for more.
const MOST_USUAL_DRAWS: usize = 199;
/// A draw's steady state ends after this multiple of the time that the calibrated values needed.
/// One near 100% load would otherwise take without bound.
const LONGEST_STEADY_STATE: f64 = 2.0;
const MOST_NAMED: usize = 8;

/// How many draws the scenario asks for. Zero turns prediction intervals off.
pub fn draw_count(analysis: &Analysis) -> usize {
    let needed = needed_draws(analysis.confidence).clamp(USUAL_DRAWS, MOST_USUAL_DRAWS);
    analysis.draws.map_or(needed, |stated| stated as usize)
}

/// The fewest draws whose lowest and highest reach the confidence.
fn needed_draws(confidence: f64) -> usize {
    (2.0 / (1.0 - confidence) - 1.0 - 1e-6).ceil() as usize
}

/// Which of `count` values, counted from 1 at either end, bounds the interval.
fn rank(count: usize, confidence: f64) -> usize {
    (((count + 1) as f64 * (1.0 - confidence) / 2.0 + 1e-6) as usize).max(1)
}

/// Whether a simulation of this scenario gets prediction intervals.
pub fn has_prediction(scenario: &Scenario) -> bool {
    uncertainty_of(scenario).is_some() && draw_count(&scenario.analysis) > 0
}

/// The prediction for a scenario whose calibrated values gave `summary`. None if the scenario
/// [has none](has_prediction), or the user interrupts.
pub fn predict(
    simulator: &dyn Simulator,
    scenario: &Scenario,
    summary: &Summary,
    jobs: usize,
) -> Result<Option<Prediction>, Error> {
    let Some(mut predictor) = Predictor::new(scenario, summary.seed, summary.elapsed_s) else {
        return Ok(None);
    };
    predictor.run(simulator, usize::MAX, jobs)?;
    Ok((!simulator.is_interrupted()).then(|| predictor.prediction()))
}

/// Makes the draws of one scenario, all at once or a few at a time.
pub(crate) struct Predictor<'a> {
    draws: Draws<'a>,
    elapsed_s: f64,
    pub outcomes: Vec<DrawOutcome>,
}

/// What is kept of a draw's summary.
pub(crate) struct DrawOutcome {
    pub is_overloaded: bool,
    pub launches: u64,
    /// The throughput, mean, p50, p80, p95 and p99: of all launches, and then of each workload.
    flows: Vec<[Option<f64>; 6]>,
    objectives: Vec<Option<Drawn>>,
}

/// A figure of one draw.
#[derive(Clone, Copy)]
struct Drawn {
    value: f64,
    /// The value tells only how long the run was, or leaves out launches that never ended.
    is_unbounded: bool,
}

impl DrawOutcome {
    /// A load that `is_burst` is meant to end, and may leave a queue until then.
    fn of(summary: &Summary, is_burst: bool) -> DrawOutcome {
        let is_overloaded = summary.verdict == Verdict::Unstable
            || !is_burst && summary.is_queue_growing && summary.offered_load >= Some(1.0);
        let flow = |flow: &WorkloadSummary| {
            let trip = &flow.round_trip_s;
            [flow.throughput_per_s, trip.mean, trip.p50, trip.p80, trip.p95, trip.p99]
        };
        let objective = |it: &ObjectiveResult| {
            let is_unbounded = is_overloaded && it.unit() == MetricUnit::Seconds
                || it.is_lower_bound && it.metric != "round_trip.mean";
            Some(Drawn { value: it.value?, is_unbounded })
        };
        DrawOutcome {
            is_overloaded,
            launches: summary.total.launched,
            flows: [&summary.total]
                .into_iter()
                .chain(summary.workloads.values())
                .map(flow)
                .collect(),
            objectives: summary.objectives.values().map(objective).collect(),
        }
    }

    /// The value of the objective with this index, which may be infinite.
    pub fn objective(&self, index: usize) -> Option<f64> {
        self.objectives.get(index).copied().flatten().map(Drawn::upper)
    }
}

impl Drawn {
    fn upper(self) -> f64 {
        if self.is_unbounded { f64::INFINITY } else { self.value }
    }
}

impl<'a> Predictor<'a> {
    /// `elapsed_s` is the length of a run with the calibrated values.
    pub fn new(scenario: &'a Scenario, seed: u64, elapsed_s: f64) -> Option<Predictor<'a>> {
        let draws = || Draws::new(scenario, draw_count(&scenario.analysis), seed);
        has_prediction(scenario).then(|| Predictor { draws: draws(), elapsed_s, outcomes: vec![] })
    }

    pub fn is_complete(&self) -> bool {
        self.outcomes.len() == self.draws.count
    }

    /// How many draws must lie beyond a limit for the interval to reach beyond it.
    pub fn rank(&self) -> usize {
        rank(self.draws.count, self.draws.scenario.analysis.confidence)
    }

    /// Makes up to `more` of the draws that are left. It makes none if the user interrupts.
    pub fn run(
        &mut self,
        simulator: &dyn Simulator,
        more: usize,
        jobs: usize,
    ) -> Result<(), Error> {
        let done = self.outcomes.len();
        let range = done..done.saturating_add(more).min(self.draws.count);
        let is_burst = self.draws.scenario.has_burst();
        let outcomes = each_draw(simulator, range, jobs, |draw| {
            let summary = simulator.simulate(self.as_live(draw), self.draws.seed(draw), None)?;
            Ok(DrawOutcome::of(&summary, is_burst))
        });
        self.outcomes.extend(outcomes?.into_iter().flatten());
        Ok(())
    }

    /// A draw's scenario, with the length of a live run.
    fn as_live(&self, draw: usize) -> Scenario {
        let mut scenario = self.draws.model(draw);
        let analysis = &mut scenario.analysis;
        analysis.replications.get_or_insert(1);
        if analysis.method == Method::SteadyState
            && let Ok(longest) = Duration::try_from_secs_f64(LONGEST_STEADY_STATE * self.elapsed_s)
            && !longest.is_zero()
        {
            let start = scenario.workloads.iter().map(|it| it.start).min().unwrap_or_default();
            let longest = longest.saturating_add(start);
            analysis.duration = Some(analysis.duration.map_or(longest, |own| own.min(longest)));
        }
        scenario
    }

    pub fn prediction(&self) -> Prediction {
        let scenario = self.draws.scenario;
        let flow = |index: usize| {
            let [throughput_per_s, mean, p50, p80, p95, p99] = std::array::from_fn(|figure| {
                self.interval(|it| {
                    let is_unbounded = figure > 0 && it.is_overloaded;
                    Some(Drawn { value: it.flows.get(index)?[figure]?, is_unbounded })
                })
            });
            let round_trip_s = TimePrediction { mean, p50, p80, p95, p99 };
            FlowPrediction { throughput_per_s, round_trip_s }
        };
        let objective = |index: usize| self.interval(|it| *it.objectives.get(index)?);
        let (workloads, objectives) = (scenario.workloads.iter(), scenario.objectives.iter());
        let objectives: IndexMap<_, _> =
            objectives.zip(0..).map(|(it, index)| (it.name.clone(), objective(index))).collect();
        let overloaded = self.outcomes.iter().filter(|it| it.is_overloaded).count();
        Prediction {
            draws: self.outcomes.len(),
            overloaded,
            calibration_runs: uncertainty_of(scenario).map_or(0, |it| it.runs),
            total: flow(0),
            workloads: workloads.zip(1..).map(|(it, at)| (it.name.clone(), flow(at))).collect(),
            objectives,
            notes: [self.notes(overloaded), calibration_notes(scenario)].concat(),
        }
    }

    fn interval(&self, figure: impl Fn(&DrawOutcome) -> Option<Drawn>) -> Option<Interval> {
        let all: Vec<_> = self.outcomes.iter().filter_map(figure).collect();
        let rank = rank(all.len(), self.draws.scenario.analysis.confidence);
        let sorted = |end: fn(Drawn) -> f64| {
            let mut values: Vec<_> = all.iter().copied().map(end).collect();
            values.sort_unstable_by(f64::total_cmp);
            values
        };
        let low = *sorted(|it| it.value).get(rank - 1)?;
        let high = sorted(Drawn::upper)[all.len() - rank];
        Some(Interval(low, high.is_finite().then_some(high)))
    }

    fn notes(&self, overloaded: usize) -> Vec<String> {
        let (draws, confidence) = (self.draws.count, self.draws.scenario.analysis.confidence);
        let mut notes = vec![];
        if overloaded >= self.rank() {
            notes.push(format!(
                "The round trip has no upper bound: in {overloaded} of {draws} draws from the \
                 calibration's uncertainty, the system cannot keep up with its load."
            ));
        }
        if draws < needed_draws(confidence) {
            notes.push(format!(
                "With {draws} draws the intervals reach only {:.1}% confidence; set \
                 `analysis.draws` to {}.",
                100.0 * (1.0 - 2.0 / (draws + 1) as f64),
                needed_draws(confidence)
            ));
        }
        notes
    }
}

/// Calls `run` with each index of `range` in parallel. None if the user interrupts.
pub(crate) fn each_draw<T: Send + Sync>(
    simulator: &dyn Simulator,
    range: Range<usize>,
    jobs: usize,
    run: impl Fn(usize) -> Result<T, Error> + Sync,
) -> Result<Option<Vec<T>>, Error> {
    let outcomes: Vec<_> = range.clone().map(|_| OnceLock::new()).collect();
    in_parallel(simulator, outcomes.len(), jobs, |index| {
        outcomes[index].get_or_init(|| run(range.start + index));
    });
    let outcomes: Option<Vec<_>> = outcomes.into_iter().map(OnceLock::into_inner).collect();
    outcomes.filter(|_| !simulator.is_interrupted()).map(Result::from_iter).transpose()
}

/// What the scenario's calibration leaves unknown, as sentences.
pub(crate) fn calibration_notes(scenario: &Scenario) -> Vec<String> {
    let Some(uncertainty) = uncertainty_of(scenario) else { return vec![] };
    let mut notes = vec![];
    match (uncertainty.runs, uncertainty.repeats) {
        (1, _) => notes.push(
            "The model comes from one run, so the machine's drift between runs is unknown and not \
             included; calibrate from five runs."
                .to_owned(),
        ),
        (_, 0) => notes.push(
            "No two runs of the calibration had the same load, so the machine's drift between \
             runs is unknown and not included; repeat one of them."
                .to_owned(),
        ),
        (runs, 1 | 2) => notes.push(format!(
            "The calibration's {runs} runs say little about the machine's drift between runs, \
             which widens the intervals; add more."
        )),
        _ => {}
    }
    let stated = scenario.work.iter().filter(|work| {
        let all = fitted_work(uncertainty, &work.name);
        let mut means = work.models().map(|model| model.mean());
        means.any(|mean| mean.at(1) > 0.0 && fitted(all, mean).is_none())
    });
    let mut names: Vec<_> = stated.map(|work| format!("{:?}", work.name)).collect();
    if names.len() > MOST_NAMED {
        let more = count((names.len() - MOST_NAMED) as u64);
        names.splice(MOST_NAMED.., [format!("{more} more")]);
    }
    if !names.is_empty() {
        let names = names.join(", ");
        notes.push(format!("Times that are stated and not measured count as exact: work {names}."));
    }
    notes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_are_the_order_statistics_that_reach_the_confidence() {
        assert_eq!([0.9, 0.95, 0.99].map(needed_draws), [19, 39, 199]);
        assert_eq!(
            [(39, 0.9), (38, 0.9), (39, 0.95), (199, 0.9)].map(|(n, c)| rank(n, c)),
            [2, 1, 1, 10]
        );
    }
}
