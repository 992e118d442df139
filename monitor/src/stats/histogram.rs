//! Percentiles in constant memory.
//!
//! Each doubling of the value is cut into equal buckets, as in an HDR histogram. Unlike that crate's,
//! this one holds only the buckets between its least and its greatest value, which lets a model
//! have three for each of 10,000 servers.

use std::collections::BTreeMap;

/// It has 2^`BITS` buckets for each doubling, so a percentile is within 2^-(`BITS` + 1).
#[derive(Clone, Default)]
pub(crate) struct Histogram<const BITS: u32> {
    zeros: u64,
    /// The bucket that `counts` starts with.
    first: usize,
    /// Narrow counts keep more of them in the cache. What has spilt over is kept by bucket.
    counts: Vec<u16>,
    spilt: BTreeMap<usize, u64>,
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

    /// At most `COUNT` values. Their buckets are seldom in the cache, so all are read before any is
    /// written, with no branch between that could be guessed wrong. The misses then overlap.
    #[inline]
    pub fn add<const COUNT: usize>(&mut self, values: &[u64]) {
        let (mut buckets, mut count) = ([self.first; COUNT], 0);
        for &value in values {
            buckets[count % COUNT] = Self::bucket(value.max(1));
            count += usize::from(value != 0);
        }
        self.zeros += (values.len() - count) as u64;
        let counts =
            buckets.iter().filter_map(|bucket| self.counts.get(bucket.wrapping_sub(self.first)));
        std::hint::black_box(counts.fold(0, |all, count| all | count));
        buckets[..count].iter().for_each(|&bucket| self.add_to(bucket, 1));
    }

    #[inline]
    fn add_to(&mut self, bucket: usize, more: u64) {
        if bucket.wrapping_sub(self.first) >= self.counts.len() {
            self.widen(bucket);
        }
        let count = &mut self.counts[bucket - self.first];
        match u16::try_from(u64::from(*count) + more) {
            Ok(sum) => *count = sum,
            Err(_) => {
                *self.spilt.entry(bucket).or_default() += u64::from(std::mem::take(count)) + more
            }
        }
    }

    /// The buckets that hold any values, in order, with how many.
    fn filled(&self) -> impl Iterator<Item = (usize, u64)> {
        let mut spilt = self.spilt.iter().peekable();
        (self.first..).zip(&self.counts).filter_map(move |(bucket, &count)| {
            let more = spilt.next_if(|&(&spilt, _)| spilt == bucket).map_or(0, |(_, &more)| more);
            Some((bucket, u64::from(count) + more)).filter(|&(_, count)| count > 0)
        })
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
        other.filled().for_each(|(bucket, count)| self.add_to(bucket, count));
    }

    /// Those that hold any values: from, up to but without, and how many. Zeros have their own.
    pub fn bars(&self) -> Vec<(u64, u64, u64)> {
        let joined = 1 << (BITS - BAR_BITS);
        let mut bars = Vec::from_iter((self.zeros > 0).then_some((0, 0, self.zeros)));
        for (bucket, count) in self.filled() {
            let (least, width) = Self::bounds(bucket / joined * joined);
            let end = least.saturating_add(width * joined as u64);
            match bars.last_mut() {
                Some(bar) if bar.1 == end => bar.2 += count,
                _ => bars.push((least, end, count)),
            }
        }
        bars
    }

    /// How many values are in buckets above that of `value`, and how many there are in all.
    pub fn split(&self, value: u64) -> (u64, u64) {
        let edge = if value == 0 { 0 } else { Self::bucket(value) };
        self.filled().fold((0, self.zeros), |(above, all), (bucket, count)| {
            (above + if bucket > edge { count } else { 0 }, all + count)
        })
    }

    /// About the values with these ranks, which count from 1 and rise.
    pub fn ranked<const COUNT: usize>(&self, ranks: [u64; COUNT]) -> [u64; COUNT] {
        let (mut filled, mut seen, mut value) = (self.filled(), self.zeros, 0);
        ranks.map(|rank| {
            while seen < rank
                && let Some((bucket, count)) = filled.next()
            {
                (seen, value) = (seen + count, Self::middle(bucket));
            }
            value
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use agent_api::Random;

    #[test]
    fn a_bucket_holds_more_than_its_narrow_count() {
        let mut histogram = Histogram::<7>::default();
        (0..200_000).chain([3, 9]).for_each(|value| {
            histogram.add::<1>(&[if value == 3 || value == 9 { value } else { 5 }])
        });
        histogram.join(&histogram.clone());
        assert_eq!(histogram.ranked([4, 5, 400_000, 400_001]), [3, 5, 5, 9]);
    }

    #[test]
    fn every_rank_is_within_the_stated_error_of_the_sorted_values() {
        for seed in 0..20 {
            let mut random = Random::new(seed);
            let mut values: Vec<u64> =
                (0..300).map(|_| random.bits() >> random.below(64)).collect();
            values.extend([0, 1, u64::MAX]);
            let mut histogram = Histogram::<7>::default();
            values.iter().for_each(|&value| histogram.add::<1>(&[value]));
            values.sort_unstable();
            for (rank, value) in (1..).zip(values) {
                let [found] = histogram.ranked([rank]);
                assert!(found.abs_diff(value) <= value >> 8, "seed {seed}: {found} for {value}");
            }
        }
    }
}
