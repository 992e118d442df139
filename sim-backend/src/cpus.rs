//! A server's `cpus`, first come, first served.

use std::collections::VecDeque;

/// Holds the indices of turns.
pub(crate) struct Cpus {
    free: u32,
    queue: VecDeque<usize>,
}

impl Cpus {
    pub fn new(count: u32) -> Cpus {
        Cpus { free: count, queue: VecDeque::new() }
    }

    /// Whether the turn gets one at once. Otherwise it waits.
    #[inline]
    pub fn take(&mut self, turn: usize) -> bool {
        if self.free == 0 {
            self.queue.push_back(turn);
            return false;
        }
        self.free -= 1;
        true
    }

    /// Returns the turn that gets it next.
    #[inline]
    pub fn give_back(&mut self) -> Option<usize> {
        let next = self.queue.pop_front();
        self.free += u32::from(next.is_none());
        next
    }
}
