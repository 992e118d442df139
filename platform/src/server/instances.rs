//! Supervises the instances of stationary agents.
//!
//! An instance whose handler fails is created anew: at once the first time, and with exponential
//! back-off while it keeps failing. On an upgrade, an instance is replaced once it has answered the
//! requests that it has read. Meanwhile the shared mail waits.

use std::sync::Arc;

use agent_api::Reason;

use crate::event::{Envelope, Event, FailureReason, because};
use crate::job::IdleJob;
use crate::libraries::write_library;
use crate::meta::{AgentMeta, AgentMetaExtra, TraceContext};
use crate::residents::{Hold, InstanceState, Role};
use crate::timers::Alarm;
use crate::{
    AgentId, Code, Job, Outputs, Record, Server, ServerInfo, Span, StationaryId, StationarySpec,
    Time, WorkloadId, limits, mix,
};

/// The back-off after the second failure in a row. It doubles with each further one.
const FIRST_BACK_OFF: Span = Span(10_000_000);
/// Other requests wait meanwhile, so a request that makes it fail must not stop it for long.
const LONGEST_BACK_OFF_AFTER_REQUEST: Span = Span(1_000_000_000);
const LONGEST_BACK_OFF: Span = Span(30_000_000_000);
/// An instance is down after this many failures in a row, unless a request caused the last.
const FAILURES_TO_GO_DOWN: u32 = 8;

impl Server {
    /// Creates the stationary agents of a server that has no past.
    pub fn boot(&mut self, now: Time, out: &mut impl Outputs) {
        self.env.now = now;
        self.env.journal.touch_server();
        self.libraries.all().for_each(|code| write_library(&mut self.env, &code.file));
        self.create_instances(|_| None, out);
        self.end_input(out);
    }

    /// `earlier` gives what the server knew of an instance before a restart.
    pub(super) fn create_instances(
        &mut self,
        earlier: impl Fn(AgentId) -> Option<AgentMeta>,
        out: &mut impl Outputs,
    ) {
        for index in 0..self.stationary.len() {
            for id in self.stationary[index].instance_names() {
                self.add_instance(index, id, earlier(id), self.env.key, out);
            }
        }
    }

    /// The numbers of an instance's asks start at random, so that a late answer to an earlier life
    /// of it matches none.
    fn add_instance(
        &mut self,
        index: usize,
        id: AgentId,
        earlier: Option<AgentMeta>,
        key: u64,
        out: &mut impl Outputs,
    ) -> usize {
        let key = mix(mix(key, id.origin), id.number);
        let context = TraceContext::without_workload(key);
        let first =
            || AgentMeta { serial: key >> 8, ..AgentMeta::new(id, 0, self.env.here(), context) };
        let (code, meta, args) = self.current_program(index, earlier.unwrap_or_else(first));
        let role = Role::Stationary(InstanceState { index, ..InstanceState::default() });
        let job = self.residents.insert(&mut self.env, code, meta, role);
        let slot = job.slot;
        self.stationary[index].add_instance(slot);
        self.handle(job, Event::Create(args), out);
        slot
    }

    /// Creates an instance for a request that waits. It is not created again after a restart.
    #[inline(never)]
    pub(super) fn add_thread(&mut self, index: usize, out: &mut impl Outputs) {
        let mut names = self.stationary[index].thread_names();
        let id = names.find(|&id| self.residents.slot_of(id).is_none()).expect("it may grow");
        let slot = self.add_instance(index, id, None, mix(self.env.key, self.env.now.0), out);
        self.stationary[index].thread_is_starting(self.residents[slot].instance());
    }

    /// The instance in this slot has asked for threads. If it is one too many itself, it is removed.
    pub(super) fn use_threads(&mut self, slot: usize, limit: u64) {
        let resident = &mut self.residents[slot];
        // The agent's new version decides.
        if !resident.is_outdated() {
            let agent = &mut self.stationary[resident.instance().index];
            agent.use_threads(&self.env, limit);
            if resident.id.number > agent.capacity().into() {
                resident.rare().is_outdated = true;
            }
        }
    }

    fn current_program(
        &self,
        index: usize,
        meta: AgentMeta,
    ) -> (&'static Code, AgentMeta, Arc<[u8]>) {
        let program = &self.stationary[index].spec().program;
        let extra = AgentMetaExtra { units: program.units.clone(), ..AgentMetaExtra::default() };
        (program.code, AgentMeta { kind: program.kind, ..meta }.with(extra), program.args.clone())
    }

    pub(super) fn instance_succeeded(&mut self, job: Box<Job>, out: &mut impl Outputs) {
        let instance = self.residents[job.slot].instance();
        let (index, is_new) = (instance.index, matches!(job.event, Event::Create(_)));
        self.stationary[index].set_up(instance);
        if !is_new {
            instance.failures = 0;
        }
        if self.residents[job.slot].is_outdated() {
            self.drain(job, out)
        } else {
            self.run_next(job, out)
        }
        // Mail may have waited since before the agent asked for threads.
        while is_new && self.stationary[index].needs_thread() {
            self.add_thread(index, out);
        }
    }

    /// Tells whoever waited for the instance. Its unread mail stays, but once all instances are down
    /// nobody is left waiting for an answer.
    pub(super) fn instance_failed(&mut self, job: Box<Job>, text: String, out: &mut impl Outputs) {
        let (slot, is_spontaneous) = (job.slot, job.workload() == WorkloadId::NONE);
        let told = self.residents[slot].owed.len() > 0;
        let instance = self.residents[slot].instance();
        // If this counted, a confined agent could make the instance unavailable to all others.
        let is_excused = matches!(&job.event, Event::Mail(message) if message.confined.is_some());
        instance.failures = instance.failures.saturating_add((!is_excused).into());
        let InstanceState { index, failures, .. } = *instance;
        let down = is_spontaneous && failures >= FAILURES_TO_GO_DOWN;
        if down {
            self.stationary[index].set_down(instance, &text);
        }
        let (name, why) =
            (self.stationary[index].spec().name.clone(), because(Reason::AgentFailed, &text));
        self.env.record(Record::StationaryFailed { name, down, told, text }, out);
        self.drop_instance_state(slot, &why, out);
        if self.stationary[index].why_down().is_some() {
            self.return_shared_mail(index, |message| message.sender.ask != 0, &why, out);
        }
        if failures == 1 || is_excused {
            return self.create_anew(job, out);
        }
        let longest =
            if is_spontaneous { LONGEST_BACK_OFF } else { LONGEST_BACK_OFF_AFTER_REQUEST };
        let back_off = Span(FIRST_BACK_OFF.0 << (failures - 2).min(20)).min(longest);
        self.residents[slot].rare().deadline =
            Some(self.env.set_timer(back_off, Alarm::Deadline(slot)));
        self.residents.hold(&mut self.env, job, Hold::BackingOff);
    }

    fn return_shared_mail(
        &mut self,
        index: usize,
        is_meant: impl Fn(&Envelope) -> bool,
        why: &FailureReason,
        out: &mut impl Outputs,
    ) {
        for message in self.stationary[index].take_messages(&mut self.env, is_meant) {
            self.return_unread(Event::Mail(message), why, out);
        }
    }

    /// Drops all that only the instance's old struct could have dealt with.
    fn drop_instance_state(&mut self, slot: usize, why: &FailureReason, out: &mut impl Outputs) {
        self.residents.cancel_pending(&mut self.env, slot);
        let (id, is_mail) = (self.residents[slot].id, |it: &Event| {
            matches!(it, Event::Mail(_) | Event::Outcome(_))
        });
        self.residents[slot].retain_events(&mut self.env, is_mail);
        self.env.journal.touch(id);
        while let Some((_, sender)) = self.residents[slot].owed.pop_oldest() {
            self.answer_anywhere(id, sender, Err(Box::new(why.clone())), out);
        }
    }

    /// Creates the instance with its agent's current code and arguments, or removes it if the agent
    /// is to have fewer instances.
    fn create_anew(&mut self, old: Box<Job>, out: &mut impl Outputs) {
        let (slot, index) = (old.slot, self.residents[old.slot].instance().index);
        let (code, meta, args) = self.current_program(index, old.handler.meta.clone());
        // The old struct goes first, with its files and locks.
        drop(old);
        let instance = self.residents[slot].instance();
        instance.request = None;
        if std::mem::take(&mut instance.holds_thread) {
            self.stationary[index].hold_ended(self.env.now);
        }
        if meta.id.number > self.stationary[index].capacity().into() {
            self.stationary[index].remove_instance(slot, self.residents[slot].instance());
            return self.evict(
                slot,
                || because(Reason::UnknownAgent, "that instance has been removed"),
                out,
            );
        }
        (self.residents[slot].code, self.residents[slot].kind) = (code, meta.kind);
        let mut job = Job::new(code, meta, self.env.flags, &self.env.info);
        job.slot = slot;
        self.handle(job, Event::Create(args), out);
    }

    /// Gives a running server a new scenario. Mobile agents that are under way keep their code.
    pub fn reconfigure(
        &mut self,
        now: Time,
        info: Arc<ServerInfo>,
        libraries: &[&'static Code],
        specs: Vec<StationarySpec>,
        out: &mut impl Outputs,
    ) {
        let env = &mut self.env;
        (env.now, env.limits, env.strategy) = (now, info.limits, info.strategy);
        env.info = info;
        env.balancer.forget_groups();
        // The timer for that was set by the old `keep_results`.
        self.launches.outside.expire_results(env);
        for code in libraries {
            self.take_library(code, out);
            self.libraries.replace(code);
        }
        let mut removed: Vec<_> = (0..self.stationary.len()).collect();
        for spec in specs {
            let (index, has_changed) =
                match self.stationary.index_of(StationaryId::of(spec.name.as_str())) {
                    Some(index) => (index, self.stationary[index].replace_spec(spec)),
                    None => (self.stationary.add(&self.env, spec), false),
                };
            removed.retain(|&old| old != index);
            self.adjust_instances(index, has_changed, out);
        }
        for index in removed {
            self.stationary[index].disable();
            let why = self.stationary.refusal(&self.env, self.stationary.id(index));
            self.return_shared_mail(index, |_| true, &why, out);
            self.adjust_instances(index, false, out);
        }
        self.env.has_deferred_work = true;
        self.end_input(out);
    }

    fn adjust_instances(&mut self, index: usize, has_changed: bool, out: &mut impl Outputs) {
        let count = u64::from(self.stationary[index].capacity());
        let mut outdated = self.stationary[index].slots().to_vec();
        outdated.retain(|&slot| has_changed || self.residents[slot].id.number > count);
        for &slot in &outdated {
            self.residents[slot].rare().is_outdated = true;
        }
        self.stationary[index].unlist_outdated(&mut self.residents);
        // The last instances are the quickest to remove.
        for slot in outdated.into_iter().rev() {
            let resident = &mut self.residents[slot];
            resident.instance().failures = 0;
            self.env.timers.cancel(resident.rare().deadline);
            resident.rare().deadline =
                Some(self.env.set_timer(limits::CONNECT_TIMEOUT, Alarm::Deadline(slot)));
            if let Some((job, _)) = resident.take_held(|_| true) {
                self.replace_instance(job, out);
            } else if let Some(job) = resident.job.take() {
                self.drain(job, out);
            }
        }
        // An instance that comes back after it was removed must not give out the same names.
        let key = mix(self.env.key, self.env.now.0);
        for id in self.stationary[index].instance_names() {
            if self.residents.slot_of(id).is_none() {
                self.add_instance(index, id, None, key, out);
            }
        }
    }

    /// Lets an outdated instance go on only while it has requests open, and until its deadline.
    fn drain(&mut self, mut job: Box<Job>, out: &mut impl Outputs) {
        let resident = &mut self.residents[job.slot];
        let is_done = resident.owed.len() + resident.asks.len() == 0 && !resident.holds_thread();
        if is_done || resident.rare().deadline.is_none() {
            self.replace_instance(job, out);
        } else if resident.mailbox.is_empty() {
            job.rest();
            resident.job = IdleJob::Whole(job);
        } else {
            self.run_next(job, out);
        }
    }

    fn replace_instance(&mut self, job: Box<Job>, out: &mut impl Outputs) {
        let why =
            because(Reason::AgentFailed, "it was replaced by a new version before it answered");
        self.drop_instance_state(job.slot, &why, out);
        self.create_anew(job, out);
    }

    /// The instance's back-off or drain has ended. If it is in a handler, it is replaced after that.
    pub(super) fn instance_has_waited(&mut self, slot: usize, out: &mut impl Outputs) {
        let resident = &mut self.residents[slot];
        if let Some(job) =
            resident.take_held(|_| true).map(|(job, _)| job).or_else(|| resident.job.take())
        {
            self.replace_instance(job, out);
        }
    }
}
