//! Where the servers' outputs go.

use std::collections::VecDeque;
use std::sync::Arc;

use assembly::{Application, LostHomes};
use platform::{
    CodeFile, Digest, Directory, Frame, Incarnation, Job, Outputs, Queue, Record, ServerId, Time,
};

use super::disks::Disk;
use super::partition::WindowOutputs;
use super::peers::Hellos;
use crate::event::Event;
use crate::event_queue::EventQueue;
use crate::faults::Outages;
use crate::network::{Network, Packet, PairTraffic};
use crate::parallel::Clusters;
use crate::records::Records;
use crate::stations::Stations;

pub(crate) struct SimOutputs<'a, 'r> {
    /// The server that is producing outputs now.
    pub current: usize,
    pub ids: Vec<ServerId>,
    pub directory: Arc<Directory>,
    pub hellos: Hellos,
    pub events: EventQueue,
    pub ready: Queue<(usize, Box<Job>)>,
    /// Each server that owes an acknowledgement which takes no time, with the peer that it is for.
    pub acks_due: Queue<(usize, ServerId)>,
    pub(super) actions: VecDeque<(usize, ImmediateAction)>,
    pub stations: Stations,
    pub network: Network<'a>,
    pub outages: Outages,
    pub lost_homes: LostHomes<'a>,
    /// Set if there are faults or journals. Acknowledgements then travel as frames.
    pub models_faults: bool,
    pub records: Records<'a, 'r>,
    /// None in a run without windows.
    pub(super) window: Option<WindowOutputs>,
    /// In windows, if any cluster has several servers.
    clusters: Option<&'a Clusters>,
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
        mut network: Network<'a>,
        stations: Stations,
        lost_homes: LostHomes<'a>,
        records: Records<'a, 'r>,
        clusters: Option<&'a Clusters>,
    ) -> Self {
        let scenario = &application.scenario;
        let ids: Vec<_> =
            scenario.servers.iter().map(|server| ServerId::of(&server.name)).collect();

        network.pairs = records.wants_details.then(|| PairTraffic::new(ids.clone()));
        clusters.into_iter().for_each(|clusters| network.keep_departures(clusters));
        let has_journal = (0..ids.len()).any(|index| Disk::is_needed(index, application));
        let models_faults = has_journal || !scenario.faults.is_empty();
        let (ready, acks_due, actions) = Default::default();
        SimOutputs {
            current: 0,
            ids,
            directory: application.directory.clone(),
            hellos: Hellos::new(scenario.servers.len()),
            events: EventQueue::new(),
            ready,
            acks_due,
            actions,
            stations,
            network,
            outages: Outages::none(scenario),
            lost_homes,
            models_faults,
            records,
            window: clusters.map(|_| WindowOutputs::default()),
            clusters: clusters.filter(|it| it.has_joined_servers()),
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

    /// Where the receipts between these two servers wait for the end of the window, if they do.
    #[inline(always)]
    pub(super) fn window_between(
        &mut self,
        one: usize,
        other: usize,
    ) -> Option<&mut WindowOutputs> {
        let window = self.window.as_mut()?;
        self.clusters.is_none_or(|it| it.first(one) != it.first(other)).then_some(window)
    }

    /// When something is to be done next. What the [system](crate::system) has set in motion is due now.
    pub fn next_due(&self) -> Time {
        if !self.ready.is_empty() || !self.network.departed.is_empty() {
            return self.events.now();
        }
        self.events
            .next_due()
            .min(self.window.as_ref().map_or(Time::NEVER, WindowOutputs::next_due))
    }

    pub fn has_no_events(&self) -> bool {
        self.events.is_empty() && self.next_due() == Time::NEVER
    }

    /// Whether nothing is to come, not even after the end of the clock.
    pub fn is_idle(&self) -> bool {
        self.has_no_events() && self.stations.present() == 0 && self.network.under_way() == 0
    }

    #[inline(never)]
    pub(super) fn defer(&mut self, action: ImmediateAction) {
        self.actions.push_back((self.current, action));
        self.events.schedule(self.events.now(), Event::ImmediateAction);
    }

    /// Each action goes with its event, so that the others keep their places among the events.
    pub(super) fn cancel_actions(
        &mut self,
        mut is_cancelled: impl FnMut(usize, &ImmediateAction) -> bool,
    ) {
        let mut actions = std::mem::take(&mut self.actions);
        self.events.cancel_immediate(|event| {
            let Event::ImmediateAction = event else { return false };
            let kept = actions.pop_front().filter(|(server, it)| !is_cancelled(*server, it));
            kept.map(|action| self.actions.push_back(action)).is_none()
        });
    }

    #[inline(never)]
    pub fn record_pairs(&mut self, at: Time) {
        for (server, record) in self.network.pairs.iter_mut().flat_map(PairTraffic::take) {
            self.records.record(server, at, record);
        }
    }

    #[inline(never)]
    fn send_under_faults(&mut self, to: ServerId, frame: Frame) {
        let packet = Packet { from: self.current, to: self.index_of(to), frame };
        match self.outages.slowness(packet.from, packet.to) {
            Some(by) => self.network.send_slowed(packet, by, &mut self.stations, &mut self.events),
            None => self.network.send(packet, &mut self.stations, &mut self.events),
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
            return self.send_under_faults(to, frame);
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
        let peer = self.directory.position(peer)?;
        let can_talk = !self.models_faults || self.outages.can_talk(self.current, peer);
        can_talk.then(|| self.hellos.of(peer))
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
        self.records.record(self.current, at, record);
    }
}
