//! The server processes of a local run, as their parent holds them.

use std::io::{self, BufReader};
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use serde::Serialize;

use crate::node::Report;
use crate::wire;

/// Dropping it ends every process, and waits until each is gone.
pub(super) struct Children {
    all: Vec<(Child, UnixStream)>,
    /// No report means that the child has gone.
    reports: Receiver<(usize, Option<Report>)>,
    sender: SyncSender<(usize, Option<Report>)>,
}

impl Children {
    pub fn spawn(count: usize, command: impl Fn(usize) -> Command) -> io::Result<Children> {
        let (sender, reports) = sync_channel(64);
        let mut children = Children { all: vec![], reports, sender };
        for index in 0..count {
            let (ours, theirs) = UnixStream::pair()?;
            // In a group of its own, a child gets no Ctrl-C, and can still hand over its records.
            // What an agent prints must not mix with the summary.
            let mut command = command(index);
            command.process_group(0).stdin(OwnedFd::from(theirs)).stdout(io::stderr());
            children.all.push((command.spawn()?, ours));
        }
        Ok(children)
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// Waits to hear where a child listens, and from then on gathers its reports.
    pub fn address(&mut self, index: usize) -> io::Result<SocketAddr> {
        let mut stream = BufReader::with_capacity(1 << 16, self.all[index].1.try_clone()?);
        let address = wire::read(&mut stream)?;
        let sender = self.sender.clone();
        std::thread::Builder::new().spawn(move || {
            while let Ok(report) = wire::read(&mut stream) {
                if sender.send((index, Some(report))).is_err() {
                    return;
                }
            }
            let _ = sender.send((index, None));
        })?;
        Ok(address)
    }

    /// A child that has gone is noticed by its reports ending.
    pub fn tell(&mut self, index: usize, message: &impl Serialize) {
        let _ = wire::write(&mut self.all[index].1, message);
    }

    pub fn tell_all(&mut self, message: &impl Serialize) {
        (0..self.len()).for_each(|index| self.tell(index, message));
    }

    pub fn next_report(&self, patience: Duration) -> Option<(usize, Option<Report>)> {
        self.reports.recv_timeout(patience).ok()
    }

    /// How a child that has stopped reporting ended.
    pub fn fate(&mut self, index: usize) -> String {
        let child = &mut self.all[index].0;
        let _ = child.kill();
        child.wait().map_or_else(|cause| cause.to_string(), |status| status.to_string())
    }
}

impl Drop for Children {
    fn drop(&mut self) {
        for (child, _) in &mut self.all {
            let _ = child.kill();
        }
        for (child, _) in &mut self.all {
            let _ = child.wait();
        }
    }
}
