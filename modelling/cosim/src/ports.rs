//! What a simulator says of itself.

use agent_api::prelude::*;

use crate::Type;

/// A simulator's ports, and what it can do.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Description {
    /// All that can be set, read or recorded.
    pub ports: Vec<Port>,
    /// Whether a step may stop at [an event](crate::Reached::Event).
    pub has_events: bool,
    /// Whether it can [save](crate::Simulator::save) its state and return to it.
    pub can_go_back: bool,
    /// Whether all its steps must have the same length.
    pub has_fixed_step: bool,
}

impl Description {
    /// Of a simulator that takes steps of any length, has no events and cannot go back.
    pub fn of(ports: impl IntoIterator<Item = Port>) -> Description {
        Description { ports: Vec::from_iter(ports), ..Description::default() }
    }
}

/// A variable of a simulator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Port {
    /// What a scenario calls it, after the simulator's name and a dot.
    pub name: String,
    /// How it may be connected.
    pub causality: Causality,
    /// The type of its value, or of each element.
    pub of: Type,
    /// The length of an array in each direction. Empty for a single value.
    pub dimensions: Vec<u64>,
    /// A port without one may be connected to any.
    pub unit: Option<Unit>,
}

impl Port {
    /// An input with a single value and no unit.
    pub fn input(name: &str, of: Type) -> Port {
        Port { causality: Causality::Input, ..Port::output(name, of) }
    }

    /// An output with a single value and no unit.
    pub fn output(name: &str, of: Type) -> Port {
        let (name, causality) = (name.to_owned(), Causality::Output);
        Port { name, causality, of, dimensions: vec![], unit: None }
    }

    /// The same port, in the unit of this name.
    pub fn in_unit(self, name: &str) -> Port {
        Port { unit: Some(Unit { name: name.to_owned(), definition: None }), ..self }
    }

    /// How many values it has.
    pub fn elements(&self) -> u64 {
        self.dimensions.iter().fold(1, |count, &length| count.saturating_mul(length))
    }
}

/// How a port may be connected.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Causality {
    /// A connection may end at it.
    Input,
    /// A connection may start at it.
    Output,
    /// It can only be recorded, as a parameter or an inner variable can.
    Other,
}

/// A unit of measurement.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Unit {
    /// Such as "m/s".
    pub name: String,
    /// The exponents of kg, m, s, A, K, mol, cd and rad, then a factor and an offset.
    pub definition: Option<[f64; 10]>,
}

impl Unit {
    /// Compares the definitions or, unless both have one, the names.
    pub fn is_same_as(&self, other: &Unit) -> bool {
        let is_near = |(one, other): (f64, f64)| (one - other).abs() <= 1e-9 * one.abs();
        match self.definition.zip(other.definition) {
            Some((own, others)) => own.into_iter().zip(others).all(is_near),
            None => self.name == other.name,
        }
    }
}
