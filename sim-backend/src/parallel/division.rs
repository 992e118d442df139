//! Whether a scenario's servers can be divided into partitions, and what came of that.

use std::fmt;

use monitor::text;
use platform::Span;
use scenario::{Arrivals, Network, NetworkModel, Scenario, Work, Workload};

use super::Clusters;

/// With this many servers, windows pay whatever the load seems to be: one launch may visit them all.
const MANY_SERVERS: usize = 200;
/// With fewer servers than this, or fewer expected visits in a window, a run is faster without windows.
const FEWEST_SERVERS: usize = 8;
const FEWEST_VISITS: f64 = 100.0;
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
                 ({each} on average); {}",
                for_more_events(it.lookahead)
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

/// How a scenario can be divided. It depends on the scenario alone, so that the results do not depend
/// on the threads.
pub(crate) struct Plan {
    pub clusters: Clusters,
    /// The length of a window: no cluster can affect another sooner.
    pub lookahead: Span,
}

impl Plan {
    /// The error continues "since".
    pub fn of(scenario: &Scenario) -> Result<Plan, String> {
        let servers = scenario.servers.len();
        if servers < FEWEST_SERVERS {
            return Err(format!(
                "it has fewer than {FEWEST_SERVERS} servers; replications would use more"
            ));
        }
        check_network(&scenario.network)?;
        let clusters = Clusters::of(scenario)?;
        let lookahead = clusters.least_latency(&scenario.network).min(LONGEST_WINDOW);
        if servers < MANY_SERVERS && visits(scenario, lookahead.seconds()) < FEWEST_VISITS {
            return Err(format!(
                "a window of {} would have too few events; {}",
                text::time(Some(lookahead.seconds())),
                for_more_events(lookahead)
            ));
        }
        Ok(Plan { clusters, lookahead })
    }

    /// The servers of each partition.
    pub fn partitions(&self, wanted: usize) -> Vec<Vec<usize>> {
        self.clusters.deal(wanted.clamp(1, MOST_PARTITIONS))
    }
}

fn for_more_events(lookahead: Span) -> &'static str {
    match lookahead {
        LONGEST_WINDOW => "none is longer, so only more load would allow more",
        _ => "more load or a longer `latency` would allow more",
    }
}

/// The error names what all frames share, or what lets them arrive at once.
fn check_network(network: &Network) -> Result<(), &'static str> {
    Err(if network.model == NetworkModel::Pipe {
        "the \"pipe\" model adds no latency to a frame; the \"simple\" one would allow more"
    } else if network.model == NetworkModel::Shared {
        "its servers share links; the \"simple\" model would allow more"
    } else if network.name_server.is_some() {
        "its servers share a `name_server`; a network without one would allow more"
    } else if network.nodes.iter().any(|node| node.queue.is_some())
        || network.links.iter().any(|link| link.properties.node_time > 0.0)
    {
        "its servers share the queues of nodes; nodes that take no time would allow more"
    } else {
        return Ok(());
    })
}

/// About how many visits a window of this many seconds has: what the workloads bring, as far as the
/// CPUs can serve it.
fn visits(scenario: &Scenario, window: f64) -> f64 {
    let brought = |workload: &Workload| {
        let visits = match &workload.arrivals {
            Arrivals::Closed { users, think } => *users as f64 * window / (window + think.mean()),
            Arrivals::Recorded(trace) => {
                trace.recording().ok().and_then(|it| it.summary.rate_per_s).unwrap_or(0.0) * window
            }
            _ => workload.highest_rate().unwrap_or(0.0) * window,
        };
        visits.min(workload.count.map_or(f64::INFINITY, |count| count as f64))
    };
    let times = scenario.work.iter().flat_map(Work::models).filter_map(|it| it.time.as_ref());
    let shortest = times.map(|time| time.mean()).reduce(f64::min).unwrap_or(0.0);
    let cpus: f64 = scenario.servers.iter().map(|it| f64::from(it.cpus) * it.speed).sum();
    scenario.workloads.iter().map(brought).sum::<f64>().min(cpus * window / shortest)
}
