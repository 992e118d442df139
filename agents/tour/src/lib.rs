//! A load with a known shape: visitors travel from server to server and ask for service, and
//! callers ask for the same from home.
//!
//! ```text
//! Visitor:  home ──► site-2 ──► site-1 ──► … ──► home
//!                     │  ▲
//!                 ask ▼  │ reply
//!                    Service
//!
//! Caller:   home ◄──► Service on site-2, then on site-1, …
//! ```

mod caller;
mod service;
mod tour;
mod visitor;

use caller::Caller;
use service::Service;
use visitor::Visitor;

agent_api::export!(mobile Visitor, stationary Service, mobile Caller);
