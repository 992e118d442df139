//! Runs one task for each partition on several threads, thousands of times a second.
//!
//! Each thread begins with the task of its own number, and then takes those that nobody has begun.
//! So the caller never waits for a thread that has had no core.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// A thread that waits for longer than this sleeps. Waking it takes about a fifth of that.
const SPIN: Duration = Duration::from_micros(250);
/// Handlers run on these threads, and get as much stack as on a live server.
const STACK_BYTES: usize = 8 << 20;

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `S` says what the tasks of one round are to do.
pub(super) struct Threads<'a, S> {
    shared: &'a Shared<'a, S>,
    helpers: Vec<Thread>,
}

struct Shared<'a, S> {
    task: &'a (dyn Fn(usize, S) + Sync),
    step: Mutex<Option<S>>,
    round: AtomicU64,
    /// For each task, the last round in which it was begun.
    begun: Vec<AtomicU64>,
    unfinished: AtomicUsize,
    is_over: AtomicBool,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
    caller: Thread,
}

/// Calls `lead` with up to `most` threads for `count` tasks. The calling thread is one of them.
pub(super) fn with<S: Copy + Send, T>(
    count: usize,
    most: usize,
    task: &(dyn Fn(usize, S) + Sync),
    lead: impl FnOnce(&Threads<S>) -> T,
) -> T {
    let shared = &Shared {
        task,
        step: Mutex::default(),
        round: 0.into(),
        begun: (0..count).map(|_| 0.into()).collect(),
        unfinished: 0.into(),
        is_over: false.into(),
        panic: Mutex::default(),
        caller: thread::current(),
    };
    thread::scope(|scope| {
        // If a thread cannot be spawned, the others do its tasks.
        let helpers = (1..count.min(most)).flat_map(|own| {
            let builder = thread::Builder::new().stack_size(STACK_BYTES);
            builder.spawn_scoped(scope, move || shared.help(own)).map(|it| it.thread().clone())
        });
        lead(&Threads { shared, helpers: helpers.collect() })
    })
}

impl<S: Copy> Threads<'_, S> {
    pub fn count(&self) -> usize {
        self.helpers.len() + 1
    }

    /// Runs all tasks, and `beside` on this thread. A panic in a task goes on from here.
    pub fn run(&self, step: S, beside: impl FnOnce()) {
        let shared = self.shared;
        *lock(&shared.step) = Some(step);
        shared.unfinished.store(shared.begun.len(), SeqCst);
        let round = shared.round.fetch_add(1, SeqCst) + 1;
        self.helpers.iter().for_each(Thread::unpark);
        beside();
        shared.take_tasks(round, 0);
        wait_until(|| shared.unfinished.load(SeqCst) == 0);
        if let Some(panic) = lock(&shared.panic).take() {
            resume_unwind(panic);
        }
    }

    /// Runs one task on this thread, if the tasks are too short to be worth sharing.
    pub fn run_here(&self, index: usize, step: S) {
        (self.shared.task)(index, step);
    }
}

impl<S> Drop for Threads<'_, S> {
    fn drop(&mut self) {
        self.shared.is_over.store(true, SeqCst);
        self.helpers.iter().for_each(Thread::unpark);
    }
}

impl<S: Copy> Shared<'_, S> {
    fn help(&self, own: usize) {
        let mut round = 0;
        loop {
            wait_until(|| self.round.load(SeqCst) != round || self.is_over.load(SeqCst));
            if self.is_over.load(SeqCst) {
                return;
            }
            round = self.round.load(SeqCst);
            self.take_tasks(round, own);
        }
    }

    fn take_tasks(&self, round: u64, first: usize) {
        for index in (first..self.begun.len()).chain(0..first) {
            // This fails for a round that has ended meanwhile, since all its tasks were begun.
            if self.begun[index].compare_exchange(round - 1, round, SeqCst, SeqCst).is_ok() {
                let step = lock(&self.step).expect("a round has its step");
                if let Err(panic) = catch_unwind(AssertUnwindSafe(|| (self.task)(index, step))) {
                    lock(&self.panic).get_or_insert(panic);
                }
                if self.unfinished.fetch_sub(1, SeqCst) == 1 {
                    self.caller.unpark();
                }
            }
        }
    }
}

/// Whoever makes the condition true must unpark this thread.
fn wait_until(condition: impl Fn() -> bool) {
    let began = Instant::now();
    while !condition() {
        if began.elapsed() < SPIN { thread::yield_now() } else { thread::park() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_task_of_a_round_runs_once_and_before_the_next_round() {
        let done: Vec<_> = (0..5).map(|_| AtomicU64::new(0)).collect();
        let task = |index: usize, step: u64| assert_eq!(done[index].fetch_add(1, SeqCst), step);
        with(done.len(), 3, &task, |threads| {
            for step in 0..2000 {
                if step % 7 == 0 {
                    (0..5).for_each(|index| threads.run_here(index, step))
                } else {
                    threads.run(step, || {})
                }
                assert!(done.iter().all(|count| count.load(SeqCst) == step + 1), "{step}");
            }
        });
    }

    #[test]
    #[should_panic(expected = "in a helper")]
    fn a_panic_on_another_thread_reaches_the_caller() {
        let has_begun = AtomicBool::new(false);
        let task = |index: usize, ()| {
            has_begun.store(true, SeqCst);
            assert!(index == 0, "in a helper");
        };
        let until_begun = || {
            while !has_begun.load(SeqCst) {
                thread::yield_now();
            }
        };
        with(2, 2, &task, |threads| threads.run((), until_begun));
    }
}
