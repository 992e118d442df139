//! The agents that are on a server, each in a numbered slot.
//!
//! A few slots that agents have left are kept with their jobs, since making those for each visit
//! would be a good part of what a visit costs.

mod cancellation;
mod children;
mod confinement;
mod pending;
mod resident;
mod slots;
mod small_map;
mod table;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};

use agent_api::Reason;

use crate::blackboard::ancestry;
use crate::env::Env;
use crate::event::{FailureReason, because};
use crate::job::IdleJob;
use crate::meta::AgentMeta;
use crate::quotas::{Requester, Usage};
use crate::timers::Alarm;
use crate::{AgentId, Code, Job, Prefetcher};
use slots::Slots;
use table::{FIRST_SLOTS, Table};

pub(crate) use children::Children;
pub(crate) use resident::{Ask, Hold, InstanceState, Resident, Role, StayOrigin, Visit};

const MOST_VACANT: usize = 8;

/// The fields that every visit uses come first, so that it touches few cache lines.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Residents {
    all: Table,
    /// The jobs of the slots that are kept for the next agents.
    #[expect(clippy::vec_box, reason = "a job is passed around in its box")]
    vacant: Vec<Box<Job>>,
    slots: Slots,
    by_owner: Usage,
    /// The slots of the agents that watch each blackboard path.
    watchers: BTreeMap<String, BTreeSet<usize>>,
    /// How often a workflow that a run waits for has become a resident.
    awaited_stays: u64,
}

impl Index<usize> for Residents {
    type Output = Resident;

    #[inline(always)]
    fn index(&self, slot: usize) -> &Resident {
        &self.all[slot]
    }
}

impl IndexMut<usize> for Residents {
    #[inline(always)]
    fn index_mut(&mut self, slot: usize) -> &mut Resident {
        &mut self.all[slot]
    }
}

impl Residents {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// Whether there are so many that memory counts for more than time.
    #[inline(always)]
    pub fn is_crowded(&self) -> bool {
        self.len() > FIRST_SLOTS
    }

    #[inline(always)]
    pub fn slot_of(&self, agent: AgentId) -> Option<usize> {
        self.slots.get(agent, |slot| self.all[slot].id)
    }

    pub fn find(&self, agent: AgentId) -> Option<&Resident> {
        self.slot_of(agent).map(|slot| &self.all[slot])
    }

    /// None if the slot is empty.
    #[inline(always)]
    pub fn get(&self, slot: usize) -> Option<&Resident> {
        self.all.get(slot).filter(|resident| !matches!(resident.role, Role::Vacant))
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &Resident)> + Clone {
        self.all.iter().filter(|(_, resident)| !matches!(resident.role, Role::Vacant))
    }

    pub fn values(&self) -> impl Iterator<Item = &Resident> + Clone {
        self.iter().map(|(_, resident)| resident)
    }

    /// Makes an agent a resident. Its events wait until the caller starts or parks the job.
    #[inline(always)]
    pub fn insert(
        &mut self,
        env: &mut Env,
        code: &'static Code,
        meta: AgentMeta,
        role: Role,
    ) -> Box<Job> {
        let id = meta.id;
        let mut job = match self.vacant.pop() {
            Some(mut job)
                if std::ptr::eq(job.handler.code, code)
                    && matches!(role, Role::Mobile(_))
                    && job.handler.form == env.info.policy.form(code, &meta) =>
            {
                let resident = &mut self.all[job.slot];
                (resident.id, resident.role, resident.kind) = (id, role, meta.kind);
                job.handler.meta = meta;
                job
            }
            unfit => self.add_slot(env, unfit, Job::new(code, meta, env.flags, &env.info), role),
        };
        self.slots.insert(id, job.slot);
        if job.handler.is_confined() {
            confinement::limit_lifetime(env, &mut job);
        }
        if job.handler.meta.extra.is_some() {
            self.note_owner_and_deadline(env, &job);
        }
        job
    }

    #[inline(never)]
    fn add_slot(
        &mut self,
        env: &Env,
        unfit: Option<Box<Job>>,
        mut job: Box<Job>,
        role: Role,
    ) -> Box<Job> {
        if let Some(unfit) = unfit {
            self.all.remove(unfit.slot);
        }
        let (mailbox, asks, owed) = Default::default();
        job.slot = self.all.insert(Resident {
            id: job.agent(),
            job: IdleJob::None,
            role,
            mailbox,
            asks,
            owed,
            rare: None,
            may_have_open_mail: false,
            since: env.now,
            code: job.handler.code,
            kind: job.handler.meta.kind,
        });
        job
    }

    #[inline(always)]
    pub fn prefetch_index<P: Prefetcher>(&self) {
        P::bytes(
            std::ptr::from_ref(self).cast(),
            std::mem::offset_of!(Residents, slots) + Slots::USUAL_BYTES,
        );
    }

    /// A resident, and then its job.
    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self, depth: usize, slot: usize) {
        self.all.prefetch::<P>(depth, slot);
    }

    /// The job and the slot that the next agent will get.
    #[inline(always)]
    pub fn prefetch_vacant<P: Prefetcher>(&self, depth: usize) {
        match (depth, depth.checked_sub(2).zip(self.vacant.last())) {
            (1, _) => {
                P::value(self.vacant.as_ptr());
                if self.vacant.is_empty() {
                    self.all.prefetch_free::<P>();
                }
            }
            (_, Some((depth, job))) => {
                job.prefetch::<P>(depth);
                if depth == 1 {
                    self.prefetch::<P>(0, job.slot);
                }
            }
            _ => {}
        }
    }

    #[inline(never)]
    fn note_owner_and_deadline(&mut self, env: &mut Env, job: &Job) {
        let (owner, time_left) = (job.handler.meta.owner(), job.handler.meta.time_left());
        if let Some(owner) = owner {
            self.by_owner.add(owner, 1);
        }
        if owner.is_some() || time_left.is_some() {
            let rare = self.all[job.slot].rare();
            rare.owner = owner.cloned();
            rare.cancellation = job.handler.meta.cancellation().cloned().map(Box::new);
            rare.is_awaited_by_run =
                Residents::is_awaited_by_run(job.handler.code, &job.handler.meta);
            self.awaited_stays += u64::from(rare.is_awaited_by_run);
            rare.deadline = time_left.map(|left| env.set_timer(left, Alarm::Deadline(job.slot)));
        }
    }

    /// Whether this is a run's workflow with a deadline, which still undoes its work after its launch
    /// has failed.
    pub fn is_awaited_by_run(code: &Code, meta: &AgentMeta) -> bool {
        meta.time_left().is_some() && code.is_workflow(meta.kind) && meta.workload().is_of_run()
    }

    pub fn awaited_stays(&self) -> u64 {
        self.awaited_stays
    }

    /// Removes a mobile agent that has nothing pending, and whose library has dropped its struct.
    #[inline(always)]
    pub fn vacate(&mut self, env: &mut Env, mut job: Box<Job>) {
        self.slots.remove(job.agent(), job.slot);
        if env.journal.is_kept() {
            env.journal.forget(job.agent());
        }
        let (is_crowded, resident) = (self.is_crowded(), &mut self.all[job.slot]);
        debug_assert!(resident.open_count() + resident.mailbox.len() + resident.owed.len() == 0);
        // On a crowded server, a kept job would have left the cache before its next use.
        if self.vacant.len() == MOST_VACANT || is_crowded || resident.mailbox.has_allocated() {
            return self.free_slot(job);
        }
        resident.role = Role::Vacant;
        job.rest();
        self.vacant.push(job);
    }

    #[inline(never)]
    fn free_slot(&mut self, job: Box<Job>) {
        self.all.remove(job.slot);
    }

    /// Removes any agent. The caller deals with its unread mail and unanswered requests.
    pub fn remove(&mut self, env: &mut Env, slot: usize) -> Resident {
        self.cancel_pending(env, slot);
        let resident = self.all.remove(slot);
        self.slots.remove(resident.id, slot);
        env.journal.forget(resident.id);
        resident
    }

    /// Keeps the agent from its next handler. Its events wait in its mailbox.
    pub fn hold(&mut self, env: &mut Env, job: Box<Job>, hold: Hold) {
        env.journal.touch(job.agent());
        let slot = job.slot;
        self.all[slot].rare().held = Some((job, hold));
    }

    /// Returns false if the agent watches the path already.
    pub fn watch(&mut self, slot: usize, path: &str) -> bool {
        self.watchers.entry(path.to_owned()).or_default().insert(slot);
        self.all[slot].rare().watches.insert(path.to_owned())
    }

    pub fn unwatch(&mut self, slot: usize, path: &str) {
        self.all[slot].rare().watches.remove(path);
        self.remove_watcher(slot, path);
    }

    fn remove_watcher(&mut self, slot: usize, path: &str) {
        if let Some(slots) = self.watchers.get_mut(path) {
            slots.remove(&slot);
            if slots.is_empty() {
                self.watchers.remove(path);
            }
        }
    }

    /// The slots of the agents that watch this path or one above it.
    pub fn watchers_of(&self, path: &str) -> BTreeSet<usize> {
        ancestry(path).filter_map(|above| self.watchers.get(above)).flatten().copied().collect()
    }

    /// Checks `limits.agents` for an agent that arrives, or that another creates.
    #[inline(always)]
    pub fn room_for(&self, env: &Env, meta: &AgentMeta) -> Result<(), Box<FailureReason>> {
        if self.len() < env.limits.agents / 2 { Ok(()) } else { self.room_when_crowded(env, meta) }
    }

    #[inline(never)]
    fn room_when_crowded(&self, env: &Env, meta: &AgentMeta) -> Result<(), Box<FailureReason>> {
        let requester = Requester { owner: meta.owner(), is_admin: meta.is_of_admin() };
        let (total, limit, server) = (self.len(), env.limits.agents, &env.info.name);
        let text = match requester.owner {
            _ if self.by_owner.has_room(requester, total, limit) => return Ok(()),
            Some(owner) if total < limit => {
                format!("{server} holds {owner:?}'s share of its {limit} agents (`limits.agents`)")
            }
            _ => format!("{server} holds {limit} agents (`limits.agents`)"),
        };
        Err(because(Reason::ServerFull, text))
    }

    /// Launches share half of the limit, which leaves room for agents that are under way.
    pub fn has_room_for_launch(&self, env: &Env, requester: Requester) -> bool {
        let (total, limit) = (self.len(), env.limits.agents);
        self.by_owner.has_share_left(requester, total, limit / 2 + 1)
            && self.by_owner.has_room(requester, total, limit)
    }

    pub fn check_invariants(&self, env: &Env) {
        assert_eq!(self.iter().count(), self.len(), "the index has one name for each resident");
        assert_eq!(self.all.len(), self.len() + self.vacant.len(), "a vacant slot has a job");
        let (mut by_owner, mut watchers) = (Usage::default(), BTreeMap::<_, BTreeSet<_>>::new());
        for (slot, resident) in self.iter() {
            let id = resident.id;
            assert_eq!(self.slot_of(id), Some(slot), "{id} is found by its name");
            if let Some(job) = resident.job.whole() {
                assert_eq!((job.agent(), job.slot), (id, slot), "a resident has its own job");
            }
            if !resident.job.is_none() {
                assert!(resident.hold().is_none(), "{id} is either idle or held");
                assert!(resident.mailbox.is_empty(), "{id} is idle only with an empty mailbox");
                assert!(resident.termination().is_none(), "{id} is idle only if it may live on");
            }
            for (ask, key) in resident.asks.iter().filter_map(|(n, ask)| Some((n, ask.timeout?))) {
                assert_eq!(env.timers.get(key), Some(&Alarm::Ask { slot, ask }), "{id}");
            }
            resident.check_cancellation();
            if let Some(rare) = &resident.rare {
                let mut keys = rare.timers.values().flatten().chain(&rare.deadline);
                assert!(keys.all(|&key| env.timers.get(key).is_some()), "{id}'s timers are set");
                rare.owner.iter().for_each(|owner| by_owner.add(owner, 1));
                for path in &rare.watches {
                    watchers.entry(path.clone()).or_default().insert(slot);
                }
            }
        }
        assert_eq!(self.by_owner, by_owner, "each owner's count is that of its agents");
        assert_eq!(self.watchers, watchers, "the index of watchers has the agents' watches");
        // A timer that outlived its agent would fire on the next agent in that slot.
        for (key, alarm) in env.timers.iter() {
            let rare = |slot| self.get(slot).and_then(|resident| resident.rare.as_ref());
            let is_owned = match *alarm {
                Alarm::Agent(ref timer) => rare(timer.slot)
                    .is_some_and(|rare| rare.timers.get(&timer.name) == Some(&Some(key))),
                Alarm::Deadline(slot) => rare(slot).is_some_and(|rare| rare.deadline == Some(key)),
                Alarm::Ask { slot, .. } => (self.get(slot).iter())
                    .any(|resident| resident.asks.values().any(|ask| ask.timeout == Some(key))),
                _ => true,
            };
            assert!(is_owned, "{alarm:?} belongs to a resident");
        }
    }
}
