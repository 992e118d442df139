//! How the caller follows a command while it works, and how it stops one.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use monitor::Progress;

/// Takes each line that an agent logs.
pub type LogSink = Box<dyn Fn(String) + Sync>;

pub trait Observer: Sync {
    /// The flag that asks for a clean stop. Work fetches it only once it has something to clean up,
    /// so until the first call the caller may simply end the process.
    fn interrupt_flag(&self) -> Arc<AtomicBool>;

    /// Takes a line of information for the user.
    fn note(&self, line: &str);

    /// Called when a run starts, with the number of its launches if that is known. The sink is
    /// dropped when the run ends.
    fn follow(&self, _progress: Arc<Progress>, _launches: Option<u64>) -> LogSink {
        Box::new(drop)
    }

    /// Takes a line on how many threads one simulation has used, and why.
    fn note_threads(&self, _line: &str) {}

    fn warn(&self, text: &str) {
        self.note(&format!("warning: {text}"));
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt_flag().load(Relaxed)
    }
}

/// Hides the progress and the agents' log lines of a run that is one of many.
pub(crate) struct Muted<'a>(pub &'a dyn Observer);

impl Observer for Muted<'_> {
    fn interrupt_flag(&self) -> Arc<AtomicBool> {
        self.0.interrupt_flag()
    }

    fn note(&self, line: &str) {
        self.0.note(line);
    }
}
