//! Finds the place at which a launch's time differs most between two runs.

use indexmap::IndexMap;
use monitor::{Summary, Times};
use serde::Serialize;

use super::Difference;
use crate::Section;

/// With neither a server nor a station, it is the network.
#[derive(Clone, Debug, Serialize)]
pub struct Parting {
    pub server: Option<String>,
    pub station: Option<String>,
    /// How much longer a launch spends there in the second run, over all its visits.
    pub per_launch_s: f64,
    /// The part of that which is a wait at the station.
    pub waiting_s: Option<f64>,
    /// The others whose residence differs, the most first.
    pub other_servers: Vec<String>,
}

impl Parting {
    pub(super) fn find(
        figures: &IndexMap<String, Difference>,
        runs: [&Summary; 2],
    ) -> Option<Parting> {
        let is_place = |row: &&Difference| match row.section {
            Section::Total => row.label == "network delay",
            Section::Servers | Section::Stations => row.label == "residence",
            _ => false,
        };
        let places: Vec<_> =
            figures.values().filter(is_place).filter(|row| row.ci.is_some()).collect();
        // Among many places some differ by chance, so Bonferroni's rule shares the risk out.
        let confidence = 1.0 - (1.0 - runs[0].confidence) / places.len() as f64;
        let differing = places.into_iter().filter(|row| row.differs(confidence) == Some(true));
        let mut found: Vec<_> = differing.filter_map(|row| Parting::at(row, runs)).collect();
        found.sort_by(|a, b| b.per_launch_s.abs().total_cmp(&a.per_launch_s.abs()));

        let most = found.first()?;
        // A stay holds the time at the stations that serve it, which may be on other servers. So
        // a station that explains much of it is nearer to the cause.
        let stations = || {
            found.iter().filter(|one| {
                one.station.is_some()
                    && one.is_in_network() == most.is_in_network()
                    && one.per_launch_s / most.per_launch_s >= 0.5
            })
        };
        let own = stations().find(|one| one.server == most.server);
        let cause = own.or_else(|| stations().next()).unwrap_or(most);
        let others = found.iter().filter(|one| one.station.is_none() && one.server != cause.server);
        let other_servers = others.filter_map(|one| one.server.clone()).collect();
        Some(Parting { other_servers, ..cause.clone() })
    }

    fn at(row: &Difference, runs: [&Summary; 2]) -> Option<Parting> {
        let name = &row.subject;
        let change = |total: &dyn Fn(&Summary) -> Option<f64>| {
            let per_launch =
                |run: &Summary| Some(total(run)? / run.total.round_trip_s.count.max(1) as f64);
            Some(per_launch(runs[1])? - per_launch(runs[0])?)
        };
        let total = |times: &Times| Some(times.mean? * times.count as f64);
        let (server, station, per_launch_s, waiting_s) = match row.section {
            Section::Servers => {
                let time = change(&|run| {
                    let residence = &run.servers.get(name)?.residence_s;
                    Some(residence.mean? * residence.count as f64)
                });
                (Some(name.as_str()), None, time?, None)
            }
            Section::Stations => (
                server_of(name),
                Some(name.clone()),
                change(&|run| total(&run.stations.get(name)?.residence_s))?,
                change(&|run| total(&run.stations.get(name)?.wait_s)),
            ),
            _ => (None, None, row.difference?, None),
        };
        let server = server.map(str::to_owned);
        Some(Parting { server, station, per_launch_s, waiting_s, other_servers: vec![] })
    }

    fn is_in_network(&self) -> bool {
        let is_resource = |name: &String| name.starts_with("resource:");
        self.server.is_none() && !self.station.as_ref().is_some_and(is_resource)
    }
}

fn server_of(station: &str) -> Option<&str> {
    match station.split_once(':')? {
        ("cpus" | "system" | "migration" | "journal", server) => Some(server),
        ("stationary", name) => name.split_once('@').map(|(_, server)| server),
        _ => None,
    }
}
