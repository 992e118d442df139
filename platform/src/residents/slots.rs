//! Finds an agent's slot among a server's residents by its name.

use rustc_hash::FxHashMap;

use crate::AgentId;

/// The first slots, which are all that most servers use, are a list. To look through it costs less
/// than to enter each visitor in a map and take it out again.
const LISTED: usize = 16;

#[derive(Default)]
#[repr(C)]
pub(crate) struct Slots {
    /// A few bits of each listed name, never 0 unless the slot is empty. They fit half a cache line.
    marks: [u16; LISTED],
    count: usize,
    others: FxHashMap<AgentId, usize>,
    listed: [AgentId; LISTED],
}

#[inline(always)]
fn mark(agent: AgentId) -> u16 {
    ((agent.origin ^ agent.number) as u16).max(1)
}

impl Slots {
    /// How much of it a server with a few residents uses.
    pub const USUAL_BYTES: usize = std::mem::offset_of!(Slots, listed) + 4 * size_of::<AgentId>();

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.count
    }

    #[inline(always)]
    pub fn get(&self, agent: AgentId) -> Option<usize> {
        let may_be_listed =
            self.marks.iter().fold(false, |found, &known| found | (known == mark(agent)));
        if may_be_listed || !self.others.is_empty() { self.find(agent) } else { None }
    }

    #[inline(never)]
    fn find(&self, agent: AgentId) -> Option<usize> {
        let listed =
            (0..LISTED).find(|&slot| self.marks[slot] == mark(agent) && self.listed[slot] == agent);
        listed.or_else(|| self.others.get(&agent).copied())
    }

    /// The slot must be empty.
    #[inline(always)]
    pub fn insert(&mut self, agent: AgentId, slot: usize) {
        self.count += 1;
        if slot < LISTED {
            (self.marks[slot], self.listed[slot]) = (mark(agent), agent);
        } else {
            self.set_other(agent, Some(slot));
        }
    }

    /// The agent must be in that slot.
    #[inline(always)]
    pub fn remove(&mut self, agent: AgentId, slot: usize) {
        self.count -= 1;
        if slot < LISTED { self.marks[slot] = 0 } else { self.set_other(agent, None) }
    }

    #[inline(never)]
    fn set_other(&mut self, agent: AgentId, slot: Option<usize>) {
        match slot {
            Some(slot) => self.others.insert(agent, slot),
            None => self.others.remove(&agent),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_with_the_same_mark_are_told_apart_in_every_place() {
        let (mut slots, agent) = (Slots::default(), |slot: usize| AgentId {
            origin: 7,
            number: 7 + ((slot as u64) << 16),
        });
        (0..2 * LISTED).for_each(|slot| slots.insert(agent(slot), slot));
        (0..2 * LISTED).step_by(2).for_each(|slot| slots.remove(agent(slot), slot));
        assert!(
            (0..2 * LISTED).all(|slot| slots.get(agent(slot)) == (slot % 2 == 1).then_some(slot))
        );
        assert_eq!(slots.len(), LISTED);
    }
}
