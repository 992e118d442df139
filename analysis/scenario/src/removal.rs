//! What a later file takes away from earlier ones, and what a calibration says of servers that
//! are not there.

use std::borrow::Cow;

use indexmap::IndexMap;

use crate::field::Field;
use crate::keys::Keys;
use crate::sections::ScenarioKeys;
use crate::tree::{Node, Value};
use crate::{Error, merge, short_keys};

/// In a key that is unset, this part stands for every name.
pub(crate) const ANY: &str = "*";

pub(crate) fn entries(node: &mut Node) -> Option<&mut IndexMap<String, Node>> {
    if let Value::Table(table) = &mut node.value { Some(table) } else { None }
}

/// Takes the list `unset` out of `file`, and removes the keys in it from what came `earlier`.
pub(crate) fn unset(file: &mut Node, mut earlier: Option<&mut Node>) -> Result<(), Error> {
    for key in ScenarioKeys::unchecked(Field { key: "", node: file }).unset().all()? {
        let path = merge::path(key.read()?, &key.origin())?;
        if let Some(tree) = &mut earlier
            // As with any key that is not there, nothing is removed.
            && let Ok(path) = short_keys::resolve(tree, &path, None, &key.origin())
        {
            remove(tree, &path);
        }
    }
    remove(file, &["unset".to_owned()]);
    Ok(())
}

/// Removes the key at `path`, and returns whether it was there.
pub(crate) fn remove(node: &mut Node, path: &[String]) -> bool {
    if let Value::List(items) = &mut node.value {
        return remove_from_list(items, path);
    }
    let Some(table) = entries(node) else { return false };
    match path {
        [] => false,
        [last] if last == ANY => !std::mem::take(table).is_empty(),
        [last] => table.shift_remove(last).is_some(),
        [first, rest @ ..] if first == ANY => {
            table.values_mut().map(|inner| remove(inner, rest)).filter(|&found| found).count() > 0
        }
        [first, rest @ ..] => table.get_mut(first).is_some_and(|inner| remove(inner, rest)),
    }
}

fn remove_from_list(items: &mut Vec<Node>, path: &[String]) -> bool {
    let Some((first, rest)) = path.split_first() else { return false };
    let chosen = match merge::position(first, items) {
        Some(index) => index..index + 1,
        None if first == ANY => 0..items.len(),
        None => return false,
    };
    match rest {
        [] => items.drain(chosen).count() > 0,
        _ => items[chosen].iter_mut().map(|it| remove(it, rest)).filter(|&found| found).count() > 0,
    }
}

/// The tree without what a calibration's own file says of group members that do not exist. That is
/// no mistake, since a group may have fewer members than were measured.
pub(crate) fn present(tree: &Node) -> Cow<'_, Node> {
    let mut tree = Cow::Borrowed(tree);
    if matches!(&tree.value, Value::Table(top) if top.contains_key("calibration")) {
        drop_absent_members(tree.to_mut());
    }
    tree
}

fn drop_absent_members(tree: &mut Node) {
    let Some(top) = entries(tree) else { return };
    let Some(file) = top.get("calibration").map(|node| node.origin.clone()) else { return };
    let Some(servers) = top.get_mut("servers").and_then(entries) else { return };
    let count = |(name, node): (&String, &mut Node)| match entries(node)?.get("count")?.value {
        Value::Integer(count) => Some((name.clone(), count)),
        _ => None,
    };
    let counts: IndexMap<_, _> = servers.iter_mut().filter_map(count).collect();
    let is_kept = |name: &String, node: &mut Node| {
        let is_absent = crate::as_member(name).is_some_and(|(group, number)| {
            counts.get(group).is_some_and(|&last| i128::from(number) > last.into())
        });
        !(is_absent && node.origin.is_in_file_of(&file))
    };
    servers.retain(is_kept);
    let works = top.get_mut("work").and_then(entries).into_iter().flat_map(IndexMap::values_mut);
    works
        .filter_map(|work| entries(entries(work)?.get_mut("on")?))
        .for_each(|on| on.retain(is_kept));
}
