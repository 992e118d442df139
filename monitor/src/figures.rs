//! The statistics of one series of times.

use platform::Span;

use crate::Statistics;
use crate::batches::Batches;
use crate::histogram::Histogram;

/// For the few series of a workload: percentiles within 0.05%.
pub(crate) type Fine = Series<10>;
/// For the series of each server: percentiles within 0.4%.
pub(crate) type Coarse = Series<7>;

#[derive(Clone, Default)]
pub(crate) struct Series<const BITS: u32> {
    count: u64,
    sum: u128,
    min: u64,
    max: u64,
    histogram: Histogram<BITS>,
    batches: Batches,
}

impl<const BITS: u32> Series<BITS> {
    #[inline]
    pub fn add(&mut self, Span(value): Span) {
        self.min = if self.count == 0 { value } else { self.min.min(value) };
        self.max = self.max.max(value);
        self.count += 1;
        self.sum += u128::from(value);
        self.histogram.add(value);
        self.batches.add(value);
    }

    pub fn statistics(&self, confidence: f64) -> Statistics {
        if self.count == 0 {
            return Statistics::default();
        }
        let mean = self.sum as f64 / self.count as f64 / 1e9;
        let mut histogram = self.histogram.clone();
        let mut percentile = |percent: u64| {
            let value = histogram.ranked((self.count * percent).div_ceil(100));
            Some(Span(value.clamp(self.min, self.max)).seconds())
        };
        let half_width = self.batches.half_width(confidence).map(|nanoseconds| nanoseconds / 1e9);
        Statistics {
            count: self.count,
            mean: Some(mean),
            ci: half_width.map(|half| [(mean - half).max(0.0), mean + half]),
            min: Some(Span(self.min).seconds()),
            max: Some(Span(self.max).seconds()),
            p50: percentile(50),
            p80: percentile(80),
            p95: percentile(95),
            p99: percentile(99),
        }
    }
}
