//! The statistics of one series of times.

use platform::{Prefetcher, Span};

use super::batches::BatchMeans;
use super::histogram::Histogram;
use super::{Confidence, RunVariance, Variance};
use crate::{Bar, Statistics};

/// A series with percentiles within 0.05%. Each workload has a few.
pub(crate) type Fine = Series<10, 512>;
/// A smaller series with percentiles within 0.4%, used for each server and window.
pub(crate) type Coarse = Series<7, 128>;

const BURST: usize = 16;

#[derive(Clone, Default)]
#[repr(C)]
pub(crate) struct Series<const BITS: u32, const BATCHES: usize> {
    /// Values not yet counted. Counting in bursts is faster, because the cache misses overlap.
    pending: [u64; BURST],
    pending_count: usize,
    count: u64,
    sum: u128,
    variance: Variance,
    /// The minimum with its bits inverted, so that the default is `u64::MAX`.
    not_min: u64,
    max: u64,
    histogram: Histogram<BITS>,
    batches: BatchMeans<BATCHES>,
    spread: Option<RunVariance>,
}

impl<const BITS: u32, const BATCHES: usize> Series<BITS, BATCHES> {
    #[inline(always)]
    pub fn add(&mut self, Span(value): Span) {
        self.pending[self.pending_count % BURST] = value;
        self.pending_count += 1;
        if self.pending_count == BURST {
            self.count_pending();
        }
    }

    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self) {
        P::bytes(std::ptr::from_ref(self).cast(), std::mem::offset_of!(Self, count));
    }

    #[inline(never)]
    fn count_pending(&mut self) {
        let values = &self.pending[..std::mem::take(&mut self.pending_count)];
        let (mut sum, mut min, mut max) = (0, !self.not_min, self.max);
        for &value in values {
            (sum, min, max) = (sum + u128::from(value), min.min(value), max.max(value));
        }
        self.histogram.add::<BURST>(values);
        self.variance.add(values.iter().map(|&value| value as i64 as f64));
        (self.sum, self.not_min, self.max) = (self.sum + sum, !min, max);
        self.count += values.len() as u64;
        match u64::try_from(sum) {
            Ok(sum) if self.batches.has_room_for(values.len() as u64) => {
                self.batches.add(sum as f64, values.len() as u64)
            }
            _ => values.iter().for_each(|&value| self.batches.add(value as f64, 1)),
        }
    }

    /// A copy in which the pending values are counted.
    fn settled(&self) -> Self {
        let mut series = self.clone();
        series.count_pending();
        series
    }

    pub fn count(&self) -> u64 {
        self.count + self.pending_count as u64
    }

    /// The mean in seconds, or 0 for an empty series.
    pub fn mean(&self) -> f64 {
        let pending: u128 =
            self.pending[..self.pending_count].iter().map(|&value| u128::from(value)).sum();
        (self.sum + pending) as f64 / self.count().max(1) as f64 / 1e9
    }

    fn totals(&self) -> (f64, u64) {
        (self.sum as f64, self.count)
    }

    /// Merges another replication.
    pub fn merge(&mut self, mut other: Self) {
        self.count_pending();
        other.count_pending();
        let first = self.totals();
        RunVariance::merge(&mut self.spread, first, other.totals());
        (self.count, self.sum) = (self.count + other.count, self.sum + other.sum);
        (self.not_min, self.max) = (self.not_min.max(other.not_min), self.max.max(other.max));
        self.histogram.merge(&other.histogram);
        self.variance.merge(other.variance);
    }

    pub fn correlation(&self) -> f64 {
        self.batches.correlation()
    }

    pub fn warm_up(&self) -> f64 {
        self.batches.warm_up()
    }

    /// The half-width of an interval for how many values all replications have together.
    pub fn count_half_width(&self, confidence: &Confidence) -> Option<f64> {
        let alone = RunVariance::default().with((0.0, self.count()));
        self.spread.unwrap_or(alone).count_half_width(self.count(), confidence)
    }

    pub fn percentile(&self, percent: f64) -> Option<f64> {
        (self.count() > 0).then(|| self.settled().ranked([percent])[0])
    }

    /// The given percentiles in seconds. The series must not be empty.
    fn ranked<const COUNT: usize>(&self, percents: [f64; COUNT]) -> [f64; COUNT] {
        // 80% of 10 is 8, even if the product is a hair above.
        let ranks = percents
            .map(|percent| (self.count as f64 * percent / 100.0 * (1.0 - 1e-14)).ceil() as u64);
        self.histogram
            .ranked(ranks)
            .map(|value| Span(value.clamp(!self.not_min, self.max)).seconds())
    }

    pub fn bars(&self) -> Vec<Bar> {
        let bar = |(from, to, count)| Bar {
            from_s: Span(from).seconds(),
            to_s: Span(to).seconds(),
            count,
        };
        self.settled().histogram.bars().into_iter().map(bar).collect()
    }

    pub fn statistics(&self, confidence: &Confidence) -> Statistics {
        if self.count() == 0 {
            return Statistics::default();
        }
        let series = self.settled();
        let mean = series.sum as f64 / series.count as f64 / 1e9;
        let half_width =
            confidence.half_width(series.totals(), series.variance, &series.batches, series.spread);
        let [p50, p80, p95, p99] = series.ranked([50.0, 80.0, 95.0, 99.0]).map(Some);
        Statistics {
            count: series.count,
            mean: Some(mean),
            ci: half_width.map(|half| [(mean - half / 1e9).max(0.0), mean + half / 1e9]),
            sd: series.variance.deviation().map(|deviation| deviation / 1e9),
            min: Some(Span(!series.not_min).seconds()),
            max: Some(Span(series.max).seconds()),
            p50,
            p80,
            p95,
            p99,
        }
    }
}
