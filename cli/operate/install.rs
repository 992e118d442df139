//! `install`: a new version, the versions in force, a rollback, or a list of revocations.

use std::path::{Path, PathBuf};

use live_backend::control::{Bundle, Request};
use scenario::Scenario;
use serde_json::{Value, json};

use super::cluster::{Cluster, Reach, Replies};
use super::{cell, columns, items};
use crate::arguments::Changes;
use crate::failure::{Failure, Outcome};
use crate::terminal;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true))]
pub struct Install {
    /// Scenario files, merged key by key, later over earlier. They name the servers too
    #[arg(value_name = "FILE", group = "what")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    pub changes: Changes,
    /// Show each server's version
    #[arg(long, group = "what")]
    show: bool,
    /// Go back to the version before the latest
    #[arg(long, group = "what")]
    rollback: bool,
    /// Hand the servers this list from `sojourn keys revoke`
    #[arg(long, value_name = "FILE", group = "what")]
    revoked: Option<PathBuf>,
    #[command(flatten)]
    reach: Reach,
}

pub fn install(Install { files, changes, rollback, revoked, reach, .. }: Install) -> Outcome {
    if let Some(list) = revoked {
        return revoke(&reach.open()?, &list);
    }
    if files.is_empty() {
        let cluster = reach.open()?;
        return if rollback {
            roll_back(&cluster)
        } else {
            show(&cluster, &cluster.ask_all(&Request::Versions)?)
        };
    }
    let scenario = Scenario::load(&files, &changes.overrides)?;
    let (bundle, cluster) = (Bundle::of(&scenario, |_| false)?, reach.open_with(&scenario)?);
    // No server changes unless all that answer can.
    let tried = cluster.ask_all(&Request::Install { bundle: bundle.clone(), trial: true })?;
    change(&cluster, tried, &Request::Install { bundle, trial: false })
}

fn change(cluster: &Cluster, tried: Replies, request: &Request) -> Outcome {
    let ready: Vec<_> = tried.answers.into_iter().map(|(target, _)| target).collect();
    let (changed, mut has_notes) = (cluster.ask_these(&ready, request)?, false);
    for (target, reply) in &changed.answers {
        for note in items(&reply["notes"]) {
            terminal::note(&format!("warning: {target}: {}", cell(note)));
            has_notes = true;
        }
    }
    let answering: Vec<_> = cluster
        .servers
        .iter()
        .filter(|target| !tried.silent.contains(&target.to_string()))
        .cloned()
        .collect();
    let mut versions = cluster.ask_these(&answering, &Request::Versions)?;
    versions.silent.extend(tried.silent);
    if !versions.silent.is_empty() {
        terminal::note(&format!(
            "warning: not changed: {}. Start each with these files, or run this again.",
            versions.silent.join(", ")
        ));
    }
    show(cluster, &versions)?;
    if has_notes { Err(Failure::SHOWN) } else { changed.outcome() }
}

/// Servers that never got the latest version stay as they are, and so do those that began with it.
fn roll_back(cluster: &Cluster) -> Outcome {
    let versions = cluster.ask_all(&Request::Versions)?;
    let current =
        |(_, versions): &(_, Value)| versions[0]["version"].as_str().unwrap_or_default().to_owned();
    // A version that another server has left behind is not the latest, whatever the clocks say.
    let is_past = |id: &str| {
        versions.answers.iter().any(|(_, all)| {
            all[0]["version"] != id && items(all).iter().any(|one| one["version"] == id)
        })
    };
    let latest = versions
        .answers
        .iter()
        .max_by_key(|server| (!is_past(&current(server)), cell(&server.1[0]["installed"])));
    let from = latest.map(current).unwrap_or_default();
    let ahead = versions.answers.iter().filter(|server| current(server) == from);
    let (mut ahead, newcomers): (Vec<_>, Vec<_>) = ahead.partition(|(_, all)| items(all).len() > 1);
    if ahead.is_empty() {
        ahead = newcomers;
    } else {
        for (target, _) in newcomers {
            terminal::note(&format!(
                "warning: {target} has no earlier version and stays as it is; stop it, or install one"
            ));
        }
    }
    let ahead: Vec<_> = ahead.into_iter().map(|(target, _)| target.clone()).collect();
    let mut tried =
        cluster.ask_these(&ahead, &Request::RollBack { from: from.clone(), trial: true })?;
    tried.silent.extend(versions.silent);
    change(cluster, tried, &Request::RollBack { from, trial: false })
}

fn show(cluster: &Cluster, versions: &Replies) -> Outcome {
    let servers = versions.answers.iter().map(|(target, all)| {
        let mut server = all[0].clone();
        (server["server"], server["earlier"]) =
            (target.to_string().into(), items(all).iter().skip(1).cloned().collect());
        server
    });
    let servers: Vec<_> = servers.collect();
    cluster.print(&json!({"servers": servers, "unreachable": versions.silent}), || {
        let rows = servers.iter().map(|server| {
            let libraries = server["libraries"].as_object().into_iter().flatten();
            let libraries: Vec<_> =
                libraries.map(|(name, digest)| format!("{name} {:.12}", cell(digest))).collect();
            let by =
                if server["by"].is_null() { "its files".to_owned() } else { cell(&server["by"]) };
            let [name, version, installed] =
                ["server", "version", "installed"].map(|key| cell(&server[key]));
            [
                name,
                version,
                installed,
                by,
                cell(&server["earlier"][0]["version"]),
                libraries.join(", "),
            ]
        });
        columns(["Server", "Version", "Installed", "By", "Before", "Libraries"], rows)
    })?;
    versions.outcome()
}

fn revoke(cluster: &Cluster, file: &Path) -> Outcome {
    let unreadable = |cause: &dyn std::fmt::Display| {
        Failure::bad_input(format!("--revoked: cannot read {}: {cause}", file.display()))
    };
    if file
        .metadata()
        .is_ok_and(|data| data.len() == 0 || data.len() > trust::REVOCATIONS_BYTES as u64)
    {
        return Err(unreadable(&"it is no list of revocations"));
    }
    let replies = cluster
        .ask_all(&Request::Revoke(std::fs::read(file).map_err(|cause| unreadable(&cause))?))?;
    let told: Vec<_> = replies.answers.iter().map(|(target, _)| target.to_string()).collect();
    // Those that are down get it from the first peer that they meet, so they are no failure.
    cluster.print(&json!({"told": told, "unreachable": replies.silent}), || {
        format!(
            "{} now refuse what the list revokes, and pass it on to every server that they meet.\n",
            told.join(", ")
        )
    })
}
