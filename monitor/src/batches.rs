//! A confidence interval for the mean of a series whose neighbours are alike.
//!
//! Agents that queue behind each other have similar times, so the usual interval would be far too
//! narrow. The means of long batches are nearly independent.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// When this many batches are full, neighbours are joined.
const MOST_BATCHES: usize = 32;

#[derive(Clone, Default)]
pub(crate) struct Batches {
    sums: Vec<f64>,
    /// A batch holds 2^`doublings` values.
    doublings: u32,
    open_sum: u128,
    open_count: u64,
}

impl Batches {
    #[inline]
    pub fn add(&mut self, value: u64) {
        self.open_sum += u128::from(value);
        self.open_count += 1;
        if self.open_count >> self.doublings == 1 {
            self.close();
        }
    }

    #[cold]
    fn close(&mut self) {
        self.sums.push(std::mem::take(&mut self.open_sum) as f64);
        self.open_count = 0;
        if self.sums.len() == MOST_BATCHES {
            self.sums = self.sums.chunks(2).map(|pair| pair[0] + pair[1]).collect();
            self.doublings += 1;
        }
    }

    pub fn half_width(&self, confidence: f64) -> Option<f64> {
        let (count, size) = (self.sums.len() as f64, (1u64 << self.doublings) as f64);
        let student = StudentsT::new(0.0, 1.0, count - 1.0).ok()?;
        let mean = self.sums.iter().sum::<f64>() / count;
        let variance =
            self.sums.iter().map(|sum| (sum - mean).powi(2)).sum::<f64>() / (count - 1.0);
        Some(student.inverse_cdf(0.5 + confidence / 2.0) * (variance / count).sqrt() / size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 1 to 5 have the variance 2.5, and Student's t for 4 degrees of freedom at 95% is 2.1318.
    #[test]
    fn a_short_series_gets_students_interval() {
        let mut batches = Batches::default();
        batches.add(1);
        assert_eq!(batches.half_width(0.9), None);
        (2..=5).for_each(|value| batches.add(value));
        assert!((batches.half_width(0.9).unwrap() - 2.1318 * 0.5f64.sqrt()).abs() < 1e-3);
    }
}
