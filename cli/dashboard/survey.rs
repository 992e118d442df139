//! One look at a deployment. The page asks again and again, so it must cost the servers little.

use live_backend::control::{Request, Target};
use monitor::text;
use serde_json::{Value, json};

use crate::failure::Outcome;
use crate::operate::cluster::Cluster;
use crate::operate::{agents, items, servers};

/// A server lists all its agents or none, and does nothing else meanwhile.
const CROWD: u64 = 2000;
/// In each of the two lists.
const MOST_LISTED: usize = 200;
/// Every move is in doubt while it is on its way. One that takes longer is worth a look.
const LONG_MOVE_S: f64 = 1.0;

pub fn survey(cluster: &Cluster) -> Outcome<Value> {
    let mut health = servers::health(cluster)?;
    let (mut quiet, mut crowded, mut troubled) = (vec![], vec![], vec![]);
    for (target, server) in cluster.servers.iter().zip(&health) {
        if server["health"] != "ok" && server["health"] != "troubled" {
            continue;
        } else if population(server) <= CROWD {
            quiet.push(target.clone());
            continue;
        }
        crowded.push(target.to_string());
        troubled.extend((server["health"] == "troubled").then(|| target.clone()));
    }
    let all = list(cluster, &quiet, false).chain(list(cluster, &troubled, true));
    let (mut stuck, mut others): (Vec<_>, Vec<_>) = all.partition(is_stuck);
    // Stationary agents are shown with their queues.
    others.retain(|agent| agent["name"].is_null());
    // The problems name the peers that matter.
    for server in health.iter_mut().filter_map(Value::as_object_mut) {
        server.remove("peers");
    }
    health.iter_mut().for_each(make_plain);
    Ok(json!({
        "servers": health,
        "crowded": crowded,
        "agents": longest(&mut others),
        "stuck": longest(&mut stuck),
    }))
}

/// Spells out control characters, since what a page shows may be copied to a terminal.
pub fn make_plain(value: &mut Value) {
    match value {
        Value::String(words) => *words = text::plain(words),
        Value::Array(all) => all.iter_mut().for_each(make_plain),
        Value::Object(all) => all.values_mut().for_each(make_plain),
        _ => {}
    }
}

fn population(server: &Value) -> u64 {
    let mobile = ["agents", "leaving", "in_doubt", "set_aside"].map(|key| &server[key]);
    let stationary = items(&server["stationary"]).iter().map(|agent| &agent["instances"]);
    mobile.into_iter().chain(stationary).filter_map(Value::as_u64).sum()
}

/// A server that has gone since it gave its health shows as unreachable at the next look.
fn list(cluster: &Cluster, servers: &[Target], moving: bool) -> impl Iterator<Item = Value> {
    let replies = cluster.client.ask_all(servers, &Request::Agents { moving });
    replies.into_iter().flatten().flat_map(|reply| items(&reply["agents"]).to_vec())
}

fn since(agent: &Value) -> f64 {
    agent["since_s"].as_f64().unwrap_or(0.0)
}

fn is_stuck(agent: &Value) -> bool {
    agent["status"] == "set-aside" || (!agent["to"].is_null() && since(agent) >= LONG_MOVE_S)
}

/// Those that have had their status for longest, and how many there are in all.
fn longest(all: &mut [Value]) -> Value {
    all.sort_by(|one, other| since(other).total_cmp(&since(one)));
    let listed = all.iter().take(MOST_LISTED).map(|agent| {
        let mut shown = agent.clone();
        shown["awaits"] = agents::awaits(agent).into();
        shown
    });
    json!({"listed": listed.collect::<Value>(), "count": all.len()})
}
