//! What takes time on a server: `[work]`, overheads and ghost delays; and the machines and
//! resources that they need.

use agent_api::spelling;

use super::servers::Servers;
use super::times::distribution;
use crate::values::{Field, Table};
use crate::{Emulate, Error, Ghost, Overhead, Pool, Work, WorkModel};

const MODEL_KEYS: &[&str] = &["time", "per_unit", "emulate", "waits", "resource"];

/// The tables under `section`, whose one key is `key`.
pub(super) fn pools(top: &Table, section: &str, key: &str) -> Result<Vec<Pool>, Error> {
    let read = |field: Field| {
        let capacity = field.table(&[key])?.require(key, "4")?.whole(1..=1_000_000)? as u32;
        Ok(Pool { name: field.key.to_owned(), capacity })
    };
    top.named(section)?.into_iter().map(read).collect()
}

pub(super) fn pool_named(field: Field, pools: &[Pool], section: &str) -> Result<usize, Error> {
    let name = field.text()?;
    pools.iter().position(|pool| pool.name == name).ok_or_else(|| {
        let hint = spelling::hint(name, pools.iter().map(|pool| pool.name.as_str()));
        field.error(format!("there is no table [{section}.{name}]; {hint}"))
    })
}

pub(super) fn work(field: Field, servers: &Servers, resources: &[Pool]) -> Result<Work, Error> {
    let table = field.table(&[MODEL_KEYS, &["on"]].concat())?;
    let everywhere = model(&table, &WorkModel::default(), resources)?;
    let mut work = Work { name: field.key.to_owned(), everywhere, groups: vec![], singles: vec![] };
    let mut own = vec![];
    for field in table.named("on")? {
        own.push((!servers.is_group(field.key), servers.named(field.key, field)?, field));
    }
    // A member starts from its group's model.
    own.sort_by_key(|(single, servers, _)| (*single, servers.start));
    for (single, servers, field) in own {
        let model = model(&field.table(MODEL_KEYS)?, work.nearest(servers.start), resources)?;
        if single { &mut work.singles } else { &mut work.groups }.push((servers, model));
    }
    if work.models().all(|model| model.time.is_none() && model.per_unit.is_none()) {
        table.require("time", "\"10 ms\"")?;
    }
    Ok(work)
}

fn model(table: &Table, base: &WorkModel, resources: &[Pool]) -> Result<WorkModel, Error> {
    let ways = [("sleep", Emulate::Sleep), ("spin", Emulate::Spin)];
    let resource = table.read("resource", |field| pool_named(field, resources, "resources"))?;
    Ok(WorkModel {
        time: table.read("time", distribution)?.or_else(|| base.time.clone()),
        per_unit: table.read("per_unit", distribution)?.or_else(|| base.per_unit.clone()),
        emulate: table.read("emulate", |field| field.choice(&ways))?.or(base.emulate),
        waits: table.read("waits", Field::truth)?.unwrap_or(base.waits),
        resource: resource.or(base.resource),
    })
}

/// With what it leaves out taken from `base`.
pub(super) fn overhead(field: Field, base: Option<&Overhead>) -> Result<Overhead, Error> {
    let (table, base) =
        (field.table(&["time", "per_byte", "rates"])?, base.cloned().unwrap_or_default());
    let rates =
        |field: Field| field.one_or_many().iter().map(|rate| rate.number(1e-6..=1e6)).collect();
    Ok(Overhead {
        time: table.read("time", distribution)?.unwrap_or(base.time),
        per_byte: table.read("per_byte", Field::seconds)?.unwrap_or(base.per_byte),
        rates: table.read("rates", rates)?.unwrap_or(base.rates),
    })
}

pub(super) fn ghost(field: Field, base: Option<&Ghost>) -> Result<Ghost, Error> {
    let table = field.table(&["delay", "on", "off"])?;
    let agents = |key, example, inherited: Option<f64>| match (table.get(key), inherited) {
        (None, Some(agents)) => Ok(agents),
        _ => table.require(key, example)?.number(1.0..=1e12),
    };
    Ok(Ghost {
        delay: match (table.get("delay"), base) {
            (None, Some(base)) => base.delay.clone(),
            _ => distribution(table.require("delay", "{ mean = \"3 s\" }")?)?,
        },
        on: agents("on", "10", base.map(|base| base.on))?,
        off: agents("off", "200", base.map(|base| base.off))?,
    })
}
