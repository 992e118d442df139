//! The time of a `wait` step, in the forms that a scenario has for times that vary.

use agent_api::spelling;

use super::quantities::{name, number, seconds};
use super::table::{Read, Table, list, wrong};
use crate::delay::{Delay, Family};
use crate::value::Value;

const RANGES: [&str; 2] = ["uniform", "triangular"];
/// Each distribution that takes a `mean`, with its least and its greatest `cov`.
const FAMILIES: [(&str, Family, f64, f64); 8] = [
    ("constant", Family::Phases, 0.0, 0.0),
    ("exponential", Family::Phases, 1.0, 1.0),
    ("erlang", Family::Phases, 0.0, 1.0),
    ("gamma", Family::Gamma, 0.0, MAX_COV),
    ("lognormal", Family::Lognormal, 0.0, MAX_COV),
    ("weibull", Family::Weibull(1.0), 0.0, MAX_COV),
    ("pareto", Family::Pareto, 0.0, MAX_COV),
    ("normal", Family::Normal, 0.0, 1.0 / 3.0),
];
const MAX_COV: f64 = 1000.0;

pub fn delay(value: &Value) -> Read<Delay> {
    let Value::Table(entries) = value else { return seconds(value).map(Delay::constant) };
    let table = Table(entries);
    if table.get("samples").is_some() {
        table.check_keys(&[&["samples"]], "a wait with samples")?;
        return table.require("samples", samples);
    }
    let named = table.read("distribution", name)?;
    let has_range = ["min", "max", "mode"].iter().any(|key| table.get(key).is_some());
    match named.as_deref() {
        None if has_range => range(table, None),
        Some(named) if RANGES.contains(&named) => range(table, Some(named)),
        named => moments(table, named),
    }
}

fn moments(table: Table, named: Option<&str>) -> Read<Delay> {
    let (named, family, least, most) = match named {
        None => ("", Family::Phases, 0.0, MAX_COV),
        Some(named) => match FAMILIES.iter().find(|it| it.0 == named) {
            Some(&found) => found,
            None => {
                let hint = spelling::hint(named, FAMILIES.iter().map(|it| it.0).chain(RANGES));
                let text = format!("no distribution {named:?}; {hint}");
                return wrong(text).map_err(|wrong| wrong.under("distribution"));
            }
        },
    };
    table.check_keys(&[&["distribution", "mean", "cov"]], "a time with a mean")?;
    let cov = table.read("cov", |it| number(it, 0.0..=MAX_COV))?;
    let cov = cov.unwrap_or(if most == 0.0 { 0.0 } else { 1.0 });
    if !(least..=most).contains(&cov) {
        let bound = if least == most { "" } else { "at most " };
        let most = (most * 100.0).floor() / 100.0;
        return wrong(format_args!("the `cov` of {named:?} is {bound}{most}, not {cov}"));
    }
    Ok(Delay::with_moments(family, table.require("mean", seconds)?, cov))
}

fn range(table: Table, named: Option<&str>) -> Read<Delay> {
    table.check_keys(&[&["distribution", "min", "max", "mode"]], "a range")?;
    let (min, max) = (table.require("min", seconds)?, table.require("max", seconds)?);
    match (table.read("mode", seconds)?, named) {
        _ if min > max => wrong("`min` is above `max`"),
        (None, Some("triangular")) => wrong("it needs `mode`"),
        (None, _) => Ok(Delay::Uniform { min, max }),
        (Some(_), Some("uniform")) => wrong("a uniform distribution has no `mode`"),
        (Some(mode), _) if (min..=max).contains(&mode) => Ok(Delay::Triangular { min, mode, max }),
        _ => wrong("`mode` must lie between `min` and `max`"),
    }
}

fn samples(value: &Value) -> Read<Delay> {
    if matches!(value, Value::Text(_)) {
        return wrong(
            "a wait reads no file; write { outside = \"NAME\" }, and give these samples as the \
             `time` of [work.NAME]",
        );
    }
    let times = list(value, "a list of times, in [ ]")?.iter().enumerate();
    let times = times.map(|(index, time)| seconds(time).map_err(|wrong| wrong.at(index)));
    match times.collect::<Read<Vec<_>>>()? {
        times if times.is_empty() => wrong("it needs at least one time"),
        times => Ok(Delay::Samples(times)),
    }
}
