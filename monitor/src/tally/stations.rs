//! The readings of every station, added up.

use indexmap::IndexMap;
use platform::{Reading, Span, Station, Tally};
use rustc_hash::FxBuildHasher;

use super::{at, join_each, per};
use crate::{Mean, RunInfo, StationSummary, Times};

/// A station, and its server if it is one server's own.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key {
    pub server: Option<usize>,
    pub station: Station,
}

#[derive(Clone, Default)]
pub(crate) struct Stations {
    pub all: IndexMap<Key, Load, FxBuildHasher>,
    /// For each server and window: the busy seconds of its `cpus`, and the seconds that were spent
    /// waiting at all its stations.
    windows: Vec<Vec<(f64, f64)>>,
}

#[derive(Clone, Default)]
pub(crate) struct Load {
    capacity: u32,
    busy_s: f64,
    waiting_s: f64,
    longest_queue: f64,
    waits: Tally,
    residences: Tally,
}

impl Key {
    pub fn new(server: usize, station: &Station) -> Key {
        let is_own = matches!(
            station,
            Station::Cpus
                | Station::Stationary(_)
                | Station::System
                | Station::Migration
                | Station::Journal
        );
        Key { server: is_own.then_some(server), station: station.clone() }
    }

    pub fn name(&self, info: &RunInfo) -> String {
        let server = self.server.map_or("", |server| info.servers[server].0.as_str());
        match &self.station {
            Station::Cpus => format!("cpus:{server}"),
            Station::Stationary(name) => format!("stationary:{name}@{server}"),
            Station::System => format!("system:{server}"),
            Station::Migration => format!("migration:{server}"),
            Station::Journal => format!("journal:{server}"),
            Station::Machine(name) => format!("machine:{name}"),
            Station::Resource(name) => format!("resource:{name}"),
            Station::Link(from, to) => format!("link:{from}>{to}"),
            Station::Node(name) => format!("node:{name}"),
            Station::NameServer => "name-server".to_owned(),
        }
    }

    /// An instance is busy while it waits for a CPU or a resource, and a CPU while it waits for a
    /// core. So of two that are about as busy, the one that is waited for is the bottleneck.
    fn weight(&self) -> f64 {
        match self.station {
            Station::Stationary(_) => 0.96,
            Station::Machine(_) => 1.02,
            _ => 1.0,
        }
    }
}

impl Stations {
    /// A reading from before the first launch counts in its window alone.
    pub fn add(&mut self, key: Key, reading: &Reading, window: Option<usize>, counts: bool) {
        if let (Some(server), Some(window)) = (key.server, window) {
            let (busy, waiting) = at(at(&mut self.windows, server), window);
            *busy += if key.station == Station::Cpus { reading.busy_s } else { 0.0 };
            *waiting += reading.waiting_s;
        }
        if counts {
            let &Reading { capacity, busy_s, waiting_s, longest_queue, waits, residences, .. } =
                reading;
            let load = Load { capacity, busy_s, waiting_s, longest_queue, waits, residences };
            self.all.entry(key).or_default().join(&load);
        }
    }

    pub fn forget_warm_up(&mut self) {
        self.all.clear();
    }

    pub fn join(&mut self, other: Stations) {
        for (key, load) in other.all {
            self.all.entry(key).or_default().join(&load);
        }
        join_each(&mut self.windows, other.windows, |windows, others| {
            join_each(windows, others, |one, other| *one = (one.0 + other.0, one.1 + other.1));
        });
    }

    pub fn in_window(&self, server: usize, window: usize) -> (f64, f64) {
        self.windows
            .get(server)
            .and_then(|windows| windows.get(window))
            .copied()
            .unwrap_or_default()
    }

    /// The busiest, or if one is `overloaded`, that one or what its instances wait for.
    pub fn bottleneck<'a>(&'a self, overloaded: Option<&'a Key>) -> Option<&'a Key> {
        let may_be = |key: &Key| match overloaded {
            None => true,
            Some(overloaded @ Key { station: Station::Stationary(_), server }) => match key.station
            {
                Station::Stationary(_) => key == overloaded,
                Station::Machine(_) | Station::Resource(_) => true,
                _ => key.server == *server,
            },
            Some(overloaded) => key == overloaded,
        };
        let score =
            |(key, load): (&Key, &Load)| key.weight() * load.busy_s / f64::from(load.capacity);
        let busy = self.all.iter().filter(|&(key, load)| load.busy_s > 0.0 && may_be(key));
        let busiest = busy.max_by(|&a, &b| score(a).total_cmp(&score(b)).then(b.0.cmp(a.0)));
        busiest.map(|(key, _)| key).or(overloaded)
    }
}

impl Load {
    fn join(&mut self, other: &Load) {
        self.capacity = other.capacity;
        self.busy_s += other.busy_s;
        self.waiting_s += other.waiting_s;
        self.longest_queue = self.longest_queue.max(other.longest_queue);
        self.waits.join(&other.waits);
        self.residences.join(&other.residences);
    }

    pub fn summary(&self, seconds: f64) -> StationSummary {
        let times = |tally: &Tally| Times {
            count: tally.count,
            mean: per(tally.nanoseconds as f64 / 1e9, tally.count as f64),
            max: (tally.count > 0).then(|| Span::seconds(tally.longest)),
        };
        StationSummary {
            capacity: self.capacity,
            utilization: utilization(self.busy_s, self.capacity, seconds),
            queue_length: Mean { mean: per(self.waiting_s, seconds), max: self.longest_queue },
            wait_s: times(&self.waits),
            residence_s: times(&self.residences),
        }
    }
}

/// Live, a station is read a moment late, and can have been busy for that moment too.
pub(crate) fn utilization(busy_s: f64, capacity: u32, seconds: f64) -> Option<f64> {
    per(busy_s / f64::from(capacity), seconds).map(|share| share.min(1.0))
}
