//! A world with a part of the servers, which runs one [window](crate::parallel) at a time.
//!
//! Two servers must forget each other at one instant, and only if all between them is settled. So
//! that takes three steps, with no event in between: at the end of a window one says that it could,
//! in the exchange the other does, and before the next window the first does too.

use std::sync::{Arc, MutexGuard};

use monitor::StopReason;
use platform::{Digest, Incarnation, Receipt, Span, Time};

use super::World;
use super::standstill::{Standstill, Sums, Verdict};
use crate::lists::{append, clear};
use crate::network::Packet;
use crate::prefetch::Processor;
use crate::watchdog::AtOnce;

/// How many entries of a list lie between two depths of prefetching.
const PREFETCH_STEP: usize = 4;

#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub start: Time,
    /// The last instant in it.
    pub end: Time,
    /// How many handlers one server may run at one instant, and what all together may do.
    pub most_of_one: u64,
    pub most_of_all: AtOnce,
}

/// What has been sent to one partition's servers.
#[derive(Default)]
pub(crate) struct Inbox {
    /// Each with the time of its arrival.
    frames: Vec<(Time, Packet)>,
    receipts: Vec<SentReceipt>,
    /// The servers that are to forget a peer, each with that peer.
    forgotten: Vec<(usize, usize)>,
    libraries: Vec<Loaded>,
}

/// A server that has loaded a library, with what its hello now says.
type Loaded = (usize, Incarnation, Vec<Digest>);

/// What a world's servers have put out that waits for the end of a window, apart from frames.
#[derive(Default)]
pub(super) struct WindowOutputs {
    pub receipts: Vec<SentReceipt>,
    pub loaded: Vec<Loaded>,
    /// The receipts that may make their servers act, and so wait for the next window.
    late_receipts: Vec<SentReceipt>,
    /// The end of the window before the last exchange.
    end: Time,
}

impl WindowOutputs {
    pub fn next_due(&self) -> Time {
        if self.late_receipts.is_empty() { Time::NEVER } else { self.end + Span(1) }
    }
}

pub(super) struct SentReceipt {
    pub from: usize,
    pub to: usize,
    /// None if `from` only offers to forget `to`.
    pub receipt: Option<Receipt>,
    pub can_forget: bool,
}

/// What a partition has done in its last window.
#[derive(Default)]
pub(crate) struct Report {
    pub now: Time,
    pub next_due: Time,
    pub events: u64,
    pub handlers: u64,
    pub has_mobile: bool,
    pub wakes: u64,
    /// How many pairs of servers have traffic that is not yet recorded.
    pub pairs: usize,
    /// The servers whose clocks stand still, each with why the run must stop for that.
    pub stalled: Vec<(usize, StopReason)>,
}

pub(crate) struct Partition<'a, 'r> {
    pub world: World<'a, 'r>,
    /// The partition of each server.
    owners: Arc<[u8]>,
    /// What is about to go to each partition.
    outboxes: Vec<Inbox>,
    /// What has been taken out of the inbox.
    taken: Inbox,
    /// The counts since the last report.
    report: Report,
    /// By the server's place in the world.
    standstills: Vec<Standstill>,
}

impl<'a, 'r> Partition<'a, 'r> {
    pub fn new(world: World<'a, 'r>, owners: Arc<[u8]>, partitions: usize) -> Self {
        Partition {
            owners,
            outboxes: (0..partitions).map(|_| Inbox::default()).collect(),
            taken: Inbox::default(),
            report: Report::default(),
            standstills: vec![Standstill::new(); world.servers.as_slice().len()],
            world,
        }
    }

    /// Runs the events of a window, and sends what they have produced. `inbox` gives a partition's.
    pub fn run<'i>(
        &mut self,
        window: Window,
        inbox: impl Fn(usize) -> MutexGuard<'i, Inbox>,
        sums: &Sums,
        is_interrupted: &impl Fn() -> bool,
    ) {
        self.take_late_receipts(window.start);
        self.run_events(window, sums, is_interrupted);
        self.fill_outboxes();
        for (index, outbox) in self.outboxes.iter_mut().enumerate() {
            if outbox.frames.len() + outbox.receipts.len() + outbox.libraries.len() > 0 {
                let mut inbox = inbox(index);
                append(&mut inbox.frames, &mut outbox.frames);
                append(&mut inbox.receipts, &mut outbox.receipts);
                inbox.libraries.append(&mut outbox.libraries);
            }
        }
    }

    /// It must come before each window.
    pub fn forget_peers(&mut self, own: &mut Inbox) {
        let (world, all) = (&mut self.world, &mut own.forgotten);
        for (place, &(server, peer)) in all.iter().enumerate() {
            world.prefetch_links(|ahead| all.get(place + ahead).copied());
            world.servers[server].forget(world.out.ids[peer]);
        }
        clear(all);
    }

    fn take_late_receipts(&mut self, now: Time) {
        let world = &mut self.world;
        for SentReceipt { from, to, receipt, .. } in
            std::mem::take(&mut world.window().late_receipts)
        {
            let out = world.out.of(to);
            out.events.advance(now);
            if let Some(receipt) = receipt {
                world.servers[to].receive_receipt(now, out.ids[from], receipt, out);
            }
            let offer = SentReceipt { from: to, to: from, receipt: None, can_forget: false };
            world.window().receipts.push(offer);
        }
    }

    fn run_events(&mut self, window: Window, sums: &Sums, is_interrupted: &impl Fn() -> bool) {
        let (world, report) = (&mut self.world, &mut self.report);
        let prefetches = world.is_worth_prefetching();
        loop {
            while let Some((server, job)) = world.out.ready.pop() {
                report.handlers += 1;
                report.has_mobile |= !job.is_stationary();
                let standstill = &mut self.standstills[world.servers.place_of(server)];
                let verdict = match standstill.add_handler(world.out.events.now()) {
                    true => standstill.check(world, (server, &job), window, sums),
                    false => Verdict::Run,
                };
                match verdict {
                    _ if is_interrupted() => return,
                    Verdict::Abandon => return,
                    Verdict::Run => world.begin_handler(server, job),
                    Verdict::Stalls(stop) => report.stalled.push((server, *stop)),
                    Verdict::Skip => {}
                }
            }
            let Some(event) = world.next_event(prefetches, window.end) else { return };
            report.events += 1;
            report.wakes += u64::from(world.handle(event));
        }
    }

    fn fill_outboxes(&mut self) {
        let (world, partition) =
            (&mut self.world, |server: usize| usize::from(self.owners[server]));
        for (at, packet) in world.out.network.departed.drain(..) {
            self.outboxes[partition(packet.to)].frames.push((at, packet));
        }
        clear(&mut world.out.network.departed);
        let mut receipts = std::mem::take(&mut world.window().receipts);
        for place in 0..receipts.len() {
            world.prefetch_links(|ahead| receipts.get(place + ahead).map(|it| (it.from, it.to)));
            let SentReceipt { from, to, can_forget, .. } = &mut receipts[place];
            *can_forget = world.servers[*from].can_forget(world.out.ids[*to]);
        }
        for sent in receipts.drain(..).filter(|it| it.can_forget || it.receipt.is_some()) {
            self.outboxes[partition(sent.to)].receipts.push(sent);
        }
        clear(&mut receipts);
        world.window().receipts = receipts;
        for loaded in world.window().loaded.drain(..) {
            self.outboxes.iter_mut().for_each(|outbox| outbox.libraries.push(loaded.clone()));
        }
    }

    pub fn empty_inbox(&mut self, own: &mut Inbox) {
        std::mem::swap(&mut self.taken.frames, &mut own.frames);
        std::mem::swap(&mut self.taken.receipts, &mut own.receipts);
        std::mem::swap(&mut self.taken.libraries, &mut own.libraries);
    }

    /// Takes in what all partitions have sent in the window up to `end`. No server acts on it yet.
    pub fn exchange<'i>(&mut self, end: Time, inbox: impl Fn(usize) -> MutexGuard<'i, Inbox>) {
        self.world.window().end = end;
        let out = &mut self.world.out;
        for (server, incarnation, libraries) in self.taken.libraries.drain(..) {
            out.hellos.set(server, incarnation, &libraries);
        }
        self.taken.frames.sort_by_key(|(at, packet)| (*at, packet.from));
        for (at, packet) in self.taken.frames.drain(..) {
            assert!(at > end, "the lookahead is longer than a frame has taken");
            out.network.schedule_arrival(at, packet, &mut out.events);
        }
        clear(&mut self.taken.frames);
        self.take_receipts();
        for (index, outbox) in self.outboxes.iter_mut().enumerate() {
            if !outbox.forgotten.is_empty() {
                append(&mut inbox(index).forgotten, &mut outbox.forgotten);
            }
        }
    }

    fn take_receipts(&mut self) {
        let (world, all) = (&mut self.world, &mut self.taken.receipts);
        all.sort_by_key(|it| (it.to, it.from));
        // Only the last of a pair counts. An earlier one must not outlive their connection.
        all.dedup_by(|later, earlier| {
            let is_same = (later.to, later.from) == (earlier.to, earlier.from);
            if is_same && later.receipt.is_some() {
                earlier.receipt = later.receipt.take();
            }
            is_same
        });
        for place in 0..all.len() {
            world.prefetch_links(|ahead| all.get(place + ahead).map(|it| (it.to, it.from)));
            let SentReceipt { from, to, ref mut receipt, can_forget } = all[place];
            let (server, peer) = (&mut world.servers[to], world.out.ids[from]);
            if let Some(receipt) =
                receipt.take().filter(|it| !server.receive_plain_receipt(peer, it))
            {
                world.window().late_receipts.push(SentReceipt {
                    from,
                    to,
                    receipt: Some(receipt),
                    can_forget,
                });
            } else if can_forget && server.can_forget(peer) {
                server.forget(peer);
                self.outboxes[usize::from(self.owners[from])].forgotten.push((from, to));
            }
        }
        clear(all);
    }

    pub fn report(&mut self) -> Report {
        let out = &self.world.out;
        let (now, next_due) = (out.events.now(), out.next_due());
        let pairs = out.network.unrecorded_pairs();
        Report { now, next_due, pairs, ..std::mem::take(&mut self.report) }
    }
}

impl World<'_, '_> {
    #[inline(always)]
    fn window(&mut self) -> &mut WindowOutputs {
        self.out.window.get_or_insert_default()
    }

    /// For a loop over pairs of a server and its peer. `pair` gives the one so many places ahead.
    #[inline(always)]
    fn prefetch_links(&self, pair: impl Fn(usize) -> Option<(usize, usize)>) {
        for depth in 0..3 {
            if let Some((server, peer)) = pair((3 - depth) * PREFETCH_STEP) {
                self.servers[server].prefetch_link::<Processor>(depth, self.out.ids[peer]);
            }
        }
    }
}
