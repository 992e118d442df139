//! The network between the servers.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Overhead;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Network {
    pub model: NetworkModel,
    /// That of the pipe model, in bytes; none for no limit.
    pub window: Option<u64>,
    /// What joins any two nodes, if there are no `links`.
    pub line: Line,
    pub nodes: Vec<Node>,
    /// The node of each server.
    pub places: Vec<usize>,
    /// Each goes one way.
    pub links: Vec<Link>,
    pub name_server: Option<Overhead>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum NetworkModel {
    #[default]
    Simple,
    Pipe,
    Shared,
}

/// A server's place in the network, or a router.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Node {
    pub name: String,
    pub queue: Option<Overhead>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Link {
    pub from: usize,
    pub to: usize,
    pub line: Line,
}

/// What a link is like.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Line {
    /// In bytes a second; none for no limit.
    pub bandwidth: Option<f64>,
    pub latency: Duration,
    /// The share of the bandwidth that other traffic takes.
    pub background: f64,
    /// The seconds that the nodes at its ends need for what crosses it, as a routing matrix says.
    pub node_time: f64,
}

impl Line {
    /// The bytes a second that are left for agents, which may be infinite.
    pub fn rate(&self) -> f64 {
        self.bandwidth.unwrap_or(f64::INFINITY) * (1.0 - self.background)
    }
}
