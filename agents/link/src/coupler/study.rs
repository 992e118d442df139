//! The coupler's arguments, and all that can be checked without the simulators.

use agent_api::prelude::*;
use agent_api::spelling;

const MOST_SIMULATORS: usize = 256;

#[derive(Serialize, Deserialize)]
pub struct Study {
    /// Each is the address of a stationary agent.
    pub simulators: Vec<String>,
    pub connections: Vec<Connection>,
    pub record: Vec<String>,
    /// Whether a simulator may stop at an event between two points.
    pub events: bool,
}

#[derive(Deserialize)]
pub struct Args {
    simulators: Vec<String>,
    #[serde(default)]
    connections: Vec<Connection>,
    #[serde(default)]
    record: Vec<String>,
    #[serde(deserialize_with = "crate::positive_time")]
    pub step: Duration,
    #[serde(deserialize_with = "crate::positive_time")]
    pub until: Duration,
    #[serde(default)]
    pub method: Method,
    events: Option<bool>,
    /// The server to stay on.
    pub place: Option<Name>,
    /// The longest wait for a simulator's answer.
    #[serde(default = "default_timeout", deserialize_with = "crate::positive_time")]
    pub timeout: Duration,
}

fn default_timeout() -> Duration {
    Duration::from_secs(10 * 60)
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Connection {
    pub from: String,
    pub to: String,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    #[default]
    Jacobi,
    GaussSeidel,
}

impl Study {
    pub fn new(args: &Args) -> Result<Study> {
        let Args { simulators, connections, record, .. } = args;
        let (simulators, connections) = (simulators.clone(), connections.clone());
        let (record, events) = (record.clone(), args.events.unwrap_or(true));
        let study = Study { simulators, connections, record, events };
        if !(1..=MOST_SIMULATORS).contains(&study.simulators.len()) {
            let why = format!("list from 1 to {MOST_SIMULATORS}, such as [\"tank@east\"]");
            return Err(Error::argument("simulators", why));
        }
        for (index, name) in study.names().enumerate() {
            if study.names().take(index).any(|earlier| earlier == name) {
                let why = format!("{name:?} is there twice; give each its own stationary agent");
                return Err(Error::argument("simulators", why));
            }
        }
        for variable in study.connections.iter().flat_map(|it| [&it.from, &it.to]) {
            study.split(variable).map_err(|why| Error::argument("connections", why))?;
        }
        for variable in &study.record {
            study.split(variable).map_err(|why| Error::argument("record", why))?;
        }
        Ok(study)
    }

    /// The simulators' names, without their servers.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.simulators.iter().map(|it| it.split_once('@').map_or(&**it, |(name, _)| name))
    }

    /// The index of a variable's simulator, and the variable's name there.
    pub fn split<'v>(&self, variable: &'v str) -> Result<(usize, &'v str)> {
        let Some((simulator, port)) = variable.split_once('.') else {
            bail!("write {variable:?} with its simulator, such as \"tank.level\"")
        };
        match self.names().position(|name| name == simulator) {
            Some(index) => Ok((index, port)),
            None => bail!(
                "{variable:?} is of none of the `simulators`; {}",
                spelling::hint(simulator, self.names())
            ),
        }
    }
}
