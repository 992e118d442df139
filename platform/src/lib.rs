//! One agent server as a state machine. Internal to Sojourn.
//!
//! A [`Server`] takes inputs (a frame came, a timer is due, a handler ended) and gives
//! [`Outputs`] (send this frame, run this handler, record that). It knows no socket, clock, disk or
//! thread, so the live backend and the simulator drive the very same code. Nothing here iterates a
//! hash map: the same inputs give the same outputs.
//!
//! Start reading at `server/mod.rs`, which lists the parts that a server is made of.

mod balancer;
mod blackboard;
mod bytes;
mod census;
mod code;
mod config;
mod control;
mod directory;
mod downtime;
mod env;
mod event;
mod expiry;
mod frame;
mod gauge;
mod id_map;
mod ids;
pub mod installs;
mod job;
mod journal;
mod launches;
#[cfg(test)]
mod layout;
mod libraries;
pub mod limits;
mod listings;
mod mail;
mod mailbox;
mod meta;
mod outcome;
mod outputs;
mod peers;
mod policy;
mod prefetch;
mod priority;
mod queue;
mod quotas;
mod record;
mod residents;
mod server;
mod stationary;
mod store;
mod suspended;
mod time;
mod timers;
mod trace;

pub use agent_api::abi::mix;
pub use agent_api::{AgentId, Name};
pub use balancer::Balance;
pub use code::{AgentType, Code, Instance, Library, Signer};
pub use config::{
    Arrivals, Config, Dependencies, Due, JournalMode, Launch, Program, StationarySpec, Strategy,
    WorkloadSpec,
};
pub use directory::{Directory, ServerInfo};
pub use downtime::MachineTime;
pub use event::Termination;
pub use frame::{CodeFile, Frame, Hello, Lane, Receipt, TrafficKind};
pub use gauge::{Gauge, Reading, Station, TimeSum};
pub use ids::{Digest, Incarnation, ServerId, StationaryId, WorkloadId};
pub use job::{
    HandlerError, HandlerMark, Job, JobSnapshot, Meter, OutsideEffect, Piece, PieceAction,
    PieceKind, PolicyGuard, PolicyViolation, Services, dry_run,
};
pub use journal::{Commit, Rows};
pub use launches::{outside, schedules};
pub use limits::Limits;
pub use listings::Departures;
pub use outputs::Outputs;
pub use peers::HandshakeError;
pub use policy::{Budget, FailingInstance, Policy, Rule};
pub use prefetch::Prefetcher;
pub use priority::{Priority, PriorityQueue};
pub use queue::Queue;
pub use record::{
    Ended, Fingerprint, GapReason, LinkUse, Measurement, Record, Stay, Traffic, WorkDone,
};
pub use server::{DurableState, Inspection, Recovery, Restored, Server, WithdrawnLibraries, views};
pub use store::JournalCounts;
pub use time::{Span, Time};
pub use trace::TraceId;
