//! Everything that serves a limited number at once: a server's `cpus`, its overheads, its disk,
//! resources, and the nodes of the network.

mod crash;
mod machine;
mod processor;
mod recent_load;
mod round_robin;
mod run_queue;
mod shifts;
#[cfg(test)]
mod tests;
mod treap;

use std::collections::BTreeSet;
use std::sync::Arc;

use platform::{Gauge, Prefetcher, Priority, PriorityQueue, Reading, Span, Station, Time};
use scenario::{Discipline, Pool};
use slab::Slab;

use crate::event::Event;
use crate::event_queue::EventQueue;
use machine::Machine;
use processor::Processor;

/// Who waits for a claim.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Claimant {
    Handler(u32),
    Transit(u32),
    /// A commit to this server's journal.
    Journal(u32),
    /// This server's own work, for which nothing waits.
    Server(u32),
}

#[derive(Clone, Copy)]
pub(crate) struct Claim {
    owner: Claimant,
    need: Span,
    needs_core: bool,
    came: Time,
    started: Time,
}

pub(crate) struct Served {
    pub owner: Claimant,
    pub waited: Span,
    pub took: Span,
}

#[repr(C)]
pub(crate) struct StationSpec {
    pub capacity: u32,
    pub discipline: Discipline,
    pub machine: Option<usize>,
    pub station: Station,
    /// The server that the station's readings are recorded for.
    pub server: usize,
    pub quantum: Span,
    /// The station's speed by the number of claims present; see [`scenario::Overhead`].
    pub rates: Arc<[f64]>,
}

impl StationSpec {
    /// First come, first served, at a fixed speed.
    pub fn plain(station: Station, capacity: u32) -> StationSpec {
        let (discipline, quantum) = (Discipline::Fifo, Span::ZERO);
        Self { station, server: 0, capacity, discipline, quantum, rates: [].into(), machine: None }
    }
}

pub(crate) struct Stations {
    queues: Vec<Queue>,
    /// The claims in service whose end is already scheduled, each with its station.
    fixed: Slab<(usize, Claim)>,
    processors: Vec<Processor>,
    machines: Vec<Machine>,
}

/// The fields that every claim uses come first, so that it touches few cache lines.
#[repr(C, align(64))]
struct Queue {
    gauge: Gauge,
    present: u32,
    /// Claims that are not yet in service. Only `fifo` has any.
    waiting: PriorityQueue<Claim>,
    service: Service,
    spec: StationSpec,
    /// The busy seconds of all readings so far.
    read_busy_s: f64,
    shift: Option<Box<shifts::Shift>>,
}

enum Service {
    /// Nothing can change the end of a claim that has started.
    Fixed,
    Processor(usize),
    /// The CPUs that have been needed so far, each a processor, by how many claims they have.
    RoundRobin(BTreeSet<(u32, usize)>),
}

impl Stations {
    pub fn new(machines: &[Pool], key: u64) -> Stations {
        Stations {
            queues: vec![],
            fixed: Slab::new(),
            processors: vec![],
            machines: machines
                .iter()
                .zip(0..)
                .map(|(pool, index)| Machine::new(pool, index, key))
                .collect(),
        }
    }

    /// Adds a station and returns its index.
    pub fn add(&mut self, spec: StationSpec) -> usize {
        let index = self.queues.len();
        if let Some(machine) = spec.machine {
            self.machines[machine].server.get_or_insert(spec.server);
        }
        let service = match spec.discipline {
            Discipline::Fifo if spec.machine.is_none() && spec.rates.is_empty() => Service::Fixed,
            Discipline::RoundRobin => Service::RoundRobin(BTreeSet::new()),
            Discipline::Fifo | Discipline::ProcessorSharing => {
                self.processors.push(Processor::sharing(index, spec.capacity));
                Service::Processor(self.processors.len() - 1)
            }
        };
        self.queues.push(Queue {
            spec,
            present: 0,
            waiting: PriorityQueue::default(),
            service,
            gauge: Gauge::default(),
            read_busy_s: 0.0,
            shift: None,
        });
        index
    }

    /// Queues `owner` for `need` of service. A claim that `computes` also needs a machine's core.
    #[inline]
    pub fn claim(
        &mut self,
        station: usize,
        owner: Claimant,
        need: Span,
        computes: bool,
        events: &mut EventQueue,
    ) {
        self.claim_with_priority(station, owner, (need, 0), computes, events);
    }

    /// Under `fifo`, a claim of a higher priority starts before those that wait.
    #[inline]
    pub fn claim_with_priority(
        &mut self,
        station: usize,
        owner: Claimant,
        (need, priority): (Span, Priority),
        computes: bool,
        events: &mut EventQueue,
    ) {
        let (queue, now) = (&mut self.queues[station], events.now());
        let needs_core = computes && queue.spec.machine.is_some();
        let claim = Claim { owner, need, needs_core, came: now, started: now };
        let is_full = queue.present >= queue.spec.capacity;
        queue.present += 1;
        let waits_outside = is_full && queue.spec.discipline == Discipline::Fifo;
        if waits_outside {
            queue.waiting.push(priority, claim);
        }
        match queue.service {
            Service::RoundRobin(_) => return self.dispatch(station, claim, events),
            _ if is_full => queue.gauge.waiting.raise(now),
            _ => queue.gauge.busy.raise(now),
        }
        match queue.service {
            Service::Processor(index) => {
                let StationSpec { server, machine, .. } = queue.spec;
                let machine = machine.filter(|_| needs_core).map(|at| &mut self.machines[at]);
                if !waits_outside
                    && !machine.is_some_and(|it| it.holds_back(server, index, claim, events))
                {
                    self.processors[index].add(now, claim);
                }
                self.plan(index, events);
            }
            _ if waits_outside => {}
            _ => events
                .schedule(now + need, Event::Served(self.fixed.insert((station, claim)) as u32)),
        }
    }

    /// Queues `owner` for a server's own overhead, whose cost may depend on the machine's load.
    pub fn claim_overhead(
        &mut self,
        station: usize,
        owner: Claimant,
        need: Span,
        events: &mut EventQueue,
    ) {
        let machine = self.queues[station].spec.machine;
        let need = machine.map_or(need, |at| self.machines[at].overhead(events.now(), need));
        self.claim(station, owner, need, true, events);
    }

    /// Gives a round-robin claim to the first of the CPUs with the fewest claims.
    #[inline(never)]
    fn dispatch(&mut self, station: usize, claim: Claim, events: &mut EventQueue) {
        let Queue { spec, service: Service::RoundRobin(cpus), gauge, .. } =
            &mut self.queues[station]
        else {
            return;
        };
        let may_add = cpus.len() < spec.capacity as usize;
        let (claims, index) =
            match cpus.first().copied().filter(|&(claims, _)| claims == 0 || !may_add) {
                Some(least) => least,
                None => {
                    self.processors.push(Processor::round_robin(station, spec.quantum));
                    cpus.insert((0, self.processors.len() - 1));
                    (0, self.processors.len() - 1)
                }
            };
        if spec.capacity > 1 {
            cpus.remove(&(claims, index));
            cpus.insert((claims + 1, index));
        }
        let processor = &mut self.processors[index];
        if processor.claims == 0 { &mut gauge.busy } else { &mut gauge.waiting }
            .raise(events.now());
        processor.add(events.now(), claim);
        self.plan(index, events);
    }

    /// Who waits for this [`Event::Served`].
    #[inline(always)]
    pub fn claimant(&self, index: u32) -> Option<Claimant> {
        self.fixed.get(index as usize).map(|(_, claim)| claim.owner)
    }

    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self, depth: usize, station: usize) {
        match depth {
            0 => P::bytes(
                std::ptr::from_ref(&self.queues[station]).cast(),
                std::mem::offset_of!(Queue, spec.station),
            ),
            1 => self.queues[station].waiting.prefetch::<P>(),
            _ => {}
        }
    }

    /// Handles [`Event::Served`].
    #[inline(always)]
    pub fn served(&mut self, index: u32, events: &mut EventQueue) -> Served {
        let (station, slot) = &mut self.fixed[index as usize];
        let (queue, claim, now) = (&mut self.queues[*station], *slot, events.now());
        if let Some(next) = queue.waiting.pop() {
            *slot = Claim { started: now, ..next };
            events.schedule(now + next.need, Event::Served(index));
        } else {
            self.fixed.remove(index as usize);
        }
        queue.leave(now, &claim, queue.present > queue.spec.capacity)
    }

    /// Handles [`Event::Processor`].
    #[inline(never)]
    pub fn poll(&mut self, index: usize, events: &mut EventQueue) -> Option<Served> {
        let (processor, now) = (&mut self.processors[index], events.now());
        if !processor.is_due(now) {
            return None;
        }
        let queue = &mut self.queues[processor.station];
        let served = processor.pop_ended(now).map(|claim| {
            let mut stays_busy = queue.present > queue.spec.capacity;
            let mut frees_core = claim.needs_core;
            if let Service::RoundRobin(cpus) = &mut queue.service {
                stays_busy = processor.claims > 0;
                if queue.spec.capacity > 1 {
                    cpus.remove(&(processor.claims + 1, index));
                    cpus.insert((processor.claims, index));
                }
            } else if queue.ends_overtime(now, &claim) {
                stays_busy = false;
            } else if let Some(next) = queue.waiting.pop() {
                frees_core &= !next.needs_core;
                processor.add(now, Claim { started: now, ..next });
            }
            if let Some(machine) = queue.spec.machine.filter(|_| frees_core) {
                self.machines[machine].offer_core(queue.spec.server, events);
            }
            queue.leave(now, &claim, stays_busy)
        });
        self.plan(index, events);
        served
    }

    /// Handles [`Event::Drift`].
    #[inline(never)]
    pub fn drift(&mut self, machine: usize, events: &mut EventQueue) {
        if let Some(processor) = self.machines[machine].end_phase(events.now()) {
            self.plan(processor, events);
        }
    }

    /// Handles [`Event::Cores`].
    #[inline(never)]
    pub fn admit(&mut self, machine: usize, events: &mut EventQueue) {
        while let Some((processor, claim)) = self.machines[machine].next_to_run(events) {
            self.processors[processor].add(events.now(), Claim { started: events.now(), ..claim });
            self.plan(processor, events);
        }
    }

    #[inline(never)]
    fn plan(&mut self, index: usize, events: &mut EventQueue) {
        let Queue { spec, present, .. } = &self.queues[self.processors[index].station];
        if let Some(rate) = rate_with(&spec.rates, *present as usize) {
            self.processors[index].set_rate(rate);
        }
        if let Some(machine) = spec.machine {
            self.machines[machine].reallocate(index, spec, &mut self.processors, events);
        }
        self.processors[index].plan(index, events);
    }

    /// How many claims there are in all.
    pub fn present(&self) -> u64 {
        self.queues.iter().map(|queue| u64::from(queue.present)).sum()
    }

    pub fn has_claims(&self, station: usize) -> bool {
        self.queues[station].present > 0
    }

    /// For how long the station's places have been busy since the run began, added up.
    pub fn busy_s(&self, station: usize, now: Time) -> f64 {
        let queue = &self.queues[station];
        queue.read_busy_s + queue.gauge.busy.integral(now)
    }

    /// Reads every station. Each reading comes with its server.
    pub fn read(&mut self, at: Time) -> impl Iterator<Item = (usize, Box<Reading>)> {
        let queues = self.queues.iter_mut().filter_map(move |queue| {
            let capacity = queue.shift.as_ref().map_or(queue.spec.capacity, |shift| shift.most);
            let reading = queue.gauge.read(at, capacity, || queue.spec.station.clone())?;
            queue.read_busy_s += reading.busy_s;
            Some((queue.spec.server, reading))
        });
        queues.chain(
            self.machines
                .iter_mut()
                .filter_map(move |machine| Some((machine.server?, machine.read(at)?))),
        )
    }
}

impl Queue {
    /// Ends a claim. Under time sharing, its wait is the delay that the other claims caused it.
    #[inline]
    fn leave(&mut self, now: Time, claim: &Claim, stays_busy: bool) -> Served {
        self.present -= 1;
        if stays_busy { &mut self.gauge.waiting } else { &mut self.gauge.busy }.lower(now);
        let residence = now - claim.came;
        let took = match self.spec.discipline {
            Discipline::Fifo => now - claim.started,
            _ => claim.need.min(residence),
        };
        self.gauge.left(residence - took, residence);
        Served { owner: claim.owner, waited: residence - took, took }
    }
}

/// The rate with `present` claims. The last of the `rates` holds for all greater counts.
#[inline]
pub(crate) fn rate_with(rates: &[f64], present: usize) -> Option<f64> {
    rates[..rates.len().min(present)].last().copied()
}
