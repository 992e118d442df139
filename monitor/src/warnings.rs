//! A run's warnings, each said once with its count, in bounded space.

use indexmap::IndexMap;

/// The most that are kept of one kind.
const MOST: usize = 20;

#[derive(Default)]
pub(crate) struct Warnings {
    counts: IndexMap<String, u64>,
    left_out: u64,
}

impl Warnings {
    pub fn add(&mut self, text: &str) {
        if let Some(count) = self.counts.get_mut(text) {
            *count += 1;
        } else if self.counts.len() < MOST {
            self.counts.insert(text.to_owned(), 1);
        } else {
            self.left_out += 1;
        }
    }

    /// `others` names the kind, as in "and 5 other failures".
    pub fn lines(&self, others: &str) -> impl Iterator<Item = String> {
        let kept = self.counts.iter().map(|(text, count)| match count {
            1 => text.clone(),
            _ => format!("{text} ({count} times)"),
        });
        kept.chain((self.left_out > 0).then(|| format!("and {} other {others}", self.left_out)))
    }
}
