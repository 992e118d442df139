//! `[stationary]`, and the `agent` and `args` that workloads have too.

use super::servers::Servers;
use crate::values::{Field, Table};
use crate::{Agent, Error, Json, Stationary};

/// Over all servers.
const MAX_INSTANCES: u64 = 10_000_000;

pub(super) fn agent(table: &Table) -> Result<Agent, Error> {
    let field = table.require("agent", "\"tour:Visitor\"")?;
    let text = field.text()?;
    let Some((library, kind)) = text.split_once(':') else {
        return Err(field.error(format!("{text:?} names no library; write \"library:Type\"")));
    };
    Ok(Agent {
        library: library.trim().to_owned(),
        kind: kind.trim_start_matches(':').trim().to_owned(),
        origin: field.origin(),
        args: json_or(table, "args", "{}", field)?,
    })
}

/// The value of `key`, or else `default`, for which errors point at `near`.
pub(super) fn json_or(table: &Table, key: &str, default: &str, near: Field) -> Result<Json, Error> {
    let default = || Json { text: default.to_owned(), origin: near.origin(), keys: vec![] };
    Ok(table.read(key, Field::json)?.unwrap_or_else(default))
}

pub(super) fn stationary(top: &Table, servers: &Servers) -> Result<Vec<Stationary>, Error> {
    let mut total = 0;
    let read = |field: Field| {
        let table = field.table(&["agent", "on", "args", "instances", "mailbox"])?;
        let mut on = vec![];
        for name in table.require("on", "\"a-server\"")?.one_or_many() {
            on.extend(servers.named(name.text()?, name)?);
        }
        on.sort_unstable();
        on.dedup();
        let instances = match table.get("instances") {
            None => Some(1),
            Some(field) if field.text().is_ok_and(|text| text.starts_with(char::is_alphabetic)) => {
                field.choice(&[("cpus", None)])?
            }
            Some(field) => Some(field.whole(1..=1_000_000)? as u32),
        };
        total +=
            on.iter().map(|&i| u64::from(instances.unwrap_or(servers.all[i].cpus))).sum::<u64>();
        if total > MAX_INSTANCES {
            return Err(
                field.error(format!("a scenario has at most {MAX_INSTANCES} instances in all"))
            );
        }
        let mailbox = table.read("mailbox", |field| field.whole(0..=1_000_000_000))?;
        let mailbox = mailbox.unwrap_or(1_000_000) as usize;
        Ok(Stationary { name: field.key.to_owned(), agent: agent(&table)?, on, instances, mailbox })
    };
    top.named("stationary")?.into_iter().map(read).collect()
}
