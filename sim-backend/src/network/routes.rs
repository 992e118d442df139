//! Finds the route with the fewest hops, and of those the one with the least latency.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use rustc_hash::FxHashMap;
use scenario::{Link, Network};

/// Past these, what has been found is dropped, and found again when it is needed.
const MOST_ROUTES: usize = 200_000;
const MOST_TREE_NODES: usize = 64_000_000;
const NO_LINK: u32 = u32::MAX;

/// Its links in order. There are none between two servers on one node.
pub(super) type Route = Rc<[Link]>;

pub(super) struct Routes<'a> {
    network: &'a Network,
    /// The indices of the links that leave each node.
    exits: Vec<Vec<u32>>,
    /// For a node that routes start from: the link by which each other is reached.
    trees: FxHashMap<usize, Vec<u32>>,
    known: FxHashMap<(usize, usize), Route>,
}

impl<'a> Routes<'a> {
    pub fn new(network: &'a Network) -> Self {
        let mut exits = vec![vec![]; network.nodes.len()];
        (0..).zip(&network.links).for_each(|(index, link)| exits[link.from].push(index));
        Routes { network, exits, trees: FxHashMap::default(), known: FxHashMap::default() }
    }

    /// Between two nodes that servers are on. The scenario has made sure that there is one.
    #[inline(never)]
    pub fn between(&mut self, from: usize, to: usize) -> Route {
        if let Some(route) = self.known.get(&(from, to)) {
            return route.clone();
        }
        if self.known.len() == MOST_ROUTES {
            self.known.clear();
        }
        let route: Route = self.find(from, to).into();
        self.known.insert((from, to), route.clone());
        route
    }

    fn find(&mut self, from: usize, to: usize) -> Vec<Link> {
        let links = &self.network.links;
        if from == to {
            return vec![];
        } else if links.is_empty() {
            return vec![Link { from, to, line: self.network.line }];
        }
        // All the servers on one switch share its tree.
        let first =
            if let [only] = self.exits[from][..] { Some(&links[only as usize]) } else { None };
        let root = first.map_or(from, |link| link.to);
        if !self.trees.contains_key(&root) {
            if self.trees.len() * self.exits.len() > MOST_TREE_NODES {
                self.trees.clear();
            }
            self.trees.insert(root, self.tree(root));
        }
        let before = |node: usize| links.get(self.trees[&root][node] as usize);
        let mut route: Vec<_> = std::iter::successors(before(to), |link| before(link.from))
            .chain(first)
            .cloned()
            .collect();
        route.reverse();
        route
    }

    fn tree(&self, root: usize) -> Vec<u32> {
        let mut tree = vec![NO_LINK; self.exits.len()];
        let mut costs = vec![(u32::MAX, Duration::ZERO); self.exits.len()];
        let mut open = VecDeque::from([root]);
        costs[root].0 = 0;
        while let Some(node) = open.pop_front() {
            for &index in &self.exits[node] {
                let link = &self.network.links[index as usize];
                let cost = (costs[node].0 + 1, costs[node].1 + link.line.latency);
                if cost < costs[link.to] {
                    open.extend((tree[link.to] == NO_LINK).then_some(link.to));
                    (tree[link.to], costs[link.to]) = (index, cost);
                }
            }
        }
        tree
    }
}
