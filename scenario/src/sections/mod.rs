//! Reads the merged tree into a [`Scenario`].

mod agents;
mod servers;
mod workloads;

use crate::tree::{Node, Value};
use crate::values::{Field, Table};
use crate::{Analysis, Durability, Emulate, Error, Library, Network, Scenario, Work};

const FORMAT: u64 = 1;

pub(crate) fn check_format(tree: &Node) -> Result<(), Error> {
    let Value::Table(top) = &tree.value else { return Ok(()) };
    let Some(node) = top.get("format") else { return Ok(()) };
    let field = Field { key: "format", node };
    match field.whole(1..=u32::MAX.into())? {
        FORMAT => Ok(()),
        newer => Err(field.error(format!(
            "format {newer} is newer than this Sojourn, which reads format {FORMAT}; upgrade Sojourn"
        ))),
    }
}

pub(crate) fn read(tree: &Node, warnings: Vec<String>) -> Result<Scenario, Error> {
    check_format(tree)?;
    let top = Field { key: "", node: tree }.table(&[
        "format",
        "durability",
        "libraries",
        "servers",
        "network",
        "stationary",
        "work",
        "workloads",
        "analysis",
        "objectives",
        "faults",
        "choices",
    ])?;
    top.unavailable(&["objectives", "faults", "choices"])?;
    let durabilities = [("disk", Durability::Disk), ("memory", Durability::Memory)];
    let servers = servers::read(&top)?;
    let stationary = agents::stationary(&top, &servers)?;
    Ok(Scenario {
        durability: top
            .read("durability", |f| f.choice(&durabilities))?
            .unwrap_or(Durability::Disk),
        libraries: top.named("libraries")?.into_iter().map(library).collect::<Result<_, _>>()?,
        network: top.read("network", network)?.unwrap_or_default(),
        work: top.named("work")?.into_iter().map(work).collect::<Result<_, _>>()?,
        workloads: workloads::read(&top, &servers, &stationary)?,
        analysis: top
            .read("analysis", analysis)?
            .unwrap_or(Analysis { confidence: 0.9, duration: None }),
        stationary,
        groups: servers.groups(),
        servers: servers.all,
        warnings,
    })
}

/// Accepts the first of `names` alone.
fn only_first(table: &Table, key: &str, names: &[&str]) -> Result<(), Error> {
    let Some(field) = table.get(key) else { return Ok(()) };
    let name = field.choice(&names.iter().map(|&name| (name, name)).collect::<Vec<_>>())?;
    if name == names[0] {
        return Ok(());
    }
    Err(field
        .error(format!("this version of Sojourn does not support {name:?}; use {:?}", names[0])))
}

fn library(field: Field) -> Result<Library, Error> {
    let path = field.origin().resolve(field.text()?);
    Ok(Library { name: field.key.to_owned(), path, origin: field.origin() })
}

fn network(field: Field) -> Result<Network, Error> {
    let table = field.table(&["model", "bandwidth", "latency"])?;
    only_first(&table, "model", &["simple", "pipe", "shared"])?;
    Ok(Network {
        bandwidth: table.read("bandwidth", Field::bandwidth)?,
        latency: table.read("latency", Field::duration)?.unwrap_or_default(),
    })
}

fn work(field: Field) -> Result<Work, Error> {
    let table = field.table(&["time", "emulate"])?;
    let ways = [("sleep", Emulate::Sleep), ("spin", Emulate::Spin)];
    Ok(Work {
        name: field.key.to_owned(),
        time: table.require("time", "\"10 ms\"")?.distribution()?,
        emulate: table.read("emulate", |field| field.choice(&ways))?,
    })
}

fn analysis(field: Field) -> Result<Analysis, Error> {
    let table = field.table(&[
        "method",
        "confidence",
        "relative_error",
        "duration",
        "window",
        "replications",
    ])?;
    only_first(&table, "method", &["once", "steady-state", "finite-horizon"])?;
    table.unavailable(&["window", "replications"])?;
    table.read("relative_error", |field| field.number(1e-6..=1.0))?;
    Ok(Analysis {
        confidence: table.read("confidence", |field| field.number(0.5..=0.9999))?.unwrap_or(0.9),
        duration: table.read("duration", Field::duration)?,
    })
}
