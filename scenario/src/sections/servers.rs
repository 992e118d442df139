//! `[servers]`: single servers, groups, and adjustments to a group's members.

use std::collections::BTreeMap;
use std::ops::Range;

use agent_api::spelling;

use super::only_first;
use crate::values::{Field, Table};
use crate::{Error, Server};

const MAX_SERVERS: u64 = 100_000;
const KEYS: &[&str] = &["count", "cpus", "discipline", "quantum", "speed", "dir", "address"];

pub(super) struct Servers {
    pub all: Vec<Server>,
    singles: BTreeMap<String, usize>,
    groups: BTreeMap<String, Range<usize>>,
}

pub(super) fn read(top: &Table) -> Result<Servers, Error> {
    let tables = top.named("servers")?.into_iter().map(|field| field.table(KEYS));
    let tables = tables.collect::<Result<Vec<_>, _>>()?;
    if tables.is_empty() {
        return Err(top.field.error("there is no server; add one, such as [servers.home]"));
    }
    let mut counts = BTreeMap::new();
    for table in &tables {
        if let Some(count) = table.read("count", |field| field.whole(1..=MAX_SERVERS))? {
            counts.insert(table.field.key, count);
        }
    }
    let mut servers = Servers { all: vec![], singles: BTreeMap::new(), groups: BTreeMap::new() };
    let mut adjustments = vec![];
    for table in &tables {
        let (name, first) = (table.field.key, servers.all.len());
        let member = name.rsplit_once('-').filter(|(_, number)| number.parse::<u64>().is_ok());
        if let Some((group, count)) = member.and_then(|(group, _)| counts.get_key_value(group)) {
            adjustments.push((table, group, count));
        } else if let Some(&count) = counts.get(name) {
            for number in 1..=count {
                servers.add(format!("{name}-{number}"), table)?;
            }
            servers.groups.insert(name.to_owned(), first..servers.all.len());
        } else {
            servers.add(name.to_owned(), table)?;
        }
    }
    for (table, group, count) in adjustments {
        if let Some(count) = table.get("count") {
            return Err(count.error(format!("a member of the group {group:?} cannot be a group")));
        }
        let Some(&index) = servers.singles.get(table.field.key) else {
            let text = format!("the group {group:?} has only {group}-1 to {group}-{count}");
            return Err(table.field.error(text));
        };
        adjust(&mut servers.all[index], table)?;
    }
    Ok(servers)
}

fn adjust(server: &mut Server, table: &Table) -> Result<(), Error> {
    only_first(table, "discipline", &["fifo", "round-robin", "processor-sharing"])?;
    table.read("quantum", Field::duration)?;
    table.read("address", Field::text)?;
    if let Some(speed) = table.get("speed")
        && speed.number(1e-6..=1e6)? != 1.0
    {
        table.unavailable(&["speed"])?;
    }
    if let Some(cpus) = table.read("cpus", |field| field.whole(1..=1_000_000))? {
        server.cpus = cpus as u32;
    }
    if let Some(dir) = table.get("dir") {
        let path = dir.origin().resolve(&dir.text()?.replace("{server}", &server.name));
        server.dir = Some((path, dir.origin()));
    }
    Ok(())
}

impl Servers {
    fn add(&mut self, name: String, table: &Table) -> Result<(), Error> {
        if self.all.len() as u64 == MAX_SERVERS {
            return Err(table.field.error(format!("a scenario has at most {MAX_SERVERS} servers")));
        }
        self.singles.insert(name.clone(), self.all.len());
        adjust(self.all.push_mut(Server { name, cpus: 1, dir: None }), table)
    }

    pub fn groups(&self) -> Vec<(String, u32)> {
        self.groups.iter().map(|(name, members)| (name.clone(), members.len() as u32)).collect()
    }

    /// The servers that `name` stands for, as written in `field`.
    pub fn named(&self, name: &str, field: Field) -> Result<Range<usize>, Error> {
        let single = self.singles.get(name).map(|&index| index..index + 1);
        single.or_else(|| self.groups.get(name).cloned()).ok_or_else(|| {
            let names = self.groups.keys().chain(self.singles.keys()).map(String::as_str);
            field.origin().error(format!("no server {name:?}; {}", spelling::hint(name, names)))
        })
    }

    pub fn one(&self, name: &str, field: Field) -> Result<usize, Error> {
        match self.named(name, field)? {
            servers if servers.len() == 1 => Ok(servers.start),
            _ => {
                Err(field
                    .error(format!("{name:?} is a group; name one server, such as \"{name}-1\"")))
            }
        }
    }
}
