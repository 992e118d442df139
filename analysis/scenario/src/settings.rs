//! The part of a scenario that deployed servers run by, as JSON that can be stored and compared.
//!
//! It is made from the merged tree, in which a group is one table however many members it has.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use serde_json::{Map, Value as Json};

use crate::field::Field;
use crate::keys::Keys;
use crate::sections::{self, DistributionKeys, FORMAT, ScenarioKeys};
use crate::tree::{self, Node, Value};
use crate::{Error, Origin, secrets};

/// The settings of a tree that has been checked. `first` is the first of its files.
pub(crate) fn write(tree: &Node, first: &Path, groups: &[(String, u32)]) -> Result<String, Error> {
    let groups = groups.iter().map(|(name, _)| name.as_str()).collect();
    let writer = SettingsWriter { folder: Origin::file(first).folder(), groups };
    let mut json = writer.value(tree, &mut vec![])?;
    json["format"] = FORMAT.into();
    json.sort_all_objects();
    Ok(json.to_string())
}

struct SettingsWriter<'a> {
    folder: PathBuf,
    groups: HashSet<&'a str>,
}

impl SettingsWriter<'_> {
    fn value<'a>(&self, node: &'a Node, at: &mut Vec<&'a str>) -> Result<Json, Error> {
        let field = Field { key: at.last().unwrap_or(&""), node };
        let entries = match &node.value {
            Value::Text(path) if sections::declared(at).is_some_and(|key| key.file.is_some()) => {
                return self.path(path, &node.origin);
            }
            Value::List(items) => {
                // The items of a list are not at the list's own key, which may be that of a path.
                at.push("");
                let items = items.iter().map(|item| self.value(item, at)).collect();
                at.pop();
                return items;
            }
            Value::Table(entries) => entries,
            _ => return field.json_value(),
        };
        if let (["stationary", _, "args", ..] | ["stationary", _, "args_on", _, ..], Some(node)) =
            (&at[..], secrets::file_of(node))
        {
            let path = self.path(Field { node, ..field }.text()?, &node.origin)?;
            return Ok([(secrets::KEY, path)].into_iter().collect());
        }
        if let (["work", ..], Some(Node { value: Value::Text(_), .. })) =
            (&at[..], entries.get("samples"))
        {
            return listed_samples(field);
        }
        let mut table = Map::new();
        for (key, node) in entries {
            at.push(key);
            if is_kept(node, at) {
                let value = self.value(node, at)?;
                if !(value.as_object().is_some_and(Map::is_empty) && self.means_nothing_empty(at)) {
                    table.insert(key.clone(), value);
                }
            }
            at.pop();
        }
        Ok(table.into())
    }

    /// Whether an empty table at `at` is dropped, so that simulated keys alone change no settings.
    fn means_nothing_empty(&self, at: &[&str]) -> bool {
        match at {
            [_] | ["work", _, "on"] | ["work", _, "on", _] => true,
            ["servers", name] => {
                crate::as_member(name).is_some_and(|(group, _)| self.groups.contains(group))
            }
            _ => false,
        }
    }

    fn path(&self, path: &str, origin: &Origin) -> Result<Json, Error> {
        if Path::new(path).is_absolute() || origin.folder() == self.folder {
            return Ok(path.into());
        }
        let path = origin.resolve(path);
        let text = path.to_str().ok_or_else(|| {
            origin.error(format!("the path {} is not UTF-8; rename its folder", path.display()))
        });
        text.map(Json::from)
    }
}

fn is_kept(node: &Node, at: &[&str]) -> bool {
    match at {
        ["work", _] => matters_live(node),
        _ => is_deployed(at),
    }
}

/// An undeclared key, such as one in an agent's arguments, goes with the table that holds it.
fn is_deployed(key: &[&str]) -> bool {
    sections::declared(key).is_none_or(|key| key.is_deployed)
}

/// The keys of `tree` that deployed servers do not read. `[libraries]` goes with the settings.
pub(crate) fn left_out(tree: &Node) -> Vec<String> {
    let mut found = vec![];
    gather_left_out(tree, &mut vec![], &mut found);
    found
}

fn gather_left_out<'a>(node: &'a Node, at: &mut Vec<&'a str>, found: &mut Vec<String>) {
    let Value::Table(entries) = &node.value else { return };
    for (key, node) in entries {
        at.push(key);
        let is_empty = matches!(&node.value, Value::Table(table) if table.is_empty());
        if is_kept(node, at) {
            gather_left_out(node, at, found);
        } else if !is_empty && at[..] != ["libraries"] {
            let keys: Vec<_> = at.iter().map(|key| crate::toml_key(key)).collect();
            found.push(keys.join("."));
        }
        at.pop();
    }
}

/// Whether work is emulated or has a time-out, on any server.
fn matters_live(node: &Node) -> bool {
    let Value::Table(table) = &node.value else { return false };
    let is_set = |key| matches!(table.get(key), Some(Node { value: Value::Text(_), .. }));
    is_set("emulate") || is_set("timeout") || table.values().any(matters_live)
}

/// Replaces a file of samples by its times, since deployed servers do not have the file.
fn listed_samples(time: Field) -> Result<Json, Error> {
    let times = sections::sampled(DistributionKeys::open(time)?.measured)?;
    let samples: Json = times.iter().map(|time| format!("{time} s")).collect();
    let order = time.get("order").map(Field::json_value).transpose()?.map(|order| ("order", order));
    Ok([("samples", samples)].into_iter().chain(order).collect())
}

pub(crate) fn parse(json: &str, folder: &Path) -> Result<Node, Error> {
    let origin = Origin::settings(folder);
    let json = serde_json::from_str(json).map_err(|cause| {
        origin.error(format!("this is not JSON: {cause}; install the scenario again"))
    })?;
    let tree = tree::from_json(json, &origin)?;
    sections::check_format(&tree)?;
    let mut deployed = ScenarioKeys::names();
    deployed.retain(|section| is_deployed(&[section]));
    Field { key: "", node: &tree }.check_keys(&deployed)?;
    Ok(tree)
}

/// Where two [settings](crate::Scenario::settings) first differ, as in
/// `servers.db.cpus is 4 here and not set there`.
pub fn first_difference(ours: &str, theirs: &str) -> Option<String> {
    if ours == theirs {
        return None;
    }
    match (serde_json::from_str(ours), serde_json::from_str(theirs)) {
        (Ok(ours @ Json::Object(_)), Ok(theirs @ Json::Object(_))) => {
            difference("", Some(&ours), Some(&theirs))
        }
        (Ok(Json::Object(_)), _) => Some("the settings there cannot be read".to_owned()),
        _ => Some("the settings here cannot be read".to_owned()),
    }
}

fn difference(at: &str, ours: Option<&Json>, theirs: Option<&Json>) -> Option<String> {
    let within = |key: &str| {
        let is_bare = key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        let key = if is_bare { key.to_owned() } else { format!("{key:?}") };
        let at = if at.is_empty() { key } else { format!("{at}.{key}") };
        move |ours, theirs| difference(&at, ours, theirs)
    };
    match (ours, theirs) {
        _ if ours == theirs => None,
        (Some(Json::Object(ours)), Some(Json::Object(theirs))) => {
            let keys: BTreeSet<_> = ours.keys().chain(theirs.keys()).collect();
            keys.into_iter().find_map(|key| within(key)(ours.get(key), theirs.get(key)))
        }
        (Some(Json::Array(ours)), Some(Json::Array(theirs))) => (0..ours.len().max(theirs.len()))
            .find_map(|i| difference(&format!("{at}[{i}]"), ours.get(i), theirs.get(i))),
        _ => Some(format!("{at} is {} here and {} there", shown(ours), shown(theirs))),
    }
}

fn shown(value: Option<&Json>) -> String {
    let text = value.map_or("not set".to_owned(), Json::to_string);
    match text.char_indices().nth(120) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}
