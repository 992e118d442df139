//! Takes frames from server to server.
//!
//! A frame queues at the name server if it moves an agent, then at each node of its route. Then
//! its bytes take the time that the network's model gives them.

mod faults;
mod pairs;
mod routes;
mod shared;

use platform::{Frame, Reading, ServerId, Span, Station, Time, Traffic, WorkloadId, mix};
use rustc_hash::FxHashSet;
use scenario::{Link, NetworkModel, Overhead, Scenario};
use slab::Slab;

use crate::event::Event;
use crate::event_queue::EventQueue;
use crate::lists::MOST_KEPT;
use crate::overheads::OverheadStation;
use crate::parallel::Clusters;
use crate::stations::{Claimant, StationSpec, Stations};
use faults::Slowed;
pub(crate) use pairs::PairTraffic;
use routes::{Route, Routes};
use shared::SharedLinks;

/// The pipe model adds a header to each TCP segment, and to each IP datagram.
const HEADER_BYTES: u64 = 20;
const SEGMENT_BYTES: u64 = 64_000;
const DATAGRAM_BYTES: u64 = 1500;

pub(crate) struct Network<'a> {
    spec: &'a scenario::Network,
    /// The latency and the seconds per byte, if these alone describe the network (the fast path).
    plain: Option<(Span, f64)>,
    /// The workloads that say what a move carries, in the order of their ids.
    sizes: Vec<(WorkloadId, u64)>,
    routes: Routes<'a>,
    name_server: Option<OverheadStation>,
    nodes: Vec<Option<OverheadStation>>,
    /// Every frame in flight. Frames that are not simply scheduled to arrive also have a transit.
    in_flight: Slab<Packet>,
    transits: Slab<Transit>,
    shared: SharedLinks,
    /// The frames in flight that a fault has hit.
    lost: FxHashSet<usize>,
    /// What each server has sent since it was last recorded.
    pub sent: Vec<Traffic>,
    /// The traffic by sender and receiver, kept only if the run records details.
    pub pairs: Option<PairTraffic>,
    /// Set in a partition, where the frames between clusters wait in `departed`.
    clusters: Option<&'a Clusters>,
    /// Each with its time of arrival.
    pub departed: Vec<(Time, Packet)>,
}

/// A frame, and the servers that it goes between.
pub(crate) struct Packet {
    pub from: usize,
    pub to: usize,
    pub frame: Frame,
}

struct Transit {
    packet: usize,
    bytes: u64,
    route: Route,
    /// How many nodes of the route it has queued at.
    passed: usize,
    slowed: Option<Slowed>,
}

impl<'a> Network<'a> {
    pub fn new(scenario: &'a Scenario, key: u64, stations: &mut Stations) -> Self {
        let spec = &scenario.network;
        let mut timed = vec![false; spec.nodes.len()];
        for link in spec.links.iter().filter(|link| link.properties.node_time > 0.0) {
            (timed[link.from], timed[link.to]) = (true, true);
        }
        let mut add_station = |station, name: &str, overhead: &Overhead| {
            OverheadStation::new(
                StationSpec::plain(station, 1),
                overhead,
                1.0,
                mix(key, ServerId::of(name).0),
                stations,
            )
        };
        let name_server = spec
            .name_server
            .as_ref()
            .map(|overhead| add_station(Station::NameServer, "", overhead));
        let nodes = spec.nodes.iter().zip(timed).map(|(node, timed)| {
            let overhead = node.queue.clone().or(timed.then(Overhead::default))?;
            Some(add_station(Station::Node(node.name.as_str().into()), &node.name, &overhead))
        });
        let nodes: Vec<_> = nodes.collect();
        let is_plain = spec.model == NetworkModel::Simple
            && spec.links.is_empty()
            && spec.server_nodes.is_sorted_by(|one, next| one < next)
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
            plain: is_plain
                .then(|| (spec.default_link.latency.into(), spec.default_link.rate().recip())),
            sizes,
            routes: Routes::new(spec),
            name_server,
            nodes,
            in_flight: Slab::new(),
            transits: Slab::new(),
            shared: SharedLinks::default(),
            lost: FxHashSet::default(),
            pairs: None,
            clusters: None,
            departed: vec![],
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
    pub fn send(&mut self, packet: Packet, stations: &mut Stations, events: &mut EventQueue) {
        let bytes = self.count(&packet);
        let Some((latency, per_byte)) = self.plain else {
            return self.dispatch(packet, bytes, None, stations, events);
        };
        let at = events.now() + latency + Span::from_seconds(bytes as i64 as f64 * per_byte);
        match self.clusters {
            Some(_) => self.departed.push((at, packet)),
            None => self.schedule_arrival(at, packet, events),
        }
    }

    /// Adds a frame to the traffic, and returns its bytes.
    #[inline(always)]
    fn count(&mut self, packet: &Packet) -> u64 {
        let stated = packet.frame.moves_agent_of().and_then(|workload| self.stated_size(workload));
        let bytes = stated.unwrap_or_else(|| packet.frame.size() as u64);
        self.sent[packet.from].add(packet.frame.load(), bytes);
        if let Some(pairs) = &mut self.pairs {
            pairs.add(packet, bytes);
        }
        bytes
    }

    /// How many pairs of servers have traffic that is not yet recorded.
    pub fn unrecorded_pairs(&self) -> usize {
        self.pairs.as_ref().map_or(0, PairTraffic::len)
    }

    #[inline(always)]
    pub fn schedule_arrival(&mut self, at: Time, packet: Packet, events: &mut EventQueue) {
        events.schedule_in_order(at, Event::Frame(self.in_flight.insert(packet) as u32));
    }

    /// From now on, frames between clusters are kept in `departed`, and do not arrive
    /// by themselves.
    pub fn keep_departures(&mut self, clusters: &'a Clusters) {
        self.clusters = Some(clusters);
    }

    #[inline(always)]
    pub fn packet(&self, packet: u32) -> Option<&Packet> {
        self.in_flight.get(packet as usize)
    }

    /// Removes a frame that has arrived.
    #[inline(always)]
    pub fn take(&mut self, packet: u32) -> Packet {
        let packet = self.in_flight.remove(packet as usize);
        if self.in_flight.capacity() > MOST_KEPT && self.in_flight.is_empty() {
            self.in_flight = Slab::new();
        }
        packet
    }

    #[inline(never)]
    fn dispatch(
        &mut self,
        packet: Packet,
        bytes: u64,
        slowed: Option<Slowed>,
        stations: &mut Stations,
        events: &mut EventQueue,
    ) {
        let packet = self.in_flight.insert(packet);
        let Packet { from, to, frame } = &self.in_flight[packet];
        let route = self.routes.between(self.spec.server_nodes[*from], self.spec.server_nodes[*to]);
        // The protocol's own frames cost only latency.
        let passed = if frame.size() == 0 { usize::MAX } else { 0 };
        let (transit, is_move) =
            (Transit { packet, bytes, route, passed, slowed }, frame.moves_agent_of().is_some());
        let index = self.transits.insert(transit);
        match &mut self.name_server {
            Some(station) if is_move => {
                station.charge(Claimant::Transit(index as u32), bytes, 0.0, stations, events)
            }
            _ => self.resume(index, stations, events),
        }
    }

    /// Moves a transit on to its next queue or its transfer, once its last queue has served it.
    #[inline(never)]
    pub fn resume(&mut self, index: usize, stations: &mut Stations, events: &mut EventQueue) {
        let Transit { packet, bytes, route, passed, .. } = &mut self.transits[index];
        while *passed <= route.len() {
            // A node uses its incoming link's `node_time`; the first node uses the first link's.
            let link = route.get(passed.saturating_sub(1));
            let node = link.map_or(self.spec.server_nodes[self.in_flight[*packet].to], |link| {
                if *passed == 0 { link.from } else { link.to }
            });
            *passed += 1;
            if let Some(station) = &mut self.nodes[node] {
                let time = link.map_or(0.0, |link| link.properties.node_time);
                let owner = Claimant::Transit(index as u32);
                return station.charge(owner, *bytes, time, stations, events);
            }
        }
        let rate = route.iter().map(|link| link.properties.rate()).fold(f64::INFINITY, f64::min);
        let delay = match self.spec.model {
            NetworkModel::Shared if *bytes > 0 && rate.is_finite() => {
                return self.shared.start(index, *bytes, route, events);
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
        self.deliver(index, delay, events);
    }

    /// Handles [`Event::Transfer`].
    #[inline(never)]
    pub fn poll(&mut self, flow: usize, events: &mut EventQueue) {
        if let Some(index) = self.shared.poll(flow, events) {
            self.deliver(index, latency(&self.transits[index].route), events);
        }
    }

    fn deliver(&mut self, index: usize, delay: Span, events: &mut EventQueue) {
        let (at, Transit { packet, slowed, .. }) =
            (events.now() + delay, self.transits.remove(index));
        let at = slowed.map_or(at, |slowed| slowed.arrival(at));
        let Packet { from, to, .. } = self.in_flight[packet];
        if self.clusters.is_some_and(|it| it.first(from) != it.first(to)) {
            self.departed.push((at, self.in_flight.remove(packet)));
        } else {
            events.schedule(at, Event::Frame(packet as u32));
        }
    }

    /// How many frames wait at a node or share a link.
    pub fn under_way(&self) -> usize {
        self.transits.len()
    }

    /// Whether an agent, mail or code is in flight to this server.
    pub fn is_bound_for(&self, server: usize) -> bool {
        let departed = self.departed.iter().map(|(_, packet)| packet);
        let mut all = self.in_flight.iter().map(|(_, packet)| packet).chain(departed);
        all.any(|packet| packet.to == server && packet.frame.size() > 0)
    }

    pub fn read(&mut self, at: Time) -> impl Iterator<Item = Box<Reading>> {
        self.shared.read(at, &self.spec.nodes)
    }
}

fn latency(route: &[Link]) -> Span {
    route.iter().fold(Span::ZERO, |sum, link| sum + link.properties.latency.into())
}
