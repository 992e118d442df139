//! Mutual exclusion among servers, by mobile agents and blackboards alone.
//!
//! ```text
//! Owner ── wants the lock ──► Seeker ──► queue ──► queue ──► … ──► where the one before it is done
//!   ▲                                                                            │
//!   └──────────────────────────── it may enter ──────────────────────────────────┘
//! ```
//!
//! `order.rs` has the rule, and why it is safe.

mod order;
mod owner;
mod seeker;

use owner::Owner;
use seeker::Seeker;

agent_api::export!(mobile Owner, mobile Seeker);
