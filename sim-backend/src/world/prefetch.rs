//! Brings the memory of the next events into the processor's cache. See [`Prefetcher`].

use platform::{Prefetcher, Server, Time};

use super::World;
use crate::event::Event;
use crate::network::Packet;
use crate::prefetch::Processor;
use crate::stations::Claimant;

/// Fewer servers than this fit in the cache, and prefetching would only cost time.
const FEWEST_SERVERS: usize = 200;

impl World<'_, '_> {
    pub(super) fn is_worth_prefetching(&self) -> bool {
        self.out.ids.len() >= FEWEST_SERVERS
    }

    #[inline(always)]
    pub(super) fn next_event(&mut self, prefetches: bool, horizon: Time) -> Option<Event> {
        if prefetches {
            self.next_event_and_prefetch(horizon)
        } else {
            self.out.events.next(horizon)
        }
    }

    /// Takes the next event, and each of those after it one depth further.
    #[inline(never)]
    fn next_event_and_prefetch(&mut self, horizon: Time) -> Option<Event> {
        let event = self.out.events.next_of(Server::PREFETCH_DEPTH + 1, horizon)?;
        // With each depth a constant, each call keeps only its own few instructions.
        self.prefetch_at::<0>();
        self.prefetch_at::<1>();
        self.prefetch_at::<2>();
        self.prefetch_at::<3>();
        self.prefetch_at::<4>();
        self.prefetch_at::<5>();
        self.prefetch_at::<{ Server::PREFETCH_DEPTH }>();
        Some(event)
    }

    #[inline(always)]
    fn prefetch_at<const DEPTH: usize>(&self) -> Option<()> {
        let out = &self.out;
        let server = match out.events.upcoming(Server::PREFETCH_DEPTH - DEPTH)? {
            Event::Frame(packet) => {
                let Packet { from, to, frame } = out.network.packet(packet)?;
                self.servers[*to].prefetch_arrival::<Processor>(DEPTH, out.ids[*from], frame);
                if out.window.is_none() {
                    self.servers[*from].prefetch_receipt::<Processor>(DEPTH, out.ids[*to]);
                }
                *to
            }
            Event::Served(claim) => {
                let Claimant::Handler(handler) = out.stations.claimant(claim)? else { return None };
                let (server, job) = self.handlers.prefetch::<Processor>(DEPTH, handler as usize)?;
                self.servers[server].prefetch_end::<Processor>(DEPTH, job);
                if DEPTH == 0 {
                    out.records.prefetch::<Processor>(server);
                    Processor::value(&out.network.sent[server]);
                }
                server
            }
            _ => return None,
        };
        self.costs.prefetch::<Processor>(DEPTH, server);
        out.stations.prefetch::<Processor>(DEPTH, server);
        Some(())
    }
}
