//! Real servers on a fake network that a test controls, with an agent written against the bare
//! binary interface.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use agent_api::abi::{Call, Host, Item, NONE, Slice, event, service};
use agent_api::{Random, codec};
use platform::*;

pub const NAMES: [&str; 3] = ["a", "b", "c"];

/// What happened to the agents. It is kept outside them, since their home would hide a double.
#[derive(Default)]
pub struct Log {
    /// The agent, and how many hops it had left.
    pub turns: Vec<(AgentId, u64)>,
    /// The server, the sender, and how many hops that had left.
    pub mail: Vec<(Vec<u8>, AgentId, u64)>,
    pub failures: Vec<String>,
}

/// Kind 0 sends two letters to the next server and follows them, until its hops are used up. A
/// move that fails uses one too. Kind 1 logs its mail, and sends a letter with the number 0 to
/// `a` for each, so that even a server that refuses every agent has frames of its own.
#[derive(Clone)]
struct Hopper(Arc<Mutex<Log>>);

impl Library for Hopper {
    fn instance(&'static self) -> Box<dyn Instance> {
        Box::new(self.clone())
    }
}

impl Instance for Hopper {
    fn call(&mut self, call: &Call, host: &mut Services) {
        let (mut log, data) = (self.0.lock().unwrap(), call.event.data.get());
        let left: u64 = match (call.kind, call.event.code) {
            (1, event::CREATE) => return,
            (1, _) => {
                let number = codec::decode(&data[1..9]).unwrap();
                if number != 0 {
                    log.mail.push((call.server.get().to_vec(), call.event.agent, number));
                    let data = Slice::new(&[1, 0, 0, 0, 0, 0, 0, 0, 0]);
                    host.serve(&Item { data, ..Item::named(service::SEND, "sink@a") });
                }
                return;
            }
            (_, event::CREATE) => str::from_utf8(data).unwrap().parse().unwrap(),
            _ => codec::decode(call.state.get()).unwrap(),
        };
        if call.event.code == event::FAILURE {
            log.failures.push(String::from_utf8_lossy(data).into_owned());
        }
        log.turns.push((call.agent, left));
        let mut request = |code, name, data: &[u8]| {
            host.serve(&Item { number: NONE, data: Slice::new(data), ..Item::named(code, name) })
        };
        if left == 0 {
            request(service::FINISH, "", b"null");
            return;
        }
        let here = NAMES.iter().position(|name| name.as_bytes() == call.server.get()).unwrap();
        let next = NAMES[(here + 1 + (request(service::RANDOM, "", &[]).number % 2) as usize) % 3];
        let sink = format!("sink@{next}");
        for (number, size) in [(2 * left, 70_000 * (left % 2)), (2 * left - 1, 0)] {
            let packet = [&[1][..], &number.to_le_bytes(), &vec![0; size as usize]].concat();
            request(service::SEND, &sink, &packet);
        }
        request(service::GO, next, &[]);
        request(service::STATE, "", &(left - 1).to_le_bytes());
    }
}

struct AtOnce(std::ops::RangeInclusive<u64>);

impl Arrivals for AtOnce {
    fn peek(&self) -> Option<Due> {
        self.0.clone().next().map(|number| Due { at: Time::ZERO, number })
    }

    fn launched(&mut self) -> Option<Arc<[u8]>> {
        self.0.next();
        None
    }

    fn returned(&mut self, _: Time) {}
}

struct NoWork;

impl Meter for NoWork {
    fn begin(&mut self, _: Piece) -> Begin<'_> {
        Begin::Run
    }

    fn end(&mut self, _: Option<u64>, _: Option<&[u8]>) {}
}

/// Something that a server has asked for, and that may happen at any later moment.
pub enum Task {
    Run(Box<Job>),
    Deliver(usize, Incarnation, Frame),
    Connect(usize),
    Acknowledge(usize),
    Load(Arc<CodeFile>),
}

#[derive(Default)]
pub struct Out {
    current: usize,
    lives: [u64; 3],
    pub tasks: Vec<(usize, Task)>,
    pub records: Vec<Record>,
}

fn index(id: ServerId) -> usize {
    NAMES.iter().position(|name| ServerId::of(name) == id).unwrap()
}

impl Outputs for Out {
    fn run(&mut self, job: Box<Job>) {
        self.tasks.push((self.current, Task::Run(job)));
    }

    fn send(&mut self, to: ServerId, frame: Frame) {
        let incarnation = Incarnation(self.lives[self.current]);
        self.tasks.push((self.current, Task::Deliver(index(to), incarnation, frame)));
    }

    fn connect(&mut self, to: ServerId) {
        self.tasks.push((self.current, Task::Connect(index(to))));
    }

    fn ack_due(&mut self, to: ServerId, _: bool) {
        self.tasks.push((self.current, Task::Acknowledge(index(to))));
    }

    fn wake_at(&mut self, _: Time) {}

    fn load(&mut self, file: Arc<CodeFile>) {
        self.tasks.push((self.current, Task::Load(file)));
    }

    fn record(&mut self, _: Time, record: Record) {
        self.records.push(record);
    }
}

pub struct Cluster {
    pub servers: Vec<Server>,
    pub out: Out,
    pub log: Arc<Mutex<Log>>,
    /// The servers on which loading a library fails.
    pub cannot_load: BTreeSet<usize>,
    now: Time,
    /// The mobile agent's, which only `a` starts with, and the stationary one's.
    codes: [&'static Code; 2],
}

impl Cluster {
    pub fn new(agents: u64, hops: u64) -> Cluster {
        let log = Arc::<Mutex<Log>>::default();
        let codes = ["hopper", "sink"].map(|name| {
            let bytes = name.as_bytes().to_vec();
            let file = Arc::new(CodeFile { name: name.into(), digest: Digest::of(&bytes), bytes });
            let kinds = [true, false].map(|mobile| Kind { name: "Agent".into(), mobile }).into();
            &*Box::leak(Box::new(Code { file, kinds, library: Box::new(Hopper(log.clone())) }))
        });
        let (servers, out, cannot_load) = Default::default();
        let mut cluster = Cluster { servers, out, log, cannot_load, now: Time::ZERO, codes };
        let launch =
            Launch::Agent { code: codes[0], kind: 0, args: hops.to_string().as_bytes().into() };
        let mut workloads = vec![WorkloadSpec {
            name: "w".into(),
            key: 7,
            launch,
            arrivals: Box::new(AtOnce(1..=agents)),
        }];
        for index in 0..3 {
            let server = cluster.boot(index, std::mem::take(&mut workloads));
            cluster.servers.push(server);
        }
        cluster.wake(0, Time::ZERO);
        cluster
    }

    fn boot(&mut self, index: usize, workloads: Vec<WorkloadSpec>) -> Server {
        let mut directory = Directory::default();
        NAMES.iter().for_each(|name| directory.add_server(name));
        directory.add_stationary("sink");
        let (name, directory) = (NAMES[index], Arc::new(directory));
        let sink = StationarySpec {
            name: "sink".into(),
            code: self.codes[1],
            kind: 1,
            args: [].into(),
            instances: 1,
            mailbox: 1 << 20,
        };
        self.out.current = index;
        self.out.lives[index] += 1;
        let mut server = Server::new(Config {
            place: Arc::new(Place {
                id: ServerId::of(name),
                name: name.into(),
                dir: None,
                directory,
            }),
            incarnation: Incarnation(self.out.lives[index]),
            key: 0,
            verify: false,
            stationary: vec![sink],
            workloads,
        });
        server.boot(self.now, &mut self.out);
        server.start(self.now, &mut self.out);
        server
    }

    pub fn wake(&mut self, index: usize, now: Time) {
        (self.out.current, self.now) = (index, now);
        self.servers[index].wake(now, &mut self.out);
    }

    /// The server forgets everything, and its peers lose their connections to it.
    pub fn restart(&mut self, index: usize) {
        self.out.tasks.retain(|&(owner, _)| owner != index);
        self.servers[index] = self.boot(index, vec![]);
        (0..3).filter(|&peer| peer != index).for_each(|peer| self.cut(peer, index));
    }

    /// Loses the frames that are on their way, and the connection.
    pub fn cut(&mut self, from: usize, to: usize) {
        self.out.tasks.retain(|(owner, task)| {
            *owner != from
                || !matches!(task, Task::Deliver(peer, ..) | Task::Connect(peer) if *peer == to)
        });
        self.out.current = from;
        self.servers[from].disconnected(ServerId::of(NAMES[to]), &mut self.out);
    }

    /// Does the tasks that `allowed` accepts, in order, until none is left.
    pub fn settle(&mut self, allowed: impl Fn(usize, &Task) -> bool) {
        while let Some(next) = self.out.tasks.iter().position(|(owner, task)| allowed(*owner, task))
        {
            self.perform(next);
        }
    }

    /// Does tasks in a random order until none is left. At first, frames are also doubled and lost.
    pub fn storm(&mut self, random: &mut Random) {
        for step in 0.. {
            let next = random.below(self.out.tasks.len() as u64) as usize;
            match (self.out.tasks.get(next), random.below(20)) {
                (None, _) => return,
                (Some(&(from, Task::Deliver(to, ..))), 0) if step < 1000 => self.cut(from, to),
                (Some(&(from, Task::Deliver(to, life, ref frame))), 1 | 2) if step < 1000 => {
                    self.out.tasks.push((from, Task::Deliver(to, life, frame.clone())));
                }
                _ => self.perform(next),
            }
        }
    }

    fn perform(&mut self, task: usize) {
        let (owner, task) = self.out.tasks.remove(task);
        let (now, out, id) = (self.now, &mut self.out, |index: usize| ServerId::of(NAMES[index]));
        out.current = owner;
        match task {
            Task::Run(mut job) => {
                job.run(now, self.servers[owner].place(), &mut NoWork);
                self.servers[owner].handler_ended(now, job, now, out);
            }
            Task::Deliver(to, incarnation, frame) => {
                // Through the encoding, as between live servers.
                let mut bytes = vec![];
                codec::encode(&frame, &mut bytes).unwrap();
                out.current = to;
                self.servers[to].receive(
                    now,
                    id(owner),
                    incarnation,
                    codec::decode(&bytes).unwrap(),
                    out,
                );
            }
            Task::Connect(to) => {
                let (hello, answer) = (self.servers[owner].hello(), self.servers[to].hello());
                self.servers[owner].connected(now, id(to), &answer, out);
                out.current = to;
                self.servers[to].greeted(now, id(owner), &hello, out);
            }
            Task::Acknowledge(to) => self.servers[owner].acknowledge(id(to), out),
            Task::Load(file) => {
                let loaded = if self.cannot_load.contains(&owner) {
                    Err("no".into())
                } else {
                    Ok(self.codes[0])
                };
                self.servers[owner].loaded(now, &file, loaded, out);
            }
        }
    }

    pub fn finished(&self) -> usize {
        self.out
            .records
            .iter()
            .filter(|r| matches!(r, Record::Ended(e) if e.result.is_ok()))
            .count()
    }
}
