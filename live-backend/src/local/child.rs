//! The process of one server in a local run.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::fs::File;
use std::io::{self, BufReader};
use std::net::Ipv4Addr;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::{Instant, SystemTime};

use assembly::Application;
use platform::{Incarnation, Span};

use super::{Order, Setup};
use crate::clock::{self, Clock};
use crate::cpus::Cpus;
use crate::crew::Crew;
use crate::net::{self, Net, Socket};
use crate::node::{Input, Inputs, Node, Parts, Report};
use crate::wire;

/// Up to this many servers all connect before the run, so that no agent waits for a handshake.
/// More would spend longer on that than it saves, and connect when they first need to.
const MOST_MESHED: usize = 32;
/// About a second of reports. If the parent falls further behind, the server waits for it.
const QUEUED_REPORTS: usize = 256;

/// Runs the server that the parent process describes, until the parent ends it.
pub fn serve_parent() -> io::Result<Infallible> {
    // A server whose own code has panicked cannot be trusted to go on, on any of its threads.
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report_panic(panic);
        std::process::exit(1);
    }));
    let mut to_parent = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    // An agent that reads its standard input must not get the parent's orders.
    rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
    let mut from_parent = BufReader::new(to_parent.try_clone()?);

    let socket = Socket::bind((Ipv4Addr::LOCALHOST, 0).into())?;
    wire::write(&mut to_parent, &socket.address()?)?;
    let Ok(setup) = wire::read(&mut from_parent) else { std::process::exit(0) };
    let (node, reports) = build(setup, socket)?;
    let (clock, inputs) = (node.clock.clone(), node.inputs());
    std::thread::Builder::new().spawn(move || take_orders(from_parent, &clock, &inputs))?;
    std::thread::Builder::new().spawn(move || send_reports(&reports, to_parent))?;
    Crew::run(node)
}

fn build(setup: Setup, socket: Socket) -> io::Result<(Box<Node>, Receiver<Report>)> {
    let Setup { scenario, info, server: index, libraries, identity, addresses, cores } = setup;
    clock::sharpen_timers();
    cores.map(keep_to_cores).transpose()?;
    let mut loaded = BTreeMap::new();
    for (name, file) in libraries {
        loaded.insert(name, loader::load(&file).map_err(io::Error::other)?);
    }
    let cpus = Cpus::new(&scenario, index);
    let application = Application::new(Arc::unwrap_or_clone(scenario), loaded, info.seed);
    let born = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let server =
        application.server(index, info.replication, Incarnation(Span::from(born).0), false);
    let server = server.map_err(io::Error::other)?;

    let (place, hello) = (server.place().clone(), server.hello());
    let peers = addresses.iter().map(|&(peer, _)| peer).filter(|&peer| peer != place.id);
    let first_peers = if addresses.len() <= MOST_MESHED { peers.collect() } else { vec![] };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (inputs, inbox) = Inputs::new();
    let setup =
        net::Setup { socket, identity, place, hello, addresses: addresses.into_iter().collect() };
    let net = Net::start(runtime.handle(), setup, inputs)?;
    let (reports, reported) = sync_channel(QUEUED_REPORTS);
    Ok((
        Node::boot(Parts { server, cpus, info, runtime, net, inbox, reports, first_peers })?,
        reported,
    ))
}

/// Keeps this thread, and those that it starts, to the first `count` of the cores that it may use.
#[cfg(target_os = "linux")]
fn keep_to_cores(count: usize) -> io::Result<()> {
    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
    let (allowed, mut kept) = (sched_getaffinity(None)?, CpuSet::new());
    (0..CpuSet::MAX_CPU)
        .filter(|&core| allowed.is_set(core))
        .take(count)
        .for_each(|core| kept.set(core));
    Ok(sched_setaffinity(None, &kept)?)
}

#[cfg(not(target_os = "linux"))]
fn keep_to_cores(_: usize) -> io::Result<()> {
    Ok(())
}

fn take_orders(mut parent: BufReader<UnixStream>, clock: &Clock, inputs: &Inputs) {
    while let Ok(order) = wire::read(&mut parent) {
        inputs.send(match order {
            Order::Start(zero) => {
                let now = Instant::now();
                let zero = match zero.duration_since(SystemTime::now()) {
                    Ok(ahead) => now + ahead,
                    Err(behind) => now.checked_sub(behind.duration()).unwrap_or(now),
                };
                clock.start_at(zero);
                clock::sleep_until(zero);
                Input::Start
            }
            Order::Poll => Input::Poll,
            Order::Stop => Input::Stop,
        });
    }
    std::process::exit(0);
}

fn send_reports(reports: &Receiver<Report>, mut parent: UnixStream) {
    while reports.recv().is_ok_and(|report| wire::write(&mut parent, &report).is_ok()) {}
    std::process::exit(0);
}
