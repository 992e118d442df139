//! Finds the servers that affect each other without delay, and so must share a partition.

use std::cmp::Reverse;

use platform::Span;
use scenario::{Link, Network, Scenario};

/// With a larger share of the servers in one cluster, a second thread would gain too little.
const LARGEST_SHARE: f64 = 0.75;

/// Disjoint sets of the servers and, after them, the network's nodes.
pub(crate) struct Clusters {
    servers: usize,
    /// Each points to an earlier one of its cluster, or to itself if it is the first.
    parents: Vec<u32>,
}

impl Clusters {
    /// The error says what joins too many servers. It continues "since".
    pub fn of(scenario: &Scenario) -> Result<Clusters, &'static str> {
        let (servers, network) = (scenario.servers.len(), &scenario.network);
        let parents = (0..(servers + network.nodes.len()) as u32).collect();
        let mut clusters = Clusters { servers, parents };
        clusters.join(
            network.server_nodes.iter().map(|node| servers + node).zip(0..),
            "servers on one `node` reach each other at once; a node for each would allow more",
        )?;
        let has_no_latency = network.links.is_empty() && network.default_link.latency.is_zero();
        let instant = network.links.iter().filter(|link| link.properties.latency.is_zero());
        let instant = instant.map(|link| (servers + link.from, servers + link.to));
        clusters.join(
            instant.chain((1..servers).filter(|_| has_no_latency).map(|server| (0, server))),
            "a link has no `latency`; one on every link would allow more",
        )?;
        let machines = scenario.servers.iter().enumerate();
        clusters.join(
            sharing(machines.filter_map(|(index, it)| Some((it.machine?, index)))),
            "its servers share a `machine`; --unset 'servers.*.machine' would allow more",
        )?;
        clusters.join(
            sharing(scenario.resource_users()),
            "its servers share a `resource`; work that names it only for some of them, under \
             `on`, would allow more",
        )?;
        Ok(clusters)
    }

    fn join(
        &mut self,
        pairs: impl Iterator<Item = (usize, usize)>,
        cause: &'static str,
    ) -> Result<(), &'static str> {
        for (one, other) in pairs {
            let (one, other) = (self.find_first(one), self.find_first(other));
            self.parents[one.max(other)] = one.min(other) as u32;
        }
        for index in 0..self.parents.len() {
            self.parents[index] = self.parents[self.parents[index] as usize];
        }
        let largest = self.sizes().into_iter().max().unwrap_or(0);
        let is_too_large = largest > 1 && largest as f64 > LARGEST_SHARE * self.servers as f64;
        if is_too_large { Err(cause) } else { Ok(()) }
    }

    fn find_first(&mut self, mut index: usize) -> usize {
        while self.parents[index] as usize != index {
            self.parents[index] = self.parents[self.parents[index] as usize];
            index = self.parents[index] as usize;
        }
        index
    }

    /// The first server of this server's cluster.
    #[inline(always)]
    pub fn first(&self, server: usize) -> usize {
        self.parents[server] as usize
    }

    /// The number of servers in each cluster, by its first server.
    fn sizes(&self) -> Vec<usize> {
        let mut sizes = vec![0; self.servers];
        (0..self.servers).for_each(|server| sizes[self.first(server)] += 1);
        sizes
    }

    /// Whether any cluster has several servers.
    pub fn has_joined_servers(&self) -> bool {
        (0..self.servers).any(|server| self.first(server) != server)
    }

    /// No frame goes from one cluster to another in less time. It takes a link between the two, or
    /// one that leaves the first and one that enters the second.
    pub fn least_latency(&self, network: &Network) -> Span {
        let ends = |link: &Link| [link.from, link.to].map(|node| self.first(self.servers + node));
        let least = |have_servers: [bool; 2]| {
            let between = network.links.iter().filter(|link| {
                let [from, to] = ends(link);
                from != to && [from, to].map(|first| first < self.servers) == have_servers
            });
            between.map(|link| Span::from(link.properties.latency)).min()
        };
        let indirect = least([true, false]).zip(least([false, true]));
        let routes = least([true, true]).into_iter().chain(indirect.map(|(out, back)| out + back));
        routes.min().unwrap_or(network.default_link.latency.into())
    }

    /// The servers of each partition, in order. Each cluster, from the largest down, goes to the
    /// partition that has the fewest servers so far. The members of a group can expect the same load,
    /// and this gives each partition an equal share of every group.
    pub fn deal(&self, most_partitions: usize) -> Vec<Vec<usize>> {
        let sizes = self.sizes();
        let mut firsts = Vec::from_iter((0..self.servers).filter(|&first| sizes[first] > 0));
        firsts.sort_by_key(|&first| Reverse(sizes[first]));
        let mut totals = vec![0; most_partitions.min(firsts.len())];
        let mut chosen = vec![0; self.servers];
        for first in firsts {
            chosen[first] = (0..totals.len()).min_by_key(|&it| totals[it]).unwrap_or(0);
            totals[chosen[first]] += sizes[first];
        }
        let mut partitions = vec![vec![]; totals.len()];
        (0..self.servers).for_each(|server| partitions[chosen[self.first(server)]].push(server));
        partitions
    }
}

/// Takes each thing with a server that uses it. Gives pairs of servers that link all users of a thing.
fn sharing(uses: impl Iterator<Item = (usize, usize)>) -> impl Iterator<Item = (usize, usize)> {
    let mut firsts = rustc_hash::FxHashMap::default();
    uses.map(move |(thing, server)| (*firsts.entry(thing).or_insert(server), server))
}
