//! Serves claims whose end cannot be known when they start, since later ones slow them.

use platform::{Span, Time};

use super::Claim;
use super::round_robin::RoundRobin;
use crate::agenda::Agenda;
use crate::event::Event;
use crate::fluid::Fluid;

pub(super) struct Processor {
    pub station: usize,
    /// How many claims it has, and how many of those need a core of a machine.
    pub claims: u32,
    computing: u32,
    /// Its rate if it has all the cores that it wants, and the share of them that it gets.
    rate: f64,
    cores_share: f64,
    /// When its event is due. An event at any other time has been overtaken.
    armed: Time,
    way: Way,
}

enum Way {
    /// This many CPUs go equally to the claims that need no core, and to those that do.
    Sharing(u32, [Fluid<Claim>; 2]),
    RoundRobin(RoundRobin<Claim>),
}

impl Processor {
    pub fn sharing(station: usize, cpus: u32) -> Processor {
        Processor::new(station, Way::Sharing(cpus, [Fluid::new(), Fluid::new()]))
    }

    pub fn round_robin(station: usize, quantum: Span) -> Processor {
        Processor::new(station, Way::RoundRobin(RoundRobin::new(quantum)))
    }

    fn new(station: usize, way: Way) -> Processor {
        Processor {
            station,
            claims: 0,
            computing: 0,
            rate: 1.0,
            cores_share: 1.0,
            armed: Time::NEVER,
            way,
        }
    }

    #[inline]
    pub fn add(&mut self, now: Time, claim: Claim) {
        self.claims += 1;
        self.computing += u32::from(claim.needs_core);
        match &mut self.way {
            Way::Sharing(_, kinds) => {
                kinds[usize::from(claim.needs_core)].add(now, claim.need.0 as f64, claim)
            }
            Way::RoundRobin(cpu) => cpu.add(now, claim.need, claim),
        }
    }

    /// Drops all its claims.
    pub fn clear(&mut self) {
        *self = match &self.way {
            Way::Sharing(cpus, _) => Processor::sharing(self.station, *cpus),
            Way::RoundRobin(cpu) => Processor::round_robin(self.station, cpu.quantum()),
        };
    }

    /// Whether its event of this instant still holds.
    #[inline]
    pub fn is_due(&mut self, now: Time) -> bool {
        let is_due = self.armed == now;
        self.armed = if is_due { Time::NEVER } else { self.armed };
        is_due
    }

    #[inline]
    pub fn pop_ended(&mut self, now: Time) -> Option<Claim> {
        let claim = match &mut self.way {
            Way::Sharing(_, [free, computing]) => {
                free.pop_ended(now).or_else(|| computing.pop_ended(now))
            }
            Way::RoundRobin(cpu) => cpu.pop_ended(now),
        }?;
        self.claims -= 1;
        self.computing -= u32::from(claim.needs_core);
        Some(claim)
    }

    /// The share of a CPU that each claim has.
    #[inline]
    fn share(&self) -> f64 {
        let cpus = if let Way::Sharing(cpus, _) = self.way { cpus } else { 1 };
        f64::from(cpus) / f64::from(self.claims.max(cpus))
    }

    /// How many cores it can use.
    pub fn demand(&self) -> f64 {
        f64::from(self.computing) * self.share()
    }

    #[inline]
    pub fn set_rate(&mut self, rate: f64) {
        self.rate = rate;
    }

    pub fn set_cores_share(&mut self, share: f64) {
        self.cores_share = share;
    }

    /// Applies all changes, and sees to it that an event comes no later than the next end.
    #[inline]
    pub fn plan(&mut self, index: usize, agenda: &mut Agenda) {
        let (now, rate) = (agenda.now(), self.rate * self.share());
        let end = match &mut self.way {
            Way::Sharing(_, [free, _]) if self.computing == 0 => {
                free.set_rate(now, rate);
                free.next_end()
            }
            Way::Sharing(_, [free, computing]) => {
                free.set_rate(now, rate);
                computing.set_rate(now, rate * self.cores_share);
                free.next_end().min(computing.next_end())
            }
            Way::RoundRobin(cpu) => {
                // A round takes longer by as much as its quanta that compute do.
                let computing = f64::from(self.computing) / f64::from(self.claims.max(1));
                let pace = (1.0 + computing * (self.cores_share.recip() - 1.0)).recip();
                cpu.set_pace(now, pace);
                cpu.next_end()
            }
        };
        agenda.arm(&mut self.armed, end, Event::Processor(index as u32));
    }
}
