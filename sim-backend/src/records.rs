//! Where a world's records go: straight to the recorder, or into a list until it is their turn.

use monitor::Recorder;
use platform::{Prefetcher, Record, Time, WorkDone};

pub(crate) struct Records<'a, 'r> {
    /// Only a world that runs without windows has it.
    pub recorder: Option<&'a mut Recorder<'r>>,
    /// The records that were made without it.
    pub deferred: Vec<DeferredRecord>,
    pub wants_details: bool,
}

pub(crate) struct DeferredRecord {
    pub server: u32,
    pub at: Time,
    /// None once it is recorded.
    pub record: Option<Record>,
}

impl DeferredRecord {
    #[inline(always)]
    pub fn give_to(&mut self, recorder: &mut Recorder) {
        if let Some(record) = self.record.take() {
            recorder.record(self.server as usize, self.at, record);
        }
    }
}

impl Records<'_, '_> {
    pub fn new(wants_details: bool) -> Self {
        Records { recorder: None, deferred: vec![], wants_details }
    }

    #[inline(always)]
    pub fn record(&mut self, server: usize, at: Time, record: Record) {
        match &mut self.recorder {
            Some(recorder) => recorder.record(server, at, record),
            None => self.defer(server, at, record),
        }
    }

    #[inline(always)]
    pub fn record_work(&mut self, server: usize, at: Time, work: &WorkDone) {
        match &mut self.recorder {
            Some(recorder) => recorder.record_work(server, at, work),
            None => self.defer_work(server, at, work),
        }
    }

    #[inline(never)]
    fn defer(&mut self, server: usize, at: Time, record: Record) {
        self.deferred.push(DeferredRecord { server: server as u32, at, record: Some(record) });
    }

    #[inline(never)]
    fn defer_work(&mut self, server: usize, at: Time, work: &WorkDone) {
        self.defer(server, at, Record::Work(work.clone()));
    }

    /// How many launches the server has made at this instant of the window.
    #[cold]
    pub fn deferred_launches(&self, server: usize, now: Time) -> u64 {
        let own = self.deferred.iter().filter(|it| it.at == now && it.server as usize == server);
        own.filter(|it| matches!(it.record, Some(Record::Launched { .. }))).count() as u64
    }

    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self, server: usize) {
        if let Some(recorder) = &self.recorder {
            recorder.monitor().prefetch::<P>(server);
        }
    }
}
