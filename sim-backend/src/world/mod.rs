//! Servers and their events. Each file beside this one holds one part of what a world does.

mod alone;
mod disks;
mod handlers;
mod out;
mod outages;
mod partition;
mod peers;
mod prefetch;
mod servers;
mod standstill;

use std::collections::BTreeSet;

use assembly::{Application, Homes, LostHomes, StartOptions};
use monitor::Recorder;
use platform::{Incarnation, JournalMode, Record, Server, Station, Time};
use scenario::Scenario;

use crate::Options;
use crate::costs::Costs;
use crate::event::Event;
use crate::network::Network;
use crate::overheads::Overheads;
use crate::parallel::Clusters;
use crate::records::Records;
use crate::stations::{Claimant, Served, StationSpec, Stations};
pub(crate) use alone::Break;
use disks::Disk;
use handlers::ActiveHandlers;
use out::SimOutputs;
pub(crate) use partition::{Inbox, Partition, Report, Window};
use servers::Servers;
pub(crate) use standstill::Sums;

pub(crate) struct World<'a, 'r> {
    application: &'a Application,
    /// The start parameters of a server's first incarnation, apart from its journal mode.
    start: StartOptions,
    homes: Homes,
    pub servers: Servers,
    disks: Vec<Option<Box<Disk>>>,
    overheads: Vec<Option<Box<Overheads>>>,
    pub costs: Costs<'a>,
    handlers: ActiveHandlers,
    /// The connections from a server to a peer that were requested, but that a fault blocks.
    wanted: BTreeSet<(usize, usize)>,
    /// The place of the server that was last found with mail to serve.
    busy: usize,
    pub out: SimOutputs<'a, 'r>,
}

/// Creates the stations. Each server's `cpus` have the server's index, and the resources follow.
fn stations(scenario: &Scenario, key: u64) -> Stations {
    let mut stations = Stations::new(&scenario.machines, key);
    for (index, server) in scenario.servers.iter().enumerate() {
        let scenario::Server { cpus, discipline, quantum, machine, .. } = *server;
        stations.add(StationSpec {
            server: index,
            discipline,
            quantum: quantum.into(),
            machine,
            ..StationSpec::plain(Station::Cpus, cpus)
        });
    }
    // A resource's readings are recorded for a server of the world that has it.
    let mut users = vec![0; scenario.resources.len()];
    scenario.resource_users().for_each(|(resource, server)| users[resource] = server);
    for (resource, server) in scenario.resources.iter().zip(users) {
        let station = Station::Resource(resource.name.as_str().into());
        stations.add(StationSpec { server, ..StationSpec::plain(station, resource.capacity) });
    }
    stations
}

impl<'a, 'r> World<'a, 'r> {
    /// A world with the `own` servers, which are in order. One that runs in windows has `clusters`.
    pub fn new(
        application: &'a Application,
        options: Options,
        recorder: &Recorder,
        own: &[usize],
        clusters: Option<&'a Clusters>,
    ) -> Result<Self, scenario::Error> {
        let (scenario, replication) =
            (&application.scenario, recorder.monitor().info().replication);
        let (key, total) = (application.key(replication), scenario.servers.len());
        let mut stations = stations(scenario, key);
        let start = StartOptions {
            replication,
            incarnation: Incarnation(1),
            salt: 0,
            journal_mode: JournalMode::Nothing,
            verify: options.verify.is_some(),
            is_live: false,
        };
        let is_own = |index: usize| own.binary_search(&index).is_ok();
        let disk =
            |index| is_own(index).then(|| Disk::of(index, application, key, &mut stations))?;
        let disks: Vec<_> = (0..total).map(disk).collect();
        let homes = Homes::simulated(scenario, application.seed, replication, own);
        let lost_homes = LostHomes::new(application, &homes, replication);
        let server = |&index: &usize| {
            let journal_mode =
                disks[index].as_ref().map_or(JournalMode::Nothing, |disk| disk.journal_mode);
            application.server(index, StartOptions { journal_mode, ..start }, &homes)
        };
        let overheads = |(index, server)| {
            is_own(index).then(|| Overheads::of(index, server, key, &mut stations))?
        };
        let overheads = scenario.servers.iter().enumerate().map(overheads).collect();
        let network = Network::new(scenario, key, &mut stations);
        let records = Records::new(recorder.wants_details());
        Ok(World {
            application,
            start,
            servers: Servers::new(total, own, own.iter().map(server).collect::<Result<_, _>>()?),
            homes,
            disks,
            overheads,
            costs: Costs::new(scenario),
            handlers: ActiveHandlers::default(),
            wanted: BTreeSet::new(),
            busy: 0,
            out: SimOutputs::new(application, network, stations, lost_homes, records, clusters),
        })
    }

    /// A live run starts its clock once the stationary agents exist, so creating them costs nothing,
    /// and nor does the first commit.
    pub fn boot(&mut self) {
        for index in self.servers.indices() {
            self.servers[index].boot(Time::ZERO, self.out.of(index));
        }
        let mut creations = std::mem::take(&mut self.out.ready);
        while let Some((server, mut job)) = creations.pop() {
            (self.out.current, self.costs.server) = (server, server);
            job.run(Time::ZERO, self.servers[server].info(), &mut self.costs);
            self.servers[server].handler_ended(Time::ZERO, job, Time::ZERO, &mut self.out);
        }
        self.costs.start();
        for index in self.servers.indices() {
            self.servers[index].start(Time::ZERO, self.out.of(index));
            self.commit(index, true);
        }
    }

    pub fn with_outputs(&mut self, server: usize) -> (&mut Server, &mut SimOutputs<'a, 'r>) {
        (&mut self.servers[server], self.out.of(server))
    }

    /// Tells all servers whether they may pick this member of a group.
    pub fn set_in_service(&mut self, member: usize, is_in_service: bool) {
        for index in self.servers.indices() {
            self.servers[index].set_in_service(self.out.ids[member], is_in_service);
        }
    }

    /// Whether all the mail that workloads caused has been handled.
    pub fn mail_is_served(&mut self) -> bool {
        let servers = self.servers.as_slice();
        let mut from_last = (self.busy..servers.len()).chain(0..self.busy);
        let busy = from_last.find(|&place| servers[place].mail_served().is_none());
        self.busy = busy.unwrap_or(0);
        busy.is_none()
    }

    /// About how many agents wait for nothing that is under way.
    pub fn stranded(&self) -> i64 {
        let SimOutputs { stations, events, network, .. } = &self.out;
        let under_way = stations.present() + (events.len() + network.under_way()) as u64;
        self.servers.as_slice().iter().map(Server::stranded).sum::<i64>() - under_way as i64
    }

    pub fn read_stations(&mut self, at: Time) {
        for index in self.servers.indices() {
            if !self.out.outages.is_down(index) {
                self.servers[index].read_gauges(at, self.out.of(index));
            }
            if let Some(sent) = self.out.network.sent[index].take() {
                self.out.records.record(index, at, sent);
            }
        }
        self.out.record_pairs(at);
        let links = self.out.network.read(at).map(|reading| (0, reading));
        for (server, reading) in self.out.stations.read(at).chain(links) {
            self.out.records.record(server, at, Record::Reading(reading));
        }
    }

    /// For a server that is down at the end of the run.
    pub fn record_unlaunched(&mut self, server: usize, end: Time) {
        if !self.out.outages.is_lost(server) {
            self.servers[server].record_unlaunched(end, self.out.of(server));
        }
    }

    /// Returns whether it was an [`Event::Wake`].
    #[inline(always)]
    fn handle(&mut self, event: Event) -> bool {
        let out = &mut self.out;
        let served = match event {
            Event::Served(claim) => out.stations.served(claim, &mut out.events),
            Event::Processor(index) => match out.stations.poll(index as usize, &mut out.events) {
                Some(served) => served,
                None => return false,
            },
            other => {
                match other {
                    Event::Frame(packet) => self.receive(packet),
                    Event::Wake(server) => self.wake(server as usize),
                    Event::Transfer(flow) => out.network.poll(flow as usize, &mut out.events),
                    Event::Drift(machine) => out.stations.drift(machine as usize, &mut out.events),
                    Event::Cores(machine) => out.stations.admit(machine as usize, &mut out.events),
                    Event::Waited(handler) => self.waited(handler as usize),
                    _ => self.run_action(),
                }
                return matches!(other, Event::Wake(_));
            }
        };
        self.served(served);
        false
    }

    #[inline(never)]
    fn wake(&mut self, server: usize) {
        if self.out.outages.is_lost(server) {
            self.record_for_lost(server);
        } else {
            self.servers[server].wake(self.out.events.now(), self.out.of(server));
        }
    }

    #[inline(always)]
    fn served(&mut self, Served { owner, waited, took }: Served) {
        match owner {
            Claimant::Handler(handler) => self.resume(handler as usize, waited, took),
            Claimant::Journal(server) => self.written(server as usize, took),
            Claimant::Server(_) => {}
            Claimant::Transit(transit) => self.out.network.resume(
                transit as usize,
                &mut self.out.stations,
                &mut self.out.events,
            ),
        }
    }
}
