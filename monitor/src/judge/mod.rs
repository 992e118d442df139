//! Decides while a run goes on whether it is overloaded, warm, or precise enough to stop.
//!
//! It looks at checkpoints, which are spaced by launches: about 32 for each doubling of the run.
//! So the same inputs give the same decisions, and the looking costs next to nothing.

mod overload;
mod steady;

use platform::{Reading, Time};
use scenario::{Arrivals, Distribution, Method, Scenario};

use crate::tally::{Key, Tally};
use overload::Overload;
use steady::Steady;

const CHECKPOINTS_IN_A_DOUBLING: u64 = 32;
/// Past this many waiting, and some more for each server, an overloaded run that has an end of its
/// own is cut short all the same.
const MOST_WAITING: f64 = 100_000.0;
const MOST_WAITING_ON_A_SERVER: f64 = 200.0;

pub(crate) struct Judge {
    /// How many launches the next checkpoint waits for.
    pub next: u64,
    /// Each checkpoint reads every station, so a large model has them further apart.
    least_gap: u64,
    overload: Overload,
    steady: Option<Steady>,
    /// Whether the load stays as it is, so that a queue that grows would never stop.
    lasting: bool,
    most_waiting: f64,
}

pub(crate) enum Decision {
    GoOn,
    /// The warm-up is over.
    Measure,
    Precise,
    Unstable,
}

/// What the scenario says about how long its chance effects last.
#[derive(Clone, Copy)]
struct Scales {
    /// The greatest 1 + cov² of any gap or time. A sum of such needs that many more terms to settle.
    burstiness: f64,
    /// In seconds: how long a piece of work that is found under way can be expected to be.
    longest_work: f64,
    longest_schedule: f64,
}

impl Scales {
    fn of(scenario: &Scenario) -> Scales {
        let models = scenario.work.iter().flat_map(|work| work.models());
        let overheads =
            scenario.servers.iter().flat_map(|server| [&server.system, &server.migration]);
        let times = models.flat_map(|model| [&model.time, &model.per_unit]).flatten();
        let times: Vec<_> =
            times.chain(overheads.flatten().map(|overhead| &overhead.time)).collect();
        let open = scenario.workloads.iter().filter_map(|workload| match &workload.arrivals {
            Arrivals::Open { rate, gap, .. } => Some((rate, gap)),
            _ => None,
        });
        let burstiness = |time: &Distribution| 1.0 + time.cov().powi(2);
        let varying = times.iter().copied().chain(open.clone().map(|(_, gap)| gap));
        let slowest = scenario.servers.iter().map(|server| server.speed).fold(1.0, f64::min);
        Scales {
            burstiness: varying.map(burstiness).fold(2.0, f64::max),
            longest_work: times
                .iter()
                .map(|time| time.mean() * burstiness(time) / slowest)
                .fold(0.0, f64::max),
            longest_schedule: open.map(|(rate, _)| rate.length()).fold(0.0, f64::max),
        }
    }
}

impl Judge {
    pub fn new(scenario: &Scenario) -> Judge {
        let (scales, workloads) = (Scales::of(scenario), &scenario.workloads);
        let is_even = |workload: &scenario::Workload| match &workload.arrivals {
            Arrivals::Open { rate, .. } => rate.is_constant(),
            Arrivals::Closed { .. } => true,
            Arrivals::Recorded(_) => false,
        };
        let is_brief = |workload: &scenario::Workload| workload.ends() && workloads.len() > 1;
        let steady = (scenario.analysis.method == Method::SteadyState)
            .then(|| Steady::new(scenario, scales));
        let least_gap = (scenario.servers.len() as u64).max(32);
        Judge {
            next: least_gap,
            least_gap,
            overload: Overload::new(scenario, scales),
            lasting: steady.is_some() || workloads.iter().all(|w| is_even(w) && !is_brief(w)),
            steady,
            most_waiting: MOST_WAITING + MOST_WAITING_ON_A_SERVER * scenario.servers.len() as f64,
        }
    }

    pub fn read(&mut self, server: usize, reading: &Reading) {
        self.overload.read(Key::new(server, &reading.station), reading);
    }

    /// Every station has just been read. `ended` says which workloads have.
    pub fn checkpoint(&mut self, now: Time, tally: &Tally, ended: &[bool]) -> Decision {
        let launched = tally.total().launched;
        self.next = launched + (launched / CHECKPOINTS_IN_A_DOUBLING).max(self.least_gap);
        let waiting = self.overload.checkpoint(now, launched);
        if self.is_unstable() && (self.steady.is_some() || waiting > self.most_waiting) {
            return Decision::Unstable;
        }
        self.steady.as_mut().map_or(Decision::GoOn, |steady| steady.checkpoint(now, tally, ended))
    }

    /// The station whose queue kept growing up to the last checkpoint.
    pub fn overloaded(&self) -> Option<&Key> {
        self.overload.found.as_ref()
    }

    pub fn is_unstable(&self) -> bool {
        self.lasting && self.overloaded().is_some()
    }

    /// What is missing, if a steady state was wanted and a limit ended the run.
    pub fn shortfall(&self, now: Time, tally: &Tally, ended: &[bool]) -> Option<String> {
        self.steady.as_ref()?.shortfall(now, tally, ended)
    }
}
