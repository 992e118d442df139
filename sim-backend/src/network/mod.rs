//! Takes frames from server to server.
//!
//! A frame queues at the name server if it moves an agent, then at each node of its route. Then
//! its bytes take the time that the network's model gives them.

mod routes;
mod shared;

use platform::{Frame, Reading, ServerId, Span, Station, Time, WorkloadId, mix};
use scenario::{Link, NetworkModel, Overhead, Scenario};
use slab::Slab;

use crate::agenda::Agenda;
use crate::event::Event;
use crate::overheads::Toll;
use crate::stations::{Owner, Spec, Stations};
use routes::{Route, Routes};
use shared::Shared;

/// The pipe model adds a header to each TCP segment, and to each IP datagram.
const HEADER_BYTES: u64 = 20;
const SEGMENT_BYTES: u64 = 64_000;
const DATAGRAM_BYTES: u64 = 1500;

pub(crate) struct Network<'a> {
    spec: &'a scenario::Network,
    /// The latency and the nanoseconds for a byte, if they are all there is to it.
    plain: Option<(Span, f64)>,
    /// The workloads that say what a move carries, in the order of their ids.
    sizes: Vec<(WorkloadId, u64)>,
    routes: Routes<'a>,
    name_server: Option<Toll>,
    nodes: Vec<Option<Toll>>,
    transits: Slab<Transit>,
    shared: Shared,
}

/// A frame that is on its way.
struct Transit {
    to: usize,
    from: ServerId,
    frame: Frame,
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
            plain: is_plain.then(|| (spec.line.latency.into(), 1e9 / spec.line.rate())),
            sizes,
            routes: Routes::new(spec),
            name_server,
            nodes,
            transits: Slab::new(),
            shared: Shared::default(),
        }
    }

    /// What each move of this workload carries, if the scenario says.
    #[inline]
    pub fn stated_size(&self, workload: WorkloadId) -> Option<u64> {
        let index = self.sizes.binary_search_by_key(&workload, |&(id, _)| id).ok()?;
        Some(self.sizes[index].1)
    }

    #[inline(always)]
    pub fn send(
        &mut self,
        (sender, from): (usize, ServerId),
        to: usize,
        frame: Frame,
        stations: &mut Stations,
        agenda: &mut Agenda<Event>,
    ) {
        let stated = frame.moves_agent_of().and_then(|workload| self.stated_size(workload));
        let bytes = stated.unwrap_or_else(|| frame.size() as u64);
        if let Some((latency, per_byte)) = self.plain {
            let delay = latency + Span((bytes as f64 * per_byte + 0.5) as u64);
            return agenda.schedule_in_turn(agenda.now() + delay, Event::Frame { to, from, frame });
        }
        let route = self.routes.between(self.spec.places[sender], self.spec.places[to]);
        self.set_out(Transit { to, from, frame, bytes, route, passed: 0 }, stations, agenda);
    }

    #[inline(never)]
    fn set_out(
        &mut self,
        mut transit: Transit,
        stations: &mut Stations,
        agenda: &mut Agenda<Event>,
    ) {
        let (bytes, is_move) = (transit.bytes, transit.frame.moves_agent_of().is_some());
        // The protocol's own frames cost only latency.
        if transit.frame.size() == 0 {
            transit.passed = usize::MAX;
        }
        let index = self.transits.insert(transit);
        match &mut self.name_server {
            Some(toll) if is_move => {
                toll.pay(Owner::Transit(index as u32), bytes, 0.0, stations, agenda)
            }
            _ => self.go_on(index, stations, agenda),
        }
    }

    /// The transit has been served where it queued last.
    pub fn go_on(&mut self, index: usize, stations: &mut Stations, agenda: &mut Agenda<Event>) {
        let Transit { to, bytes, route, passed, .. } = &mut self.transits[index];
        while *passed <= route.len() {
            // A node has the time of the link that leads to it, and the first that of the first link.
            let link = route.get(passed.saturating_sub(1));
            let node =
                link.map_or(
                    self.spec.places[*to],
                    |link| if *passed == 0 { link.from } else { link.to },
                );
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
    pub fn look_at(&mut self, stream: usize, agenda: &mut Agenda<Event>) {
        if let Some(index) = self.shared.look_at(stream, agenda) {
            self.deliver(index, latency(&self.transits[index].route), agenda);
        }
    }

    fn deliver(&mut self, index: usize, delay: Span, agenda: &mut Agenda<Event>) {
        let Transit { to, from, frame, .. } = self.transits.remove(index);
        agenda.schedule(agenda.now() + delay, Event::Frame { to, from, frame });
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
