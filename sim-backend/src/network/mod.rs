//! Takes frames from server to server.
//!
//! A frame queues at the name server if it moves an agent, then at each node of its route. Then
//! its bytes take the time that the network's model gives them.

mod mishaps;
mod pairs;
mod routes;
mod shared;

use platform::{Frame, Reading, ServerId, Span, Station, Time, Traffic, WorkloadId, mix};
use rustc_hash::FxHashMap;
use scenario::{Link, NetworkModel, Overhead, Scenario};
use slab::Slab;

use crate::agenda::Agenda;
use crate::event::Event;
use crate::overheads::Toll;
use crate::stations::{Owner, Spec, Stations};
use mishaps::Mishap;
pub(crate) use pairs::Pairs;
use routes::{Route, Routes};
use shared::Shared;

/// The pipe model adds a header to each TCP segment, and to each IP datagram.
const HEADER_BYTES: u64 = 20;
const SEGMENT_BYTES: u64 = 64_000;
const DATAGRAM_BYTES: u64 = 1500;

pub(crate) struct Network<'a> {
    spec: &'a scenario::Network,
    /// The latency and the seconds for a byte, if they are all there is to it.
    plain: Option<(Span, f64)>,
    /// The workloads that say what a move carries, in the order of their ids.
    sizes: Vec<(WorkloadId, u64)>,
    routes: Routes<'a>,
    name_server: Option<Toll>,
    nodes: Vec<Option<Toll>>,
    /// Every frame that is on its way, and of those the ones that are not simply on the agenda.
    parcels: Slab<Parcel>,
    transits: Slab<Transit>,
    shared: Shared,
    /// What faults have done to parcels.
    mishaps: FxHashMap<usize, Mishap>,
    /// What each server has sent since it was last recorded.
    pub sent: Vec<Traffic>,
    /// The same by sender and receiver, if that is wanted.
    pub pairs: Option<Pairs>,
}

/// A frame, and the servers that it goes between.
pub(crate) struct Parcel {
    pub from: usize,
    pub to: usize,
    pub frame: Frame,
}

struct Transit {
    parcel: usize,
    bytes: u64,
    route: Route,
    /// How many nodes of the route it has queued at.
    passed: usize,
}

impl<'a> Network<'a> {
    pub fn new(scenario: &'a Scenario, key: u64, stations: &mut Stations) -> Self {
        let spec = &scenario.network;
        let mut timed = vec![false; spec.nodes.len()];
        for link in spec.links.iter().filter(|link| link.line.node_time > 0.0) {
            (timed[link.from], timed[link.to]) = (true, true);
        }
        let mut toll = |station, name: &str, overhead: &Overhead| {
            Toll::new(
                Spec::plain(station, 1),
                overhead,
                1.0,
                mix(key, ServerId::of(name).0),
                stations,
            )
        };
        let name_server =
            spec.name_server.as_ref().map(|overhead| toll(Station::NameServer, "", overhead));
        let nodes = spec.nodes.iter().zip(timed).map(|(node, timed)| {
            let overhead = node.queue.clone().or(timed.then(Overhead::default))?;
            Some(toll(Station::Node(node.name.as_str().into()), &node.name, &overhead))
        });
        let nodes: Vec<_> = nodes.collect();
        let is_plain = spec.model == NetworkModel::Simple
            && spec.links.is_empty()
            && spec.places.is_sorted_by(|one, next| one < next)
            && name_server.is_none()
            && nodes.iter().all(Option::is_none);
        let mut sizes: Vec<_> = scenario
            .workloads
            .iter()
            .filter_map(|w| Some((WorkloadId::of(&w.name), w.size?)))
            .collect();
        sizes.sort_unstable();
        Network {
            spec,
            plain: is_plain.then(|| (spec.line.latency.into(), spec.line.rate().recip())),
            sizes,
            routes: Routes::new(spec),
            name_server,
            nodes,
            parcels: Slab::new(),
            transits: Slab::new(),
            shared: Shared::default(),
            mishaps: FxHashMap::default(),
            pairs: None,
            sent: vec![Traffic::default(); scenario.servers.len()],
        }
    }

    /// What each move of this workload carries, if the scenario says.
    #[inline]
    pub fn stated_size(&self, workload: WorkloadId) -> Option<u64> {
        let index = self.sizes.binary_search_by_key(&workload, |&(id, _)| id).ok()?;
        Some(self.sizes[index].1)
    }

    #[inline(always)]
    pub fn send(&mut self, parcel: Parcel, stations: &mut Stations, agenda: &mut Agenda) {
        let stated = parcel.frame.moves_agent_of().and_then(|workload| self.stated_size(workload));
        let bytes = stated.unwrap_or_else(|| parcel.frame.size() as u64);
        self.sent[parcel.from].add(parcel.frame.load(), bytes);
        if let Some(pairs) = &mut self.pairs {
            pairs.add(&parcel, bytes);
        }
        let parcel = self.parcels.insert(parcel);
        let Some((latency, per_byte)) = self.plain else {
            return self.set_out(parcel, bytes, stations, agenda);
        };
        let delay = latency + Span::from_seconds(bytes as i64 as f64 * per_byte);
        agenda.schedule_in_turn(agenda.now() + delay, Event::Frame(parcel as u32));
    }

    /// For [`Event::Frame`].
    #[inline(always)]
    pub fn take(&mut self, parcel: u32) -> Parcel {
        self.parcels.remove(parcel as usize)
    }

    #[inline(never)]
    fn set_out(&mut self, parcel: usize, bytes: u64, stations: &mut Stations, agenda: &mut Agenda) {
        let Parcel { from, to, frame } = &self.parcels[parcel];
        let route = self.routes.between(self.spec.places[*from], self.spec.places[*to]);
        // The protocol's own frames cost only latency.
        let passed = if frame.size() == 0 { usize::MAX } else { 0 };
        let (transit, is_move) =
            (Transit { parcel, bytes, route, passed }, frame.moves_agent_of().is_some());
        let index = self.transits.insert(transit);
        match &mut self.name_server {
            Some(toll) if is_move => {
                toll.pay(Owner::Transit(index as u32), bytes, 0.0, stations, agenda)
            }
            _ => self.go_on(index, stations, agenda),
        }
    }

    /// The transit has been served where it queued last.
    #[inline(never)]
    pub fn go_on(&mut self, index: usize, stations: &mut Stations, agenda: &mut Agenda) {
        let Transit { parcel, bytes, route, passed } = &mut self.transits[index];
        while *passed <= route.len() {
            // A node has the time of the link that leads to it, and the first that of the first link.
            let link = route.get(passed.saturating_sub(1));
            let node = link.map_or(self.spec.places[self.parcels[*parcel].to], |link| {
                if *passed == 0 { link.from } else { link.to }
            });
            *passed += 1;
            if let Some(toll) = &mut self.nodes[node] {
                let time = link.map_or(0.0, |link| link.line.node_time);
                return toll.pay(Owner::Transit(index as u32), *bytes, time, stations, agenda);
            }
        }
        let rate = route.iter().map(|link| link.line.rate()).fold(f64::INFINITY, f64::min);
        let delay = match self.spec.model {
            NetworkModel::Shared if *bytes > 0 && rate.is_finite() => {
                return self.shared.start(index, *bytes, route, agenda);
            }
            NetworkModel::Simple | NetworkModel::Shared => {
                latency(route) + Span::from_seconds(*bytes as f64 / rate)
            }
            NetworkModel::Pipe => {
                let window = self.spec.window.map_or(f64::INFINITY, |bytes| bytes as f64);
                let headers =
                    HEADER_BYTES * (bytes.div_ceil(SEGMENT_BYTES) + bytes.div_ceil(DATAGRAM_BYTES));
                Span::from_seconds(
                    (*bytes + headers) as f64 / rate.min(window / (2.0 * latency(route).seconds())),
                )
            }
        };
        self.deliver(index, delay, agenda);
    }

    /// For [`Event::Transfer`].
    #[inline(never)]
    pub fn look_at(&mut self, stream: usize, agenda: &mut Agenda) {
        if let Some(index) = self.shared.look_at(stream, agenda) {
            self.deliver(index, latency(&self.transits[index].route), agenda);
        }
    }

    fn deliver(&mut self, index: usize, delay: Span, agenda: &mut Agenda) {
        agenda.schedule(
            agenda.now() + delay,
            Event::Frame(self.transits.remove(index).parcel as u32),
        );
    }

    /// How many frames wait at a node or share a link.
    pub fn under_way(&self) -> usize {
        self.transits.len()
    }

    pub fn read(&mut self, at: Time) -> impl Iterator<Item = Box<Reading>> {
        self.shared.read(at, &self.spec.nodes)
    }
}

fn latency(route: &[Link]) -> Span {
    route.iter().fold(Span::ZERO, |sum, link| sum + link.line.latency.into())
}
