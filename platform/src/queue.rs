//! A queue that needs no allocation for one item, which is the usual case.

use std::collections::VecDeque;

pub struct Queue<T> {
    /// Absent only if the queue is empty.
    first: Option<T>,
    #[expect(clippy::box_collection, reason = "a server has two queues for each of its peers")]
    rest: Option<Box<VecDeque<T>>>,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Queue { first: None, rest: None }
    }
}

impl<T> Queue<T> {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.first.as_ref().map_or(0, |_| 1 + self.rest.as_ref().map_or(0, |rest| rest.len()))
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) {
        match self.first {
            None => self.first = Some(item),
            Some(_) => self.push_behind(item),
        }
    }

    #[inline(never)]
    fn push_behind(&mut self, item: T) {
        self.rest.get_or_insert_default().push_back(item);
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<T> {
        let next = self.rest.as_mut().and_then(|rest| rest.pop_front());
        std::mem::replace(&mut self.first, next)
    }

    #[inline(always)]
    pub fn pop_if(&mut self, wanted: impl Fn(&T) -> bool) -> Option<T> {
        if wanted(self.first.as_ref()?) { self.pop() } else { None }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.first.iter().chain(self.rest.iter().flat_map(|rest| rest.iter()))
    }
}
