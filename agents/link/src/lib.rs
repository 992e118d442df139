//! Links simulators on several servers.
//!
//! ```text
//!        east                       west
//!   Fmu ◄──► Coupler ◄──────────► Fmu
//!    │       (has moved here)      │
//! tank.fmu                     valve.fmu      each in a process of its own
//! ```

mod coupler;
mod fmu;

use agent_api::prelude::*;

use coupler::Coupler;
use fmu::Fmu;

export!(stationary Fmu, mobile Coupler);

fn positive_time<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    match agent_api::units::duration(deserializer)? {
        Duration::ZERO => Err(serde::de::Error::custom("it must be longer than 0")),
        time => Ok(time),
    }
}
