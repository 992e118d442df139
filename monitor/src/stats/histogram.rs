//! Percentiles in constant memory.
//!
//! Each doubling of the value is cut into equal buckets, as in an HDR histogram. Unlike that crate's,
//! this one holds only the buckets between its least and its greatest value, which lets a model
//! have three for each of 10,000 servers.

/// It has 2^`BITS` buckets for each doubling, so a percentile is within 2^-(`BITS` + 1).
#[derive(Clone, Default)]
pub(crate) struct Histogram<const BITS: u32> {
    zeros: u64,
    /// The bucket that `counts` starts with.
    first: usize,
    counts: Vec<u64>,
}

/// A histogram for people has 2^this bars for each doubling.
const BAR_BITS: u32 = 2;

impl<const BITS: u32> Histogram<BITS> {
    #[inline]
    fn bucket(value: u64) -> usize {
        let shift = value.ilog2().saturating_sub(BITS);
        ((shift as usize) << BITS) + (value >> shift) as usize
    }

    /// The least value of a bucket, and how many values it has.
    fn bounds(bucket: usize) -> (u64, u64) {
        let shift = (bucket >> BITS).saturating_sub(1);
        (((bucket - (shift << BITS)) as u64) << shift, 1 << shift)
    }

    fn middle(bucket: usize) -> u64 {
        let (least, width) = Self::bounds(bucket);
        least + width / 2
    }

    #[inline]
    pub fn add(&mut self, value: u64) {
        if value == 0 {
            self.zeros += 1;
            return;
        }
        *self.count_of(Self::bucket(value)) += 1;
    }

    #[inline]
    fn count_of(&mut self, bucket: usize) -> &mut u64 {
        if bucket.wrapping_sub(self.first) >= self.counts.len() {
            self.widen(bucket);
        }
        &mut self.counts[bucket - self.first]
    }

    /// By whole doublings, so that it is rare.
    #[cold]
    fn widen(&mut self, bucket: usize) {
        let start = bucket >> BITS << BITS;
        if self.counts.is_empty() {
            self.first = start;
        }
        let below = self.first.saturating_sub(start);
        self.first -= below;
        let length = (self.counts.len() + below).max(start + (1 << BITS) - self.first);
        let mut counts = vec![0; length];
        counts[below..below + self.counts.len()].copy_from_slice(&self.counts);
        self.counts = counts;
    }

    pub fn join(&mut self, other: &Self) {
        self.zeros += other.zeros;
        for (bucket, &count) in (other.first..).zip(&other.counts).filter(|&(_, &count)| count > 0)
        {
            *self.count_of(bucket) += count;
        }
    }

    /// Those that hold any values: from, up to but without, and how many. Zeros have their own.
    pub fn bars(&self) -> impl Iterator<Item = (u64, u64, u64)> {
        let joined = 1 << (BITS - BAR_BITS);
        let bars = self.counts.chunks(joined).zip((self.first..).step_by(joined)).map(
            move |(counts, bucket)| {
                let (least, width) = Self::bounds(bucket);
                (least, least.saturating_add(width * joined as u64), counts.iter().sum())
            },
        );
        [(0, 0, self.zeros)].into_iter().chain(bars).filter(|&(.., count)| count > 0)
    }

    /// About the value with this rank, from 1.
    pub fn ranked(&self, rank: u64) -> u64 {
        let mut seen = self.zeros;
        if seen >= rank {
            return 0;
        }
        let index = self.counts.iter().position(|count| {
            seen += count;
            seen >= rank
        });
        index.map_or(u64::MAX, |index| Self::middle(self.first + index))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use agent_api::Random;

    #[test]
    fn every_rank_is_within_the_stated_error_of_the_sorted_values() {
        for seed in 0..20 {
            let mut random = Random::new(seed);
            let mut values: Vec<u64> =
                (0..300).map(|_| random.bits() >> random.below(64)).collect();
            values.extend([0, 1, u64::MAX]);
            let mut histogram = Histogram::<7>::default();
            values.iter().for_each(|&value| histogram.add(value));
            values.sort_unstable();
            for (rank, value) in (1..).zip(values) {
                let found = histogram.ranked(rank);
                assert!(found.abs_diff(value) <= value >> 8, "seed {seed}: {found} for {value}");
            }
        }
    }
}
