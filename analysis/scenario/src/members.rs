//! The members of a group, and which of them are alike, so that the loss of one shows what that of any would do.

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use crate::tree::{Node, Value};
use crate::{Override, Scenario};

/// The name of the fault by which `plan` loses a server.
pub const LOSS: &str = "lost-by-plan";

/// The group and the number in a name such as `web-3`, whether or not there is such a group.
pub fn as_member(name: &str) -> Option<(&str, u64)> {
    let (group, number) = name.rsplit_once('-')?;
    Some((group, number.parse().ok()?))
}

/// A member of one of the groups in `plan.lose_one_of`.
#[derive(Clone, Debug)]
pub struct Member {
    pub name: String,
    pub group: String,
    /// How many members are like this one, with itself.
    pub alike: usize,
    /// Whether the group has no other member.
    pub is_alone: bool,
}

impl Member {
    /// The change that crashes this server for good, at this second.
    pub fn loss(&self, at_s: f64) -> Override {
        let server = crate::toml_text(&self.name);
        let fault = format!("kind = 'crash', server = {server}, at = '{at_s:.9} s'");
        Override::toml(&["faults", LOSS], &format!("{{ {fault}, lasts = 'forever' }}"))
    }
}

impl Scenario {
    /// The first of each set of members that are alike, in the groups of `plan.lose_one_of`.
    pub fn distinct_members(&self) -> Vec<Member> {
        let (mut all, positions) = (vec![], self.network_positions());
        for group in &self.plan.lose_one_of {
            let mut named = HashSet::new();
            self.tree.iter().for_each(|tree| find_named(tree, &format!("{group}-"), &mut named));
            let members = self.servers.iter().enumerate();
            let members: Vec<_> =
                members.filter(|(_, it)| self.group_of(&it.name) == group).collect();
            let mut sets = IndexMap::new();
            for &(index, server) in &members {
                // Whatever else can differ between members is set by a member's name.
                let name = named.get(server.name.as_str());
                let dir = server.dir.as_ref().map(|(path, _)| path);
                let position = positions.get(&self.network.server_nodes[index]);
                let first = || Member {
                    name: server.name.clone(),
                    group: group.clone(),
                    alike: 0,
                    is_alone: members.len() == 1,
                };
                sets.entry((name, dir, position)).or_insert_with(first).alike += 1;
            }
            all.extend(sets.into_values());
        }
        all
    }

    /// Describes the servers' nodes, so that two with the same description could change places.
    fn network_positions(&self) -> HashMap<usize, Vec<String>> {
        let (network, mut positions) = (&self.network, HashMap::<_, Vec<_>>::new());
        for &index in &network.server_nodes {
            let node = &network.nodes[index];
            let own = vec![format!("{:?} {:?}", node.queue, node.local)];
            // Servers on one node reach each other without the network.
            let shared = |parts: &mut Vec<_>| *parts = vec![format!("shares {index}")];
            positions.entry(index).and_modify(shared).or_insert(own);
        }
        for link in &network.links {
            for (own, way, other) in [(link.from, "to", link.to), (link.to, "from", link.from)] {
                let parts = positions.get_mut(&own).into_iter();
                parts.for_each(|it| it.push(format!("{way} {other} {:?}", link.properties)));
            }
        }
        positions.values_mut().for_each(|parts| parts.sort_unstable());
        positions
    }
}

/// Adds each name that begins with `prefix` and ends in a number, from all keys and texts.
fn find_named<'a>(node: &'a Node, prefix: &str, named: &mut HashSet<&'a str>) {
    let search = |text: &'a str, named: &mut HashSet<&'a str>| {
        for (start, _) in text.match_indices(prefix) {
            let digits = text[start + prefix.len()..].bytes().take_while(u8::is_ascii_digit);
            if !text[..start].ends_with(char::is_alphanumeric) {
                named.insert(&text[start..start + prefix.len() + digits.count()]);
            }
        }
    };
    match &node.value {
        Value::Text(text) => search(text, named),
        Value::List(items) => items.iter().for_each(|item| find_named(item, prefix, named)),
        Value::Table(entries) => {
            for (key, inner) in entries {
                search(key, named);
                find_named(inner, prefix, named);
            }
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn distinct(more: &str) -> Vec<String> {
        let text = format!("plan.lose_one_of = 'web'\nservers.home = {{}}\n{more}");
        let scenario = Scenario::from_text(text.as_bytes(), "s.toml".as_ref()).unwrap();
        let members = scenario.distinct_members();
        members.iter().map(|it| format!("{} x{}", it.name, it.alike)).collect()
    }

    #[test]
    fn a_member_that_is_named_anywhere_stands_for_itself() {
        let group = "servers.web.count = 12\n";
        assert_eq!(distinct(group), ["web-1 x12"]);
        let service = "stationary.app = { agent = 'tour:Service', on = 'web'";
        for named in [
            "servers.web-11.cpus = 2".to_owned(),
            "work.query.on.web-11.time = '1 s'".to_owned(),
            format!("{service}, args_on.web-11.work = 'x' }}"),
            format!("{service}, args.next = ['app@web-11', 'cobweb-2'] }}"),
        ] {
            assert_eq!(distinct(&format!("{group}{named}")), ["web-1 x11", "web-11 x1"], "{named}");
        }
    }

    #[test]
    fn members_differ_by_their_folders_and_their_nodes() {
        let with_dirs = "servers.web = { count = 2, dir = 'data/{server}' }";
        assert_eq!(distinct(with_dirs), ["web-1 x1", "web-2 x1"]);
        let in_halls = "servers.web = { count = 5, node = ['east', 'west'] }\n\
                        network.nodes = { east = {}, west = {} }";
        assert_eq!(distinct(in_halls), ["web-1 x3", "web-2 x2"]);
    }
}
