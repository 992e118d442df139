//! Whether a scenario's servers can be divided into partitions, and what came of that.

use std::fmt;
use std::ops::Range;

use monitor::text;
use platform::Span;
use scenario::{Network, NetworkModel, Scenario};

/// A smaller system seldom has enough events in a window, and is faster without windows.
const FEWEST_SERVERS: usize = 200;
/// A set of partitions is a bit for each.
const MOST_PARTITIONS: usize = u64::BITS as usize;
/// A window's records wait in memory until it ends, so it is no longer than this.
const LONGEST_WINDOW: Span = Span(100_000_000);

/// How a simulation used its threads. It shows as a sentence for the user.
pub enum Division {
    /// Why not, and what would allow it.
    Impossible(String),
    Made(Windows),
}

#[derive(Default)]
pub struct Windows {
    pub lookahead: Span,
    pub partitions: usize,
    pub threads: usize,
    pub count: u64,
    pub events: u64,
    /// The events of the windows that were shared among threads.
    pub shared_events: u64,
    /// The events of each window's busiest partition, added up.
    pub critical_path: u64,
}

impl Division {
    /// Whether most events ran on several threads.
    pub fn is_parallel(&self) -> bool {
        matches!(self, Division::Made(it) if 2 * it.shared_events > it.events)
    }
}

impl fmt::Display for Division {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let it = match self {
            Division::Impossible(why) => return write!(f, "simulated on one thread, since {why}"),
            Division::Made(windows) => windows,
        };
        let lookahead = text::time(Some(it.lookahead.seconds()));
        let each = text::count(it.events / it.count.max(1));
        if !self.is_parallel() {
            return write!(
                f,
                "simulated on one thread, since a window of {lookahead} had too few events \
                 ({each} on average); more load or a longer `latency` would allow more"
            );
        }
        let (threads, partitions) = (it.threads, it.partitions);
        let bound = it.events as f64 / it.critical_path as f64;
        write!(
            f,
            "simulated on {threads} threads in windows of {lookahead}, with {each} events on average; \
             {partitions} partitions can be at most {bound:.1} times as fast as one"
        )
    }
}

/// The length of a window: no server can affect another sooner. It depends on the scenario alone, so
/// that the results do not depend on the threads. The error continues "since".
pub(crate) fn lookahead(scenario: &Scenario) -> Result<Span, String> {
    let latency = least_latency(&scenario.network)?;
    let keys = [
        (!scenario.faults.is_empty(), "`faults`"),
        (!scenario.capacities.is_empty(), "`shifts` or `scaling`"),
        (!scenario.resources.is_empty(), "`resources`"),
    ];
    if let Some((_, keys)) = keys.into_iter().find(|&(is_stated, _)| is_stated) {
        return Err(format!("the scenario has {keys}; replications would use more"));
    }
    if scenario.servers.len() < FEWEST_SERVERS {
        return Err(format!(
            "fewer than {FEWEST_SERVERS} servers have too few events in a window; replications \
             would use more"
        ));
    }
    if boundaries(scenario).next().is_none() {
        return Err("its servers share a `machine`; --unset 'servers.*.machine' would allow more"
            .to_owned());
    }
    Ok(latency.min(LONGEST_WINDOW))
}

fn least_latency(network: &Network) -> Result<Span, String> {
    let mut nodes = network.server_nodes.clone();
    nodes.sort_unstable();
    if network.model == NetworkModel::Pipe {
        return Err(
            "the \"pipe\" model adds no latency to a frame; the \"simple\" one would allow more"
                .to_owned(),
        );
    } else if network.model == NetworkModel::Shared
        || network.name_server.is_some()
        || network.nodes.iter().any(|node| node.queue.is_some())
        || network.links.iter().any(|link| link.properties.node_time > 0.0)
    {
        return Err(
            "its servers share links or queues in the network; the \"simple\" model without \
                    queues would allow more"
                .to_owned(),
        );
    } else if nodes.array_windows().any(|[one, next]| one == next) {
        return Err("servers on one `node` reach each other at once; give each its own".to_owned());
    }
    let links = network.links.iter().map(|link| link.properties);
    let links = links.chain(network.nodes.iter().filter_map(|node| node.local));
    let links = links.chain(network.links.is_empty().then_some(network.default_link));
    let least = links.map(|link| Span::from(link.latency)).min().filter(|&it| it > Span::ZERO);
    least.ok_or_else(|| "a link has no `latency`; one on every link would allow more".to_owned())
}

/// The servers with which a partition may begin, after the first. Those of one machine stay together.
fn boundaries(scenario: &Scenario) -> impl Iterator<Item = usize> {
    let mut lasts = vec![0; scenario.machines.len()];
    let machines = scenario.servers.iter().map(|server| server.machine).enumerate();
    machines
        .clone()
        .for_each(|(index, machine)| machine.into_iter().for_each(|it| lasts[it] = index));
    let mut reach = 0;
    machines.filter_map(move |(index, machine)| {
        let is_boundary = index > reach;
        reach = reach.max(machine.map_or(index, |it| lasts[it]));
        is_boundary.then_some(index)
    })
}

/// The servers of each partition. They are as equal in number as the machines allow.
pub(super) fn partitions(scenario: &Scenario, wanted: usize) -> Vec<Range<usize>> {
    let (servers, count) = (scenario.servers.len(), wanted.clamp(1, MOST_PARTITIONS));
    let allowed: Vec<_> = [0].into_iter().chain(boundaries(scenario)).chain([servers]).collect();
    let nearest = |index: usize| {
        allowed.iter().copied().min_by_key(|it| it.abs_diff(index * servers / count))
    };
    let mut ends: Vec<_> = (0..=count).flat_map(nearest).collect();
    ends.dedup();
    ends.array_windows().map(|&[first, end]| first..end).collect()
}
