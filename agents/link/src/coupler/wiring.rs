//! Checks a study against its simulators' ports, and says what each is to take, give and record.

use std::collections::HashMap;

use agent_api::prelude::*;
use agent_api::spelling;
use cosim::protocol::Start;
use cosim::{Causality, Description, Port};

use super::grid::Grid;
use super::study::{Connection, Study};

/// How many numbers a result may have, with those of the times.
const MOST_RECORDED: u64 = 500_000;

/// A simulator, and a place in one of the lists of its [`Start`].
pub type Place = (usize, usize);

pub struct Wiring {
    pub starts: Vec<Start>,
    /// For each input of each simulator, the output that it gets.
    pub sources: Vec<Vec<Place>>,
    /// Each variable of `record`.
    pub recorded: Vec<Place>,
}

struct Ports<'a> {
    study: &'a Study,
    descriptions: &'a [Description],
    by_name: Vec<HashMap<&'a str, usize>>,
}

impl<'a> Ports<'a> {
    /// The simulator, the index of its port, and that port.
    fn find(&self, variable: &str) -> Result<(usize, usize, &'a Port)> {
        let (simulator, name) = self.study.split(variable)?;
        let ports = &self.descriptions[simulator].ports;
        let Some(&index) = self.by_name[simulator].get(name) else {
            let hint = spelling::hint(name, ports.iter().map(|port| port.name.as_str()));
            bail!("there is no variable {variable:?}; {hint}")
        };
        Ok((simulator, index, &ports[index]))
    }
}

impl Wiring {
    pub fn new(study: &Study, descriptions: &[Description], grid: Grid) -> Result<Wiring> {
        fn by_name(description: &Description) -> HashMap<&str, usize> {
            description.ports.iter().map(|port| port.name.as_str()).zip(0..).collect()
        }
        let by_name = descriptions.iter().map(by_name).collect();
        let ports = Ports { study, descriptions, by_name };
        let start = |_| Start { until: grid.time(grid.steps()), ..Start::default() };
        let mut wiring = Wiring {
            starts: descriptions.iter().map(start).collect(),
            sources: vec![vec![]; descriptions.len()],
            recorded: vec![],
        };
        let (mut fed, mut read) = (HashMap::new(), HashMap::new());
        for connection in &study.connections {
            let Connection { from, to } = connection;
            let ((sender, output, given), (receiver, input, taken)) =
                (ports.find(from)?, ports.find(to)?);
            check(connection, given, taken)?;
            if let Some(other) = fed.insert((receiver, input), from) {
                bail!("{to:?} is connected to both {other:?} and {from:?}; an input takes one")
            }
            let start = &mut wiring.starts[sender];
            start.with_events = study.events && descriptions[sender].has_events;
            let place =
                *read.entry((sender, output)).or_insert_with(|| add(&mut start.outputs, output));
            wiring.starts[receiver].inputs.push(input);
            wiring.sources[receiver].push((sender, place));
        }
        let mut width = 1u64;
        for variable in &study.record {
            let (simulator, index, port) = ports.find(variable)?;
            wiring.recorded.push((simulator, add(&mut wiring.starts[simulator].recorded, index)));
            width = width.saturating_add(port.elements());
        }
        let count = width.saturating_mul(grid.steps().saturating_add(1));
        ensure!(
            count <= MOST_RECORDED,
            "its result would have {count} values, and the most is {MOST_RECORDED}; `record` fewer \
             variables, or take a longer `step`"
        );
        let mut fixed = study.names().zip(descriptions).filter(|(_, it)| it.has_fixed_step);
        if let Some((name, _)) = fixed.next().filter(|_| !grid.is_even()) {
            bail!(
                "{name:?} takes steps of only one length, so `until` must be a multiple of `step`"
            )
        }
        Ok(wiring)
    }
}

/// Returns its place.
fn add(ports: &mut Vec<usize>, port: usize) -> usize {
    ports.push(port);
    ports.len() - 1
}

fn check(Connection { from, to }: &Connection, given: &Port, taken: &Port) -> Result<()> {
    let why = if given.causality != Causality::Output {
        format!("{from:?} is no output")
    } else if taken.causality != Causality::Input {
        format!("{to:?} is no input")
    } else if given.of != taken.of {
        format!("the first is {}, and the second {}", given.of, taken.of)
    } else if given.dimensions != taken.dimensions {
        format!("their dimensions are {:?} and {:?}", given.dimensions, taken.dimensions)
    } else if let Some((one, other)) = given.unit.as_ref().zip(taken.unit.as_ref())
        && !one.is_same_as(other)
    {
        format!("their units are {:?} and {:?}, and nothing is converted", one.name, other.name)
    } else {
        return Ok(());
    };
    bail!("cannot connect {from:?} to {to:?}: {why}")
}
