//! Standard output for results, standard error for all else, and Ctrl-C.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, LazyLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use dashboard::ChildMessage;
use indicatif::{ProgressBar, ProgressStyle};
use monitor::{Progress, text};
use platform::Span;
use runner::{LogSink, Observer};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::failure::{Failure, Outcome};

/// How often progress is redrawn on a terminal, and how often it is logged elsewhere.
pub const REDRAW_PERIOD: Duration = Duration::from_millis(250);
pub const LOG_PERIOD: Duration = Duration::from_secs(10);

/// The real standard output. From its first use, what agents print goes to standard error.
static RESULTS: LazyLock<io::Result<File>> = LazyLock::new(|| {
    let real = io::stdout().as_fd().try_clone_to_owned()?;
    rustix::stdio::dup2_stdout(io::stderr())?;
    Ok(real.into())
});

static IS_CUT_SHORT: AtomicBool = AtomicBool::new(false);

/// Keeps standard output for results. Call this before any agent's code runs in this process.
pub fn reserve_output() {
    LazyLock::force(&RESULTS);
}

/// Writes to standard output. It is no error if the reader has had enough.
pub fn print(text: &str) -> Outcome {
    let failed = |cause: &io::Error| Failure::broken(format!("cannot write the output: {cause}"));
    match RESULTS.as_ref().map_err(failed)?.write_all(text.as_bytes()) {
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {
            IS_CUT_SHORT.store(true, Relaxed)
        }
        written => written.map_err(|cause| failed(&cause))?,
    }
    Ok(())
}

/// A table as `--json` prints it, with the version of its layout unless it has its own.
pub fn json_text(mut table: serde_json::Value) -> String {
    if let Some(fields) = table.as_object_mut() {
        fields.entry("format").or_insert(1.into());
    }
    monitor::text::plain_json(&format!("{table:#}\n"))
}

/// Fails if some output was not read. Call this before a server is told to forget a printed result.
pub fn check_delivered() -> Outcome {
    match IS_CUT_SHORT.load(Relaxed) {
        true => Err(Failure::broken("the output was cut short, so no result is acknowledged")),
        false => Ok(()),
    }
}

/// Writes a line to standard error, as plain text whatever it holds.
pub fn note(line: &str) {
    let _ = io::stderr().write_all((text::plain(line) + "\n").as_bytes());
}

pub fn warn(text: impl Display) {
    note(&format!("warning: {text}"));
}

/// From the first call, Ctrl-C sets this flag, and a second Ctrl-C ends the process.
pub fn interrupted() -> Arc<AtomicBool> {
    static FLAG: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
        let flag = Arc::new(AtomicBool::new(false));
        // Not SIGHUP, which `nohup` must be able to have ignored.
        for signal in [SIGINT, SIGTERM] {
            // If this fails the signal ends the process at once, which also leaves nothing behind.
            let _ = signal_hook::flag::register_conditional_default(signal, flag.clone());
            let _ = signal_hook::flag::register(signal, flag.clone());
        }
        flag
    });
    FLAG.clone()
}

/// How a run's progress and its agents' log lines are shown.
#[derive(Clone, Copy, PartialEq)]
pub enum Terminal {
    /// Progress takes one line on a terminal. Elsewhere it is logged now and then.
    Normal,
    /// The agents' log lines are left out.
    Quiet,
    /// Progress goes to standard output, for the dashboard that has started this process.
    DashboardChild,
}

impl Observer for Terminal {
    fn interrupt_flag(&self) -> Arc<AtomicBool> {
        interrupted()
    }

    fn note(&self, line: &str) {
        note(line);
    }

    fn note_threads(&self, line: &str) {
        if *self == Terminal::Normal {
            note(line);
        }
    }

    fn follow(&self, progress: Arc<Progress>, launches: Option<u64>) -> LogSink {
        let ticker = Ticker::start(*self == Terminal::DashboardChild, progress, launches);
        let is_quiet = *self == Terminal::Quiet;
        Box::new(move |line| {
            if !is_quiet {
                ticker.log(&line);
            }
        })
    }
}

/// Shows a run's progress until it is dropped.
struct Ticker {
    bar: ProgressBar,
    running: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Ticker {
    fn start(for_dashboard: bool, progress: Arc<Progress>, launches: Option<u64>) -> Ticker {
        let bar = ProgressBar::no_length().with_style(ProgressStyle::default_spinner());
        let (stop, stopped) = channel();
        let shown = bar.clone();
        let thread = std::thread::spawn(move || {
            let (began, is_terminal) = (Instant::now(), io::stderr().is_terminal());
            let period = if is_terminal || for_dashboard { REDRAW_PERIOD } else { LOG_PERIOD };
            while stopped.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
                if for_dashboard {
                    let _ = print(&ChildMessage::progress(&progress, launches).to_line());
                } else if is_terminal {
                    shown.set_message(describe(&progress, launches, began.elapsed()));
                    shown.tick();
                } else {
                    note(&describe(&progress, launches, began.elapsed()));
                }
            }
        });
        Ticker { bar, running: Some((stop, thread)) }
    }

    /// Writes a line above the progress.
    fn log(&self, line: &str) {
        self.bar.suspend(|| note(&text::plain_line(line)));
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
        self.bar.finish_and_clear();
    }
}

fn describe(progress: &Progress, launches: Option<u64>, waited: Duration) -> String {
    let ended = progress.ended.load(Relaxed);
    let active = text::count(progress.launched.load(Relaxed).saturating_sub(ended));
    let of = launches.map_or(String::new(), |all| format!(" of {}", text::count(all)));
    let (ended, clock) =
        (text::count(ended), text::time(Span(progress.now.load(Relaxed)).seconds()));
    format!("{} s: {ended}{of} home, {active} active, at {clock}", waited.as_secs())
}
