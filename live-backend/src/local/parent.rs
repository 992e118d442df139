//! Starts the servers of a local run, gathers their records, and sees when the run has ended.

use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use assembly::Application;
use monitor::{Recorder, RunInfo, Stop};
use platform::{ServerId, Time};
use scenario::Durability;

use super::children::Children;
use super::{Order, Setup};
use crate::clock::Clock;
use crate::net::Authority;
use crate::node::{Report, Status};

/// How often to look for an interruption.
const GLANCE: Duration = Duration::from_millis(20);
/// How often to ask whether anything can still happen.
const POLL_EVERY: Duration = Duration::from_millis(250);
/// How often to ask once every result is home.
const DRAIN_POLL: Duration = Duration::from_millis(1);
/// Time for the order to start to reach every server.
const HEAD_START: Duration = Duration::from_millis(10);
/// How long servers get to hand over their last records.
const STOP_PATIENCE: Duration = Duration::from_secs(10);

pub struct Options<'a> {
    /// Makes the command whose process calls [`serve_parent`](crate::serve_parent). It is given
    /// the server's name, to show in lists of processes.
    pub command: &'a (dyn Fn(&str) -> Command + Sync),
    /// The most cores that all servers together may use.
    pub cores: Option<usize>,
}

impl Options<'_> {
    /// Each is a process with several threads, and two open files in the parent.
    pub const MAX_SERVERS: usize = 256;
}

/// Makes the run that `recorder` is for. Returns why and when it stopped.
pub fn run(application: &Application, options: &Options, recorder: &mut Recorder) -> (Stop, Time) {
    if application.scenario.durability == Durability::Disk {
        recorder
            .warn("durability is \"disk\", but this version has no journal: the run was in memory");
    }
    let children = match start_children(application, recorder.monitor().info(), options) {
        Ok(children) => children,
        Err(cause) => {
            return (
                Stop::Broken(format!("the servers could not be started: {cause}")),
                Time::ZERO,
            );
        }
    };
    let mut run = Run {
        gone: vec![false; children.len()],
        children,
        recorder,
        warned: vec![],
        clock: Clock::default(),
    };
    let stop = run.watch().unwrap_or_else(|stop| stop);
    let (now, waiting) = (run.clock.now(), run.gather_last_records());
    if let Stop::Broken(_) = stop {
        recorder.left_waiting(waiting.into_iter());
    }
    (stop, now)
}

fn start_children(
    application: &Application,
    info: &RunInfo,
    options: &Options,
) -> Result<Children, Box<dyn std::error::Error>> {
    let scenario = Arc::new(application.scenario.clone());
    let servers = &scenario.servers;
    let mut children =
        Children::spawn(servers.len(), |index| (options.command)(&servers[index].name))?;
    let mut addresses = vec![];
    for (index, server) in servers.iter().enumerate() {
        addresses.push((ServerId::of(&server.name), children.address(index)?));
    }
    let authority = Authority::new()?;
    for (index, &(id, _)) in addresses.iter().enumerate() {
        let libraries = application.libraries_of(index).into_iter();
        let setup = Setup {
            scenario: scenario.clone(),
            info: info.clone(),
            server: index,
            libraries: libraries.map(|(name, code)| (name.to_owned(), code.file.clone())).collect(),
            identity: authority.issue(id)?,
            addresses: addresses.clone(),
            cores: options.cores,
        };
        children.tell(index, &setup);
    }
    Ok(children)
}

struct Run<'a, 'r> {
    children: Children,
    gone: Vec<bool>,
    recorder: &'a mut Recorder<'r>,
    /// The servers share one machine, so one's warning is often all of theirs.
    warned: Vec<String>,
    clock: Clock,
}

impl Run<'_, '_> {
    /// An error is a stop that came unasked.
    fn watch(&mut self) -> Result<Stop, Stop> {
        self.gather(None, |report| matches!(report, Report::Ready).then_some(()))?;
        self.children.tell_all(&Order::Start(SystemTime::now() + HEAD_START));
        self.clock.start_at(Instant::now() + HEAD_START);
        let end = self.recorder.monitor().info().horizon.and_then(|time| self.clock.instant(time));
        let (mut earlier, mut earlier_count) = (vec![], None);
        loop {
            let began = Instant::now();
            while began.elapsed() < if self.is_complete() { DRAIN_POLL } else { POLL_EVERY } {
                self.next(end)?;
            }
            self.children.tell_all(&Order::Poll);
            let statuses: Vec<Status> = self.gather(end, |report| match report {
                Report::Status(status) => Some(status),
                _ => None,
            })?;
            // A poll reads every station.
            if self.recorder.wants_checkpoint()
                && let Some(stop) = self.recorder.checkpoint(self.clock.now())
            {
                return Ok(stop);
            }
            // Servers report apart, so a new agent or a letter can slip between two of their
            // reports. It cannot slip through two whole rounds that count the same.
            let served: Option<u64> = statuses.iter().map(|status| status.mail_served).sum();
            let count = served
                .filter(|_| self.is_complete())
                .map(|n| (n, self.recorder.monitor().created()));
            if count.is_some() && count == earlier_count {
                return Ok(Stop::Complete);
            }
            if end.is_none()
                && count.is_none()
                && statuses.iter().all(|s| s.idle)
                && statuses == earlier
            {
                return Ok(Stop::stuck());
            }
            (earlier, earlier_count) = (statuses, count);
        }
    }

    fn is_complete(&self) -> bool {
        self.recorder.monitor().is_complete()
    }

    /// Waits for a report that `pick` wants from each server.
    fn gather<T>(
        &mut self,
        end: Option<Instant>,
        pick: impl Fn(Report) -> Option<T>,
    ) -> Result<Vec<T>, Stop> {
        let mut picked: Vec<Option<T>> = self.gone.iter().map(|_| None).collect();
        while picked.iter().any(Option::is_none) {
            if let Some((server, report)) = self.next(end)?
                && let Some(value) = pick(report)
            {
                picked[server] = Some(value);
            }
        }
        Ok(picked.into_iter().flatten().collect())
    }

    fn next(&mut self, end: Option<Instant>) -> Result<Option<(usize, Report)>, Stop> {
        if self.recorder.is_interrupted() {
            return Err(Stop::interrupted());
        }
        let left = end.map_or(Some(GLANCE), |end| end.checked_duration_since(Instant::now()));
        self.receive(left.ok_or(Stop::Horizon)?.min(GLANCE))
    }

    /// Takes records and warnings, and hands back any other report.
    fn receive(&mut self, patience: Duration) -> Result<Option<(usize, Report)>, Stop> {
        let Some((server, report)) = self.children.next_report(patience) else { return Ok(None) };
        match report {
            Some(Report::Records(records)) => {
                records
                    .into_iter()
                    .for_each(|(at, record)| self.recorder.record(server, at, record));
            }
            Some(Report::Warning(text)) if self.warned.contains(&text) => {}
            Some(Report::Warning(text)) => self.recorder.warn(self.warned.push_mut(text).as_str()),
            Some(other) => return Ok(Some((server, other))),
            None => {
                self.gone[server] = true;
                let fate = self.children.fate(server);
                let name = &self.recorder.monitor().info().servers[server].0;
                return Err(Stop::Broken(format!("the server {name} ended unasked ({fate})")));
            }
        }
        Ok(None)
    }

    /// Returns some of the agents that wait.
    fn gather_last_records(&mut self) -> Vec<String> {
        self.children.tell_all(&Order::Stop);
        let (limit, mut waiting) = (Instant::now() + STOP_PATIENCE, vec![]);
        while self.gone.contains(&false) {
            if Instant::now() > limit {
                self.recorder.warn("a server did not hand over its last records");
                break;
            }
            if let Ok(Some((server, Report::Stopped(agents)))) = self.receive(GLANCE) {
                self.gone[server] = true;
                waiting.extend(agents);
            }
        }
        waiting
    }
}
