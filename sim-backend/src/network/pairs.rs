//! Counts what each server sends to each other one.

use platform::{LinkUse, Record, ServerId};
use rustc_hash::FxHashMap;

use super::Packet;

pub(crate) struct PairTraffic {
    ids: Vec<ServerId>,
    used: FxHashMap<(usize, usize), LinkUse>,
}

impl PairTraffic {
    /// At this many pairs, the counts are recorded without waiting for the next reading.
    pub const MOST: usize = 1 << 16;

    pub fn new(ids: Vec<ServerId>) -> PairTraffic {
        PairTraffic { ids, used: FxHashMap::default() }
    }

    #[inline(never)]
    pub fn add(&mut self, Packet { from, to, frame }: &Packet, bytes: u64) {
        if frame.size() > 0 {
            self.used.entry((*from, *to)).or_insert(LinkUse::new(self.ids[*to])).add(frame, bytes);
        }
    }

    pub fn len(&self) -> usize {
        self.used.len()
    }

    /// Drains the counts as records, each with its sender.
    pub fn take(&mut self) -> impl Iterator<Item = (usize, Record)> + use<> {
        let mut all: Vec<_> = self.used.drain().collect();
        all.sort_unstable_by_key(|&(pair, _)| pair);
        all.into_iter().map(|((from, _), used)| (from, Record::Link(used)))
    }
}
