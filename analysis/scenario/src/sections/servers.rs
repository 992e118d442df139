//! `[servers]`: single servers, groups, and adjustments to a group's members.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use agent_api::spelling;

use super::capacity::{self, ScalingKeys, ShiftKeys};
use super::costs::{self, CostKeys, GhostKeys, MigrationCostKeys, SystemCostKeys};
use super::policy::{self, PolicyKeys};
use super::{ScenarioKeys, addresses};
use crate::keys::{Entries, Entry, FileRole, Location, keys, kinds::*};
use crate::{Discipline, Error, Policy, Pool, Server};

pub(super) const MAX_SERVERS: u64 = 100_000;
/// When the load on a machine changes, the work of each of its servers must be planned again.
const MAX_ON_MACHINE: usize = 1000;

keys! {
    /// A server, a group, or as GROUP-NUMBER what differs for one member of a group.
    #[example({"count": 3})]
    struct ServerKeys {
        /// Makes a group of the servers NAME-1, NAME-2 and so on.
        count: usize = whole(1..=MAX_SERVERS), example 3;
        /// How a move to the group picks a member.
        balance: bool = one_of(&[("round-robin", false), ("random", true)]), default "round-robin", example "random";
        /// How many pieces of work run at once.
        cpus: u32 = whole(1..=1_000_000), default 1, example 4;
        /// The CPUs of a simulated server, or the members of a group, from each of these times on.
        shifts: Entries<'a, ShiftKeys<'a>> =
            table().list().not_deployed(), example [{"from": "0 h", "cpus": 2}, {"from": "8 h", "cpus": 5}];
        /// After how long the `shifts` begin again.
        repeat: Duration = capacity::period().not_deployed(), example "24 h";
        /// The rule by which a simulated group grows and shrinks, up to its `count`.
        scaling: ScalingKeys<'a> = table().not_deployed();
        /// How pieces of work share the CPUs.
        discipline: Discipline = one_of(&[
            ("fifo", Discipline::Fifo),
            ("round-robin", Discipline::RoundRobin),
            ("processor-sharing", Discipline::ProcessorSharing),
        ]), default "fifo";
        /// The length of a time slice under round-robin.
        quantum: Duration = positive_time(), default "100 ms";
        /// Divides the time of all that computes.
        speed: f64 = number(1e-6..=1e6), default 1, example 2.5;
        /// The machine whose cores the server shares.
        machine: &'a str = text().not_deployed(), example "rack";
        /// The server's node in the network. In a group, a list is dealt out to the members, and
        /// "*" deals out all nodes of the topology.
        node: Entries<'a, &'a str> = text().or_list().not_deployed(), example "hall";
        /// The folder of the server's stationary agents. `{server}` stands for the server's name.
        dir: &'a str = text().file(FileRole::Other), example "data/{server}";
        /// A member past this many whose folder is missing borrows one of theirs.
        own_dirs: usize = whole(1..=MAX_SERVERS).not_deployed(), example 3;
        /// Where the server is deployed, as "host:port". `{server}` stands for its name. In a
        /// group, a list has one address for each member.
        address: Entries<'a, &'a str> =
            addresses::kind().or_list(), example "{server}.example:7400";
        /// The simulated overhead of each handler.
        system: SystemCostKeys<'a> = table().not_deployed();
        /// The simulated overhead of each agent that arrives or leaves.
        migration: MigrationCostKeys<'a> = table().not_deployed();
        /// What one commit takes in a simulation.
        journal: CostKeys<'a> = table().not_deployed();
        /// Simulated stalls that come in bursts.
        ghost: GhostKeys<'a> = table().not_deployed();
        /// What differs on this server from [policy].
        policy: PolicyKeys<'a> = table();
    }
}

/// All servers, and the names by which other sections refer to them.
pub(super) struct Servers<'a> {
    pub all: Vec<Server>,
    pub nodes: Vec<Option<NodeRequest<'a>>>,
    singles: BTreeMap<String, usize>,
    groups: BTreeMap<String, Range<usize>>,
}

/// A server's `node`, which is looked up when the network is read.
pub(super) struct NodeRequest<'a> {
    pub location: Location<'a>,
    /// The item of the list that is dealt to this server. None if the list is empty.
    pub name: Option<Entry<'a, &'a str>>,
    /// The server's index in its group.
    pub member: usize,
}

pub(super) fn read<'a>(top: ScenarioKeys<'a>, machines: &[Pool]) -> Result<Servers<'a>, Error> {
    let tables = top.servers().read_each(Ok)?;
    if tables.is_empty() {
        return Err(top.location.error("there is no server; add one, such as [servers.home]"));
    }
    let mut counts = BTreeMap::new();
    for table in &tables {
        let count = table.count().read()?;
        counts.extend(count.map(|count| (table.location.name(), count)));
        let check = |all: Vec<_>, at| addresses::check_count(all.len(), count.unwrap_or(1), at);
        table.address().read_with(check)?;
    }
    let mut servers =
        Servers { all: vec![], nodes: vec![], singles: BTreeMap::new(), groups: BTreeMap::new() };
    let (mut adjustments, policy) = (vec![], policy::read(top.policy().or_default()?, None, top)?);
    for table in tables {
        let (name, first) = (table.location.name(), servers.all.len());
        let member = crate::as_member(name);
        if let Some((group, count)) = member.and_then(|(group, _)| counts.get_key_value(group)) {
            adjustments.push((table, group, count));
            continue;
        }
        let server = server(table, None, &policy, machines, top)?;
        if let Some(&count) = counts.get(name) {
            for number in 1..=count {
                servers.add(format!("{name}-{number}"), server.clone(), table.location)?;
            }
            servers.groups.insert(name.to_owned(), first..servers.all.len());
        } else {
            servers.add(name.to_owned(), server, table.location)?;
        }
        servers.read_member_keys(first..servers.all.len(), table)?;
    }
    for (table, group, count) in adjustments {
        if let Some(count) = table.count().location() {
            return Err(count.error(format!("a member of the group {group:?} cannot be a group")));
        }
        let Some(&index) = servers.singles.get(table.location.name()) else {
            let text = format!("the group {group:?} has only {group}-1 to {group}-{count}");
            return Err(table.location.error(text));
        };
        servers.all[index] = server(table, Some(&servers.all[index]), &policy, machines, top)?;
        servers.read_member_keys(index..index + 1, table)?;
    }
    let mut counts = vec![0; machines.len()];
    servers.all.iter().filter_map(|server| server.machine).for_each(|machine| counts[machine] += 1);
    match top.machines().all()?.into_iter().zip(counts).find(|&(_, count)| count > MAX_ON_MACHINE) {
        Some((machine, _)) => {
            Err(machine.error(format!("a machine has at most {MAX_ON_MACHINE} servers")))
        }
        None => Ok(servers),
    }
}

/// The groups whose `balance` is random.
pub(super) fn random_groups(top: ScenarioKeys) -> Result<Vec<String>, Error> {
    let groups = top.servers().read_each(|table| match table.balance().location() {
        Some(balance) if !table.count().is_set() => {
            Err(balance.error("only a group has members to pick from; add `count`, or remove this"))
        }
        _ => Ok(table.balance().or_default()?.then(|| table.location.name().to_owned())),
    })?;
    Ok(groups.into_iter().flatten().collect())
}

/// Reads the keys that all members of a group have alike. For a member's own table, `base` is the
/// member as its group made it. `shared_policy` is the scenario's `[policy]`.
fn server(
    table: ServerKeys,
    base: Option<&Server>,
    shared_policy: &Arc<Policy>,
    machines: &[Pool],
    top: ScenarioKeys,
) -> Result<Server, Error> {
    let journal = table.journal().read()?;
    let machine =
        table.machine().read_with(|name, at| costs::pool(name, at, machines, "machines"))?;
    let policy = base.map_or(shared_policy, |base| &base.policy);
    Ok(Server {
        name: base.map(|base| base.name.clone()).unwrap_or_default(),
        address: base.and_then(|base| base.address.clone()),
        dir: base.and_then(|base| base.dir.clone()),
        cpus: table.cpus().or_inherit(base.map(|base| base.cpus))?,
        cpus_stated: table.cpus().is_set() || base.is_some_and(|base| base.cpus_stated),
        discipline: table.discipline().or_inherit(base.map(|base| base.discipline))?,
        quantum: table.quantum().or_inherit(base.map(|base| base.quantum))?,
        speed: table.speed().or_inherit(base.map(|base| base.speed))?,
        machine: machine.or(base.and_then(|base| base.machine)),
        system: layered(table.system().read()?, base.map(|base| &base.system), costs::system)?,
        migration: layered(
            table.migration().read()?,
            base.map(|it| &it.migration),
            costs::migration,
        )?,
        journal: layered(journal, base.map(|base| &base.journal), costs::cost)?,
        ghost: layered(table.ghost().read()?, base.map(|base| &base.ghost), costs::ghost)?,
        policy: match table.policy().read()? {
            Some(own) => policy::read(own, Some(policy), top)?,
            None => policy.clone(),
        },
    })
}

/// Reads `table` over the inherited value, or keeps that value if there is no table.
fn layered<K, T: Clone>(
    table: Option<K>,
    inherited: Option<&Option<T>>,
    read: fn(K, Option<&T>) -> Result<T, Error>,
) -> Result<Option<T>, Error> {
    let inherited = inherited.and_then(Option::as_ref);
    table.map_or_else(|| Ok(inherited.cloned()), |table| read(table, inherited).map(Some))
}

impl<'a> Servers<'a> {
    fn add(&mut self, name: String, server: Server, table: Location) -> Result<(), Error> {
        if self.all.len() as u64 == MAX_SERVERS {
            return Err(table.error(format!("a scenario has at most {MAX_SERVERS} servers")));
        }
        self.singles.insert(name.clone(), self.all.len());
        self.all.push(Server { name, ..server });
        self.nodes.push(None);
        Ok(())
    }

    /// Gives each of `members` its own folder, address and node.
    fn read_member_keys(
        &mut self,
        members: Range<usize>,
        table: ServerKeys<'a>,
    ) -> Result<(), Error> {
        let lenders = table.own_dirs().read()?;
        let dir = table.dir().read_with(|pattern, at| Ok((pattern, at.origin())))?;
        let (addresses, nodes) = (table.address().all()?, table.node().all()?);
        for (member, index) in members.enumerate() {
            let server = &mut self.all[index];
            if let Some((pattern, origin)) = &dir {
                let folder = |name: &str| origin.resolve(&pattern.replace("{server}", name));
                let path = match (folder(&server.name), lenders) {
                    (own, Some(count)) if member >= count && !own.is_dir() => {
                        folder(&format!("{}-{}", table.location.name(), member % count + 1))
                    }
                    (own, _) => own,
                };
                server.dir = Some((path, origin.clone()));
            }
            if !addresses.is_empty() {
                let address = &addresses[member % addresses.len()];
                server.address = Some(addresses::read(address, &server.name)?);
            }
            if let Some(location) = table.node().location() {
                let name = member.checked_rem(nodes.len()).map(|item| nodes[item].clone());
                self.nodes[index] = Some(NodeRequest { location, name, member });
            }
        }
        Ok(())
    }

    pub fn is_group(&self, name: &str) -> bool {
        self.groups.contains_key(name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.groups.keys().chain(self.singles.keys()).map(String::as_str)
    }

    pub fn groups(&self) -> Vec<(String, u32)> {
        self.groups.iter().map(|(name, members)| (name.clone(), members.len() as u32)).collect()
    }

    pub fn find(&self, name: &str) -> Option<Range<usize>> {
        let single = self.singles.get(name).map(|&index| index..index + 1);
        single.or_else(|| self.groups.get(name).cloned())
    }

    /// The servers that `name` stands for. An error points to `at`.
    pub fn named(&self, name: &str, at: Location) -> Result<Range<usize>, Error> {
        let unknown = || format!("no server {name:?}; {}", spelling::hint(name, self.names()));
        self.find(name).ok_or_else(|| at.origin().error(unknown()))
    }

    /// The servers that a name or a list of names stands for, sorted.
    pub fn listed(&self, names: &Entry<Entries<&str>>) -> Result<Vec<usize>, Error> {
        let ranges = names.read()?.into_iter().map(|name| self.named(name.read()?, *name));
        let mut ranges = ranges.collect::<Result<Vec<_>, _>>()?;
        ranges.sort_unstable_by_key(|range| range.start);
        let mut all: Vec<usize> = vec![];
        for range in ranges {
            all.extend(range.start.max(all.last().map_or(0, |last| last + 1))..range.end);
        }
        Ok(all)
    }

    pub fn one(&self, name: &str, at: Location) -> Result<usize, Error> {
        match self.named(name, at)? {
            servers if servers.len() == 1 => Ok(servers.start),
            _ => {
                Err(at.error(format!("{name:?} is a group; name one server, such as \"{name}-1\"")))
            }
        }
    }

    /// The first server's name as TOML, for an error to suggest.
    pub fn example(&self) -> String {
        format!("{:?}", self.all[0].name)
    }
}
