//! The loop around one server: feeds it inputs, and carries out its outputs.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use monitor::{RunInfo, Stop};
use platform::{
    Code, CodeFile, Frame, Hello, Incarnation, Job, Outputs, Place, Record, Server, ServerId, Time,
};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use tokio::runtime::Runtime;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::clock::{Alarm, Clock};
use crate::cpus::Cpus;
use crate::net::{Lanes, Net};

/// How long acknowledgements and records are gathered before they are sent.
const GATHER: Duration = Duration::from_millis(5);
/// How long handlers may follow each other before the network gets a turn.
const HANDLER_BATCH: Duration = Duration::from_micros(250);
const INPUT_BATCH: usize = 1024;

pub(crate) enum Input {
    Frame {
        from: ServerId,
        incarnation: Incarnation,
        frame: Frame,
    },
    Greeted(ServerId, Hello),
    Connected(ServerId, Hello, Lanes),
    Disconnected(ServerId),
    HandlerEnded(Box<Job>, Time),
    Loaded(Arc<CodeFile>, Result<&'static Code, String>),
    Warning(String),
    Acknowledge(ServerId),
    Alarm,
    Gathered,
    /// The clock has started, and so do the workloads.
    Start,
    /// Report all records so far, and the status.
    Poll,
    /// Report the last records.
    Stop,
}

/// What a node tells whoever runs it.
#[derive(Serialize, Deserialize)]
pub(crate) enum Report {
    /// Its stationary agents exist, and it has the connections that it was to make first.
    Ready,
    Records(Vec<(Time, Record)>),
    Warning(String),
    Status(Status),
    /// With some of the agents that wait.
    Stopped(Vec<String>),
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Status {
    /// How many inputs have reached the server.
    pub inputs: u64,
    /// Nothing more will happen here unless a frame comes.
    pub idle: bool,
    /// As [`Server::mail_served`] says.
    pub mail_served: Option<u64>,
}

#[derive(Clone)]
pub(crate) struct Inputs(UnboundedSender<Input>);

impl Inputs {
    /// The queue needs no bound of its own: the tasks that fill it run only when the loop lets them.
    pub fn new() -> (Inputs, UnboundedReceiver<Input>) {
        let (sender, receiver) = unbounded_channel();
        (Inputs(sender), receiver)
    }

    pub fn send(&self, input: Input) {
        // The node lives as long as its process.
        let _ = self.0.send(input);
    }
}

pub(crate) struct Node {
    pub clock: Arc<Clock>,
    pub cpus: Arc<Cpus>,
    server: Server,
    out: Out,
    runtime: Runtime,
    inbox: UnboundedReceiver<Input>,
    batch: Vec<Input>,
    alarm: Arc<Alarm>,
    info: RunInfo,
    /// When the stations are to be read next.
    reading: Time,
    reports: SyncSender<Report>,
    polled: Instant,
    gathering: bool,
    inputs: u64,
    phase: Phase,
    /// How many stationary agents have yet to be created. No other handler runs before the start.
    to_create: usize,
}

#[derive(PartialEq)]
enum Phase {
    /// With the peers that it has yet to reach.
    Booting(Vec<ServerId>),
    Ready,
    Started,
}

struct Out {
    net: Net,
    lanes: FxHashMap<ServerId, Lanes>,
    jobs: VecDeque<Box<Job>>,
    acks: Vec<ServerId>,
    wake: Option<Time>,
    records: Vec<(Time, Record)>,
}

/// What a node is made of.
pub(crate) struct Parts {
    pub server: Server,
    pub cpus: Cpus,
    pub info: RunInfo,
    pub runtime: Runtime,
    pub net: Net,
    pub inbox: UnboundedReceiver<Input>,
    pub reports: SyncSender<Report>,
    /// The peers to reach before it is ready.
    pub first_peers: Vec<ServerId>,
}

impl Node {
    pub fn boot(parts: Parts) -> io::Result<Box<Node>> {
        let Parts { mut server, cpus, info, runtime, net, inbox, reports, first_peers } = parts;
        let inputs = net.inputs().clone();
        let (lanes, jobs, acks, records) = Default::default();
        let mut out = Out { net, lanes, jobs, acks, wake: None, records };
        server.boot(Time::ZERO, &mut out);
        for &peer in &first_peers {
            server.reach(peer, &mut out);
        }
        Ok(Box::new(Node {
            clock: Arc::default(),
            cpus: Arc::new(cpus),
            server,
            to_create: out.jobs.len(),
            out,
            runtime,
            inbox,
            batch: vec![],
            alarm: Alarm::spawn(move || inputs.send(Input::Alarm))?,
            reading: info.next_reading(Time::ZERO),
            info,
            reports,
            polled: Instant::now(),
            gathering: false,
            inputs: 0,
            phase: Phase::Booting(first_peers),
        }))
    }

    pub fn place(&self) -> &Arc<Place> {
        self.server.place()
    }

    pub fn inputs(&self) -> Inputs {
        self.out.net.inputs().clone()
    }

    /// Drives the server until it has a handler to run, and `may_run` agrees.
    pub fn next_job(&mut self, may_run: impl Fn() -> bool) -> Box<Job> {
        loop {
            let in_time = self.to_create > 0 || self.phase == Phase::Started;
            let runnable = in_time && !self.out.jobs.is_empty() && may_run();
            if runnable
                && self.polled.elapsed() < HANDLER_BATCH
                && let Some(job) = self.out.jobs.pop_front()
            {
                self.to_create = self.to_create.saturating_sub(1);
                return job;
            }
            self.poll(!runnable);
        }
    }

    pub fn handler_ended(&mut self, now: Time, job: Box<Job>, ended: Time) {
        self.inputs += 1;
        self.server.handler_ended(now, job, ended, &mut self.out);
    }

    /// Lets the network's tasks run, and takes the inputs that there are.
    fn poll(&mut self, may_wait: bool) {
        self.before_waiting();
        let wait = may_wait && !self.timer_is_due() && self.inbox.is_empty();
        let wake = [self.out.wake, Some(self.reading).filter(|&time| time != Time::NEVER)];
        if wait
            && let Some(due) =
                wake.into_iter().flatten().min().and_then(|time| self.clock.instant(time))
        {
            self.alarm.set(due);
        }
        let mut batch = std::mem::take(&mut self.batch);
        self.runtime.block_on(async {
            if !wait {
                tokio::task::yield_now().await;
            }
            if wait || !self.inbox.is_empty() {
                self.inbox.recv_many(&mut batch, INPUT_BATCH).await;
            }
        });
        while self.phase == Phase::Started && self.reading <= self.clock.now() {
            self.read_stations(self.reading);
            self.reading = self.info.next_reading(self.reading);
        }
        for input in batch.drain(..) {
            self.take(input);
        }
        self.batch = batch;
        if self.timer_is_due() {
            self.out.wake = None;
            self.inputs += 1;
            self.server.wake(self.clock.now(), &mut self.out);
        }
        self.polled = Instant::now();
    }

    fn read_stations(&mut self, at: Time) {
        self.server.read_gauges(at, &mut self.out);
        self.out.records.extend(self.cpus.read(at).map(|reading| (at, Record::Reading(reading))));
        if Some(at) == self.info.horizon {
            self.server.record_unfinished(at, &mut self.out);
        }
    }

    fn timer_is_due(&self) -> bool {
        self.out.wake.is_some_and(|time| self.phase == Phase::Started && time <= self.clock.now())
    }

    fn before_waiting(&mut self) {
        if matches!(&self.phase, Phase::Booting(peers) if peers.is_empty())
            && self.server.is_booted()
        {
            self.phase = Phase::Ready;
            self.report(Report::Ready);
        }
        if !self.gathering && self.out.acks.len() + self.out.records.len() > 0 {
            self.gathering = true;
            let inputs = self.inputs();
            self.runtime.spawn(async move {
                tokio::time::sleep(GATHER).await;
                inputs.send(Input::Gathered);
            });
        }
    }

    fn take(&mut self, input: Input) {
        let (now, server, out) = (self.clock.now(), &mut self.server, &mut self.out);
        match input {
            Input::Frame { from, incarnation, frame } => {
                self.inputs += 1;
                server.receive(now, from, incarnation, frame, out);
            }
            Input::Greeted(peer, hello) => server.greeted(now, peer, &hello, out),
            Input::Connected(peer, hello, lanes) => {
                out.lanes.insert(peer, lanes);
                server.connected(now, peer, &hello, out);
                if let Phase::Booting(peers) = &mut self.phase {
                    peers.retain(|&awaited| awaited != peer);
                }
            }
            Input::Disconnected(peer) => {
                out.lanes.remove(&peer);
                server.disconnected(peer, out);
            }
            Input::HandlerEnded(job, ended) => self.handler_ended(now, job, ended),
            Input::Loaded(file, code) => {
                server.loaded(now, &file, code, out);
                out.net.set_hello(server.hello());
            }
            Input::Warning(text) => self.report(Report::Warning(text)),
            Input::Acknowledge(peer) => server.acknowledge(peer, out),
            Input::Alarm => {}
            Input::Gathered => {
                self.gathering = false;
                for peer in std::mem::take(&mut out.acks) {
                    server.acknowledge(peer, out);
                }
                self.report_records();
            }
            Input::Start => {
                self.phase = Phase::Started;
                server.start(now, out);
            }
            Input::Poll => {
                let status = Status {
                    inputs: self.inputs,
                    idle: server.is_idle(),
                    mail_served: server.mail_served(),
                };
                self.read_stations(now);
                self.report_records();
                self.report(Report::Status(status));
            }
            Input::Stop => {
                let waiting = server.waiting().take(Stop::MOST_NAMED + 1).collect();
                server.record_unfinished(now, out);
                self.read_stations(now);
                self.report_records();
                self.report(Report::Stopped(waiting));
            }
        }
    }

    fn report_records(&mut self) {
        self.cpus.collect(&mut self.out.records);
        if !self.out.records.is_empty() {
            let next = Vec::with_capacity(self.out.records.len());
            let records = std::mem::replace(&mut self.out.records, next);
            self.report(Report::Records(records));
        }
    }

    fn report(&self, report: Report) {
        // If nobody listens any more, the process is about to end.
        let _ = self.reports.send(report);
    }
}

impl Outputs for Out {
    fn run(&mut self, job: Box<Job>) {
        self.jobs.push_back(job);
    }

    fn send(&mut self, to: ServerId, frame: Frame) {
        if let Some(lanes) = self.lanes.get(&to) {
            lanes.send(frame);
        }
    }

    fn connect(&mut self, to: ServerId) {
        self.net.dial(to);
    }

    fn ack_due(&mut self, to: ServerId, urgent: bool) {
        if urgent { self.net.inputs().send(Input::Acknowledge(to)) } else { self.acks.push(to) }
    }

    fn wake_at(&mut self, time: Time) {
        self.wake = Some(time);
    }

    fn load(&mut self, file: Arc<CodeFile>) {
        let inputs = self.net.inputs().clone();
        self.net.runtime().spawn_blocking(move || {
            let code = loader::load(&file).map_err(|cause| cause.to_string());
            inputs.send(Input::Loaded(file, code));
        });
    }

    fn record(&mut self, at: Time, record: Record) {
        self.records.push((at, record));
    }
}
