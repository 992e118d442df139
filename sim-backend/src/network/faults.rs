//! Frames that a fault loses or delays.

use platform::{Span, Time};

use super::{Network, Packet};
use crate::event_queue::EventQueue;
use crate::stations::Stations;

/// Such a frame travels as usual, and then takes the rest of its time.
pub(super) struct Slowed {
    sent: Time,
    factor: f64,
    latency: Span,
}

impl Slowed {
    pub fn arrival(&self, usual: Time) -> Time {
        self.sent + Span(((usual - self.sent).0 as f64 * self.factor).round() as u64) + self.latency
    }
}

impl Network<'_> {
    pub fn send_slowed(
        &mut self,
        packet: Packet,
        (factor, latency): (f64, Span),
        stations: &mut Stations,
        events: &mut EventQueue,
    ) {
        let (bytes, slowed) = (self.count(&packet), Slowed { sent: events.now(), factor, latency });
        self.dispatch(packet, bytes, Some(slowed), stations, events);
    }

    /// Loses the frames in flight between cut-off servers. Returns whether any had a payload.
    pub fn lose(&mut self, is_cut: impl Fn(usize, usize) -> bool, events: &mut EventQueue) -> bool {
        let mut had_bytes = false;
        for (index, Packet { from, to, frame }) in &self.in_flight {
            had_bytes |= is_cut(*from, *to) && self.lost.insert(index) && frame.size() > 0;
        }
        for (_, packet) in self.departed.extract_if(.., |(_, it)| is_cut(it.from, it.to)) {
            had_bytes |= packet.frame.size() > 0;
        }
        let is_lost = |transit: usize| self.lost.contains(&self.transits[transit].packet);
        for transit in self.shared.abort(is_lost, events) {
            self.deliver(transit, Span::ZERO, events);
        }
        had_bytes
    }

    /// For a frame that has arrived. Returns whether it was lost on its way.
    #[inline(never)]
    pub fn drop_if_lost(&mut self, packet: u32) -> bool {
        let is_lost = self.lost.remove(&(packet as usize));
        if is_lost {
            self.take(packet);
        }
        is_lost
    }
}
