//! Where a world's records go: straight to the recorder, or into a list until its window ends.

use std::ops::{Deref, DerefMut};

use monitor::Recorder;
use platform::{Prefetcher, Record, Time, WorkDone};

pub(crate) enum Records<'a, 'r> {
    Direct(&'a mut Recorder<'r>),
    Deferred { records: Vec<DeferredRecord>, wants_details: bool },
}

pub(crate) struct DeferredRecord {
    pub server: u32,
    pub at: Time,
    /// None once it is recorded.
    pub record: Option<Record>,
}

impl Records<'_, '_> {
    pub fn deferred(wants_details: bool) -> Self {
        Records::Deferred { records: vec![], wants_details }
    }

    #[inline(always)]
    pub fn is_deferred(&self) -> bool {
        matches!(self, Records::Deferred { .. })
    }

    pub fn wants_details(&self) -> bool {
        match self {
            Records::Direct(recorder) => recorder.wants_details(),
            Records::Deferred { wants_details, .. } => *wants_details,
        }
    }

    #[inline(always)]
    pub fn record(&mut self, server: usize, at: Time, record: Record) {
        match self {
            Records::Direct(recorder) => recorder.record(server, at, record),
            Records::Deferred { records, .. } => defer(records, server, at, record),
        }
    }

    #[inline(always)]
    pub fn record_work(&mut self, server: usize, at: Time, work: &WorkDone) {
        match self {
            Records::Direct(recorder) => recorder.record_work(server, at, work),
            Records::Deferred { .. } => self.defer_work(server, at, work),
        }
    }

    #[inline(never)]
    fn defer_work(&mut self, server: usize, at: Time, work: &WorkDone) {
        self.record(server, at, Record::Work(work.clone()));
    }

    /// How many launches the server has made at this instant of the window.
    #[cold]
    pub fn deferred_launches(&self, server: usize, now: Time) -> u64 {
        let Records::Deferred { records, .. } = self else { return 0 };
        let own = records.iter().filter(|it| it.at == now && it.server as usize == server);
        own.filter(|it| matches!(it.record, Some(Record::Launched { .. }))).count() as u64
    }

    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self, server: usize) {
        if let Records::Direct(recorder) = self {
            recorder.monitor().prefetch::<P>(server);
        }
    }
}

#[inline(never)]
fn defer(records: &mut Vec<DeferredRecord>, server: usize, at: Time, record: Record) {
    records.push(DeferredRecord { server: server as u32, at, record: Some(record) });
}

/// Faults, capacities and the loop without windows consult the recorder. A partition has none of them.
impl<'r> Deref for Records<'_, 'r> {
    type Target = Recorder<'r>;

    #[inline(always)]
    fn deref(&self) -> &Recorder<'r> {
        let Records::Direct(recorder) = self else { unreachable!("a partition has no recorder") };
        recorder
    }
}

impl DerefMut for Records<'_, '_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        let Records::Direct(recorder) = self else { unreachable!("a partition has no recorder") };
        recorder
    }
}
