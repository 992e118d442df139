//! Transfers that share the bandwidth of their links max-min fairly: none could be faster without
//! slowing one that is no faster than it.
//!
//! All the transfers on one route have one rate, so they are one [`Fluid`]. When one starts or
//! ends, rates are worked out anew for the routes that it is tied to by links, and no others.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use platform::{Gauge, Reading, Span, Station, Time};
use rustc_hash::FxHashMap;
use scenario::{Link, Node};
use slab::Slab;

use crate::agenda::Agenda;
use crate::event::Event;
use crate::fluid::Fluid;

/// Further links are modelled and not reported. Only a large network without stated links has so many.
const MOST_REPORTED: usize = 100_000;

type Ends = (usize, usize);

#[derive(Default)]
pub(super) struct Shared {
    wires: Slab<Wire>,
    wire_indices: FxHashMap<Ends, usize>,
    streams: Slab<Stream>,
    stream_indices: FxHashMap<Ends, usize>,
    /// Counts the sharings out, to mark what each has seen.
    pass: u64,
}

/// One direction of a link.
struct Wire {
    ends: Ends,
    /// In bytes a nanosecond, as all rates here.
    capacity: f64,
    streams: Vec<usize>,
    gauge: Gauge,
    is_reported: bool,
    seen: u64,
    /// During a sharing out: what is not given away, and the transfers that have no rate yet.
    spare: f64,
    unserved: usize,
}

/// The transfers on one route.
struct Stream {
    ends: Ends,
    wires: Vec<usize>,
    transfers: Fluid<Transfer>,
    armed: Time,
    seen: u64,
    rated: u64,
}

struct Transfer {
    transit: usize,
    bytes: f64,
    began: Time,
}

impl Shared {
    /// Some link of the route has a limit.
    pub fn start(&mut self, transit: usize, bytes: u64, route: &[Link], agenda: &mut Agenda) {
        let (ends, now) = ((route[0].from, route[route.len() - 1].to), agenda.now());
        let index = match self.stream_indices.get(&ends) {
            Some(&index) => index,
            None => self.open(ends, route),
        };
        let bytes = bytes as f64;
        self.streams[index].transfers.add(now, bytes, Transfer { transit, bytes, began: now });
        self.share_out(index, agenda);
    }

    fn open(&mut self, ends: Ends, route: &[Link]) -> usize {
        let index = self.streams.vacant_key();
        let wires = route.iter().filter(|link| link.line.bandwidth.is_some()).map(|link| {
            let wire = *self.wire_indices.entry((link.from, link.to)).or_insert_with(|| {
                self.wires.insert(Wire {
                    ends: (link.from, link.to),
                    capacity: link.line.rate() / 1e9,
                    streams: vec![],
                    gauge: Gauge::default(),
                    is_reported: self.wires.len() < MOST_REPORTED,
                    seen: 0,
                    spare: 0.0,
                    unserved: 0,
                })
            });
            self.wires[wire].streams.push(index);
            wire
        });
        let wires = wires.collect();
        self.stream_indices.insert(ends, index);
        self.streams.insert(Stream {
            ends,
            wires,
            transfers: Fluid::new(),
            armed: Time::NEVER,
            seen: 0,
            rated: 0,
        })
    }

    /// For [`Event::Transfer`]. Returns the transit whose last byte has been sent, if there is one.
    pub fn look_at(&mut self, index: usize, agenda: &mut Agenda) -> Option<usize> {
        let now = agenda.now();
        let stream = self.streams.get_mut(index).filter(|stream| stream.armed == now)?;
        stream.armed = Time::NEVER;
        let Some(transfer) = stream.transfers.pop_ended(now) else {
            agenda.arm(
                &mut stream.armed,
                stream.transfers.next_end(),
                Event::Transfer(index as u32),
            );
            return None;
        };
        for &wire in &stream.wires {
            let (wire, residence) = (&mut self.wires[wire], now - transfer.began);
            wire.gauge
                .left(residence - Span((transfer.bytes / wire.capacity + 0.5) as u64), residence);
        }
        self.share_out(index, agenda);
        if self.streams[index].transfers.len() == 0 {
            self.close(index);
        }
        Some(transfer.transit)
    }

    /// Ends the transfers of these transits, which leaves their bandwidth to the others.
    pub fn abort(&mut self, is_lost: impl Fn(usize) -> bool, agenda: &mut Agenda) -> Vec<usize> {
        let mut lost = vec![];
        for index in self.streams.iter().map(|(index, _)| index).collect::<Vec<_>>() {
            let gone = self.streams[index].transfers.extract(agenda.now(), |t| is_lost(t.transit));
            if !gone.is_empty() {
                lost.extend(gone.iter().map(|transfer| transfer.transit));
                self.share_out(index, agenda);
                if self.streams[index].transfers.len() == 0 {
                    self.close(index);
                }
            }
        }
        lost
    }

    fn close(&mut self, index: usize) {
        let stream = self.streams.remove(index);
        self.stream_indices.remove(&stream.ends);
        for at in stream.wires {
            let wire = &mut self.wires[at];
            wire.streams.retain(|&other| other != index);
            if wire.streams.is_empty() && !wire.is_reported {
                self.wire_indices.remove(&self.wires.remove(at).ends);
            }
        }
    }

    /// The wires that `changed` is tied to, each made ready to be shared out.
    fn tied_wires(&mut self, changed: usize) -> Vec<usize> {
        self.pass += 1;
        self.streams[changed].seen = self.pass;
        let (mut tied, mut open) = (vec![], vec![changed]);
        while let Some(stream) = open.pop() {
            for at in 0..self.streams[stream].wires.len() {
                let index = self.streams[stream].wires[at];
                let wire = &mut self.wires[index];
                if std::mem::replace(&mut wire.seen, self.pass) == self.pass {
                    continue;
                }
                (wire.spare, wire.unserved) = (wire.capacity, 0);
                for &other in &wire.streams {
                    wire.unserved += self.streams[other].transfers.len();
                    open.extend(
                        (std::mem::replace(&mut self.streams[other].seen, self.pass) != self.pass)
                            .then_some(other),
                    );
                }
                tied.push(index);
            }
        }
        tied
    }

    /// The wire that offers its transfers the least fixes their rate. What they leave of other wires
    /// goes to the rest, so an offer only ever rises.
    fn share_out(&mut self, changed: usize, agenda: &mut Agenda) {
        let (tied, now) = (self.tied_wires(changed), agenda.now());
        let offer = |wire: &Wire| (wire.spare / wire.unserved as f64).max(f64::MIN_POSITIVE);
        let mut offers: BinaryHeap<_> =
            tied.iter().map(|&at| Reverse((offer(&self.wires[at]).to_bits(), at))).collect();
        while let Some(Reverse((earlier, at))) = offers.pop() {
            let rate = offer(&self.wires[at]);
            if self.wires[at].unserved == 0 {
                continue;
            } else if rate.to_bits() > earlier {
                offers.push(Reverse((rate.to_bits(), at)));
                continue;
            }
            for place in 0..self.wires[at].streams.len() {
                let index = self.wires[at].streams[place];
                let stream = &mut self.streams[index];
                if std::mem::replace(&mut stream.rated, self.pass) != self.pass {
                    for &wire in &stream.wires {
                        self.wires[wire].spare -= rate * stream.transfers.len() as f64;
                        self.wires[wire].unserved -= stream.transfers.len();
                    }
                    stream.transfers.set_rate(now, rate);
                    agenda.arm(
                        &mut stream.armed,
                        stream.transfers.next_end(),
                        Event::Transfer(index as u32),
                    );
                }
            }
        }
        for at in tied {
            let wire = &mut self.wires[at];
            let busy = 1.0 - wire.spare / wire.capacity;
            let transfers: usize =
                wire.streams.iter().map(|&index| self.streams[index].transfers.len()).sum();
            wire.gauge.busy.set(now, busy);
            // On a wire with room to spare, nothing waits for that wire.
            wire.gauge
                .waiting
                .set(now, if busy > 1.0 - 1e-9 { (transfers - 1) as f64 } else { 0.0 });
        }
    }

    pub fn read(&mut self, at: Time, nodes: &[Node]) -> impl Iterator<Item = Box<Reading>> {
        let name = |node: usize| nodes[node].name.as_str().into();
        let wires = self.wires.iter_mut().map(|(_, wire)| wire).filter(|wire| wire.is_reported);
        wires.filter_map(move |wire| {
            wire.gauge.read(at, 1, || Station::Link(name(wire.ends.0), name(wire.ends.1)))
        })
    }
}
