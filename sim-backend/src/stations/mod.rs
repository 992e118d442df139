//! Everything that serves a limited number at once: a server's `cpus`, its overheads, its disk,
//! resources, and the nodes of the network.

mod crash;
mod machine;
mod processor;
mod ring;
mod round_robin;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use platform::{Gauge, Reading, Span, Station, Time};
use scenario::{Discipline, Pool};
use slab::Slab;

use crate::agenda::Agenda;
use crate::event::Event;
use machine::Machine;
use processor::Processor;

/// Who waits for a claim.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Owner {
    Turn(u32),
    Transit(u32),
    /// That of this server.
    Journal(u32),
    /// This server's own work, for which nothing waits.
    Server(u32),
}

#[derive(Clone, Copy)]
pub(crate) struct Claim {
    owner: Owner,
    need: Span,
    needs_core: bool,
    came: Time,
    started: Time,
}

pub(crate) struct Served {
    pub owner: Owner,
    pub waited: Span,
    pub took: Span,
}

pub(crate) struct Spec {
    pub station: Station,
    /// That of its readings.
    pub server: usize,
    pub capacity: u32,
    pub discipline: Discipline,
    pub quantum: Span,
    /// Its speed by how many are present, as in [`scenario::Overhead`].
    pub rates: Arc<[f64]>,
    pub machine: Option<usize>,
}

impl Spec {
    /// First come, first served, at a fixed speed.
    pub fn plain(station: Station, capacity: u32) -> Spec {
        let (discipline, quantum) = (Discipline::Fifo, Span::ZERO);
        Spec { station, server: 0, capacity, discipline, quantum, rates: [].into(), machine: None }
    }
}

pub(crate) struct Stations {
    queues: Vec<Queue>,
    /// The claims whose end is on the agenda, each with its station.
    fixed: Slab<(usize, Claim)>,
    processors: Vec<Processor>,
    machines: Vec<Machine>,
}

struct Queue {
    spec: Spec,
    present: u32,
    /// Only under `fifo` do any wait outside.
    waiting: VecDeque<Claim>,
    way: Way,
    gauge: Gauge,
}

enum Way {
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

    /// Returns its index.
    pub fn add(&mut self, spec: Spec) -> usize {
        let index = self.queues.len();
        let way = match spec.discipline {
            Discipline::Fifo if spec.machine.is_none() && spec.rates.is_empty() => Way::Fixed,
            Discipline::RoundRobin => Way::RoundRobin(BTreeSet::new()),
            Discipline::Fifo | Discipline::ProcessorSharing => {
                self.processors.push(Processor::sharing(index, spec.capacity));
                Way::Processor(self.processors.len() - 1)
            }
        };
        self.queues.push(Queue {
            spec,
            present: 0,
            waiting: VecDeque::new(),
            way,
            gauge: Gauge::default(),
        });
        index
    }

    /// One that `computes` also needs a core, if the station is on a machine.
    #[inline]
    pub fn claim(
        &mut self,
        station: usize,
        owner: Owner,
        need: Span,
        computes: bool,
        agenda: &mut Agenda,
    ) {
        let (queue, now) = (&mut self.queues[station], agenda.now());
        let needs_core = computes && queue.spec.machine.is_some();
        let claim = Claim { owner, need, needs_core, came: now, started: now };
        let is_full = queue.present >= queue.spec.capacity;
        queue.present += 1;
        let waits_outside = is_full && queue.spec.discipline == Discipline::Fifo;
        if waits_outside {
            queue.waiting.push_back(claim);
        }
        match queue.way {
            Way::RoundRobin(_) => return self.dispatch(station, claim, agenda),
            _ if is_full => queue.gauge.waiting.raise(now),
            _ => queue.gauge.busy.raise(now),
        }
        match queue.way {
            Way::Processor(index) => {
                if !waits_outside {
                    self.processors[index].add(now, claim);
                }
                self.plan(index, agenda);
            }
            _ if waits_outside => {}
            _ => agenda
                .schedule(now + need, Event::Served(self.fixed.insert((station, claim)) as u32)),
        }
    }

    /// To the CPU with the fewest claims, and of those to the first.
    #[inline(never)]
    fn dispatch(&mut self, station: usize, claim: Claim, agenda: &mut Agenda) {
        let Queue { spec, way: Way::RoundRobin(cpus), gauge, .. } = &mut self.queues[station]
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
            .raise(agenda.now());
        processor.add(agenda.now(), claim);
        self.plan(index, agenda);
    }

    /// For [`Event::Served`].
    #[inline(always)]
    pub fn served(&mut self, index: u32, agenda: &mut Agenda) -> Served {
        let (station, place) = &mut self.fixed[index as usize];
        let (queue, claim, now) = (&mut self.queues[*station], *place, agenda.now());
        if let Some(next) = queue.waiting.pop_front() {
            *place = Claim { started: now, ..next };
            agenda.schedule(now + next.need, Event::Served(index));
        } else {
            self.fixed.remove(index as usize);
        }
        queue.leave(now, &claim, queue.present > queue.spec.capacity)
    }

    /// For [`Event::Processor`].
    #[inline(never)]
    pub fn look_at(&mut self, index: usize, agenda: &mut Agenda) -> Option<Served> {
        let (processor, now) = (&mut self.processors[index], agenda.now());
        if !processor.is_due(now) {
            return None;
        }
        let queue = &mut self.queues[processor.station];
        let served = processor.pop_ended(now).map(|claim| {
            let mut stays_busy = queue.present > queue.spec.capacity;
            if let Way::RoundRobin(cpus) = &mut queue.way {
                stays_busy = processor.claims > 0;
                if queue.spec.capacity > 1 {
                    cpus.remove(&(processor.claims + 1, index));
                    cpus.insert((processor.claims, index));
                }
            } else if let Some(next) = queue.waiting.pop_front() {
                processor.add(now, Claim { started: now, ..next });
            }
            queue.leave(now, &claim, stays_busy)
        });
        self.plan(index, agenda);
        served
    }

    /// For [`Event::Drift`].
    #[inline(never)]
    pub fn drift(&mut self, machine: usize, agenda: &mut Agenda) {
        if let Some(processor) = self.machines[machine].end_phase() {
            self.plan(processor, agenda);
        }
    }

    #[inline(never)]
    fn plan(&mut self, index: usize, agenda: &mut Agenda) {
        let Queue { spec, present, .. } = &self.queues[self.processors[index].station];
        if let Some(rate) = rate_with(&spec.rates, *present as usize) {
            self.processors[index].set_rate(rate);
        }
        if let Some(machine) = spec.machine {
            self.machines[machine].share_out(index, &mut self.processors, agenda);
        }
        self.processors[index].plan(index, agenda);
    }

    /// How many claims there are in all.
    pub fn present(&self) -> u64 {
        self.queues.iter().map(|queue| u64::from(queue.present)).sum()
    }

    /// Each with its server.
    pub fn read(&mut self, at: Time) -> impl Iterator<Item = (usize, Box<Reading>)> {
        let queues = self.queues.iter_mut().filter_map(move |Queue { spec, gauge, .. }| {
            Some((spec.server, gauge.read(at, spec.capacity, || spec.station.clone())?))
        });
        queues
            .chain(self.machines.iter_mut().filter_map(move |machine| Some((0, machine.read(at)?))))
    }
}

impl Queue {
    /// Where claims share the time, one has waited for as long as the others delayed it.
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

/// The last of a list of `rates` holds for all greater counts.
#[inline]
pub(crate) fn rate_with(rates: &[f64], present: usize) -> Option<f64> {
    rates[..rates.len().min(present)].last().copied()
}
