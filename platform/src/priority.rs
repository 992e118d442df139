//! Priorities, and the queue in which pieces of work wait for a CPU.

use std::collections::{BTreeMap, VecDeque};

use crate::Prefetcher;

/// Higher is served first. The default is 0.
pub type Priority = i16;

/// First in, first out within each priority.
pub struct PriorityQueue<T> {
    /// The items of priority 0, which in most systems are all of them.
    usual: VecDeque<T>,
    /// No queue in here is empty.
    others: BTreeMap<Priority, VecDeque<T>>,
}

impl<T> Default for PriorityQueue<T> {
    fn default() -> Self {
        PriorityQueue { usual: VecDeque::new(), others: BTreeMap::new() }
    }
}

impl<T> PriorityQueue<T> {
    pub fn count(&self) -> usize {
        self.usual.len() + self.others.values().map(VecDeque::len).sum::<usize>()
    }

    #[inline]
    pub fn push(&mut self, priority: Priority, item: T) {
        if priority == 0 { self.usual.push_back(item) } else { self.push_other(priority, item) }
    }

    #[inline(never)]
    fn push_other(&mut self, priority: Priority, item: T) {
        self.others.entry(priority).or_default().push_back(item);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        if self.others.is_empty() { self.usual.pop_front() } else { self.pop_highest() }
    }

    #[inline(never)]
    fn pop_highest(&mut self) -> Option<T> {
        let mut highest = self.others.last_entry()?;
        if *highest.key() < 0 && !self.usual.is_empty() {
            return self.usual.pop_front();
        }
        let item = highest.get_mut().pop_front();
        if highest.get().is_empty() {
            highest.remove();
        }
        item
    }

    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self) {
        if let Some(next) = self.usual.front() {
            P::value(next);
        }
    }

    pub fn retain(&mut self, keep: impl Fn(&T) -> bool) {
        self.usual.retain(&keep);
        self.others.retain(|_, queue| {
            queue.retain(&keep);
            !queue.is_empty()
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_leave_by_priority_and_then_in_order() {
        let mut queue = PriorityQueue::default();
        [0, -1, 2, 0, 1, 2, -1].into_iter().zip('a'..).for_each(|(p, item)| queue.push(p, item));
        assert_eq!(std::iter::from_fn(|| queue.pop()).collect::<String>(), "cfeadbg");
    }
}
