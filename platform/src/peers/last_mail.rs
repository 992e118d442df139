//! For each sender on a link, the numbers of its last mail or reply that is not yet acknowledged.

use rustc_hash::FxHashMap;

use crate::AgentId;

/// A number for each lane, or 0. Only after a restart can there be one in both.
type Numbers = [u64; 2];

#[derive(Default)]
pub(super) struct LastMail {
    /// A link mostly has one sender at a time, which then needs no hashing.
    first: Option<(AgentId, Numbers)>,
    others: FxHashMap<AgentId, Numbers>,
}

impl LastMail {
    pub fn is_empty(&self) -> bool {
        self.first.is_none() && self.others.is_empty()
    }

    pub fn capacity(&self) -> usize {
        self.others.capacity()
    }

    pub fn get(&self, sender: AgentId) -> Option<Numbers> {
        match self.first {
            Some((first, numbers)) if first == sender => Some(numbers),
            _ => self.others.get(&sender).copied(),
        }
    }

    /// Returns the sender's earlier numbers.
    #[inline]
    pub fn insert(&mut self, sender: AgentId, numbers: Numbers) -> Option<Numbers> {
        match &mut self.first {
            Some((first, earlier)) if *first == sender => Some(std::mem::replace(earlier, numbers)),
            None if self.others.is_empty() => self.first.replace((sender, numbers)).map(|it| it.1),
            _ => self.others.insert(sender, numbers),
        }
    }

    #[inline]
    pub fn remove(&mut self, sender: AgentId) -> Option<Numbers> {
        match self.first.take_if(|(first, _)| *first == sender) {
            Some((_, numbers)) => Some(numbers),
            None => self.others.remove(&sender),
        }
    }
}
