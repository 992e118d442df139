//! Frames that a fault loses or delays. Each takes its usual way, and is dealt with at the end of it.

use platform::{Span, Time};

use super::{Network, Parcel};
use crate::agenda::Agenda;
use crate::event::Event;

pub(super) enum Mishap {
    Lost,
    Slowed { sent: Time, factor: f64, latency: Span },
}

impl Network<'_> {
    /// For the frame that is sent next.
    pub fn slow_next(&mut self, sent: Time, factor: f64, latency: Span) {
        self.mishaps.insert(self.parcels.vacant_key(), Mishap::Slowed { sent, factor, latency });
    }

    /// Loses all that is on its way between such servers. Returns whether any of it carried bytes.
    pub fn lose(&mut self, is_cut: impl Fn(usize, usize) -> bool, agenda: &mut Agenda) -> bool {
        let mut had_bytes = false;
        for (index, Parcel { from, to, frame }) in &self.parcels {
            if is_cut(*from, *to) {
                let before = self.mishaps.insert(index, Mishap::Lost);
                had_bytes |= frame.size() > 0 && !matches!(before, Some(Mishap::Lost));
            }
        }
        let is_lost = |transit: usize| {
            matches!(self.mishaps.get(&self.transits[transit].parcel), Some(Mishap::Lost))
        };
        for transit in self.shared.abort(is_lost, agenda) {
            self.deliver(transit, Span::ZERO, agenda);
        }
        had_bytes
    }

    /// For [`Event::Frame`]: whether the frame is there to be [taken](Network::take).
    #[inline(never)]
    pub fn has_arrived(&mut self, parcel: u32, agenda: &mut Agenda) -> bool {
        match self.mishaps.remove(&(parcel as usize)) {
            None => return true,
            Some(Mishap::Lost) => drop(self.take(parcel)),
            Some(Mishap::Slowed { sent, factor, latency }) => {
                let took = Span(((agenda.now() - sent).0 as f64 * factor).round() as u64);
                agenda.schedule(sent + took + latency, Event::Frame(parcel));
            }
        }
        false
    }
}
