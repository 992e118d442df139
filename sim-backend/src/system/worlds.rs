//! All worlds of a simulation, while none of them runs events.

use monitor::{Monitor, Recorder};
use platform::{Server, Time};

use crate::lists::clear;
use crate::world::World;

pub(crate) struct Worlds<'s, 'a, 'r> {
    pub all: Vec<&'s mut World<'a, 'r>>,
    /// None if the only world has it.
    recorder: Option<&'s mut Recorder<'r>>,
}

impl<'s, 'a, 'r> Worlds<'s, 'a, 'r> {
    /// For a world that runs alone.
    pub fn one(world: &'s mut World<'a, 'r>) -> Self {
        Worlds { all: vec![world], recorder: None }
    }

    /// For the worlds of partitions. Calls `act`, and gives the recorder the records that this makes.
    pub fn with<T>(
        all: impl IntoIterator<Item = &'s mut World<'a, 'r>>,
        recorder: &'s mut Recorder<'r>,
        act: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let mut worlds = Worlds { all: Vec::from_iter(all), recorder: Some(recorder) };
        let outcome = act(&mut worlds);
        worlds.recorder();
        outcome
    }

    /// It first gets all records so far, in an order that does not depend on the division.
    pub fn recorder(&mut self) -> &mut Recorder<'r> {
        let Some(recorder) = &mut self.recorder else { return self.all[0].recorder() };
        let lists = self.all.iter_mut().map(|world| &mut world.out.records.deferred);
        let mut records = Vec::from_iter(lists.flatten());
        records.sort_by_key(|it| (it.at, it.server));
        records.into_iter().for_each(|record| record.give_to(recorder));
        self.all.iter_mut().for_each(|world| clear(&mut world.out.records.deferred));
        recorder
    }

    /// These records do not wait in a list, since there is one for each launch that is away.
    pub fn record_unfinished(&mut self, server: usize, end: Time) {
        self.recorder();
        let place = self.place_of(server);
        let World { servers, out, .. } = &mut *self.all[place];
        servers[server].record_unfinished(end, |record| match &mut self.recorder {
            Some(recorder) => recorder.record(server, end, record),
            None => out.records.record(server, end, record),
        });
    }

    pub fn monitor(&mut self) -> &Monitor {
        self.recorder().monitor()
    }

    /// The world that has this server.
    pub fn of(&mut self, server: usize) -> &mut World<'a, 'r> {
        let place = self.place_of(server);
        self.all[place]
    }

    pub fn server(&self, server: usize) -> &Server {
        &self.all[self.place_of(server)].servers[server]
    }

    fn place_of(&self, server: usize) -> usize {
        self.all.iter().position(|world| world.servers.has(server)).expect("each has its world")
    }

    pub fn each(&mut self, act: impl FnMut(&mut World<'a, 'r>)) {
        self.all.iter_mut().map(|world| &mut **world).for_each(act);
    }

    /// Like [`Worlds::each`]. Returns whether `act` has returned true for any.
    pub fn in_any(&mut self, mut act: impl FnMut(&mut World<'a, 'r>) -> bool) -> bool {
        self.all.iter_mut().fold(false, |any, world| act(world) | any)
    }

    /// The time of the latest event.
    pub fn now(&self) -> Time {
        self.all.iter().map(|world| world.out.events.now()).max().unwrap_or(Time::ZERO)
    }

    /// Moves all clocks to `now`. No event may be due before then.
    pub fn advance(&mut self, now: Time) {
        self.each(|world| world.out.events.advance(now));
    }

    pub fn next_due(&self) -> Time {
        self.all.iter().map(|world| world.out.next_due()).min().unwrap_or(Time::NEVER)
    }

    /// Whether nothing is to come, not even after the end of the clock.
    pub fn are_idle(&self) -> bool {
        self.all.iter().all(|world| world.out.is_idle())
    }

    /// Tells all worlds what this server's hello would now say.
    pub fn announce(&mut self, server: usize) {
        let (incarnation, libraries) = self.of(server).hello_of(server);
        self.each(|world| world.out.hellos.set(server, incarnation, &libraries));
    }
}
