//! The routes between servers, found when they are first needed.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use scenario::{Link, Network, RouteTree, Router};

/// The limits of the two caches. A full cache is cleared.
const MAX_ROUTES: usize = 200_000;
const MAX_TREE_NODES: usize = 64_000_000;

/// A route's links in order. It is empty between two servers on one node.
pub(super) type Route = Arc<[Link]>;

pub(super) struct Routes<'a> {
    network: &'a Network,
    router: Router<'a>,
    /// Shortest-path trees, by their root node.
    trees: FxHashMap<usize, RouteTree>,
    known: FxHashMap<(usize, usize), Route>,
}

impl<'a> Routes<'a> {
    pub fn new(network: &'a Network) -> Self {
        let router = Router::new(network.nodes.len(), &network.links, network.routing);
        Routes { network, router, trees: FxHashMap::default(), known: FxHashMap::default() }
    }

    /// The route between two nodes that host servers. Reading the scenario checked that one exists.
    #[inline(never)]
    pub fn between(&mut self, from: usize, to: usize) -> Route {
        if let Some(route) = self.known.get(&(from, to)) {
            return route.clone();
        }
        if self.known.len() == MAX_ROUTES {
            self.known.clear();
        }
        let route: Route = self.find(from, to).into();
        self.known.insert((from, to), route.clone());
        route
    }

    fn find(&mut self, from: usize, to: usize) -> Vec<Link> {
        if from == to {
            return vec![];
        } else if self.network.links.is_empty() {
            return vec![Link { from, to, properties: self.network.default_link }];
        }
        // All the servers on one switch share its tree.
        let first = self.router.only_exit(from);
        let root = first.map_or(from, |link| link.to);
        if self.trees.len() * self.network.nodes.len() > MAX_TREE_NODES {
            self.trees.clear();
        }
        let tree = self.trees.entry(root).or_insert_with(|| self.router.tree(root, |_| false));
        let mut route: Vec<_> = self.router.backwards(tree, to).chain(first).cloned().collect();
        route.reverse();
        let local = self.network.nodes[to].local.and(self.network.nodes[from].local);
        if let (Some(properties), [Link { to: router, .. }, _]) = (local, &route[..]) {
            route.insert(1, Link { from: *router, to: *router, properties });
        }
        route
    }
}
