//! A migration station that serves in batches, as a live server does.
//!
//! Such a server reads all that has come, runs the handlers, and sends all that leaves in one go.
//! So agents that meet go on together, and keep one server busy at a time and not several.

use std::collections::VecDeque;
use std::sync::Arc;

use platform::{Span, Time};
use scenario::Overhead;

use crate::stations::rate_with;

/// Or else a steady stream of departures would never get away.
const LARGEST: usize = 128;

/// It keeps the count. The station itself serves the members one by one, in order.
pub(crate) struct Batches {
    rates: Arc<[f64]>,
    /// The size of each, and whether it began with a departure. The first is being served.
    queue: VecDeque<(usize, bool)>,
    /// The turns of the first that have been served, each with the time of that.
    served: Vec<(usize, Span)>,
    last_departure: Option<Time>,
}

impl Batches {
    pub fn new(rates: Arc<[f64]>) -> Batches {
        Batches { rates, queue: VecDeque::new(), served: vec![], last_departure: None }
    }

    /// What a batch of this size takes, in the times of one that is alone.
    fn cost(&self, size: usize) -> f64 {
        size as f64 / rate_with(&self.rates, size).unwrap_or(1.0)
    }

    /// Returns the share of its own time that it adds to its batch.
    pub fn join(&mut self, departs: bool) -> f64 {
        let has_begun = self.queue.len() == 1 && !self.served.is_empty();
        let size = match self.queue.back_mut() {
            // The handlers of one batch end one after another, and their agents still leave together.
            Some((size, leaves)) if *size < LARGEST && (!has_begun || departs && *leaves) => {
                *size += 1;
                *size
            }
            _ => {
                self.queue.push_back((1, departs));
                1
            }
        };
        (self.cost(size) - self.cost(size - 1)).max(0.0)
    }

    /// Once this turn was the last of its batch, returns all of that.
    pub fn serve(&mut self, turn: usize, took: Span) -> Option<Vec<(usize, Span)>> {
        self.served.push((turn, took));
        self.queue.pop_front_if(|(size, _)| *size == self.served.len())?;
        Some(std::mem::take(&mut self.served))
    }

    /// Agents leave. Returns the share of `after` that this costs.
    pub fn depart(&mut self, now: Time) -> f64 {
        let last = self.last_departure.replace(now);
        last.map_or(1.0, |last| Overhead::share_of_after((now - last).seconds()))
    }

    pub fn clear(&mut self) {
        self.queue.clear();
        self.served.clear();
    }
}
