//! Lets as many pieces of work run at once as the server has `cpus`, and times them.

use std::collections::VecDeque;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use parking_lot::Mutex;
use platform::{Begin, Meter, Name, Piece, Record, Span, Time, WorkDone};
use rustc_hash::FxHashMap;
use scenario::{Distribution, Emulate, Scenario};
use slab::Slab;

use crate::clock::{self, Clock};

pub(crate) struct Cpus {
    emulated: FxHashMap<Name, (Emulate, Distribution)>,
    state: Mutex<State>,
}

struct State {
    free: u32,
    /// First come, first served: a CPU is handed straight to the first that waits.
    queue: VecDeque<SyncSender<()>>,
    /// Each with its start.
    running: Slab<(Time, WorkDone)>,
    done: Vec<(Time, Record)>,
}

impl Cpus {
    pub fn new(scenario: &Scenario, count: u32) -> Cpus {
        let emulated = scenario.work.iter().filter_map(|work| {
            Some((work.name.as_str().into(), (work.emulate?, work.time.clone())))
        });
        let state =
            State { free: count, queue: VecDeque::new(), running: Slab::new(), done: vec![] };
        Cpus { emulated: emulated.collect(), state: Mutex::new(state) }
    }

    /// Moves the records of work that has ended to `records`.
    pub fn collect(&self, records: &mut Vec<(Time, Record)>) {
        records.append(&mut self.state.lock().done);
    }

    /// Records the work that is running as cut short.
    pub fn cut_short(&self, now: Time, records: &mut Vec<(Time, Record)>) {
        let mut state = self.state.lock();
        records.append(&mut state.done);
        records.extend(state.running.iter().map(|(_, (start, work))| {
            (now, Record::Work(WorkDone { cut_short: true, took: now - *start, ..work.clone() }))
        }));
    }

    fn take(&self) {
        let mut state = self.state.lock();
        if state.free > 0 {
            state.free -= 1;
            return;
        }
        let (grant, granted) = sync_channel(1);
        state.queue.push_back(grant);
        drop(state);
        let _ = granted.recv();
    }
}

/// Times the pieces of one handler, on its thread.
pub(crate) struct Stopwatch<'a> {
    cpus: &'a Cpus,
    clock: &'a Clock,
    /// Called before each piece, which may take long.
    before: &'a dyn Fn(),
    piece: Option<Running>,
}

struct Running {
    key: usize,
    start: Time,
    thread_time: Span,
    /// How it is stretched, and to what length.
    emulated: Option<(Emulate, Span)>,
}

impl<'a> Stopwatch<'a> {
    pub fn new(cpus: &'a Cpus, clock: &'a Clock, before: &'a dyn Fn()) -> Self {
        Stopwatch { cpus, clock, before, piece: None }
    }
}

impl Meter for Stopwatch<'_> {
    fn begin(&mut self, piece: Piece) -> Begin<'_> {
        let ready = self.clock.now();
        (self.before)();
        let mut work = piece.record();
        if !work.outside {
            self.cpus.take();
        }
        let start = self.clock.now();
        work.waited = start - ready;
        let emulated = self.cpus.emulated.get(piece.name);
        self.piece = Some(Running {
            key: self.cpus.state.lock().running.insert((start, work)),
            start,
            thread_time: clock::thread_time(),
            emulated: emulated
                .map(|(how, time)| (*how, Span::from_seconds(time.sample(piece.draw)))),
        });
        Begin::Run
    }

    fn end(&mut self, size: Option<u64>, _: Option<&[u8]>) {
        let Some(piece) = self.piece.take() else { return };
        let used = || clock::thread_time() - piece.thread_time;
        match piece.emulated {
            Some((Emulate::Sleep, time)) => {
                let left = Duration::from(piece.start + time - self.clock.now());
                clock::sleep_until(std::time::Instant::now() + left);
            }
            // Processor time, so that it takes longer on a shared core, as real computing does.
            Some((Emulate::Spin, time)) => {
                while used() < time {
                    (0..100).for_each(|_| std::hint::spin_loop());
                }
            }
            None => {}
        }
        let (cpu, now) = (Some(used()), self.clock.now());
        let mut state = self.cpus.state.lock();
        let (start, work) = state.running.remove(piece.key);
        if !work.outside {
            match state.queue.pop_front() {
                Some(next) => drop(next.send(())),
                None => state.free += 1,
            }
        }
        // What was done before the clock started is no part of the run.
        if now > Time::ZERO {
            state.done.push((now, Record::Work(WorkDone { took: now - start, cpu, size, ..work })));
        }
    }
}
