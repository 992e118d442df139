//! Random numbers that a seed fixes.

use std::time::Duration;

use crate::abi::mix;

/// Random numbers from [`Context::random`](crate::Context::random).
///
/// They follow from the run's seed, so they are the same live and simulated. They are not secret.
#[derive(Clone, Debug)]
pub struct Random {
    key: u64,
    drawn: u64,
}

impl Random {
    /// The numbers that follow from this key, whatever the seed of the run.
    #[inline]
    pub fn new(key: u64) -> Self {
        Random { key, drawn: 0 }
    }

    /// 64 random bits.
    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.drawn += 1;
        mix(self.key, self.drawn)
    }

    /// A whole number from 0 up to, but without, `end`; 0 if `end` is 0.
    #[inline]
    pub fn below(&mut self, end: u64) -> u64 {
        ((u128::from(self.bits()) * u128::from(end)) >> 64) as u64
    }

    /// A number from 0 up to, but without, 1.
    pub fn fraction(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// An exponentially distributed time, such as a back-off.
    pub fn exponential(&mut self, mean: Duration) -> Duration {
        let seconds = mean.as_secs_f64() * (1.0 - self.fraction()).ln().abs();
        Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
    }

    /// One of `items`, or `None` if there are none.
    #[inline]
    pub fn pick<'a, T>(&mut self, items: &'a [T]) -> Option<&'a T> {
        items.get(self.below(items.len() as u64) as usize)
    }

    /// Puts `items` in a random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last as u64 + 1) as usize);
        }
    }

    /// Fills `bytes` with random ones.
    pub fn fill(&mut self, bytes: &mut [u8]) {
        for chunk in bytes.chunks_mut(8) {
            chunk.copy_from_slice(&self.bits().to_le_bytes()[..chunk.len()]);
        }
    }
}
