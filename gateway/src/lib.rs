//! Internal to Sojourn: a server's HTTP interface.
//!
//! [`start`] serves launches, their results and the routes of gateway agents over HTTP/1.1. This
//! crate knows HTTP and its limits; what a request does is up to a [`Backend`].

mod backend;
mod body;
mod config;
mod connection;
mod form;
mod launches;
mod listener;
mod openapi;
mod reply;
mod router;
#[cfg(test)]
mod tests;
mod tls;

pub use backend::{Backend, Caller, Launch, Page, Refusal, Right};
pub use config::{Config, Route};
pub use listener::{Gateway, start};
