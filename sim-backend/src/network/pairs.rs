//! Counts what each server sends to each other one.

use platform::{LinkUse, Record, ServerId};
use rustc_hash::FxHashMap;

use super::Parcel;

/// With more pairs than this, they are recorded without waiting for a reading.
const MOST: usize = 1 << 16;

pub(crate) struct Pairs {
    ids: Vec<ServerId>,
    used: FxHashMap<(usize, usize), LinkUse>,
}

impl Pairs {
    pub fn new(ids: Vec<ServerId>) -> Pairs {
        Pairs { ids, used: FxHashMap::default() }
    }

    #[inline(never)]
    pub fn add(&mut self, Parcel { from, to, frame }: &Parcel, bytes: u64) {
        if frame.size() > 0 {
            self.used.entry((*from, *to)).or_insert(LinkUse::new(self.ids[*to])).add(frame, bytes);
        }
    }

    pub fn is_full(&self) -> bool {
        self.used.len() >= MOST
    }

    /// Each with its sender.
    pub fn take(&mut self) -> impl Iterator<Item = (usize, Record)> + use<> {
        let mut all: Vec<_> = self.used.drain().collect();
        all.sort_unstable_by_key(|&(pair, _)| pair);
        all.into_iter().map(|((from, _), used)| (from, Record::Link(used)))
    }
}
