//! What a server itself costs an agent: system and migration overhead, and ghost delays.

use agent_api::Random;
use platform::{ServerId, Span, Station, mix};
use scenario::{Ghost, Overhead, Server};

use crate::agenda::Agenda;
use crate::batches::Batches;
use crate::stations::{Owner, Spec, Stations};

pub(crate) struct Overheads {
    pub system: Option<Toll>,
    pub migration: Option<Toll>,
    pub ghost: Option<Haunting>,
}

/// A station that all must pass, with what it costs them.
pub(crate) struct Toll {
    station: usize,
    overhead: Overhead,
    speed: f64,
    key: u64,
    paid: u64,
    pub batches: Option<Batches>,
}

/// The phases of a server's ghost delays.
pub(crate) struct Haunting {
    ghost: Ghost,
    key: u64,
    arrivals: u64,
    delayed: u64,
    is_on: bool,
}

impl Overheads {
    /// None if the server has none. They compute, so they go by its speed and share its machine.
    pub fn of(
        index: usize,
        server: &Server,
        key: u64,
        stations: &mut Stations,
    ) -> Option<Box<Overheads>> {
        let key = mix(key, !ServerId::of(&server.name).0);
        let mut toll = |station, overhead: &Option<Overhead>, purpose| {
            let spec = Spec { server: index, machine: server.machine, ..Spec::plain(station, 1) };
            Some(Toll::new(spec, overhead.as_ref()?, server.speed, mix(key, purpose), stations))
        };
        let (system, migration) = (
            toll(Station::System, &server.system, 0),
            toll(Station::Migration, &server.migration, 1),
        );
        let ghost = server.ghost.clone().map(|ghost| Haunting {
            ghost,
            key: mix(key, 2),
            arrivals: 0,
            delayed: 0,
            is_on: false,
        });
        (system.is_some() || migration.is_some() || ghost.is_some())
            .then(|| Box::new(Overheads { system, migration, ghost }))
    }
}

impl Toll {
    pub fn new(
        spec: Spec,
        overhead: &Overhead,
        speed: f64,
        key: u64,
        stations: &mut Stations,
    ) -> Toll {
        let batches = overhead.batches.then(|| Batches::new(overhead.rates.clone()));
        let rates = if overhead.batches { [].into() } else { overhead.rates.clone() };
        let station = stations.add(Spec { rates, ..spec });
        Toll { station, overhead: overhead.clone(), speed, key, paid: 0, batches }
    }

    /// Queues for the overhead's time and `more` seconds.
    pub fn pay(
        &mut self,
        owner: Owner,
        bytes: u64,
        more: f64,
        stations: &mut Stations,
        agenda: &mut Agenda,
    ) {
        let seconds = self.draw(bytes) + more;
        self.claim(owner, seconds, stations, agenda);
    }

    /// The same for an agent that arrives or `departs`.
    pub fn cross(
        &mut self,
        owner: Owner,
        bytes: u64,
        departs: bool,
        stations: &mut Stations,
        agenda: &mut Agenda,
    ) {
        let share = self.batches.as_mut().map_or(1.0, |batches| batches.join(departs));
        let seconds = self.draw(bytes) * share;
        self.claim(owner, seconds, stations, agenda);
    }

    fn draw(&mut self, bytes: u64) -> f64 {
        self.paid += 1;
        self.overhead.time(mix(self.key, self.paid - 1), self.paid - 1, bytes)
    }

    fn claim(&self, owner: Owner, seconds: f64, stations: &mut Stations, agenda: &mut Agenda) {
        stations.claim(self.station, owner, Span::from_seconds(seconds / self.speed), true, agenda);
    }

    /// In seconds, for a handler that has this many pieces of work.
    pub fn for_pieces(&self, count: usize) -> f64 {
        self.overhead.per_piece * count as f64
    }

    /// Does what is left to do on this server once agents have gone.
    pub fn clear_up(&mut self, server: usize, stations: &mut Stations, agenda: &mut Agenda) {
        let share = self.batches.as_mut().map_or(1.0, |batches| batches.depart(agenda.now()));
        if self.overhead.after * share > 0.0 {
            self.claim(Owner::Server(server as u32), self.overhead.after * share, stations, agenda);
        }
    }
}

impl Haunting {
    /// That of the next agent. Each may be the last of its phase, so the lengths of phases are
    /// geometric, which is the exponential distribution for whole numbers.
    pub fn delay(&mut self) -> Span {
        let mut random = Random::new(mix(self.key, self.arrivals));
        let seconds =
            if self.is_on { self.ghost.delay.sample(random.bits(), self.delayed) } else { 0.0 };
        self.arrivals += 1;
        self.delayed += u64::from(self.is_on);
        self.is_on ^=
            random.fraction() * if self.is_on { self.ghost.on } else { self.ghost.off } < 1.0;
        Span::from_seconds(seconds)
    }
}
