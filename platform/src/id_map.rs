//! A map from the id of a server to its index in a list.
//!
//! A move looks up an id about eight times. A plain table with linear probing finds it in one
//! cache line, which can be prefetched. The standard map needs two, and does not tell where they are.

use crate::Prefetcher;

const EMPTY: (u64, usize) = (0, usize::MAX);
const LEAST_PLACES: usize = 8;

/// At most a quarter of its places are used, so that few ids are not in their first choice.
pub(crate) struct IdMap {
    /// Its length is a power of two.
    places: Box<[(u64, usize)]>,
    len: usize,
}

impl Default for IdMap {
    fn default() -> IdMap {
        IdMap { places: [EMPTY; LEAST_PLACES].into(), len: 0 }
    }
}

impl IdMap {
    #[inline(always)]
    fn wrap(&self, place: usize) -> usize {
        place & (self.places.len() - 1)
    }

    /// The ids of similar names differ in few bits, which Fibonacci hashing spreads.
    #[inline(always)]
    fn first_choice(&self, id: u64) -> usize {
        self.wrap((id.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize)
    }

    /// The place that has the id, or else the empty one where it belongs.
    #[inline(always)]
    fn place_of(&self, id: u64) -> usize {
        let mut place = self.first_choice(id);
        while self.places[place].0 != id && self.places[place] != EMPTY {
            place = self.wrap(place + 1);
        }
        place
    }

    #[inline(always)]
    pub fn get(&self, id: u64) -> Option<usize> {
        Some(self.places[self.place_of(id)].1).filter(|&index| index != EMPTY.1)
    }

    #[inline]
    pub fn insert(&mut self, id: u64, index: usize) {
        let place = self.place_of(id);
        self.len += usize::from(self.places[place] == EMPTY);
        self.places[place] = (id, index);
        if 4 * self.len > self.places.len() {
            self.grow();
        }
    }

    #[cold]
    fn grow(&mut self) {
        let larger = vec![EMPTY; 2 * self.places.len()].into();
        for entry in std::mem::replace(&mut self.places, larger) {
            if entry != EMPTY {
                self.places[self.place_of(entry.0)] = entry;
            }
        }
    }

    #[inline]
    pub fn remove(&mut self, id: u64) -> Option<usize> {
        let mut place = self.place_of(id);
        let (_, index) =
            Some(std::mem::replace(&mut self.places[place], EMPTY)).filter(|&it| it != EMPTY)?;
        self.len -= 1;
        // The gap would hide the ids behind it, so they are placed anew.
        loop {
            place = self.wrap(place + 1);
            match std::mem::replace(&mut self.places[place], EMPTY) {
                EMPTY => return Some(index),
                entry => self.places[self.place_of(entry.0)] = entry,
            }
        }
    }

    #[inline]
    pub fn prefetch<P: Prefetcher>(&self, id: u64) {
        P::value(self.places.as_ptr().wrapping_add(self.first_choice(id)));
    }

    /// Fetches all of a map that has never had more than two ids.
    #[inline]
    pub fn prefetch_start<P: Prefetcher>(&self) {
        P::value(self.places.as_ptr().cast::<[(u64, usize); LEAST_PLACES]>());
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use agent_api::Random;

    use super::*;

    #[test]
    fn it_behaves_like_the_standard_map() {
        for seed in 0..50 {
            let (mut random, mut map, mut model) =
                (Random::new(seed), IdMap::default(), BTreeMap::new());
            let ids: Vec<_> = (0..=seed).map(|at| random.bits().wrapping_mul(at)).collect();
            for index in 0..500 {
                let id = ids[random.below(seed + 1) as usize];
                if random.below(2) == 0 {
                    assert_eq!(map.remove(id), model.remove(&id), "seed {seed}");
                } else {
                    map.insert(id, index);
                    model.insert(id, index);
                }
                assert!(ids.iter().all(|id| map.get(*id) == model.get(id).copied()), "seed {seed}");
            }
        }
    }
}
