//! Drives a server with tokio, quinn and rustls. Internal to Sojourn.
//!
//! - `node` is the loop around one `platform::Server`, and `crew` the threads that take turns at
//!   it and run its handlers.
//! - `net` carries frames between servers over QUIC with mutual TLS.
//! - `cpus` and `clock` time work.
//! - `local` runs a scenario on this machine, with one process for each server.

mod clock;
mod cpus;
mod crew;
mod local;
mod net;
mod node;
mod wire;

pub use local::{Options, run, serve_parent};
