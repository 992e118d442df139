//! The values that pass between simulators.

use std::fmt;

use agent_api::prelude::*;
use serde_json::Value as JsonValue;

/// The type of a port, or of each element of an array.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Type {
    /// A floating-point number.
    Real,
    /// A whole number.
    Integer,
    /// True or false.
    Boolean,
    /// A string.
    Text,
    /// Bytes.
    Binary,
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Type::Real => "a real number",
            Type::Integer => "an integer",
            Type::Boolean => "a Boolean",
            Type::Text => "a string",
            Type::Binary => "binary",
        })
    }
}

/// The value of a port.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Value {
    /// Of [`Type::Real`].
    Real(f64),
    /// Of [`Type::Integer`]. It holds any signed or unsigned integer of 64 bits.
    Integer(i128),
    /// Of [`Type::Boolean`].
    Boolean(bool),
    /// Of [`Type::Text`].
    Text(String),
    /// Of [`Type::Binary`].
    Binary(Vec<u8>),
    /// All elements of an array, row by row.
    Array(Vec<Value>),
}

impl Value {
    /// The number, or an error if it is no real number.
    pub fn real(&self) -> Result<f64> {
        match self {
            Value::Real(number) => Ok(*number),
            other => bail!("{} is not a real number", other.to_json()),
        }
    }

    /// Reads a value of this type. Bytes are written as pairs of hexadecimal digits, and an array as
    /// a list, which may be nested.
    pub fn from_json(json: &JsonValue, of: Type) -> Result<Value> {
        let value = match (json, of) {
            (JsonValue::Array(items), _) => {
                let values = items.iter().map(|item| Value::from_json(item, of));
                let values = values.collect::<Result<Vec<_>>>()?;
                Some(Value::Array(values.into_iter().flat_map(Value::into_elements).collect()))
            }
            (JsonValue::Number(number), Type::Real) => number.as_f64().map(Value::Real),
            (JsonValue::Number(number), Type::Integer) => number.as_i128().map(Value::Integer),
            (JsonValue::Bool(truth), Type::Boolean) => Some(Value::Boolean(*truth)),
            (JsonValue::String(text), Type::Text) => Some(Value::Text(text.clone())),
            (JsonValue::String(digits), Type::Binary) => bytes_of(digits).map(Value::Binary),
            _ => None,
        };
        let hint = if of == Type::Binary { "; write bytes such as \"00ff\"" } else { "" };
        value.ok_or_else(|| Error::new(format_args!("{json} is not {of}{hint}")))
    }

    /// As in a study's result. A number that is not finite becomes null.
    pub fn to_json(&self) -> JsonValue {
        match self {
            Value::Real(number) => (*number).into(),
            Value::Integer(number) => serde_json::Number::from_i128(*number).into(),
            Value::Boolean(truth) => (*truth).into(),
            Value::Text(text) => text.as_str().into(),
            Value::Binary(bytes) => {
                String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}"))).into()
            }
            Value::Array(values) => values.iter().map(Value::to_json).collect(),
        }
    }

    /// The elements of an array, or else the value alone.
    pub fn into_elements(self) -> Vec<Value> {
        match self {
            Value::Array(values) => values,
            scalar => vec![scalar],
        }
    }
}

fn bytes_of(digits: &str) -> Option<Vec<u8>> {
    let digit = |at: usize| char::from(*digits.as_bytes().get(at)?).to_digit(16);
    (0..digits.len()).step_by(2).map(|at| Some((digit(at)? * 16 + digit(at + 1)?) as u8)).collect()
}
