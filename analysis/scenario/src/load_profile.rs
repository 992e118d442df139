//! How a scenario's load changes with time, which decides what a run of it can show.

use std::time::Duration;

use crate::{Arrivals, Capacity, Fault, FaultKind, RateSchedule, Recurrence, Shifts, Workload};

/// A `count` above this is a bound on the run, and no end of the load.
const LARGE_COUNT: u64 = 100_000_000;
/// Steps with this share of a peak's rate belong to it.
const NEAR_PEAK: f64 = 0.9;
/// Windows are not made short for a workload with fewer launches than this, or with less than this
/// share of the others' rate, since chance would then decide which is busiest.
const LEAST_LAUNCHES: f64 = 30.0;
const LEAST_SHARE: f64 = 0.25;
/// For the same reason, a window has this many launches, unless that leaves a run few windows.
const LAUNCHES_IN_A_WINDOW: f64 = 500.0;
const FEW_WINDOWS: f64 = 100.0;
/// A run has this many windows at least if a server crashes, so that it is not idle on average.
const WINDOWS_WITH_A_CRASH: u64 = 10;

impl Arrivals {
    /// The launches that open arrivals make for each unit of their `rate`, from all sources.
    pub fn launches_per_arrival(&self) -> f64 {
        match self {
            Arrivals::Open { sources, batch, .. } => *sources as f64 * batch.mean(),
            _ => 1.0,
        }
    }

    /// The variance of the number of open launches in a long time, over its mean. Poisson's is 1.
    pub fn dispersion(&self) -> Option<f64> {
        let Arrivals::Open { gap, batch, .. } = self else { return None };
        Some(batch.mean() * gap.cov().powi(2) + batch.variance() / batch.mean())
    }
}

impl Workload {
    /// The rate of its launches, if the arrivals are open and the rate never changes.
    pub fn constant_rate(&self) -> Option<f64> {
        self.lasting_rate().filter(|_| self.rate_schedule().is_none())
    }

    /// The rate of its launches in the schedule's last step, if that step goes on for ever.
    pub fn lasting_rate(&self) -> Option<f64> {
        let Arrivals::Open { rate, .. } = &self.arrivals else { return None };
        let last = rate.steps().last().filter(|last| last.rate > 0.0 && rate.period().is_none())?;
        Some(last.rate * self.arrivals.launches_per_arrival())
    }

    /// The highest rate of its launches, if the arrivals are open.
    pub fn highest_rate(&self) -> Option<f64> {
        let Arrivals::Open { rate, .. } = &self.arrivals else { return None };
        Some(rate.highest() * self.arrivals.launches_per_arrival())
    }

    /// The second at which a peak begins that a run until `end` misses. A peak does not count if the
    /// run has covered one that is as long.
    pub fn peak_after(&self, end: f64) -> Option<f64> {
        let (start, ran) = (self.start.as_secs_f64(), end - self.start.as_secs_f64());
        let peak = match (&self.arrivals, self.rate_schedule()) {
            _ if self.count == Some(0) => None,
            _ if start > 0.0 && ran <= 0.0 => Some(0.0),
            (Arrivals::Recorded(trace), _) => trace.recording().ok()?.peak_after(ran),
            (_, Some(schedule)) => {
                let peaks = schedule.peaks(NEAR_PEAK);
                // If a peak goes on for ever, covering its beginning is enough.
                let is_covered = |&&(from, to): &&(f64, f64)| {
                    from < ran && (to.is_infinite() || ran - from >= NEAR_PEAK * (to - from))
                };
                let longest =
                    peaks.iter().filter(is_covered).map(|(from, to)| to - from).fold(0.0, f64::max);
                let missed = peaks.iter().find(|(from, to)| to - from > longest);
                missed.map(|&(from, _)| from).or(schedule.top_of_ramp().filter(|&top| top > ran))
            }
            _ => None,
        };
        peak.map(|peak| start + peak)
    }

    pub fn rate_schedule(&self) -> Option<&RateSchedule> {
        let Arrivals::Open { rate, .. } = &self.arrivals else { return None };
        Some(rate).filter(|rate| !rate.is_constant())
    }

    /// The second at which its launches are expected to end, if that is known.
    pub(crate) fn end(&self) -> Option<f64> {
        let own = match &self.arrivals {
            Arrivals::Open { rate, .. } => {
                let each = self.arrivals.launches_per_arrival();
                let counted = self.count.and_then(|count| rate.time_of(count as f64 / each));
                counted.or(rate.ends().then(|| rate.length()))
            }
            Arrivals::Recorded(trace) => trace.recording().ok().map(|it| it.summary.length_s),
            Arrivals::Closed { .. } | Arrivals::Scheduled(_) => None,
        };
        let ends =
            [own.map(|own| own + self.start.as_secs_f64()), self.stop.map(|it| it.as_secs_f64())];
        ends.into_iter().flatten().reduce(f64::min)
    }

    /// One launch at the start sets things up, and is no load.
    fn is_set_up(&self) -> bool {
        self.count == Some(1) && self.start.is_zero()
    }

    /// Whether the workload is active for only a part of a long run.
    fn is_temporary(&self) -> bool {
        let has_own_end =
            self.stop.is_some() || self.rate_schedule().is_some_and(RateSchedule::ends);
        !self.is_set_up() && (has_own_end || self.count.is_some_and(|count| count <= LARGE_COUNT))
    }

    /// The start and the end of each of the workload's peaks, in seconds. A run ends at `horizon`.
    fn peaks(&self, horizon: f64) -> Vec<(f64, f64)> {
        let (start, end) = (self.start.as_secs_f64(), self.end().unwrap_or(horizon).min(horizon));
        let mut peaks = match (&self.arrivals, self.rate_schedule()) {
            (_, Some(schedule)) => schedule.peaks(NEAR_PEAK),
            (Arrivals::Recorded(trace), _) => {
                vec![(0.0, trace.recording().map_or(0.0, |it| it.window_s()))]
            }
            _ => vec![(0.0, f64::INFINITY)],
        };
        peaks.iter_mut().for_each(|peak| *peak = (start + peak.0, end.min(start + peak.1)));
        peaks.retain(|(from, to)| from < to && to.is_finite());
        peaks
    }
}

pub(crate) struct LoadProfile<'a> {
    workloads: Vec<&'a Workload>,
    faults: &'a [Fault],
    capacities: &'a [Capacity],
}

impl<'a> LoadProfile<'a> {
    pub fn of(
        workloads: &'a [Workload],
        faults: &'a [Fault],
        capacities: &'a [Capacity],
    ) -> LoadProfile<'a> {
        LoadProfile {
            workloads: workloads.iter().filter(|workload| workload.count != Some(0)).collect(),
            faults,
            capacities,
        }
    }

    fn shifts(&self) -> impl Iterator<Item = &Shifts> {
        self.capacities.iter().filter_map(Capacity::shifts)
    }

    fn has_crash(&self) -> bool {
        self.faults.iter().any(|fault| matches!(fault.kind, FaultKind::Crash { .. }))
    }

    pub fn ends(&self) -> bool {
        self.workloads.iter().all(|workload| workload.ends())
    }

    pub fn has_trace(&self) -> bool {
        self.workloads.iter().any(|workload| matches!(workload.arrivals, Arrivals::Recorded(_)))
    }

    /// Describes what happens only once, so that there is no steady state. A load that only rises
    /// has one, and so has what is left after a fault that begins at a known time and never ends.
    pub fn one_off(&self) -> Option<String> {
        let mut loads = self.workloads.iter().filter(|workload| !workload.is_set_up());
        let first = loads.clone().next();
        let is_uneven = loads.any(|workload| {
            !workload.is_temporary()
                || first.is_some_and(|it| (it.start, it.stop) != (workload.start, workload.stop))
        });
        let load = self.workloads.iter().find_map(|workload| {
            let name = &workload.name;
            if matches!(workload.arrivals, Arrivals::Recorded(_)) {
                Some(format!("the trace of {name:?}"))
            } else if workload.rate_schedule().is_some_and(RateSchedule::has_temporary_peak) {
                Some(format!("the peak of {name:?}, which does not `repeat`,"))
            } else {
                (is_uneven && workload.is_temporary())
                    .then(|| format!("the workload {name:?}, which ends while others go on,"))
            }
        });
        let mut capacities = self.capacities.iter();
        let short = capacities.find(|it| it.shifts().is_some_and(Shifts::have_one_off_shortage));
        let load = load.or(short
            .map(|it| format!("the shift schedule of {:?}, which does not `repeat`,", it.name)));
        let fault = |Fault { name, lasts, recurrence, .. }: &Fault| match (recurrence, lasts) {
            (Recurrence::Once, Some(_)) => {
                Some(format!("the fault {name:?}, which has no `every` or `between`,"))
            }
            (Recurrence::Between(_), None) => {
                Some(format!("the fault {name:?}, which has `between` but never ends,"))
            }
            _ => None,
        };
        load.or_else(|| self.faults.iter().find_map(fault))
    }

    /// The time after which all schedules repeat together, if any repeats.
    pub fn cycle(&self) -> Option<Duration> {
        let shifts = self.shifts().filter_map(|shifts| Some(shifts.repeat?.as_secs_f64()));
        let rates = self.workloads.iter().filter_map(|it| it.rate_schedule()?.period());
        let mut periods = rates.chain(shifts).map(nanoseconds);
        let first = periods.next()?;
        let cycle = periods.try_fold(first, |all, one| (all / gcd(all, one)).checked_mul(one));
        Some(Duration::from_nanos(cycle.unwrap_or(first)))
    }

    /// Whether the load changes between the first launch and the end of a run.
    pub fn changes(&self, duration: Option<Duration>) -> bool {
        let horizon = duration.map_or(f64::INFINITY, |duration| duration.as_secs_f64());
        let span =
            |workload: &Workload| (workload.start, workload.end().unwrap_or(horizon).min(horizon));
        let ends_early = |workload: &Workload| {
            duration.is_some()
                && workload.end().map_or(workload.is_temporary(), |end| end < horizon)
        };
        self.has_trace()
            || self.has_crash()
            || self.shifts().next().is_some()
            || self.workloads.iter().any(|workload| {
                workload.rate_schedule().is_some()
                    || ends_early(workload)
                    || span(workload) != span(self.workloads[0])
            })
    }

    /// A length for windows, so that each peak holds a whole one. There are at most `most` of them
    /// in the cycle, or else in the run, which without a trace they divide.
    pub fn window(
        &self,
        duration: Option<Duration>,
        cycle: Option<Duration>,
        most: usize,
    ) -> Option<Duration> {
        let (whole, most) = (cycle.or(duration), most.max(1));
        let horizon = duration.map_or(f64::INFINITY, |duration| duration.as_secs_f64());
        let all: f64 = self.workloads.iter().filter_map(|workload| workload.highest_rate()).sum();
        let loads = self.workloads.iter().filter(|workload| {
            workload.count.is_none_or(|count| count as f64 >= LEAST_LAUNCHES)
                && workload.highest_rate().is_none_or(|own| own >= LEAST_SHARE * (all - own))
        });
        let mut peaks: Vec<_> = loads.flat_map(|workload| workload.peaks(horizon)).collect();
        peaks.extend(self.shifts().flat_map(|shifts| shifts.spans(horizon)));
        let shortest = nanoseconds(peaks.iter().map(|(from, to)| to - from).reduce(f64::min)?);
        let ends = peaks.iter().flat_map(|&(from, to)| [from, to]).map(nanoseconds);
        let aligned = ends.chain(whole.map(|whole| whole.as_nanos() as u64)).fold(0, gcd);
        let window = match aligned {
            _ if self.has_trace() => shortest,
            aligned if aligned >= shortest / 4 => aligned,
            _ => shortest / 2,
        };
        let last_end =
            self.workloads.iter().filter_map(|workload| workload.end()).fold(0.0, f64::max);
        let length = whole.map_or(last_end, |whole| whole.as_secs_f64());
        let least = (LAUNCHES_IN_A_WINDOW / all).min(length / FEW_WINDOWS);
        let mut window = if self.has_trace() || cycle.is_some() {
            window
        } else {
            window.max(nanoseconds(least))
        };
        if self.has_crash() && cycle.is_none() {
            window = window.min(nanoseconds(length) / WINDOWS_WITH_A_CRASH);
        }
        Some(Duration::from_nanos(match whole.map(|whole| whole.as_nanos() as u64) {
            Some(whole) if self.has_trace() => window.max(whole.div_ceil(most as u64)).max(1),
            Some(whole) => {
                whole.div_ceil(whole.div_ceil(window.max(1)).clamp(1, most as u64)).max(1)
            }
            // A run goes on for a while after its last launch.
            None => window.max(2 * nanoseconds(last_end) / most as u64).max(1),
        }))
    }
}

fn nanoseconds(seconds: f64) -> u64 {
    (seconds.min(4e9) * 1e9).round() as u64
}

/// The greatest common divisor.
fn gcd(one: u64, other: u64) -> u64 {
    if other == 0 { one } else { gcd(other, one % other) }
}
