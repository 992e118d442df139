//! What a handler's work costs in virtual time, and the values of keyed work.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use agent_api::spelling::nearest;
use monitor::Omission;
use platform::{
    JobSnapshot, Meter, Name, OutsideEffect, Piece, PieceAction, PieceKind, Prefetcher, Span,
    WorkDone,
};
use rustc_hash::FxHashMap;
use scenario::{Scenario, Work, WorkModel};

/// The size limit of the cache of keyed work. Beyond it, work with a new key runs every time.
const MAX_KEPT_BYTES: usize = 512 << 20;
const MAX_WARNINGS: usize = 100;
const RECENT: usize = 32;

type CacheKey = (usize, Name, Vec<u8>);

/// A piece of work that has been executed, but has not yet spent its virtual time.
pub(crate) struct Charge {
    /// Until the piece is served, `took` holds its service demand.
    pub work: WorkDone,
    pub computes: bool,
    pub resource: Option<usize>,
    /// None for work, and for an outside effect that can only succeed.
    pub outcome: Option<Box<EffectOutcome>>,
}

/// How an outside effect may end.
pub(crate) struct EffectOutcome {
    /// Its time-out, and what the server needs if the effect reaches that.
    pub timeout: Option<(Span, JobSnapshot)>,
    /// Whether its handler was told that it failed.
    pub fails: bool,
}

pub(crate) struct Costs<'a> {
    scenario: &'a Scenario,
    work: FxHashMap<&'a str, &'a Work>,
    /// For each server: the work that has run there, and a cache from a name's hash to its index.
    used: Vec<(Vec<WorkInUse<'a>>, [u8; RECENT])>,
    /// The server of the handler that is running, and its pieces so far.
    pub server: usize,
    pub charges: Vec<Charge>,
    /// The running piece's index in `used`, and its random draw.
    running: (usize, u64),
    kept: FxHashMap<CacheKey, Vec<u8>>,
    kept_bytes: usize,
    /// The key of the piece that is running, if its value is to be kept.
    keeping: Option<CacheKey>,
    /// The mismatches between work and its model. Of very many, these are the first in sorted order.
    mismatches: BTreeSet<(Name, ModelMismatch)>,
    has_timeouts: bool,
    /// False while the stationary agents are first created, when no effect fails.
    has_started: bool,
}

struct WorkInUse<'a> {
    name: Name,
    model: &'a WorkModel,
    /// The reciprocal of the server's speed, or 1 for work that only waits.
    slowness: f64,
    runs: u64,
    /// The sizes that are near enough to those that were measured.
    sizes: RangeInclusive<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ModelMismatch {
    NoModel,
    NoSize,
    NotOutside,
    CannotFail,
    Unmeasured,
}

impl ModelMismatch {
    fn warning(self, name: &str, scenario: &Scenario) -> String {
        match self {
            ModelMismatch::NoModel => {
                let others = scenario.work.iter().map(|work| work.name.as_str());
                let near = nearest(name, others.filter(|&other| other != name));
                let hint = near.map(|near| format!(" (is [work.{near}] meant for it?)"));
                format!(
                    "the work {name:?} has no model, and took no time; give [work.{name}] a `time`, \
                     which is 0 if it is free{}",
                    hint.unwrap_or_default()
                )
            }
            ModelMismatch::NoSize => format!(
                "the work {name:?} has `per_unit`, but its agent gave it no size; use `Work::sized`"
            ),
            ModelMismatch::NotOutside => {
                format!(
                    "the `resource` of the work {name:?} is unused, since only an outside effect takes one; use `Work::outside`, or limit `instances`"
                )
            }
            ModelMismatch::CannotFail => format!(
                "`work.{name}.fails` does nothing where {name:?} is work, since only an outside \
                 effect can fail; use `outside` in the agent, or remove the key"
            ),
            ModelMismatch::Unmeasured => format!(
                "this run is far outside its calibration: the work {name:?} has sizes that were not \
                 measured; add a run that has them"
            ),
        }
    }
}

impl<'a> Costs<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        Costs {
            scenario,
            work: scenario.work.iter().map(|work| (work.name.as_str(), work)).collect(),
            used: scenario.servers.iter().map(|_| (vec![], [0; RECENT])).collect(),
            server: 0,
            charges: vec![],
            running: (0, 0),
            kept: FxHashMap::default(),
            kept_bytes: 0,
            keeping: None,
            mismatches: BTreeSet::new(),
            has_timeouts: scenario
                .work
                .iter()
                .flat_map(Work::models)
                .any(|it| it.timeout.is_some()),
            has_started: false,
        }
    }

    /// Forgets what the stationary agents did when they were created, which costs nothing.
    pub fn start(&mut self) {
        self.used.iter_mut().for_each(|(used, _)| used.clear());
        self.charges.clear();
        self.mismatches.clear();
        self.has_started = true;
    }

    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self, depth: usize, server: usize) {
        match depth {
            0 => P::value(&self.used[server]),
            1 => self.used[server].0.iter().take(4).for_each(|used| P::value(used)),
            _ => {}
        }
    }

    /// The warnings about work models, at the end of a run. It has one `Costs` for each world. A
    /// warning comes with an omission if work took no time that should have.
    pub fn warnings<'c>(all: impl Iterator<Item = &'c Self>) -> Vec<(Option<Omission>, String)>
    where
        'a: 'c,
    {
        let found = all.flat_map(|costs| costs.mismatches.iter().map(|it| (it, costs.scenario)));
        let warning = |((name, mismatch), scenario): (&(Name, ModelMismatch), _)| {
            let is_omitted = matches!(mismatch, ModelMismatch::NoModel | ModelMismatch::NoSize);
            (is_omitted.then_some(Omission::Work), mismatch.warning(name, scenario))
        };
        BTreeMap::from_iter(found).into_iter().take(MAX_WARNINGS).map(warning).collect()
    }

    /// The index of `name` in the server's `used`, or one past the end if the work has no model.
    #[inline(never)]
    fn find(&mut self, name: &Name) -> usize {
        let (server, (used, recent)) = (self.server, &mut self.used[self.server]);
        let index = used.iter().position(|used| used.name == *name).unwrap_or(used.len());
        recent[name.scatter() % RECENT] = index as u8;
        if index == used.len() {
            match self.work.get(name.as_str()).and_then(|work| work.on(server)) {
                Some(model) => {
                    let slowness =
                        if model.waits { 1.0 } else { self.scenario.servers[server].speed.recip() };
                    let mut measured = self.scenario.calibration.iter().flat_map(|it| &it.sizes);
                    let sizes = match measured.find(|(work, _)| work == name.as_str()) {
                        Some((_, [least, most])) => least / 4..=most.saturating_mul(2),
                        None => 0..=u64::MAX,
                    };
                    used.push(WorkInUse { name: name.clone(), model, slowness, runs: 0, sizes });
                }
                None => self.note(name.clone(), ModelMismatch::NoModel),
            }
        }
        index
    }

    /// Draws whether the effect that begins fails, and prepares its time-out.
    #[inline(never)]
    fn outside(&mut self, effect: &OutsideEffect) -> PieceAction<'_> {
        let charge = self.charges.last_mut().expect("the effect has its charge");
        let name = charge.work.name.as_str();
        let model = self.work.get(name).map(|work| work.nearest(self.server));
        let timeout = effect.timeout(model.and_then(|model| model.timeout).map(Span::from));
        let failure = model
            .filter(|_| self.has_started)
            .and_then(|model| model.failure(name, self.running.1));
        if timeout.is_some() || failure.is_some() {
            let timeout = timeout.map(|timeout| (timeout, effect.snapshot()));
            charge.outcome = Some(Box::new(EffectOutcome { timeout, fails: failure.is_some() }));
        }
        failure.map_or(PieceAction::Skip, PieceAction::Fail)
    }

    #[cold]
    fn note(&mut self, name: Name, mismatch: ModelMismatch) {
        self.mismatches.insert((name, mismatch));
        if self.mismatches.len() > MAX_WARNINGS {
            self.mismatches.pop_last();
        }
    }

    #[inline(never)]
    fn keyed(&mut self, key: &[u8]) -> PieceAction<'_> {
        let name = self.charges.last().map(|charge| charge.work.name.clone()).unwrap_or_default();
        let key = (self.server, name, key.to_vec());
        match self.kept.get(&key) {
            Some(value) => PieceAction::Known(value),
            None => {
                self.keeping = Some(key);
                PieceAction::RunAndKeep
            }
        }
    }

    #[inline(never)]
    fn keep(&mut self, value: Option<&[u8]>) {
        if let (Some(key), Some(value)) = (self.keeping.take(), value) {
            let bytes =
                self.kept_bytes + size_of::<(CacheKey, Vec<u8>)>() + key.2.len() + value.len();
            if bytes <= MAX_KEPT_BYTES {
                self.kept_bytes = bytes;
                self.kept.insert(key, value.to_vec());
            }
        }
    }
}

impl Meter for Costs<'_> {
    fn begin(&mut self, piece: Piece) -> PieceAction<'_> {
        let (used, recent) = &self.used[self.server];
        let mut index = usize::from(recent[piece.name.scatter() % RECENT]);
        if used.get(index).is_none_or(|used| used.name != piece.name) {
            index = self.find(&piece.name);
        }
        self.running = (index, piece.draw);
        let kind = piece.kind;
        self.charges.push(Charge {
            work: piece.record(),
            computes: false,
            resource: None,
            outcome: None,
        });
        match kind {
            PieceKind::Work => PieceAction::Run,
            PieceKind::Outside(effect) => self.outside(effect),
            PieceKind::Keyed(key) => self.keyed(key),
        }
    }

    fn has_timeouts(&self) -> bool {
        self.has_timeouts
    }

    fn end(&mut self, size: Option<u64>, value: Option<&[u8]>) {
        if self.keeping.is_some() {
            self.keep(value);
        }
        let Some(charge) = self.charges.last_mut() else { return };
        charge.work.size = size;
        let ((index, draw), outside) = (self.running, charge.work.outside);
        let Some(used) = self.used[self.server].0.get_mut(index) else { return };
        let seconds = used.model.time(draw, used.runs, size);
        used.runs += 1;
        charge.work.took =
            Span::from_seconds(if outside { seconds } else { seconds * used.slowness });
        let mut fails = false;
        if let Some(outcome) = &charge.outcome {
            fails = outcome.fails;
            if let Some((timeout, _)) = outcome.timeout {
                charge.work.took = charge.work.took.min(timeout);
            }
        }
        (charge.computes, charge.resource) = (!outside && !used.model.waits, used.model.resource);
        charge.work.cpu = Some(if charge.computes { charge.work.took } else { Span::ZERO });
        let mismatch = match used.model {
            // An effect that fails reports no size.
            WorkModel { per_unit: Some(_), .. } if size.is_none() && !fails => {
                ModelMismatch::NoSize
            }
            WorkModel { resource: Some(_), .. } if !outside => ModelMismatch::NotOutside,
            model if model.fails > 0.0 && !outside => ModelMismatch::CannotFail,
            _ if size.is_some_and(|size| !used.sizes.contains(&size)) => ModelMismatch::Unmeasured,
            _ => return,
        };
        let name = used.name.clone();
        self.note(name, mismatch);
    }
}
