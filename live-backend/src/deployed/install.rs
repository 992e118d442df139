//! Brings a new scenario and its libraries into force on a running server, or an earlier one.

use std::sync::Arc;

use monitor::text::plain_line;
use platform::{Name, ServerId};
use serde_json::json;

use super::Host;
use super::admission::{Prepared, Source};
use super::commands::Done;
use super::versions::{Version, Versions};
use crate::control::{Bundle, Kind};
use crate::cpus::Cpus;
use crate::node::Bench;

/// With more servers than this, each connects to another only when it needs to.
const MOST_MESHED: usize = 256;

impl Host {
    pub(super) async fn install(self: &Arc<Self>, by: &Name, bundle: Bundle, trial: bool) -> Done {
        let (host, name) = (self.clone(), by.to_string());
        self.bring_into_force(by, trial, move |versions| {
            let prepared = host.prepare(&bundle, Source::Outside)?;
            let version = Version::of(&bundle, Some(name));
            let changed = versions.with(version, &bundle, &host.folder);
            // A trial has only shown that there is room for them.
            if trial || changed.is_err() {
                versions.remove_other_libraries(&host.folder);
            }
            Ok((changed?, prepared))
        })
        .await
    }

    pub(super) async fn roll_back(self: &Arc<Self>, by: &Name, from: &str, trial: bool) -> Done {
        let (host, from) = (self.clone(), from.to_owned());
        self.bring_into_force(by, trial, move |mut versions| {
            versions
                .versions
                .pop_if(|last| last.id == from)
                .ok_or("its version has changed meanwhile")?;
            let earlier = versions.versions.last().ok_or("it has no earlier version")?;
            let prepared = host.prepare(&earlier.bundle(&host.folder)?, Source::Installed)?;
            Ok((versions, prepared))
        })
        .await
    }

    fn prepare(self: &Arc<Self>, bundle: &Bundle, source: Source) -> Result<Prepared, String> {
        let prepared = self.admission.prepare(bundle, source)?;
        if prepared.application.scenario.durability != self.application().scenario.durability {
            return Err("`durability` cannot change while a server runs".to_owned());
        }
        self.try_gateways(&prepared.application.scenario)?;
        Ok(prepared)
    }

    /// `change` loads code and writes files, so it runs on another thread. Once begun, this goes on
    /// even if its operator hangs up.
    async fn bring_into_force(
        self: &Arc<Self>,
        by: &Name,
        trial: bool,
        change: impl FnOnce(Versions) -> Result<(Versions, Prepared), String> + Send + 'static,
    ) -> Done {
        let (host, by) = (self.clone(), plain_line(by));
        let task = tokio::spawn(async move {
            let _alone = host.installing.lock().await;
            let versions = host.versions.lock().clone();
            let changed = blocking(move || change(versions)).await?;
            let (mut versions, prepared) = changed.map_err(|why| Kind::BadRequest.because(why))?;
            let libraries: Vec<_> = prepared.application.libraries.values().copied().collect();
            let fits = move |node: &mut crate::node::Node| {
                libraries
                    .iter()
                    .try_for_each(|code| node.server.room_for_code(&code.file))
                    .map_err(|why| Kind::Conflict.because(why))
            };
            host.change(fits).await?;
            let (version, mut notes) =
                (versions.versions.last().map(|version| version.id.clone()), vec![]);
            if !trial {
                let folder = host.folder.clone();
                let saved = blocking(move || versions.save(&folder).map(|()| versions)).await?;
                *host.versions.lock() = saved.map_err(|why| Kind::Failed.because(why))?;
                notes = host.activate(prepared).await;
                tracing::info!(%by, version = %version.as_deref().unwrap_or_default(), "a new version is in force");
            }
            Ok(json!({"version": version, "notes": notes}))
        });
        task.await.unwrap_or_else(|cause| Err(Kind::Failed.because(cause)))
    }

    /// Returns what has not taken effect.
    async fn activate(
        self: &Arc<Self>,
        Prepared { application, index, stationary, publishers, files }: Prepared,
    ) -> Vec<String> {
        *self.publishers.lock() = publishers;
        *self.admission.policy.lock() = application.place(index).policy;
        let old = std::mem::replace(&mut *self.application.lock(), application.clone());
        let old_address = old
            .scenario
            .servers
            .iter()
            .find(|server| server.name == self.name)
            .map(|server| &server.address);
        let has_moved = old_address != Some(&application.scenario.servers[index].address);
        let peers = self.configure_net();
        let reconfigure = move |node: &mut crate::node::Node| {
            let (place, now) = (Arc::new(application.place(index)), node.clock.now());
            let libraries: Vec<_> = application.libraries.values().copied().collect();
            let cpus = Arc::new(Cpus::new(&application.scenario, index));
            node.balance_books();
            let budget = application.scenario.limits.records_size_bytes;
            node.books.iter_mut().for_each(|books| books.spool.set_budget(budget));
            node.bench = Arc::new(Bench { place: place.clone(), cpus });
            node.server.reconfigure(now, place, &libraries, stationary, &mut node.out);
            files.into_iter().for_each(|file| node.server.prefer_file(file, &mut node.out));
            peers.into_iter().for_each(|peer| node.server.reach(peer, &mut node.out));
        };
        self.net.inputs().call(reconfigure).await;
        let moved = has_moved.then(|| "it listens where it did until it is restarted".to_owned());
        moved.into_iter().chain(self.start_gateways().err()).collect()
    }

    /// Tells the network of the scenario in force. Returns the peers to connect to at once.
    pub(super) fn configure_net(&self) -> Vec<ServerId> {
        let scenario = &self.application().scenario;
        let servers = scenario
            .servers
            .iter()
            .map(|server| (server.name.clone(), server.address.clone().unwrap_or_default()));
        self.net.configure(servers.collect(), scenario.limits.connections);
        let peers = scenario
            .servers
            .iter()
            .filter(|server| server.name != self.name && scenario.servers.len() <= MOST_MESHED);
        peers.map(|server| ServerId::of(&server.name)).collect()
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Done<T> {
    tokio::task::spawn_blocking(work).await.map_err(|cause| Kind::Failed.because(cause))
}
