//! What a coupler and a simulator's agent say to each other. A step takes one round trip.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::path::PathBuf;

use agent_api::codec;
use agent_api::prelude::*;
use serde::de::DeserializeOwned;

use crate::{Description, Reached, Value};

message!(Call, Answer, Abandon);

#[derive(Serialize, Deserialize)]
pub enum Call {
    /// Makes a model for the sender.
    Open,
    Start(Start),
    Step(Step),
    /// Ends the model. With `record`, it first adds a last point to its series.
    Close {
        record: bool,
    },
}

#[derive(Default, Serialize, Deserialize)]
pub struct Start {
    pub until: f64,
    pub with_events: bool,
    /// The ports that each step sets, and those whose values each answer has.
    pub inputs: Vec<usize>,
    pub outputs: Vec<usize>,
    /// The simulator's side keeps these series, so that the coupler stays small as it moves.
    pub recorded: Vec<usize>,
}

/// The fields are in the order in which they are carried out.
#[derive(Serialize, Deserialize)]
pub struct Step {
    pub go_back: bool,
    pub record: bool,
    pub save: bool,
    pub inputs: Vec<Value>,
    pub to: f64,
}

#[derive(Serialize, Deserialize)]
pub enum Answer {
    Opened {
        server: Name,
        description: Description,
    },
    /// Answers a start or a step.
    Outputs {
        reached: Reached,
        values: Vec<Value>,
    },
    /// The series of each recorded port.
    Closed(Vec<Vec<Value>>),
}

/// Ends the sender's model, if it has one, and needs no answer.
#[derive(Serialize, Deserialize)]
pub struct Abandon;

/// What an FMU's process gets before the first call. It answers each with an [`Answer`] or a reason.
#[derive(Serialize, Deserialize)]
pub struct Setup {
    pub file: PathBuf,
    /// An empty folder for it to unpack into.
    pub folder: PathBuf,
    pub parameters: Json<BTreeMap<String, serde_json::Value>>,
    pub server: Name,
}

/// Writes a message for another process: four bytes of length, and then its encoding.
pub fn write_frame(to: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut frame = vec![0; 4];
    codec::encode(message, &mut frame).map_err(io::Error::other)?;
    let length = u32::try_from(frame.len() - 4).map_err(io::Error::other)?;
    frame[..4].copy_from_slice(&length.to_le_bytes());
    to.write_all(&frame)
}

pub fn read_frame<T: DeserializeOwned>(from: &mut impl Read) -> io::Result<T> {
    let (mut length, mut bytes) = ([0; 4], vec![]);
    from.read_exact(&mut length)?;
    from.take(u32::from_le_bytes(length).into()).read_to_end(&mut bytes)?;
    codec::decode(&bytes).map_err(io::Error::other)
}
