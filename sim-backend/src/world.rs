//! The event loop: carries out the servers' outputs in virtual time.

use std::collections::VecDeque;
use std::sync::Arc;

use assembly::Application;
use monitor::{Recorder, Stop};
use platform::{
    CodeFile, Frame, Incarnation, Job, Lane, Outputs, Record, Server, ServerId, Time, WorkDone,
};
use rustc_hash::FxHashMap;
use slab::Slab;

use crate::Options;
use crate::agenda::Agenda;
use crate::costs::Costs;
use crate::cpus::Cpus;
use crate::ending::Ending;
use crate::network::Network;

/// No simulated server ever restarts.
const INCARNATION: Incarnation = Incarnation(1);
/// An acknowledgement without a refusal changes no time, so they are gathered over this many small
/// frames. Most then ride on other frames, and need no event.
const GATHERED_FRAMES: usize = 4096;

pub(crate) struct World<'a> {
    servers: Vec<Server>,
    cpus: Vec<Cpus>,
    costs: Costs,
    ending: Ending,
    turns: Slab<Turn>,
    /// Emptied lists of pieces, to save allocating them.
    spare: Vec<VecDeque<WorkDone>>,
    handlers_left: u64,
    /// Frames since the acknowledgements were last sent.
    unacknowledged: usize,
    out: Out<'a>,
}

/// Where the outputs of the server `current` go.
struct Out<'a> {
    current: usize,
    ids: Vec<ServerId>,
    indices: FxHashMap<ServerId, usize>,
    agenda: Agenda<(usize, Event)>,
    ready: VecDeque<(usize, Box<Job>)>,
    acks_due: Vec<(usize, ServerId)>,
    network: Network,
    recorder: &'a mut Recorder,
}

/// Something that happens on one server.
enum Event {
    Frame {
        from: ServerId,
        frame: Frame,
    },
    /// The first piece of this turn has had its time.
    Served(usize),
    Wake,
    Acknowledge(ServerId),
    Connect(ServerId),
    Load(Arc<CodeFile>),
}

/// A handler that has run, while its pieces of work take their time one after another.
struct Turn {
    server: usize,
    job: Box<Job>,
    pieces: VecDeque<WorkDone>,
    /// When the first piece was ready, and when it got its CPU.
    queued: Time,
    started: Option<Time>,
}

impl<'a> World<'a> {
    pub fn new(
        application: &Application,
        options: Options,
        recorder: &'a mut Recorder,
    ) -> Result<Self, scenario::Error> {
        let scenario = &application.scenario;
        let ids: Vec<_> =
            scenario.servers.iter().map(|server| ServerId::of(&server.name)).collect();
        let servers =
            (0..ids.len()).map(|i| application.server(i, INCARNATION, options.verify.is_some()));
        Ok(World {
            servers: servers.collect::<Result<_, _>>()?,
            cpus: scenario.servers.iter().map(|server| Cpus::new(server.cpus)).collect(),
            costs: Costs::new(scenario),
            ending: Ending::new(scenario),
            turns: Slab::new(),
            spare: vec![],
            unacknowledged: 0,
            handlers_left: options.verify.unwrap_or(u64::MAX),
            out: Out {
                current: 0,
                indices: ids.iter().copied().zip(0..).collect(),
                ids,
                agenda: Agenda::new(),
                ready: VecDeque::new(),
                acks_due: vec![],
                network: Network::new(scenario),
                recorder,
            },
        })
    }

    pub fn run(mut self) -> (Stop, Time) {
        self.boot();
        let horizon = self.out.recorder.monitor().info().horizon;
        let stop = self.run_until(horizon);
        let end = horizon.filter(|_| stop == Stop::Horizon).unwrap_or(self.out.agenda.now());
        for mut turn in self.turns.drain() {
            if let (Some(started), Some(work)) = (turn.started, turn.pieces.pop_front()) {
                let work = WorkDone { cut_short: true, took: end - started, ..work };
                self.out.recorder.record(turn.server, end, Record::Work(work));
            }
        }
        for name in &self.costs.unmodelled {
            let text =
                format!("the work {name:?} has no model, and took no time; give it [work.{name}]");
            self.out.recorder.warn(text);
        }
        if let Stop::Broken(_) = stop {
            self.out.recorder.left_waiting(self.servers.iter().flat_map(Server::waiting));
        }
        (stop, end)
    }

    /// A live run starts its clock once the stationary agents exist, so creating them costs nothing.
    fn boot(&mut self) {
        for (index, server) in self.servers.iter_mut().enumerate() {
            self.out.current = index;
            server.boot(Time::ZERO, &mut self.out);
        }
        for (server, mut job) in std::mem::take(&mut self.out.ready) {
            (self.out.current, self.costs.server) = (server, server);
            job.run(Time::ZERO, self.servers[server].place(), &mut self.costs);
            self.costs.pieces.clear();
            self.servers[server].handler_ended(Time::ZERO, job, Time::ZERO, &mut self.out);
        }
        self.costs.unmodelled.clear();
        for (index, server) in self.servers.iter_mut().enumerate() {
            self.out.current = index;
            server.start(Time::ZERO, &mut self.out);
        }
    }

    fn run_until(&mut self, horizon: Option<Time>) -> Stop {
        let last = horizon.unwrap_or(Time(Time::NEVER.0 - 1));
        loop {
            if let Some(interruption) = self.out.recorder.interruption() {
                return interruption;
            }
            if let Some((server, job)) = self.out.ready.pop_front() {
                if self.handlers_left.is_multiple_of(1024)
                    && let Some(stop) = self.reason_to_give_up()
                {
                    return stop;
                }
                self.handlers_left -= 1;
                self.run_handler(server, job);
            } else if self.out.recorder.monitor().is_complete() && self.mail_is_served() {
                return Stop::Complete;
            } else if let Some((server, event)) = self.out.agenda.next(last) {
                self.out.current = server;
                self.happen(server, event);
            } else if !self.out.acks_due.is_empty() {
                self.acknowledge();
            } else if horizon.is_some() {
                return Stop::Horizon;
            } else if self.out.agenda.is_empty() {
                return Stop::stuck();
            } else {
                return Stop::Broken(
                    "the run would last over 584 years, where its clock ends".into(),
                );
            }
        }
    }

    #[cold]
    fn reason_to_give_up(&mut self) -> Option<Stop> {
        let still = self.ending.stands_still(self.out.agenda.now(), self.out.recorder.monitor());
        still.or((self.handlers_left == 0).then_some(Stop::Complete))
    }

    /// Mail counts until it is acknowledged.
    #[cold]
    fn mail_is_served(&mut self) -> bool {
        self.acknowledge();
        self.ending.mail_is_served(&self.servers)
    }

    #[inline]
    fn happen(&mut self, index: usize, event: Event) {
        let (now, server, out) = (self.out.agenda.now(), &mut self.servers[index], &mut self.out);
        match event {
            Event::Frame { from, frame } => {
                self.unacknowledged += if frame.lane() == Lane::Bulk { GATHERED_FRAMES } else { 1 };
                server.receive(now, from, INCARNATION, frame, out);
                if self.unacknowledged >= GATHERED_FRAMES {
                    self.acknowledge();
                }
            }
            Event::Served(turn) => self.served(turn),
            Event::Wake => server.wake(now, out),
            Event::Acknowledge(peer) => server.acknowledge(peer, out),
            Event::Connect(peer) => self.connect(index, peer),
            Event::Load(file) => {
                server.loaded(now, &file, loader::load(&file).map_err(|e| e.to_string()), out);
            }
        }
    }

    #[inline(never)]
    fn acknowledge(&mut self) {
        self.unacknowledged = 0;
        for (server, peer) in std::mem::take(&mut self.out.acks_due) {
            self.out.current = server;
            self.servers[server].acknowledge(peer, &mut self.out);
        }
    }

    /// A scenario states no cost for connecting, so it has none.
    #[inline(never)]
    fn connect(&mut self, index: usize, peer: ServerId) {
        let (now, other) = (self.out.agenda.now(), self.out.indices[&peer]);
        let (hello, answer) = (self.servers[index].hello(), self.servers[other].hello());
        self.out.current = other;
        self.servers[other].greeted(now, self.out.ids[index], &hello, &mut self.out);
        self.out.current = index;
        self.servers[index].connected(now, peer, &answer, &mut self.out);
    }

    #[inline]
    fn run_handler(&mut self, server: usize, mut job: Box<Job>) {
        let now = self.out.agenda.now();
        (self.out.current, self.costs.server) = (server, server);
        job.run(now, self.servers[server].place(), &mut self.costs);
        if self.costs.pieces.is_empty() {
            return self.servers[server].handler_ended(now, job, now, &mut self.out);
        }
        let pieces =
            std::mem::replace(&mut self.costs.pieces, self.spare.pop().unwrap_or_default());
        let turn = self.turns.insert(Turn { server, job, pieces, queued: now, started: None });
        self.queue_piece(turn);
    }

    #[inline]
    fn queue_piece(&mut self, index: usize) {
        let turn = &mut self.turns[index];
        (turn.queued, turn.started) = (self.out.agenda.now(), None);
        if turn.pieces[0].outside || self.cpus[turn.server].take(index) {
            self.start_piece(index);
        }
    }

    #[inline]
    fn start_piece(&mut self, index: usize) {
        let (turn, now) = (&mut self.turns[index], self.out.agenda.now());
        let piece = &mut turn.pieces[0];
        (turn.started, piece.waited) = (Some(now), now - turn.queued);
        self.out.agenda.schedule(now + piece.took, (turn.server, Event::Served(index)));
    }

    #[inline]
    fn served(&mut self, index: usize) {
        let (turn, now) = (&mut self.turns[index], self.out.agenda.now());
        let (server, Some(work)) = (turn.server, turn.pieces.pop_front()) else { return };
        let (held_cpu, goes_on) = (!work.outside, !turn.pieces.is_empty());
        self.out.recorder.record(server, now, Record::Work(work));
        if held_cpu && let Some(next) = self.cpus[server].give_back() {
            self.start_piece(next);
        }
        if goes_on {
            return self.queue_piece(index);
        }
        let turn = self.turns.remove(index);
        self.spare.push(turn.pieces);
        self.servers[server].handler_ended(now, turn.job, now, &mut self.out);
    }
}

impl Out<'_> {
    #[inline]
    fn at_once(&mut self, event: Event) {
        self.agenda.schedule(self.agenda.now(), (self.current, event));
    }
}

impl Outputs for Out<'_> {
    #[inline]
    fn run(&mut self, job: Box<Job>) {
        self.ready.push_back((self.current, job));
    }

    #[inline]
    fn send(&mut self, to: ServerId, frame: Frame) {
        let arrival = self.agenda.now() + self.network.delay(&frame);
        let event = Event::Frame { from: self.ids[self.current], frame };
        self.agenda.schedule(arrival, (self.indices[&to], event));
    }

    fn connect(&mut self, to: ServerId) {
        self.at_once(Event::Connect(to));
    }

    #[inline]
    fn ack_due(&mut self, to: ServerId, urgent: bool) {
        if urgent {
            self.at_once(Event::Acknowledge(to));
        } else {
            self.acks_due.push((self.current, to));
        }
    }

    fn wake_at(&mut self, time: Time) {
        self.agenda.schedule(time, (self.current, Event::Wake));
    }

    fn load(&mut self, file: Arc<CodeFile>) {
        self.at_once(Event::Load(file));
    }

    #[inline(always)]
    fn record(&mut self, at: Time, record: Record) {
        self.recorder.record(self.current, at, record);
    }
}
