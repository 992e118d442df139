//! Where the servers' outputs go.

use std::collections::VecDeque;
use std::sync::Arc;

use monitor::Recorder;
use platform::{CodeFile, Frame, Job, Outputs, Receipt, Record, ServerId, Time};
use rustc_hash::FxHashMap;
use scenario::Scenario;

use crate::agenda::Agenda;
use crate::event::Event;
use crate::network::Network;
use crate::stations::Stations;

pub(super) struct Out<'a, 'r> {
    /// The server whose outputs they are.
    pub current: usize,
    pub ids: Vec<ServerId>,
    pub indices: FxHashMap<ServerId, usize>,
    pub agenda: Agenda<Event>,
    pub ready: VecDeque<(usize, Box<Job>)>,
    /// Who owes whom a receipt, and that receipt if it has been written.
    pub receipts: Vec<(usize, ServerId, Option<Receipt>)>,
    pub stations: Stations,
    pub network: Network<'a>,
    pub recorder: &'a mut Recorder<'r>,
}

impl<'a, 'r> Out<'a, 'r> {
    pub fn new(
        scenario: &Scenario,
        network: Network<'a>,
        stations: Stations,
        recorder: &'a mut Recorder<'r>,
    ) -> Self {
        let ids: Vec<_> =
            scenario.servers.iter().map(|server| ServerId::of(&server.name)).collect();
        let (indices, agenda) = (ids.iter().copied().zip(0..).collect(), Agenda::new());
        let (ready, receipts) = Default::default();
        Out { current: 0, ids, indices, agenda, ready, receipts, stations, network, recorder }
    }

    /// For the outputs of this server.
    #[inline]
    pub fn of(&mut self, server: usize) -> &mut Self {
        self.current = server;
        self
    }

    #[inline]
    fn at_once(&mut self, event: Event) {
        self.agenda.schedule(self.agenda.now(), event);
    }
}

impl Outputs for Out<'_, '_> {
    #[inline]
    fn run(&mut self, job: Box<Job>) {
        self.ready.push_back((self.current, job));
    }

    #[inline(always)]
    fn send(&mut self, to: ServerId, frame: Frame) {
        if let receipt @ Some(_) = frame.as_receipt() {
            return self.receipts.push((self.current, to, receipt));
        }
        let from = (self.current, self.ids[self.current]);
        self.network.send(from, self.indices[&to], frame, &mut self.stations, &mut self.agenda);
    }

    fn connect(&mut self, to: ServerId) {
        self.at_once(Event::Connect(self.current, to));
    }

    #[inline]
    fn ack_due(&mut self, to: ServerId, urgent: bool) {
        if urgent {
            self.at_once(Event::Acknowledge(self.current, to));
        } else {
            self.receipts.push((self.current, to, None));
        }
    }

    fn wake_at(&mut self, time: Time) {
        self.agenda.schedule(time, Event::Wake(self.current));
    }

    fn load(&mut self, file: Arc<CodeFile>) {
        self.at_once(Event::Load(self.current, file));
    }

    #[inline(always)]
    fn record(&mut self, at: Time, record: Record) {
        self.recorder.record(self.current, at, record);
    }
}
