//! The event loop. Each file beside this one holds one part of what it does.

mod capacity;
mod disks;
mod handlers;
mod losses;
mod out;
mod outages;
mod peers;
mod prefetch;

use std::collections::BTreeMap;

use assembly::{Application, Homes, LostHomes, StartOptions};
use monitor::{Recorder, StopReason};
use platform::{Incarnation, Job, JournalMode, Record, Server, Station, Time};
use scenario::Scenario;

use crate::Options;
use crate::capacity::Capacities;
use crate::costs::Costs;
use crate::event::Event;
use crate::network::{Network, PairTraffic};
use crate::overheads::Overheads;
use crate::stations::{Claimant, Served, StationSpec, Stations};
use crate::watchdog::Watchdog;
use disks::Disk;
use handlers::ActiveHandlers;
use losses::LossWatch;
use out::SimOutputs;
use peers::Connections;

const FIRST_INCARNATION: Incarnation = Incarnation(1);

pub(crate) struct World<'a, 'r> {
    application: &'a Application,
    /// The start parameters of a server's first incarnation, apart from its journal mode.
    start: StartOptions,
    homes: Homes,
    servers: Vec<Server>,
    disks: Vec<Option<Box<Disk>>>,
    overheads: Vec<Option<Box<Overheads>>>,
    costs: Costs<'a>,
    capacities: Capacities<'a>,
    handlers: ActiveHandlers,
    watchdog: Watchdog,
    links: Connections,
    has_crashed: bool,
    loss_watch: LossWatch,
    /// The servers that are down, and since when.
    down: BTreeMap<usize, Time>,
    restarts: u64,
    /// When the stations are to be read next.
    reading: Time,
    out: SimOutputs<'a, 'r>,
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
    for resource in &scenario.resources {
        stations.add(StationSpec::plain(
            Station::Resource(resource.name.as_str().into()),
            resource.capacity,
        ));
    }
    stations
}

impl<'a, 'r> World<'a, 'r> {
    pub fn new(
        application: &'a Application,
        options: Options,
        recorder: &'a mut Recorder<'r>,
    ) -> Result<Self, scenario::Error> {
        let (scenario, info) = (&application.scenario, recorder.monitor().info());
        let key = application.key(info.replication);
        let mut stations = stations(scenario, key);
        let start = StartOptions {
            replication: info.replication,
            incarnation: FIRST_INCARNATION,
            salt: 0,
            journal_mode: JournalMode::Nothing,
            verify: options.verify.is_some(),
            is_live: false,
        };
        let disk = |index| Disk::of(index, application, key, &mut stations);
        let disks: Vec<_> = (0..scenario.servers.len()).map(disk).collect();
        let homes = Homes::simulated(scenario, application.seed, info.replication);
        let lost_homes = LostHomes::new(application, &homes, info.replication);
        let server = |(index, disk): (usize, &Option<Box<Disk>>)| {
            let journal_mode = disk.as_ref().map_or(JournalMode::Nothing, |disk| disk.journal_mode);
            application.server(index, StartOptions { journal_mode, ..start }, &homes)
        };
        let has_journal = disks.iter().any(Option::is_some);
        let overheads = |(index, server)| Overheads::of(index, server, key, &mut stations);
        let overheads = scenario.servers.iter().enumerate().map(overheads).collect();
        let network = Network::new(scenario, key, &mut stations);
        Ok(World {
            application,
            start,
            servers: disks.iter().enumerate().map(server).collect::<Result<_, _>>()?,
            homes,
            disks,
            overheads,
            costs: Costs::new(scenario),
            capacities: Capacities::new(scenario),
            handlers: ActiveHandlers::default(),
            watchdog: Watchdog::new(scenario, options.verify),
            links: Connections::default(),
            has_crashed: false,
            loss_watch: LossWatch::default(),
            down: BTreeMap::new(),
            restarts: 0,
            reading: info.next_reading(Time::ZERO),
            out: SimOutputs::new(application, has_journal, network, stations, lost_homes, recorder),
        })
    }

    pub fn run(mut self) -> (StopReason, Time) {
        let horizon = self.out.recorder.monitor().info().horizon;
        let stop = self.boot().err().unwrap_or_else(|| self.run_until(horizon));
        let end = horizon.filter(|_| stop == StopReason::Horizon).unwrap_or(self.out.events.now());
        self.read_stations(end);
        while let Some(&server) = self.down.keys().next() {
            self.end_gap(server, end);
            if !self.out.faults.is_lost(server) {
                self.servers[server].record_unlaunched(end, self.out.of(server));
            }
        }
        for (index, server) in self.servers.iter().enumerate() {
            if !self.out.faults.is_lost(index) {
                server.record_unfinished(end, self.out.of(index));
            }
        }
        self.costs.report(self.out.recorder);
        if matches!(stop, StopReason::Broken(_))
            || (stop == StopReason::Horizon && self.out.is_idle())
        {
            self.out.recorder.left_waiting(self.servers.iter().flat_map(Server::waiting));
        } else if self.out.recorder.monitor().has_overdue() {
            self.out.recorder.left_waiting(self.servers.iter().flat_map(Server::abandoned));
        }
        (stop, end)
    }

    /// A live run starts its clock once the stationary agents exist, so creating them costs nothing,
    /// and nor does the first commit.
    fn boot(&mut self) -> Result<(), StopReason> {
        self.start_capacities();
        for (index, server) in self.servers.iter().enumerate() {
            self.out.libraries.update(index, server);
        }
        for (index, server) in self.servers.iter_mut().enumerate() {
            server.boot(Time::ZERO, self.out.of(index));
        }
        let mut creations = std::mem::take(&mut self.out.ready);
        while let Some((server, mut job)) = creations.pop() {
            (self.out.current, self.costs.server) = (server, server);
            job.run(Time::ZERO, self.servers[server].info(), &mut self.costs);
            self.servers[server].handler_ended(Time::ZERO, job, Time::ZERO, &mut self.out);
        }
        self.costs.start();
        for index in 0..self.servers.len() {
            self.servers[index].start(Time::ZERO, self.out.of(index));
            self.commit(index, true);
        }
        while self.out.faults.next_change() == Time::ZERO {
            self.change_fault()?;
        }
        self.replace_crashed_members();
        Ok(())
    }

    fn run_until(&mut self, horizon: Option<Time>) -> StopReason {
        let last = horizon.unwrap_or(Time(Time::NEVER.0 - 1));
        let mut until = self.next_pause(last);
        let prefetches = self.servers.len() >= prefetch::FEWEST_SERVERS;
        loop {
            while let Some((server, job)) = self.out.ready.pop() {
                self.watchdog.handlers += 1;
                let is_check_due = self.watchdog.handlers.is_multiple_of(Watchdog::CHECK_EVERY);
                if (is_check_due
                    | self.watchdog.watched.is_some()
                    | self.out.recorder.is_interrupted())
                    && let Some(stop) = self.reason_to_stop(server, &job, is_check_due)
                {
                    return stop;
                }
                self.begin_handler(server, job);
            }
            if self.out.recorder.monitor().is_complete()
                && self.watchdog.mail_is_served(&self.servers)
            {
                return StopReason::Complete;
            }
            let next = if prefetches {
                self.next_event_and_prefetch(until)
            } else {
                self.out.events.next(until)
            };
            let stop = match next {
                Some(event) => self.handle(event),
                None => {
                    let stop = self.pause(last, horizon.is_some());
                    until = self.next_pause(last);
                    stop
                }
            };
            if let Some(stop) = stop {
                return *stop;
            }
        }
    }

    /// The last instant before a fault or the capacity changes, the stations are read, or the run ends.
    fn next_pause(&self, last: Time) -> Time {
        last.min(self.reading).min(Time(self.next_change().0.saturating_sub(1)))
    }

    fn next_change(&self) -> Time {
        self.out.faults.next_change().min(self.capacities.next_change())
    }

    /// Makes the next change of a fault or of the capacity.
    fn change(&mut self) -> Result<(), StopReason> {
        if self.capacities.next_change() < self.out.faults.next_change() {
            self.change_capacity();
        } else {
            self.change_fault()?;
            self.replace_crashed_members();
        }
        Ok(())
    }

    /// Handles a [pause](World::next_pause), once no event is due before it.
    #[cold]
    fn pause(&mut self, last: Time, is_horizon: bool) -> Option<Box<StopReason>> {
        self.out.faults.note_progress(self.out.recorder.monitor().progress());
        let is_over = self.out.is_idle() && !is_horizon && !self.out.faults.is_worth_waiting();
        Some(Box::new(if is_over && self.out.faults.endless().is_some() {
            self.give_up_waiting()?
        } else if is_over {
            self.unless_only_children(StopReason::stuck())
        } else if !is_horizon && let Some(stop) = self.waits_for_no_shift() {
            stop
        } else if self.next_change() <= last.min(self.reading) {
            match self.out.recorder.is_interrupted() {
                true => StopReason::interrupted(),
                false => self.change().err()?,
            }
        } else if self.reading < last {
            self.read_stations(self.reading);
            self.reading = self.out.recorder.monitor().info().next_reading(self.reading);
            return None;
        } else if is_horizon {
            StopReason::Horizon
        } else {
            StopReason::Broken("the run would last over 584 years, where its clock ends".into())
        }))
    }

    /// The outcome when no workload can progress: complete if only created agents are missing.
    fn unless_only_children(&self, stuck: StopReason) -> StopReason {
        if self.out.recorder.monitor().has_lost_only_children() {
            StopReason::Complete
        } else {
            stuck
        }
    }

    #[cold]
    fn reason_to_stop(
        &mut self,
        server: usize,
        job: &Job,
        is_check_due: bool,
    ) -> Option<StopReason> {
        if self.out.recorder.is_interrupted() {
            return Some(StopReason::interrupted());
        }
        let now = self.out.events.now();
        if self.out.network.pairs.as_ref().is_some_and(PairTraffic::is_full) {
            self.out.record_pairs(now);
        }
        self.out.recorder.go_on(now);
        let (monitor, server) = (self.out.recorder.monitor(), &self.servers[server]);
        let stop = is_check_due.then(|| self.watchdog.check(now, monitor, job, server)).flatten();
        stop.or_else(|| self.watchdog.watch(monitor, job, server)).or_else(|| {
            if !self.watchdog.has_idled() {
                None
            } else if self.out.faults.endless().is_some() {
                if self.has_work_despite_loss() { None } else { self.give_up_waiting() }
            } else {
                (!self.servers.iter().any(Server::has_pending_work))
                    .then(|| self.unless_only_children(Watchdog::only_timers()))
            }
        })
    }

    #[cold]
    fn checkpoint(&mut self) -> Option<Box<StopReason>> {
        let now = self.out.events.now();
        self.read_stations(now);
        let SimOutputs { recorder, stations, events, network, .. } = &mut self.out;
        let away = recorder.monitor().launched() - recorder.monitor().returned();
        let under_way = || stations.present() + (events.len() + network.under_way()) as u64;
        recorder
            .checkpoint(now)
            .or_else(|| self.watchdog.piled_up(away, &self.servers, under_way))
            .map(Box::new)
    }

    fn read_stations(&mut self, at: Time) {
        self.record_overtime();
        for (index, server) in self.servers.iter_mut().enumerate() {
            if !self.out.faults.is_down(index) {
                server.read_gauges(at, self.out.of(index));
            }
            if let Some(sent) = self.out.network.sent[index].take() {
                self.out.recorder.record(index, at, sent);
            }
        }
        self.out.record_pairs(at);
        let links = self.out.network.read(at).map(|reading| (0, reading));
        for (server, reading) in self.out.stations.read(at).chain(links) {
            self.out.recorder.record(server, at, Record::Reading(reading));
        }
    }

    #[inline]
    fn handle(&mut self, event: Event) -> Option<Box<StopReason>> {
        let out = &mut self.out;
        let served = match event {
            Event::Served(claim) => out.stations.served(claim, &mut out.events),
            Event::Processor(index) => out.stations.poll(index as usize, &mut out.events)?,
            Event::Wake(server) => return self.wake(server as usize),
            other => {
                match other {
                    Event::Frame(packet) => self.receive(packet),
                    Event::Transfer(flow) => out.network.poll(flow as usize, &mut out.events),
                    Event::Drift(machine) => out.stations.drift(machine as usize, &mut out.events),
                    Event::Cores(machine) => out.stations.admit(machine as usize, &mut out.events),
                    Event::Waited(handler) => self.waited(handler as usize),
                    _ => return self.run_action().err().map(Box::new),
                }
                return None;
            }
        };
        self.served(served);
        None
    }

    #[inline(never)]
    fn wake(&mut self, server: usize) -> Option<Box<StopReason>> {
        if self.out.faults.endless().is_none() {
            self.servers[server].wake(self.out.events.now(), self.out.of(server));
        } else if let Some(stop) = self.wake_during_loss(server) {
            return Some(Box::new(stop));
        }
        if self.out.recorder.wants_checkpoint() { self.checkpoint() } else { None }
    }

    #[inline]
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
