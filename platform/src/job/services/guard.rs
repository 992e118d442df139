//! Holds a confined handler to its budget and its server's policy. All is counted and nothing is
//! timed, so a limit trips at the same point in a simulation.

use agent_api::abi::{Answer, Host, Item, NONE, REFUSED, service};

use super::Services;
use crate::job::Disposition;
use crate::limits::CONFINED_EFFECTS;
use crate::{Budget, limits};

/// What the server's own part costs: of a handler, a request, one that it refuses, and each entry of a
/// blackboard that it lists or compares. A byte costs 1.
const HANDLER_FUEL: u64 = 2000;
const REQUEST_FUEL: u64 = 100;
const REFUSAL_FUEL: u64 = 100_000;
const LIST_FUEL: u64 = 100;
const WATCH_FUEL: u64 = 1000;
/// About what a server needs to hold an effect or an entry, apart from its bytes.
const ITEM_BYTES: u64 = 512;
/// Whoever fetches a result needs many times its size to read it.
const RESULT_BYTES: u64 = 32 << 20;
/// An agent with a smaller share of `policy.memory` still gets this much, since a library needs
/// about half of it to start.
const LEAST_MEMORY: u64 = 4 << 20;

/// A stationary agent is trusted.
const UNLIMITED: Budget = {
    let all = i64::MAX as u64;
    Budget {
        fuel: all,
        memory: 1 << 31,
        clones: all,
        hops: all,
        mail: all,
        output: all,
        board: all,
    }
};

/// Why a confined handler is stopped.
#[derive(Debug)]
pub enum PolicyViolation {
    Fuel,
    Memory,
    Other(String),
    /// It has failed, and said why.
    Reported,
}

/// A confined library's only way to its server, for one handler.
pub struct PolicyGuard<'s, 'a> {
    services: &'s mut Services<'a>,
    left: Budget,
    fuel: u64,
    /// Set with `policy.work`: the fuel that had been used when the open piece of that work began.
    counted_from: Option<u64>,
}

impl<'a> Services<'a> {
    #[inline]
    pub fn is_stationary(&self) -> bool {
        self.handler.stationary
    }

    #[inline]
    pub fn guard(&mut self) -> PolicyGuard<'_, 'a> {
        let policy = &self.info.policy;
        let (left, fuel) = if self.handler.stationary {
            (UNLIMITED, UNLIMITED.fuel)
        } else {
            let carried = self.handler.meta.budget();
            let left = carried.map_or(policy.budget, |left| left.combine(policy.budget, u64::min));
            (left, left.fuel.min(policy.handler_fuel))
        };
        let mut guard = PolicyGuard { services: self, left, fuel, counted_from: None };
        guard.count_from(0);
        guard
    }
}

impl PolicyGuard<'_, '_> {
    /// The most that this handler may use.
    #[inline]
    pub fn fuel(&self) -> u64 {
        self.fuel
    }

    #[inline]
    pub fn memory(&self) -> u64 {
        self.left.memory.max(LEAST_MEMORY.min(self.services.info.policy.budget.memory))
    }

    /// What the handler has used before its first instruction.
    #[inline]
    pub fn entry_fuel(&self, input_bytes: usize) -> u64 {
        HANDLER_FUEL + input_bytes as u64
    }

    #[inline]
    pub fn is_stationary(&self) -> bool {
        self.services.handler.stationary
    }

    /// Whether the handler has so far chosen neither to go nor to finish.
    #[inline]
    pub fn stays(&self) -> bool {
        matches!(self.services.handler.disposition, Disposition::Stay)
    }

    #[inline]
    pub fn finishes(&self) -> bool {
        matches!(self.services.handler.disposition, Disposition::Finish(_))
    }

    /// The bytes of the latest answer.
    #[inline]
    pub fn data(&self) -> &[u8] {
        &self.services.answer
    }

    /// `used` is the handler's fuel so far, and rises by what the request costs. Unless it is
    /// `wanted`, it is only paid for.
    #[inline]
    pub fn serve(
        &mut self,
        request: &Item,
        wanted: bool,
        used: &mut u64,
    ) -> Result<Answer, PolicyViolation> {
        let bytes = (request.name.get().len() + request.data.get().len()) as u64;
        self.burn(used, REQUEST_FUEL + bytes)?;
        self.services.answer.clear();
        if request.name.get().len() > limits::NAME_BYTES {
            let most = limits::NAME_BYTES;
            return Err(PolicyViolation::Other(format!(
                "it gave a name or path of over {most} bytes"
            )));
        }
        let answer = match request.code {
            // All of a family's states are on servers at once, so the least memory is no excuse.
            service::STATE if bytes > self.left.memory => {
                let share = self.left.memory;
                return Err(PolicyViolation::Other(format!(
                    "its state is over {share} bytes, its share of `policy.memory`"
                )));
            }
            _ if !wanted && bytes <= self.services.info.limits.agent_bytes as u64 => {
                return Ok(Answer::default());
            }
            // Where it is counted, all of a handler is work.
            service::MARK if self.services.info.policy.work.is_some() => Answer::default(),
            service::END_WORK if self.counted_from.is_some() => Answer::default(),
            service::END_WORK => {
                // A model may make the server spend time for each unit.
                self.burn(used, if request.number == NONE { 0 } else { request.number })?;
                self.services.serve(&Item { detail: 0, ..*request });
                self.count_from(*used);
                Answer::default()
            }
            // No value is kept for a key, since other agents would be given it.
            service::BEGIN_WORK | service::BEGIN_KEYED_WORK => {
                self.charge(service::BEGIN_WORK, request, bytes)?;
                self.count_until(*used);
                self.services.serve(&Item { code: service::BEGIN_WORK, ..*request })
            }
            service::BEGIN_OUTSIDE | service::CHECKPOINT | service::DIR => {
                return Err(self.no_way_out());
            }
            service::FAIL => {
                self.services.serve(request);
                return Err(PolicyViolation::Reported);
            }
            code => {
                let handler = &self.services.handler;
                let entries = || (handler.board.size().0 + handler.effects.len()) as u64;
                match code {
                    service::LIST => self.burn(used, LIST_FUEL * entries())?,
                    service::WATCH => self.burn(used, WATCH_FUEL * entries())?,
                    _ => {}
                }
                self.charge(code, request, bytes)?;
                self.services.serve(request)
            }
        };
        let refusal = if answer.code == REFUSED { REFUSAL_FUEL } else { 0 };
        self.burn(used, refusal + self.data().len() as u64).map(|()| answer)
    }

    /// The handler has ended so, and has used this much fuel.
    #[inline]
    pub fn release(mut self, used: u64, outcome: Result<(), PolicyViolation>) {
        self.count_until(used);
        let outcome = outcome.and_then(|()| self.burn(&mut { used }, 0));
        if let Err(violation) = outcome {
            self.fail(violation);
        }
        if !self.is_stationary() {
            self.left.fuel = self.left.fuel.saturating_sub(used);
            self.services.handler.meta.extra.get_or_insert_default().budget = Some(self.left);
        }
    }

    #[inline]
    fn burn(&self, used: &mut u64, fuel: u64) -> Result<(), PolicyViolation> {
        *used = used.saturating_add(fuel);
        if *used >= self.fuel { Err(PolicyViolation::Fuel) } else { Ok(()) }
    }

    /// Takes what a request needs from the budget.
    #[inline]
    fn charge(&mut self, code: u32, request: &Item, bytes: u64) -> Result<(), PolicyViolation> {
        use service::*;
        let left = &mut self.left;
        match code {
            RANDOM | STATE | MARK | HOME | CREATOR | OWNER | READ | LIST => return Ok(()),
            // A status replaces the one before, so it costs only fuel.
            STATUS => return Ok(()),
            FINISH if bytes > RESULT_BYTES => {
                return Err(PolicyViolation::Other(format!(
                    "its result is over {} MiB",
                    RESULT_BYTES >> 20
                )));
            }
            FINISH => return take(&mut left.output, bytes, "output_size"),
            GO => return take(&mut left.hops, 1, "hops"),
            SEND | ASK => take(&mut left.mail, 1, "mail")?,
            CREATE | CLONE | CREATE_FROM => take(&mut left.clones, 1, "clones")?,
            WRITE | COMPARE_AND_SET => {
                let path = str::from_utf8(request.name.get()).unwrap_or_default();
                let growth = match self.services.handler.board.entry(path) {
                    Some(old) => request.data.get().len().saturating_sub(old.packet.len()) as u64,
                    None => ITEM_BYTES + bytes,
                };
                take(&mut left.board, growth, "blackboard_size")?;
            }
            _ => {}
        }
        if self.services.handler.effects.len() >= CONFINED_EFFECTS
            && !self.services.handler.stationary
        {
            return Err(PolicyViolation::Other(format!(
                "one handler has over {CONFINED_EFFECTS} effects"
            )));
        }
        take(&mut left.output, ITEM_BYTES + bytes, "output_size")
    }

    #[inline]
    fn count_from(&mut self, used: u64) {
        if let Some(name) = &self.services.info.policy.work {
            self.services.serve(&Item::named(service::BEGIN_WORK, name));
            self.counted_from = Some(used);
        }
    }

    #[inline]
    fn count_until(&mut self, used: u64) {
        if let Some(from) = self.counted_from.take() {
            let number = used.min(self.fuel).saturating_sub(from).min(NONE - 1);
            self.services.serve(&Item { number, ..Item::new(service::END_WORK) });
        }
    }

    #[cold]
    fn no_way_out(&self) -> PolicyViolation {
        let advice = match self.is_stationary() {
            true => "give its library a native build too, with `sojourn build --both`",
            false => "ask a stationary agent",
        };
        PolicyViolation::Other(format!("the sandbox has no files and no outside effects; {advice}"))
    }

    #[cold]
    fn fail(&mut self, violation: PolicyViolation) {
        let text = match violation {
            PolicyViolation::Reported => return,
            PolicyViolation::Fuel if self.fuel < self.left.fuel => {
                format!("it used over {} fuel in one handler (`policy.handler_fuel`)", self.fuel)
            }
            PolicyViolation::Fuel => used_up("fuel"),
            PolicyViolation::Memory => {
                format!("it needs over {} bytes of memory (`policy.memory`)", self.memory())
            }
            PolicyViolation::Other(text) => text,
        };
        self.services.handler.disposition = Disposition::failure(text);
    }
}

#[inline]
fn take(left: &mut u64, amount: u64, key: &str) -> Result<(), PolicyViolation> {
    *left = left.checked_sub(amount).ok_or_else(|| PolicyViolation::Other(used_up(key)))?;
    Ok(())
}

#[cold]
fn used_up(key: &str) -> String {
    format!("it has used up its share of `policy.{key}`")
}
