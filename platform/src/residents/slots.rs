//! Finds an agent's slot among a server's residents by its name.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::FIRST_SLOTS;
use crate::{AgentId, mix};

/// The first slots are a list. To look through it costs less than to enter each visitor in a map and
/// take it out again.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Slots {
    /// A few bits of each listed name, never 0 unless the slot is empty. They fit half a cache line.
    marks: [u16; FIRST_SLOTS],
    count: u32,
    count_further: u32,
    /// The further slots by a hash of the name, which takes a third of the memory that names would.
    further: FxHashMap<u32, u32>,
    listed: [AgentId; FIRST_SLOTS],
    /// Those whose hash was taken.
    colliding: FxHashMap<AgentId, usize>,
}

#[inline(always)]
fn mark(agent: AgentId) -> u16 {
    ((agent.origin ^ agent.number) as u16).max(1)
}

fn hash(agent: AgentId) -> u32 {
    mix(agent.origin, agent.number) as u32
}

impl Slots {
    /// How much of it a server with a few residents uses.
    pub const USUAL_BYTES: usize = std::mem::offset_of!(Slots, listed) + 4 * size_of::<AgentId>();

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.count as usize
    }

    /// `name_in` gives the name of the agent in a slot.
    #[inline(always)]
    pub fn get(&self, agent: AgentId, name_in: impl Fn(usize) -> AgentId) -> Option<usize> {
        let may_be_listed =
            self.marks.iter().fold(false, |found, &known| found | (known == mark(agent)));
        if may_be_listed || self.count_further > 0 { self.find(agent, name_in) } else { None }
    }

    #[inline(never)]
    fn find(&self, agent: AgentId, name_in: impl Fn(usize) -> AgentId) -> Option<usize> {
        let is_listed =
            |&slot: &usize| self.marks[slot] == mark(agent) && self.listed[slot] == agent;
        let further = || self.further.get(&hash(agent)).map(|&slot| slot as usize);
        let found = (0..FIRST_SLOTS).find(is_listed);
        let found = found.or_else(|| further().filter(|&slot| name_in(slot) == agent));
        found.or_else(|| self.colliding.get(&agent).copied())
    }

    /// The slot must be empty.
    #[inline(always)]
    pub fn insert(&mut self, agent: AgentId, slot: usize) {
        self.count += 1;
        if slot < FIRST_SLOTS {
            (self.marks[slot], self.listed[slot]) = (mark(agent), agent);
        } else {
            self.insert_further(agent, slot);
        }
    }

    #[inline(never)]
    fn insert_further(&mut self, agent: AgentId, slot: usize) {
        self.count_further += 1;
        match self.further.entry(hash(agent)) {
            Entry::Vacant(entry) => _ = entry.insert(slot as u32),
            Entry::Occupied(_) => _ = self.colliding.insert(agent, slot),
        }
    }

    /// The agent must be in that slot.
    #[inline(always)]
    pub fn remove(&mut self, agent: AgentId, slot: usize) {
        self.count -= 1;
        if slot < FIRST_SLOTS { self.marks[slot] = 0 } else { self.remove_further(agent) }
    }

    #[inline(never)]
    fn remove_further(&mut self, agent: AgentId) {
        self.count_further -= 1;
        if self.colliding.is_empty() || self.colliding.remove(&agent).is_none() {
            self.further.remove(&hash(agent));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(agents: &[AgentId]) {
        let (mut slots, all) = (Slots::default(), 0..agents.len());
        all.clone().for_each(|slot| slots.insert(agents[slot], slot));
        all.clone().step_by(2).for_each(|slot| slots.remove(agents[slot], slot));
        let found = |slot: usize| slots.get(agents[slot], |slot| agents[slot]);
        assert!(all.clone().all(|slot| found(slot) == (slot % 2 == 1).then_some(slot)));
        assert_eq!(slots.len(), agents.len() / 2);
    }

    #[test]
    fn names_with_the_same_mark_are_told_apart_in_every_place() {
        let agent = |slot: u64| AgentId { origin: 7, number: 7 + (slot << 16) };
        check(&Vec::from_iter((0..2 * FIRST_SLOTS as u64).map(agent)));
    }

    #[test]
    fn names_with_the_same_hash_are_told_apart_whichever_leaves() {
        let mut seen = FxHashMap::default();
        let mut names = (0..).map(|number| AgentId { origin: 7, number });
        let pair = |agent| Some([seen.insert(hash(agent), agent)?, agent]);
        let pairs = Vec::from_iter(names.by_ref().filter_map(pair).take(2));
        let others = Vec::from_iter(names.take(FIRST_SLOTS + 2));
        // The first of one pair gets an even slot, and that of the other an odd one.
        let (listed, further) = others.split_at(FIRST_SLOTS);
        check(&[listed, &pairs[0], &further[..1], &pairs[1], &further[1..]].concat());
    }
}
