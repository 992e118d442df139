//! One figure's sums in each batch, and how far each batch moves the figure.

use platform::Span;

use super::Batches;
use crate::stats::Histogram;

/// A percentile has an interval if at least this many values lie beyond it.
const LEAST_BEYOND: f64 = 5.0;

/// For a figure that is a ratio of two sums, as a mean or a rate is.
#[derive(Clone, Default)]
pub(super) struct Column([(f64, f64); Batches::MOST]);

impl Column {
    #[inline]
    pub fn add(&mut self, batch: usize, amount: f64, weight: f64) {
        let sums = &mut self.0[batch];
        *sums = (sums.0 + amount, sums.1 + weight);
    }

    /// `place` says in which of its batches each of the other's goes.
    pub fn join(&mut self, other: &Column, place: fn(usize) -> usize) {
        for (batch, &(amount, weight)) in other.0.iter().enumerate() {
            self.add(place(batch), amount, weight);
        }
    }

    /// Its weights over the other's, as for a rate.
    pub fn per(&self, other: &Column) -> Column {
        Column(std::array::from_fn(|batch| (self.0[batch].1, other.0[batch].1)))
    }

    /// They add up to zero. A batch without observations has none.
    pub fn deviations(&self) -> Vec<Option<f32>> {
        self.scaled(1.0)
    }

    fn scaled(&self, factor: f64) -> Vec<Option<f32>> {
        let (amount, weight) =
            self.0.iter().fold((0.0, 0.0), |all, one| (all.0 + one.0, all.1 + one.1));
        let deviation = |&(own, own_weight): &(f64, f64)| {
            let deviation = (factor * (own - amount / weight * own_weight) / weight) as f32;
            ((own, own_weight) != (0.0, 0.0) && deviation.is_finite()).then_some(deviation)
        };
        let mut all: Vec<_> = self.0.iter().map(deviation).collect();
        all.truncate(all.iter().rposition(Option::is_some).map_or(0, |last| last + 1));
        all
    }
}

/// For the percentiles of some times.
#[derive(Clone, Default)]
pub(super) struct Ranks(Vec<Histogram<8>>);

impl Ranks {
    pub fn add(&mut self, batch: usize, time: Span) {
        self.at(batch).add::<1>(&[time.0]);
    }

    pub fn join(&mut self, other: &Ranks, place: fn(usize) -> usize) {
        for (batch, histogram) in other.0.iter().enumerate() {
            self.at(place(batch)).join(histogram);
        }
    }

    fn at(&mut self, batch: usize) -> &mut Histogram<8> {
        if batch >= self.0.len() {
            self.0.resize_with(batch + 1, Histogram::default);
        }
        &mut self.0[batch]
    }

    /// After Woodruff: a percentile errs as the share of the times beyond it does, times the slope
    /// of the percentiles there. That share is a mean, to which batches apply.
    pub fn deviations(&self, share: f64) -> Vec<Option<f32>> {
        let mut all = Histogram::default();
        self.0.iter().for_each(|histogram| all.join(histogram));
        let count = all.split(0).1 as f64;
        if count * (1.0 - share) < LEAST_BEYOND {
            return vec![];
        }
        let step = ((1.0 - share) / 2.0).min(0.1);
        let ranks = [share - step, share, share + step].map(|share| (share * count).ceil() as u64);
        let [low, middle, high] = all.ranked(ranks);
        let mut beyond = Column::default();
        for (batch, histogram) in self.0.iter().enumerate() {
            let (above, count) = histogram.split(middle);
            beyond.add(batch, above as f64, count as f64);
        }
        beyond.scaled(Span(high - low).seconds() / (2.0 * step))
    }
}
