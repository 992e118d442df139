//! Whose turn it is.
//!
//! Each server has a queue that requests join at the back. The queues alone fix one order of all
//! requests: first the one that heads the most queues, and among equals that of the lowest owner; then
//! the same again without it, and so on. An agent never decides anything. It only visits queues until
//! the others could not change that order up to its own request. So all agents find the same order,
//! however stale their knowledge is, and each waits for the one before it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use agent_api::prelude::*;

message!(Done, Ledger);

/// An owner has one at a time, and numbers them from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Ticket {
    pub owner: u16,
    pub number: u32,
}

/// How many requests of each owner are known to be done. It is always a start of the order.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Done(pub Vec<u32>);

impl Done {
    pub fn has(&self, ticket: Ticket) -> bool {
        self.0.get(usize::from(ticket.owner)).is_some_and(|&count| ticket.number < count)
    }

    /// Of two starts of one order, the longer holds the other.
    pub fn learn(&mut self, other: Done) {
        let length = |done: &Done| done.0.iter().map(|&count| u64::from(count)).sum::<u64>();
        if length(&other) > length(self) {
            *self = other;
        }
    }
}

/// A server's queue, without the requests that it knows to be done.
#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    pub done: Done,
    pub queue: Vec<Ticket>,
}

#[derive(Debug, PartialEq)]
pub enum Turn {
    /// The queues that it has not seen could still change that.
    Unknown,
    Now,
    After(Ticket),
}

/// `seen` has each visited queue up to and with `own`, and none of them has a request that is done.
pub fn turn(own: Ticket, seen: &[Vec<Ticket>], unseen: usize) -> Turn {
    let mut earlier = vec![];
    loop {
        let mut heads = BTreeMap::<Ticket, usize>::new();
        for head in seen.iter().filter_map(|queue| queue.iter().find(|it| !earlier.contains(*it))) {
            *heads.entry(*head).or_default() += 1;
        }
        let mut heads: Vec<_> = heads.into_iter().collect();
        heads.sort_by_key(|&(ticket, count)| (Reverse(count), ticket));
        let rival = heads.get(1).map_or(0, |&(_, count)| count);
        match heads.first().filter(|(_, count)| unseen == 0 || *count > rival + unseen) {
            None => return Turn::Unknown,
            Some(&(first, _)) if first == own => {
                return earlier.last().copied().map_or(Turn::Now, Turn::After);
            }
            Some(&(first, _)) => earlier.push(first),
        }
    }
}

#[test]
fn a_majority_decides_at_once_and_a_tie_only_when_all_queues_are_seen() {
    let [a, b, c] = [0, 1, 2].map(|owner| Ticket { owner, number: 0 });
    assert_eq!(turn(b, &[vec![b], vec![b]], 2), Turn::Unknown);
    assert_eq!(turn(b, &[vec![b], vec![b], vec![b]], 2), Turn::Now);
    assert_eq!(turn(b, &[vec![b], vec![b], vec![a, b]], 1), Turn::Unknown);
    assert_eq!(turn(b, &[vec![b], vec![b], vec![a, b], vec![a, b]], 0), Turn::After(a));
    assert_eq!(turn(c, &[vec![b, a, c], vec![b, c], vec![a, c]], 0), Turn::After(a));
}
