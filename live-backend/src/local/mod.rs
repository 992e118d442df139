//! A live run on this machine: one process for each server, on loopback.
//!
//! The parent talks to each child over a socket that is the child's standard input. Keys and code
//! go that way too, so no file is ever made. When the parent ends, however it ends, the socket
//! closes and the child ends with it.

mod child;
mod children;
mod parent;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use monitor::RunInfo;
use platform::{CodeFile, ServerId};
use scenario::Scenario;
use serde::{Deserialize, Serialize};

use crate::net::Identity;

pub use child::serve_parent;
pub use parent::{Options, run};

/// What a child is told, once it has said where it listens.
#[derive(Serialize, Deserialize)]
struct Setup {
    scenario: Arc<Scenario>,
    info: RunInfo,
    server: usize,
    /// Those that it starts with, under the scenario's names.
    libraries: Vec<(String, Arc<CodeFile>)>,
    identity: Identity,
    addresses: Vec<(ServerId, SocketAddr)>,
    /// The most cores that it may use.
    cores: Option<usize>,
}

/// What follows the setup. The child answers with the node's reports.
#[derive(Serialize, Deserialize)]
enum Order {
    /// Let the clock's zero be this moment.
    Start(SystemTime),
    Poll,
    Stop,
}
