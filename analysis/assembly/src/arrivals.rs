//! When a workload's launches are due.
//!
//! A stream with constant gaps starts at once. One with random gaps starts in the middle of
//! one, as if it had always been running, so that many of them have their rate from the start.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::Duration;

use platform::{Arrivals, Due, Span, Time, mix};
use scenario::{Batch, Distribution, Error, RateSchedule, TraceLaunch, TracePlayer, Workload};

use crate::homes::{Numbers, UserShare};
use crate::schedules::CalendarArrivals;

/// What fixes a workload's arrivals in one run.
#[derive(Clone, Copy)]
pub(crate) struct Load<'a> {
    pub workload: &'a Workload,
    pub key: u64,
    /// The run starts at `zero` on its server's clock, and lasts `duration`.
    pub zero: Time,
    pub duration: Option<Duration>,
}

impl Load<'_> {
    /// Launches have the keys from 1 up, so this one is no launch's.
    pub fn own_key(self) -> u64 {
        mix(self.key, u64::MAX)
    }

    pub fn start(self) -> Time {
        self.zero + Span::from(self.workload.start)
    }

    /// The arrivals of the whole workload.
    pub fn whole(self) -> Result<Box<dyn Arrivals>, Error> {
        self.with_users(&UserShare::default())
    }

    /// The arrivals of the whole workload, or of a share of its users if it is closed.
    pub fn with_users(self, share: &UserShare) -> Result<Box<dyn Arrivals>, Error> {
        let (Load { workload, zero, .. }, key, start) = (self, self.own_key(), self.start());
        let end = self.duration.map_or(Time::NEVER, |duration| zero + Span::from(duration));
        let stop = workload.stop.map_or(Time::NEVER, |stop| zero + Span::from(stop));
        let count = workload.count.unwrap_or(u64::MAX);
        Ok(match &workload.arrivals {
            scenario::Arrivals::Open { rate, gap, sources, batch } => {
                let mut open = OpenArrivals {
                    rate: rate.clone(),
                    gap: gap.clone(),
                    batch: Some(batch.clone()).filter(|batch| *batch != Batch::SINGLE),
                    key,
                    start,
                    stop,
                    count,
                    launched: 0,
                    rest_of_batch: None,
                    next: [].into(),
                };
                for source in 0..*sources {
                    open.plan(source, 0, 0.0);
                }
                Box::new(ExcludeEnd(open, end))
            }
            scenario::Arrivals::Recorded(trace) => {
                let mut rows = trace.recording()?.play(key);
                Box::new(ExcludeEnd(
                    RecordedArrivals { next: rows.next(), rows, start, stop, count, launched: 0 },
                    end,
                ))
            }
            scenario::Arrivals::Scheduled(scheduled) => {
                Box::new(ExcludeEnd(CalendarArrivals::new(workload, scheduled, zero)?, end))
            }
            scenario::Arrivals::Closed { users, think } => {
                let numbers = share.numbers(*users);
                let mut closed = ClosedArrivals {
                    think: think.clone(),
                    key,
                    stop,
                    count: share.of_count(*users, workload.count),
                    numbers,
                    planned: 0,
                    next: [].into(),
                };
                for joins in share.joining(*users, start).take(closed.count as usize) {
                    closed.plan(
                        joins,
                        if think.is_constant() { |_, _, _| 0.0 } else { Distribution::remainder },
                    );
                }
                Box::new(ExcludeEnd(closed, end))
            }
        })
    }
}

/// Delays a launch that is due exactly at the run's end by 1 ns, so that it falls outside the run
/// while the workload still counts as unfinished.
struct ExcludeEnd<A>(A, Time);

impl<A: Arrivals> Arrivals for ExcludeEnd<A> {
    fn peek(&self) -> Option<Due> {
        self.0.peek().map(|due| Due { at: due.at + Span((due.at == self.1).into()), ..due })
    }

    fn launched(&mut self) -> Option<Arc<[u8]>> {
        self.0.launched()
    }

    fn returned(&mut self, now: Time) -> Option<Due> {
        self.0.returned(now)
    }

    fn resume(&mut self, last: Due, returned: u64, planned: Vec<Due>) {
        self.0.resume(last, returned, planned)
    }

    fn restarted(&mut self, now: Time) {
        self.0.restarted(now)
    }

    fn deadline_starts_at_launch(&self) -> bool {
        self.0.deadline_starts_at_launch()
    }

    fn take_warning(&mut self) -> Option<String> {
        self.0.take_warning()
    }
}

/// Launches come whatever becomes of earlier ones.
struct OpenArrivals {
    rate: RateSchedule,
    gap: Distribution,
    /// None if launches come singly.
    batch: Option<Batch>,
    key: u64,
    start: Time,
    stop: Time,
    count: u64,
    launched: u64,
    /// The launches that the earliest arrival has yet to make, once it has made one.
    rest_of_batch: Option<u64>,
    /// Each source's next due time, its index, its number of arrivals, and the bits of the sum of
    /// its gaps.
    next: BinaryHeap<Reverse<(Time, u64, u64, u64)>>,
}

impl OpenArrivals {
    fn plan(&mut self, source: u64, made: u64, gaps: f64) {
        let gaps = match self.gap.is_constant() {
            true => made as f64,
            false if made == 0 => self.gap.remainder(mix(mix(self.key, source), 0), 0),
            false => gaps + self.gap.sample(mix(mix(self.key, source), made), made),
        };
        let due = self.rate.time_of(gaps).map(|seconds| self.start + Span::from_seconds(seconds));
        if let Some(due) = due.filter(|&due| due < self.stop) {
            self.next.push(Reverse((due, source, made, gaps.to_bits())));
        }
    }
}

impl Arrivals for OpenArrivals {
    fn peek(&self) -> Option<Due> {
        let Reverse((at, ..)) = *self.next.peek()?;
        (self.launched < self.count).then_some(Due { at, number: self.launched + 1 })
    }

    fn launched(&mut self) -> Option<Arc<[u8]>> {
        let Reverse((_, source, made, gaps)) = *self.next.peek()?;
        self.launched += 1;
        if let Some(batch) = &self.batch {
            let size = || batch.sample(mix(mix(!self.key, source), made));
            self.rest_of_batch =
                Some(self.rest_of_batch.unwrap_or_else(size) - 1).filter(|&rest| rest > 0);
            if self.rest_of_batch.is_some() {
                return None;
            }
        }
        self.next.pop();
        self.plan(source, made + 1, f64::from_bits(gaps));
        None
    }

    fn returned(&mut self, _: Time) -> Option<Due> {
        None
    }
}

/// Each user waits for a result, thinks, and launches again.
struct ClosedArrivals {
    think: Distribution,
    key: u64,
    stop: Time,
    count: u64,
    numbers: Numbers,
    planned: u64,
    next: BinaryHeap<Reverse<Due>>,
}

const KEPT_PLANS: usize = 1024;

impl ClosedArrivals {
    fn plan(&mut self, now: Time, think: fn(&Distribution, u64, u64) -> f64) -> Option<Due> {
        if self.planned == self.count {
            return None;
        }
        let number = self.numbers.nth(self.planned);
        self.planned += 1;
        let thought = think(&self.think, mix(self.key, number), number - 1);
        let due = Due { at: now + Span::from_seconds(thought), number };
        Some(due).filter(|due| due.at < self.stop).inspect(|&due| self.next.push(Reverse(due)))
    }
}

impl Arrivals for ClosedArrivals {
    fn peek(&self) -> Option<Due> {
        self.next.peek().map(|next| next.0)
    }

    fn launched(&mut self) -> Option<Arc<[u8]>> {
        self.next.pop();
        // All users are planned at the start, and seldom so many again.
        if self.next.is_empty() {
            self.next.shrink_to(KEPT_PLANS);
        }
        None
    }

    fn returned(&mut self, now: Time) -> Option<Due> {
        self.plan(now, Distribution::sample)
    }

    /// Launches are made in the order of their due times, so all up to `last` have been made.
    fn resume(&mut self, last: Due, returned: u64, planned: Vec<Due>) {
        self.next.retain(|Reverse(due)| *due > last);
        self.next.extend(planned.into_iter().map(Reverse));
        self.planned = self.planned.saturating_add(returned).min(self.count);
    }
}

/// Launches come as the rows of a trace say.
struct RecordedArrivals {
    rows: TracePlayer,
    next: Option<TraceLaunch>,
    start: Time,
    stop: Time,
    count: u64,
    launched: u64,
}

impl Arrivals for RecordedArrivals {
    fn peek(&self) -> Option<Due> {
        let at = self.start + Span(self.next.as_ref()?.offset);
        (at < self.stop && self.launched < self.count)
            .then_some(Due { at, number: self.launched + 1 })
    }

    fn launched(&mut self) -> Option<Arc<[u8]>> {
        self.launched += 1;
        std::mem::replace(&mut self.next, self.rows.next())?.args
    }

    fn returned(&mut self, _: Time) -> Option<Due> {
        None
    }
}
