//! Simulated journals.
//!
//! A disk writes one commit at a time, and changes made meanwhile go into the next. Taking a commit
//! is an immediate action, so it follows the handlers that are ready at that instant.

use std::collections::BTreeMap;

use assembly::Application;
use platform::{Commit, JournalMode, Record, Rows, ServerId, Span, Station, mix};
use scenario::Overhead;

use super::World;
use super::out::ImmediateAction;
use crate::overheads::OverheadStation;
use crate::stations::{Claimant, StationSpec, Stations};

type Changes = Vec<(Vec<u8>, Option<Vec<u8>>)>;

pub(super) struct Disk {
    pub journal_mode: JournalMode,
    /// `None` if the server never crashes, since nothing would read the rows.
    rows: Option<BTreeMap<Vec<u8>, Vec<u8>>>,
    cost: Option<OverheadStation>,
    /// Whether anything depends on the bytes of a commit.
    encodes: bool,
    writing: Option<(u64, Changes)>,
    /// Whether the server has asked for another commit meanwhile.
    is_due: bool,
    /// The number of the last commit that was written.
    synced: u64,
    /// The active handlers whose outside effect waits for a commit.
    waiting: Vec<usize>,
}

impl Disk {
    /// Whether a journal makes a difference to this server.
    pub fn is_needed(index: usize, application: &Application) -> bool {
        application.journal_mode(index) != JournalMode::Nothing
            && (application.can_crash(index) || Disk::cost(index, application).is_some())
    }

    /// The launches that a home keeps in memory mode model its users, so they are free.
    fn cost(index: usize, application: &Application) -> Option<&Overhead> {
        let cost = application.scenario.servers[index].journal.as_ref();
        cost.filter(|_| application.journal_mode(index) == JournalMode::Everything)
    }

    /// None if it is not [needed](Disk::is_needed).
    pub fn of(
        index: usize,
        application: &Application,
        key: u64,
        stations: &mut Stations,
    ) -> Option<Box<Disk>> {
        let (server, journal_mode) =
            (&application.scenario.servers[index], application.journal_mode(index));
        if !Disk::is_needed(index, application) {
            return None;
        }
        let (cost, can_crash) = (Disk::cost(index, application), application.can_crash(index));
        let spec = StationSpec { server: index, ..StationSpec::plain(Station::Journal, 1) };
        let key = mix(mix(key, !ServerId::of(&server.name).0), 3);
        Some(Box::new(Disk {
            journal_mode,
            rows: can_crash.then(BTreeMap::new),
            cost: cost.map(|cost| OverheadStation::new(spec, cost, 1.0, key, stations)),
            encodes: can_crash || cost.is_some_and(|cost| cost.per_byte > 0.0),
            writing: None,
            is_due: false,
            synced: 0,
            waiting: vec![],
        }))
    }

    pub fn rows(&self) -> Rows {
        self.rows.iter().flatten().map(|(key, row)| (key.clone(), row.clone())).collect()
    }

    /// Returns whether a write was cut short.
    pub fn crash(&mut self) -> bool {
        self.waiting.clear();
        self.is_due = false;
        self.writing.take().is_some()
    }

    /// Makes `handler` wait if `commit` is not yet written. Returns whether it must wait.
    pub fn blocks(&mut self, handler: usize, commit: u64) -> bool {
        self.waiting.extend((commit > self.synced).then_some(handler));
        commit > self.synced
    }
}

impl World<'_, '_> {
    /// Begins to write what the server has changed, unless its disk is busy.
    #[inline(never)]
    pub(super) fn commit(&mut self, server: usize, is_free: bool) {
        let Some(disk) = &mut self.disks[server] else { return };
        disk.is_due = disk.writing.is_some();
        if disk.is_due {
            return;
        }
        let Some(commit) = self.servers[server].take_commit(self.out.of(server)) else { return };
        let changes = if disk.encodes { commit.encode() } else { vec![] };
        let bytes = Commit::bytes(&changes);
        disk.writing = Some((commit.number, changes));
        let out = &mut self.out;
        match &mut disk.cost {
            Some(cost) if !is_free => {
                let owner = Claimant::Journal(server as u32);
                cost.charge(owner, bytes, 0.0, &mut out.stations, &mut out.events)
            }
            _ => self.written(server, Span::ZERO),
        }
    }

    #[inline(never)]
    pub(super) fn written(&mut self, server: usize, took: Span) {
        let Some(disk) = &mut self.disks[server] else { return };
        let Some((number, changes)) = disk.writing.take() else { return };
        if took > Span::ZERO && self.out.records.wants_details {
            let record = Record::Commit { took, bytes: Commit::bytes(&changes) };
            self.out.records.record(server, self.out.events.now(), record);
        }
        if let Some(rows) = &mut disk.rows {
            for (key, row) in changes {
                match row {
                    Some(row) => rows.insert(key, row),
                    None => rows.remove(&key),
                };
            }
        }
        if disk.rows.is_some() {
            self.homes.committed(server);
        }
        disk.synced = number;
        if std::mem::take(&mut disk.is_due) {
            self.out.of(server).defer(ImmediateAction::Commit);
        }
        let waiting = std::mem::take(&mut disk.waiting);
        self.servers[server].committed(self.out.events.now(), number, self.out.of(server));
        waiting.into_iter().for_each(|handler| self.try_piece_again(handler));
    }
}
