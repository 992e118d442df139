//! What a server itself costs an agent: system and migration overhead, and ghost delays.

use agent_api::Random;
use platform::{ServerId, Span, Station, mix};
use scenario::{Ghost, Overhead, Server};

use crate::agenda::Agenda;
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
        let station = stations.add(Spec { rates: overhead.rates.clone(), ..spec });
        Toll { station, overhead: overhead.clone(), speed, key, paid: 0 }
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
        let seconds = self.overhead.time(mix(self.key, self.paid), self.paid, bytes) + more;
        self.paid += 1;
        stations.claim(self.station, owner, Span::from_seconds(seconds / self.speed), true, agenda);
    }

    /// In seconds, for a handler that has this many pieces of work.
    pub fn for_pieces(&self, count: usize) -> f64 {
        self.overhead.per_piece * count as f64
    }

    /// Does what is left to do on this server once an agent has gone.
    pub fn clear_up(&self, server: usize, stations: &mut Stations, agenda: &mut Agenda) {
        if self.overhead.after > 0.0 {
            let need = Span::from_seconds(self.overhead.after / self.speed);
            stations.claim(self.station, Owner::Server(server as u32), need, true, agenda);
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
