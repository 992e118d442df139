//! The event loop. Each file beside this one holds one part of what it does.

mod capacity;
mod disks;
mod handlers;
mod losses;
mod out;
mod outages;
mod partition;
mod peers;
mod prefetch;
mod servers;

use std::collections::BTreeMap;
use std::ops::Range;

use assembly::{Application, Homes, LostHomes, StartOptions};
use monitor::{RunInfo, StopReason};
use platform::{Incarnation, Job, JournalMode, Record, Server, Station, Time};
use scenario::Scenario;

use crate::Options;
use crate::capacity::Capacities;
use crate::costs::Costs;
use crate::event::Event;
use crate::network::{Network, PairTraffic};
use crate::overheads::Overheads;
use crate::records::Records;
use crate::stations::{Claimant, Served, StationSpec, Stations};
use crate::watchdog::Watchdog;
use disks::Disk;
use handlers::ActiveHandlers;
use losses::LossWatch;
use out::SimOutputs;
pub(crate) use partition::{Inbox, Partition, Report, Window};
use peers::Connections;
use servers::Servers;

const FIRST_INCARNATION: Incarnation = Incarnation(1);

pub(crate) struct World<'a, 'r> {
    application: &'a Application,
    /// The start parameters of a server's first incarnation, apart from its journal mode.
    start: StartOptions,
    homes: Homes,
    servers: Servers,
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
    /// A world with these of the scenario's servers.
    pub fn new(
        application: &'a Application,
        options: Options,
        info: &RunInfo,
        own: Range<usize>,
        recorder: Records<'a, 'r>,
    ) -> Result<Self, scenario::Error> {
        let scenario = &application.scenario;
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
        let server = |index: usize| {
            let journal_mode =
                disks[index].as_ref().map_or(JournalMode::Nothing, |disk| disk.journal_mode);
            application.server(index, StartOptions { journal_mode, ..start }, &homes)
        };
        let has_journal = disks.iter().any(Option::is_some);
        let overheads = |(index, server)| {
            own.contains(&index).then(|| Overheads::of(index, server, key, &mut stations))?
        };
        let overheads = scenario.servers.iter().enumerate().map(overheads).collect();
        let network = Network::new(scenario, key, &mut stations);
        Ok(World {
            application,
            start,
            servers: Servers::new(own.start, own.map(server).collect::<Result<_, _>>()?),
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
            out: SimOutputs::new(
                application,
                has_journal,
                network,
                stations,
                lost_homes,
                (info, recorder),
            ),
        })
    }

    pub fn run(mut self) -> (StopReason, Time) {
        let horizon = self.out.recorder.monitor().info().horizon;
        for (server, list) in Vec::from_iter(self.held_libraries()) {
            self.out.libraries.set(server, &list);
        }
        self.boot();
        let stop = self.begin_faults().err().unwrap_or_else(|| self.run_until(horizon));
        let end = horizon.filter(|_| stop == StopReason::Horizon).unwrap_or(self.out.events.now());
        self.read_stations(end);
        while let Some(&server) = self.down.keys().next() {
            self.end_gap(server, end);
            if !self.out.faults.is_lost(server) {
                self.servers[server].record_unlaunched(end, self.out.of(server));
            }
        }
        self.record_unfinished(end);
        Costs::report_all([&self.costs].into_iter(), &mut self.out.recorder);
        let is_idle = self.out.is_idle();
        Watchdog::name_waiting(&stop, is_idle, self.servers.iter(), &mut self.out.recorder);
        (stop, end)
    }

    pub fn record_unfinished(&mut self, end: Time) {
        for index in self.servers.indices() {
            if !self.out.faults.is_lost(index) {
                self.servers[index].record_unfinished(end, self.out.of(index));
            }
        }
    }

    pub fn record_pairs(&mut self, at: Time) {
        self.out.record_pairs(at);
    }

    pub fn costs(&self) -> &Costs<'a> {
        &self.costs
    }

    /// About how many agents wait for nothing that is under way.
    pub fn stranded(&self) -> i64 {
        let SimOutputs { stations, events, network, .. } = &self.out;
        let under_way = stations.present() + (events.len() + network.under_way()) as u64;
        self.servers.iter().map(Server::stranded).sum::<i64>() - under_way as i64
    }

    /// A live run starts its clock once the stationary agents exist, so creating them costs nothing,
    /// and nor does the first commit.
    fn boot(&mut self) {
        self.start_capacities();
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

    fn begin_faults(&mut self) -> Result<(), StopReason> {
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
                && self.watchdog.mail_is_served(self.servers.as_slice())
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
            Watchdog::end_of_clock()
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
        if self.out.network.pairs.as_ref().is_some_and(|it| it.len() >= PairTraffic::MOST) {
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
        let away = self.out.recorder.monitor().launched() - self.out.recorder.monitor().returned();
        let stop = self.out.recorder.checkpoint(now);
        stop.or_else(|| self.watchdog.piled_up(away, || self.stranded())).map(Box::new)
    }

    pub fn read_stations(&mut self, at: Time) {
        self.record_overtime();
        for index in self.servers.indices() {
            if !self.out.faults.is_down(index) {
                self.servers[index].read_gauges(at, self.out.of(index));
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

    #[inline(always)]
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
        let is_due = !self.out.recorder.is_deferred() && self.out.recorder.wants_checkpoint();
        if is_due { self.checkpoint() } else { None }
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
