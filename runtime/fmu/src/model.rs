//! An FMU as a [`Simulator`]. This file keeps the order of calls that FMI prescribes.

use std::collections::HashMap;
use std::env::consts::{ARCH, DLL_EXTENSION};
use std::path::{Path, PathBuf};

use agent_api::prelude::*;
use agent_api::spelling;
use cosim::protocol::Setup;
use cosim::{Description, Reached, Simulator, Value};

use crate::archive;
use crate::calls::Instance;
use crate::description::{Dimension, ModelDescription, Variable, Version};

const MOST_ELEMENTS: u64 = 10_000_000;

pub struct Model {
    description: ModelDescription,
    folder: PathBuf,
    library: PathBuf,
    /// The scenario's start values, each with the index of its variable.
    starts: Vec<(usize, Value)>,
    /// None until the study has been checked, and starts.
    instance: Option<Instance>,
}

impl Model {
    /// Runs none of the FMU's code.
    pub fn open(setup: &Setup) -> Result<Model> {
        archive::unpack(&setup.file, &setup.folder)?;
        let mut description = ModelDescription::read(&setup.folder)?;
        let library = find_library(&setup.folder, &description)?;
        let variables = &mut description.variables;
        let read = |(name, json): (&String, _)| {
            start_value(variables, name, json)
                .map_err(|why| Error::new(format_args!("`parameters.{name}`: {why}")))
        };
        let starts = setup.parameters.0.iter().map(read).collect::<Result<Vec<_>>>()?;
        fill_in_dimensions(variables, &starts)?;
        for ((name, json), &(index, _)) in setup.parameters.0.iter().zip(&starts) {
            let (port, is_flat) = (&variables[index].port, !json[0].is_array());
            let fits = is_flat || has_shape(json, &port.dimensions);
            ensure!(fits, "`parameters.{name}`: its dimensions must be {:?}", port.dimensions);
        }
        Ok(Model { description, folder: setup.folder.clone(), library, starts, instance: None })
    }

    fn instance(&mut self) -> Result<&mut Instance> {
        self.instance.as_mut().ok_or_else(|| Error::new("it has not started"))
    }

    fn variable(&mut self, port: usize) -> Result<(&mut Instance, &Variable)> {
        let instance = self.instance.as_mut().ok_or_else(|| Error::new("it has not started"))?;
        Ok((instance, &self.description.variables[port]))
    }

    pub fn terminate(self) -> Result<()> {
        self.instance.map_or(Ok(()), Instance::terminate)
    }
}

impl Simulator for Model {
    fn describe(&self) -> Description {
        let ModelDescription { returns_early, can_go_back, has_fixed_step, .. } = self.description;
        let ports = self.description.variables.iter().map(|it| it.port.clone()).collect();
        Description { ports, has_events: returns_early, can_go_back, has_fixed_step }
    }

    fn start(&mut self, until: f64, with_events: bool) -> Result<()> {
        let instance = Instance::new(&self.library, &self.description, &self.folder, with_events)?;
        self.instance = Some(instance);
        let is_structural = |it: &(usize, Value)| self.description.variables[it.0].is_structural;
        let (structural, others): (Vec<_>, _) = self.starts.drain(..).partition(is_structural);
        if !structural.is_empty() {
            self.instance()?.change_mode("EnterConfigurationMode")?;
            structural.into_iter().try_for_each(|(port, value)| self.set(port, value))?;
            self.instance()?.change_mode("ExitConfigurationMode")?;
        }
        others.into_iter().try_for_each(|(port, value)| self.set(port, value))?;
        let tolerance = self.description.tolerance;
        self.instance()?.enter_initialization(tolerance, until)?;
        self.instance()?.change_mode("ExitInitializationMode")
    }

    fn set(&mut self, port: usize, value: Value) -> Result<()> {
        let (instance, variable) = self.variable(port)?;
        let (values, name) = (value.into_elements(), &variable.port.name);
        let (given, count) = (values.len(), variable.port.elements());
        ensure!(given as u64 == count, "the number of values of {name:?} is {count}, not {given}");
        let set = instance.set(variable, &values);
        set.map_err(|why| Error::new(format_args!("cannot set {name:?}: {why}")))
    }

    fn get(&mut self, port: usize) -> Result<Value> {
        let (instance, variable) = self.variable(port)?;
        let mut values = instance.get(variable).map_err(|why| {
            Error::new(format_args!("cannot read {:?}: {why}", variable.port.name))
        })?;
        Ok(if variable.dimensions.is_empty() { values.remove(0) } else { Value::Array(values) })
    }

    fn advance(&mut self, from: f64, to: f64) -> Result<Reached> {
        self.instance()?.do_step(from, to - from)
    }

    fn save(&mut self) -> Result<()> {
        self.instance()?.save()
    }

    fn go_back(&mut self) -> Result<()> {
        self.instance()?.go_back()
    }
}

fn find_library(folder: &Path, description: &ModelDescription) -> Result<PathBuf> {
    let system = if cfg!(target_os = "macos") { "darwin" } else { "linux" };
    // FMI 2 names only Intel's processors, so tools use the names of FMI 3 for the others.
    let platform = match (description.version, ARCH) {
        (Version::Two, "x86_64") => format!("{system}64"),
        _ => format!("{ARCH}-{system}"),
    };
    let (binaries, file) = (folder.join("binaries"), &description.identifier);
    let library = binaries.join(&platform).join(format!("{file}.{DLL_EXTENSION}"));
    if library.is_file() {
        return Ok(library);
    }
    let folders = binaries.read_dir().into_iter().flatten().flatten();
    let mut others = Vec::from_iter(folders.map(|it| it.file_name().display().to_string()));
    others.sort();
    match &others[..] {
        [] => bail!("it has no binaries; compile it for {platform}"),
        _ if others.contains(&platform) => {
            bail!("it lacks binaries/{platform}/{file}.{DLL_EXTENSION}")
        }
        _ => bail!("it is for another platform: it has {others:?}; export it for {platform}"),
    }
}

fn start_value(
    variables: &[Variable],
    name: &str,
    json: &serde_json::Value,
) -> Result<(usize, Value)> {
    let Some(index) = variables.iter().position(|it| it.port.name == name) else {
        let settable = variables.iter().filter(|it| it.takes_start);
        bail!("no such variable; {}", spelling::hint(name, settable.map(|it| &*it.port.name)))
    };
    ensure!(variables[index].takes_start, "the model fixes or calculates it, so it cannot be set");
    Ok((index, Value::from_json(json, variables[index].port.of)?))
}

fn has_shape(json: &serde_json::Value, dimensions: &[u64]) -> bool {
    match (json.as_array(), dimensions.split_first()) {
        (Some(rows), Some((&length, inner))) => {
            rows.len() as u64 == length && rows.iter().all(|row| has_shape(row, inner))
        }
        (rows, dimensions) => rows.is_none() && dimensions.is_none(),
    }
}

fn fill_in_dimensions(variables: &mut [Variable], starts: &[(usize, Value)]) -> Result<()> {
    let own = variables.iter().filter_map(|it| Some((it.reference, it.whole_start?)));
    let given = starts.iter().filter_map(|(index, value)| match value {
        Value::Integer(length) => Some((variables[*index].reference, (*length).try_into().ok()?)),
        _ => None,
    });
    let lengths: HashMap<u32, u64> = own.chain(given).collect();
    for Variable { port, dimensions, .. } in variables {
        let length = |dimension: &Dimension| match dimension {
            Dimension::Fixed(length) => Some(*length),
            Dimension::Variable(reference) => lengths.get(reference).copied(),
        };
        let Some(all) = dimensions.iter().map(length).collect() else {
            bail!("a dimension of its array {:?} has no start value", port.name)
        };
        port.dimensions = all;
        let name = &port.name;
        ensure!(port.elements() <= MOST_ELEMENTS, "{name:?} has over {MOST_ELEMENTS} elements");
    }
    Ok(())
}
