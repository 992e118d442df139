//! A queue of unread mail that gives out higher priorities first, and knows how many bytes it holds.
//!
//! It keeps its items in the order of their arrival, and so does the journal. While that is also the
//! order of their priorities, it is a plain queue. Otherwise it has an [`Index`], and an item that
//! is read out of turn leaves a gap.

mod index;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use crate::event::{Envelope, Event};
use crate::expiry::{Expiry, Retraction};
use crate::journal::Journal;
use crate::{AgentId, Prefetcher, Priority};
use index::Index;

/// A mailbox is rewritten without its gaps once they outnumber its items by this many.
const SPARE_GAPS: usize = 64;
/// A longer mailbox finds one sender's mail by its index.
const SHORT: usize = 64;

pub(crate) trait Mail {
    fn bytes(&self) -> usize;

    /// The sender and the priority of a message. No message overtakes any other kind of item.
    fn rank(&self) -> Option<(AgentId, Priority)>;

    fn to_event(&self) -> Event;
}

impl Mail for Event {
    fn bytes(&self) -> usize {
        Event::bytes(self)
    }

    fn rank(&self) -> Option<(AgentId, Priority)> {
        if let Event::Mail(message) = self { message.rank() } else { None }
    }

    fn to_event(&self) -> Event {
        self.clone()
    }
}

impl Mail for Box<Envelope> {
    #[inline]
    fn bytes(&self) -> usize {
        self.packet.len()
    }

    #[inline]
    fn rank(&self) -> Option<(AgentId, Priority)> {
        Some((self.sender.agent, self.context.priority))
    }

    fn to_event(&self) -> Event {
        Event::Mail(self.clone())
    }
}

/// A method that takes the journal keeps its rows in step. After any other change, the caller
/// must [`write`](Mailbox::write) the mailbox.
pub(crate) struct Mailbox<T> {
    /// None is a gap. The first is never one.
    items: VecDeque<Option<T>>,
    bytes: usize,
    /// A message of a higher priority than this would overtake the last item.
    last_priority: Priority,
    index: Option<Box<Index>>,
}

impl<T: Mail> Mailbox<T> {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.index.as_ref().map_or(self.items.len(), |index| index.len())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    #[inline]
    pub fn has_allocated(&self) -> bool {
        self.items.capacity() > 0
    }

    /// How many rows it has in the journal.
    pub fn rows(&self) -> usize {
        self.items.len()
    }

    /// In the order of their arrival.
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.items.iter().flatten()
    }

    #[inline(always)]
    pub fn prefetch_front<P: Prefetcher>(&self) {
        P::line(self.items.as_slices().0.as_ptr().cast());
    }

    #[inline(always)]
    pub fn prefetch_end<P: Prefetcher>(&self) {
        P::line(self.items.as_slices().0.as_ptr_range().end.cast());
    }

    /// The item that [`pop`](Mailbox::pop) would give.
    #[inline]
    pub fn peek(&self) -> Option<&T> {
        self.items.get(self.index.as_ref().map_or(0, |index| index.next_position()))?.as_ref()
    }

    #[inline]
    pub fn push(&mut self, journal: &mut Journal, owner: AgentId, item: T) {
        journal.push_mail(owner, || item.to_event());
        self.push_back(item);
    }

    #[inline]
    pub fn push_back(&mut self, item: T) {
        let rank = item.rank();
        let overtakes = rank.is_some_and(|(_, priority)| priority > self.last_priority);
        if self.index.is_some() | (overtakes & !self.items.is_empty()) {
            self.add_to_index(rank);
        }
        self.last_priority = rank.map_or(Priority::MAX, |(_, priority)| priority);
        self.bytes += item.bytes();
        self.items.push_back(Some(item));
    }

    #[inline(never)]
    fn add_to_index(&mut self, rank: Option<(AgentId, Priority)>) {
        let position = self.items.len();
        self.index().add(position, rank);
    }

    fn index(&mut self) -> &mut Index {
        self.index.get_or_insert_with(|| {
            let mut index = Box::<Index>::default();
            let items = self.items.iter().flatten().enumerate();
            items.for_each(|(position, item)| index.add(position, item.rank()));
            index
        })
    }

    /// Adds items as if they had come before all others.
    pub fn prepend(&mut self, items: impl IntoIterator<Item = T>) {
        let later = self.take();
        self.extend(items.into_iter().chain(later));
    }

    #[inline]
    pub fn pop(&mut self, journal: &mut Journal, owner: AgentId) -> Option<T> {
        if self.index.is_some() {
            return self.pop_by_index(journal, owner);
        }
        let item = self.items.pop_front().flatten()?;
        self.bytes -= item.bytes();
        journal.pop_mail(owner);
        Some(item)
    }

    #[inline(never)]
    fn pop_by_index(&mut self, journal: &mut Journal, owner: AgentId) -> Option<T> {
        let index = self.index.as_mut()?;
        let position = index.next_position();
        let item = self.items[position].take().expect("the index lists no gap");
        index.remove_next(item.rank());
        self.bytes -= item.bytes();
        if position > 0 {
            journal.replace_mail(owner, position, || None);
        }
        while self.items.pop_front_if(|item| item.is_none()).is_some() {
            index.drop_first_position();
            journal.pop_mail(owner);
        }
        if self.items.is_empty() {
            self.index = None;
        } else if self.items.len() > 2 * index.len() + SPARE_GAPS {
            self.write(journal, owner);
        }
        Some(item)
    }

    pub fn extend(&mut self, items: impl IntoIterator<Item = T>) {
        items.into_iter().for_each(|item| self.push_back(item));
    }

    pub fn retain(&mut self, keep: impl Fn(&T) -> bool) {
        let all = self.take();
        self.extend(all.filter(keep));
    }

    /// Takes all items, in the order of their arrival.
    pub fn take(&mut self) -> impl Iterator<Item = T> + use<T> {
        std::mem::take(self).items.into_iter().flatten()
    }

    /// Replaces all of its rows in the journal.
    pub fn write(&mut self, journal: &mut Journal, owner: AgentId) {
        if self.len() < self.items.len() {
            self.retain(|_| true);
        }
        journal.refill(owner, self.iter().map(T::to_event));
    }
}

impl Mailbox<Event> {
    /// Marks the outcome of this child as cancelled, if it is here.
    pub fn mark_cancelled(&mut self, journal: &mut Journal, owner: AgentId, child: AgentId) {
        for (position, item) in self.items.iter_mut().enumerate() {
            if let Some(Event::Outcome(outcome)) = item
                && outcome.agent == child
            {
                outcome.is_cancelled = true;
                return journal.replace_mail(owner, position, || item.clone());
            }
        }
    }
}

impl Mailbox<Box<Envelope>> {
    /// Makes the covered asks expired. Returns whether there were any.
    pub fn retract(
        &mut self,
        journal: &mut Journal,
        owner: AgentId,
        retraction: Retraction,
    ) -> bool {
        let positions = match self.items.len() {
            length @ ..=SHORT => (0..length).collect(),
            _ => self.index().positions_of(retraction.asker),
        };
        let mut has_found = false;
        for position in positions {
            if let Some(message) = self.items[position].as_mut().filter(|it| retraction.covers(it))
            {
                message.expiry = Some(Expiry::PASSED);
                journal.replace_mail(owner, position, || Some(message.to_event()));
                has_found = true;
            }
        }
        has_found
    }
}

impl<T> Default for Mailbox<T> {
    fn default() -> Self {
        Mailbox { items: VecDeque::new(), bytes: 0, last_priority: 0, index: None }
    }
}
