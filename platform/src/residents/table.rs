//! Holds the residents by their slots.
//!
//! The first slots, which are all that most servers use, lie side by side. In any further one, a
//! resident has a block of memory to itself. A growing list would keep room for its largest crowd,
//! and leave gaps each time that it moves.

use std::ops::{Index, IndexMut};

use slab::Slab;

use super::Resident;
use crate::Prefetcher;
use crate::prefetch::SlabAddress;

pub(super) const FIRST_SLOTS: usize = 16;

/// As large as an entry of a slab of boxes.
type FurtherEntry = Result<Box<Resident>, usize>;

#[derive(Default)]
#[repr(C)]
pub(super) struct Table {
    first: Slab<Resident>,
    address: SlabAddress,
    further: Slab<Box<Resident>>,
    further_address: SlabAddress,
}

impl Table {
    pub fn len(&self) -> usize {
        self.first.len() + self.further.len()
    }

    #[inline(always)]
    pub fn get(&self, slot: usize) -> Option<&Resident> {
        match slot.checked_sub(FIRST_SLOTS) {
            None => self.first.get(slot),
            Some(key) => self.further.get(key).map(|resident| &**resident),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &Resident)> + Clone {
        self.first.iter().chain(self.further.iter().map(|(key, it)| (FIRST_SLOTS + key, &**it)))
    }

    /// Returns its slot.
    #[inline]
    pub fn insert(&mut self, resident: Resident) -> usize {
        if self.first.len() == FIRST_SLOTS {
            let key = self.further.insert(Box::new(resident));
            self.further_address = SlabAddress::of(&self.further, key);
            return FIRST_SLOTS + key;
        }
        let slot = self.first.insert(resident);
        self.address = SlabAddress::of(&self.first, slot);
        slot
    }

    #[inline]
    pub fn remove(&mut self, slot: usize) -> Resident {
        match slot.checked_sub(FIRST_SLOTS) {
            None => self.first.remove(slot),
            Some(key) => *self.further.remove(key),
        }
    }

    /// A resident, and then its job.
    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self, depth: usize, slot: usize) {
        let resident = || self.get(slot);
        match (depth, slot < FIRST_SLOTS) {
            (0, true) => P::value(self.address.entry::<Resident>(slot)),
            (_, true) => resident().into_iter().for_each(|it| it.job.prefetch::<P>(depth - 1)),
            (0, false) => P::value(self.further_address.entry::<FurtherEntry>(slot - FIRST_SLOTS)),
            (1, false) => resident().into_iter().for_each(|it| P::value(it)),
            (_, false) => resident().into_iter().for_each(|it| it.job.prefetch::<P>(depth - 2)),
        }
    }

    /// The slot that the next resident will get.
    #[inline(always)]
    pub fn prefetch_free<P: Prefetcher>(&self) {
        if self.first.len() < FIRST_SLOTS {
            P::value(self.address.entry::<Resident>(self.first.vacant_key()));
        } else {
            P::value(self.further_address.entry::<FurtherEntry>(self.further.vacant_key()));
        }
    }
}

impl Index<usize> for Table {
    type Output = Resident;

    #[inline(always)]
    fn index(&self, slot: usize) -> &Resident {
        if slot < FIRST_SLOTS { &self.first[slot] } else { &self.further[slot - FIRST_SLOTS] }
    }
}

impl IndexMut<usize> for Table {
    #[inline(always)]
    fn index_mut(&mut self, slot: usize) -> &mut Resident {
        if slot < FIRST_SLOTS {
            &mut self.first[slot]
        } else {
            &mut self.further[slot - FIRST_SLOTS]
        }
    }
}
