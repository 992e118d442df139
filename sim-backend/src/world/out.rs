//! Where the servers' outputs go.

use std::collections::VecDeque;
use std::sync::Arc;

use assembly::{Application, LostHomes};
use monitor::RunInfo;
use platform::{
    CodeFile, Digest, Directory, Frame, Incarnation, Job, Outputs, Queue, Record, ServerId, Time,
};

use super::FIRST_INCARNATION;
use super::partition::SentReceipt;
use super::peers::HeldLibraries;
use crate::event::Event;
use crate::event_queue::EventQueue;
use crate::faults::Faults;
use crate::network::{Network, Packet, PairTraffic};
use crate::records::Records;
use crate::stations::Stations;

pub(super) struct SimOutputs<'a, 'r> {
    /// The server that is producing outputs now.
    pub current: usize,
    pub ids: Vec<ServerId>,
    pub directory: Arc<Directory>,
    pub libraries: HeldLibraries,
    pub events: EventQueue,
    pub ready: Queue<(usize, Box<Job>)>,
    /// Each server that owes an acknowledgement which takes no time, with the peer that it is for.
    pub acks_due: Queue<(usize, ServerId)>,
    pub actions: VecDeque<(usize, ImmediateAction)>,
    pub stations: Stations,
    pub network: Network<'a>,
    pub faults: Faults,
    pub lost_homes: LostHomes<'a>,
    /// Set if there are faults or journals. Acknowledgements then travel as frames.
    pub models_faults: bool,
    /// Whether servers exchange hellos, and connections are tracked. A partition needs neither, since
    /// it has no faults.
    pub tracks_connections: bool,
    pub recorder: Records<'a, 'r>,
    /// In a partition: the receipts of this window, and the servers that have loaded a library in it.
    pub receipts: Vec<SentReceipt>,
    pub loaded: Vec<(usize, Vec<Digest>)>,
}

/// A server's request that takes no virtual time, and is carried out after the ready handlers.
pub(super) enum ImmediateAction {
    Acknowledge(ServerId),
    Commit,
    Connect(ServerId),
    Load(Arc<CodeFile>),
}

impl<'a, 'r> SimOutputs<'a, 'r> {
    pub fn new(
        application: &'a Application,
        has_journal: bool,
        mut network: Network<'a>,
        stations: Stations,
        lost_homes: LostHomes<'a>,
        (info, recorder): (&RunInfo, Records<'a, 'r>),
    ) -> Self {
        let scenario = &application.scenario;
        let ids: Vec<_> =
            scenario.servers.iter().map(|server| ServerId::of(&server.name)).collect();

        network.pairs = recorder.wants_details().then(|| PairTraffic::new(ids.clone()));
        if recorder.is_deferred() {
            network.keep_departures();
        }
        let models_faults = has_journal || !scenario.faults.is_empty();
        let (ready, acks_due, actions) = Default::default();
        SimOutputs {
            current: 0,
            ids,
            directory: application.directory.clone(),
            libraries: HeldLibraries::new(scenario.servers.len()),
            events: EventQueue::new(),
            ready,
            acks_due,
            actions,
            stations,
            network,
            faults: Faults::new(scenario, info),
            lost_homes,
            models_faults,
            tracks_connections: models_faults && !recorder.is_deferred(),
            recorder,
            receipts: vec![],
            loaded: vec![],
        }
    }

    /// Attributes the following outputs to `server`.
    #[inline]
    pub fn of(&mut self, server: usize) -> &mut Self {
        self.current = server;
        self
    }

    #[inline(always)]
    pub fn index_of(&self, server: ServerId) -> usize {
        self.directory.position(server).expect("servers know only those of the scenario")
    }

    /// Whether nothing is to come, not even after the end of the clock.
    pub fn is_idle(&self) -> bool {
        self.events.is_empty() && self.stations.present() == 0 && self.network.under_way() == 0
    }

    #[inline(never)]
    pub fn defer(&mut self, action: ImmediateAction) {
        self.actions.push_back((self.current, action));
        self.events.schedule(self.events.now(), Event::ImmediateAction);
    }

    #[inline(never)]
    pub fn record_pairs(&mut self, at: Time) {
        for (server, record) in self.network.pairs.iter_mut().flat_map(PairTraffic::take) {
            self.recorder.record(server, at, record);
        }
    }

    #[inline(never)]
    fn slow_down(&mut self, to: usize) {
        if let Some((factor, latency)) = self.faults.slowness(self.current, to) {
            self.network.slow_next(self.events.now(), factor, latency);
        }
    }
}

impl Outputs for SimOutputs<'_, '_> {
    #[inline(always)]
    fn run(&mut self, job: Box<Job>) {
        self.ready.push((self.current, job));
    }

    #[inline(always)]
    fn send(&mut self, to: ServerId, frame: Frame) {
        if self.models_faults {
            self.slow_down(self.index_of(to));
        } else if frame.is_plain_ack() {
            return self.acks_due.push((self.current, to));
        }
        let packet = Packet { from: self.current, to: self.index_of(to), frame };
        self.network.send(packet, &mut self.stations, &mut self.events);
    }

    fn connect(&mut self, to: ServerId) {
        self.defer(ImmediateAction::Connect(to));
    }

    #[inline]
    fn instant_hello(&self, peer: ServerId) -> Option<(Incarnation, &[Digest])> {
        let peer = self.directory.position(peer).filter(|_| !self.tracks_connections)?;
        Some((FIRST_INCARNATION, self.libraries.of(peer)))
    }

    #[inline(always)]
    fn ack_due(&mut self, to: ServerId, _: bool) {
        if self.models_faults {
            self.defer(ImmediateAction::Acknowledge(to))
        } else {
            self.acks_due.push((self.current, to))
        }
    }

    fn wake_at(&mut self, time: Time) {
        self.events.schedule(time, Event::Wake(self.current as u32));
    }

    fn load(&mut self, file: Arc<CodeFile>) {
        self.defer(ImmediateAction::Load(file));
    }

    fn commit_due(&mut self) {
        self.defer(ImmediateAction::Commit);
    }

    #[inline(always)]
    fn record(&mut self, at: Time, record: Record) {
        self.lost_homes.note(self.current, at, &record);
        self.recorder.record(self.current, at, record);
    }
}
