//! The interface by which `link:Coupler` steps a simulator.
//!
//! A model implements [`Simulator`], and [`Served`] makes a stationary agent of it. Each coupler
//! gets a model of its own.
//!
//! ```
//! use agent_api::prelude::*;
//! use cosim::{Description, Port, Reached, Simulator, Type, Value};
//!
//! #[derive(Clone, Deserialize)]
//! struct Tank {
//!     level: f64,
//!     #[serde(default)]
//!     inflow: f64,
//! }
//!
//! impl Simulator for Tank {
//!     fn describe(&self) -> Description {
//!         Description::of([Port::input("inflow", Type::Real), Port::output("level", Type::Real)])
//!     }
//!
//!     fn set(&mut self, _port: usize, value: Value) -> Result<()> {
//!         self.inflow = value.real()?;
//!         Ok(())
//!     }
//!
//!     fn get(&mut self, port: usize) -> Result<Value> {
//!         Ok(Value::Real([self.inflow, self.level][port]))
//!     }
//!
//!     fn advance(&mut self, from: f64, to: f64) -> Result<Reached> {
//!         self.level += self.inflow * (to - from);
//!         Ok(Reached::Target)
//!     }
//! }
//!
//! type ServedTank = cosim::Served<Tank>;
//! export!(stationary ServedTank);
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod host;
mod ports;
#[doc(hidden)]
pub mod protocol;
mod session;
mod value;

use agent_api::prelude::*;

pub use host::Served;
#[doc(hidden)]
pub use host::{Host, Instance};
pub use ports::{Causality, Description, Port, Unit};
#[doc(hidden)]
pub use session::Session;
pub use value::{Type, Value};

/// A model whose time a coupler advances. Times are in seconds, and a port is known by its place
/// in the [description](Simulator::describe). An error fails the study.
pub trait Simulator {
    /// Its ports, and what it can do.
    fn describe(&self) -> Description;

    /// Prepares a run from time 0 to `until`. Only `with_events` may it stop at
    /// [an event](Reached::Event).
    fn start(&mut self, _until: f64, _with_events: bool) -> Result<()> {
        Ok(())
    }

    /// Sets an input, which holds until it is set again.
    fn set(&mut self, port: usize, value: Value) -> Result<()>;

    /// Reads any port.
    fn get(&mut self, port: usize) -> Result<Value>;

    /// Advances its time.
    fn advance(&mut self, from: f64, to: f64) -> Result<Reached>;

    /// Keeps its state, in place of the one that it kept before. It is called only if the model
    /// [can go back](Description::can_go_back).
    fn save(&mut self) -> Result<()> {
        bail!("it cannot save its state")
    }

    /// Returns to the state that it has kept, and goes on keeping that.
    fn go_back(&mut self) -> Result<()> {
        bail!("it cannot go back")
    }
}

/// How far a step has come.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reached {
    /// All the way.
    Target,
    /// To this time, at which an output has jumped. The other simulators get the new value then.
    Event(f64),
    /// To this time, at which the model ends the study.
    End(f64),
}
