//! Stationary agents. Each has instances that share one mailbox.

mod abandoned;
mod prefetch;
mod secrets;
mod threads;

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

use agent_api::Reason;

use crate::env::Env;
use crate::event::{Envelope, FailureReason, because};
use crate::mailbox::Mailbox;
use crate::residents::{InstanceState, Residents};
use crate::timers::TimerKey;
use crate::views::StationaryView;
use crate::{AgentId, Gauge, Job, Reading, Span, StationaryId, StationarySpec, Time};

pub(crate) struct StationaryAgents {
    agents: Vec<StationaryAgent>,
    /// The agents' ids, in a list of their own so that a search reads few cache lines.
    ids: Vec<StationaryId>,
    /// How many instances have yet to be created for the first time.
    booting: usize,
}

/// The fields that every request uses come first, so that it touches few cache lines.
#[repr(C)]
pub(crate) struct StationaryAgent {
    gauge: Gauge,
    mailbox: Mailbox<Box<Envelope>>,
    /// The slots of the instances that were idle, in the order in which they get mail. One may since
    /// have had an event.
    idle: VecDeque<usize>,
    /// The most threads, if the agent uses them, and how many are being created.
    threads: Option<u32>,
    starting: usize,
    /// False only if no message in the mailbox has an expiry.
    needs_sweep: bool,
    /// How many instances are down, and why the last went down.
    down: (usize, String),
    spec: StationarySpec,
    /// The name of the shared mailbox in the journal. The instances' names have the same origin.
    mailbox_name: AgentId,
    /// The slots of all instances.
    slots: Vec<usize>,
    /// See [`Station::HeldThreads`](crate::Station::HeldThreads).
    held: Gauge,
    sweep_timer: Option<TimerKey>,
    no_sweep_before: Time,
}

impl Index<usize> for StationaryAgents {
    type Output = StationaryAgent;

    #[inline(always)]
    fn index(&self, index: usize) -> &StationaryAgent {
        &self.agents[index]
    }
}

impl IndexMut<usize> for StationaryAgents {
    #[inline(always)]
    fn index_mut(&mut self, index: usize) -> &mut StationaryAgent {
        &mut self.agents[index]
    }
}

/// What is left to do for a message that an agent has accepted.
pub(crate) enum Accepted {
    /// This idle instance is to handle it.
    Assigned(Box<Job>, Box<Envelope>),
    /// It is in the mailbox of the agent with this index, which may have another thread.
    NeedsThread(usize),
    Done,
}

impl StationaryAgents {
    pub fn new(env: &Env, specs: Vec<StationarySpec>) -> StationaryAgents {
        let booting = specs.iter().map(|spec| spec.instances as usize).sum();
        let mut all = StationaryAgents { agents: vec![], ids: vec![], booting };
        specs.into_iter().for_each(|spec| _ = all.add(env, spec));
        all
    }

    /// Returns the new agent's index.
    pub fn add(&mut self, env: &Env, spec: StationarySpec) -> usize {
        let id = StationaryId::of(spec.name.as_str());
        self.ids.push(id);
        self.agents.push(StationaryAgent {
            spec,
            mailbox_name: env.info.stationary_agent(id),
            mailbox: Mailbox::default(),
            idle: VecDeque::new(),
            slots: vec![],
            gauge: Gauge::default(),
            threads: None,
            starting: 0,
            held: Gauge::default(),
            needs_sweep: false,
            sweep_timer: None,
            no_sweep_before: Time::ZERO,
            down: (0, String::new()),
        });
        self.agents.len() - 1
    }

    pub fn len(&self) -> usize {
        self.agents.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &StationaryAgent> {
        self.agents.iter()
    }

    pub fn id(&self, index: usize) -> StationaryId {
        self.ids[index]
    }

    pub fn index_of(&self, id: StationaryId) -> Option<usize> {
        self.ids.iter().position(|&known| known == id)
    }

    pub fn instance_count(&self) -> usize {
        self.iter().map(|agent| agent.slots.len()).sum()
    }

    #[inline(always)]
    pub fn is_booted(&self) -> bool {
        self.booting == 0
    }

    /// An instance's `create` has returned or failed.
    pub fn note_created(&mut self, instance: &mut InstanceState) {
        self.booting = self.booting.saturating_sub((!instance.is_starting).into());
        self.agents[instance.index].instance_was_created(instance);
    }

    /// Puts a message in the agent's mailbox, or returns it with an idle instance.
    #[inline(always)]
    pub fn accept(
        &mut self,
        env: &mut Env,
        residents: &mut Residents,
        id: StationaryId,
        mut message: Box<Envelope>,
    ) -> Result<Accepted, Box<FailureReason>> {
        message.sender.arrived = env.now;
        if message.confined.is_some() {
            env.info.check_confined_mail(id)?;
        }
        // This search has no early exit, which the processor would often mispredict.
        let ids = self.ids.iter().enumerate();
        let index =
            ids.fold(usize::MAX, |found, (index, &known)| if known == id { index } else { found });
        let Some(agent) = self.agents.get_mut(index) else { return Err(self.refusal(env, id)) };
        if agent.drops(&message, env.now) {
            return Ok(Accepted::Done);
        }
        while let Some(slot) = agent.idle.pop_front() {
            residents[slot].instance().is_listed = false;
            let idle = &mut residents[slot].job;
            if idle.whole().is_some_and(|job| !job.handler.holds_thread)
                && let Some(job) = idle.take()
            {
                return Ok(Accepted::Assigned(job, message));
            }
        }
        let is_closed = agent.spec.instances == 0 || agent.why_down().is_some();
        let is_heavy = agent.mailbox.bytes() >= env.limits.mailbox_bytes;
        let has_room = usize::try_from(agent.backlog()).ok() < Some(agent.spec.mailbox);
        if is_closed | is_heavy | !(has_room | agent.may_grow()) {
            return Err(self.refusal(env, id));
        }
        agent.gauge.waiting.raise(env.now);
        let expiry = message.expiry;
        agent.mailbox.push(&mut env.journal, agent.mailbox_name, message);
        let needs_thread = agent.needs_thread();
        if let Some(expiry) = expiry {
            self.plan_sweep(env, index, expiry.at());
        }
        Ok(if needs_thread { Accepted::NeedsThread(index) } else { Accepted::Done })
    }

    /// Why a stationary agent cannot take a message.
    #[cold]
    #[inline(never)]
    pub fn refusal(&self, env: &Env, id: StationaryId) -> Box<FailureReason> {
        let (name, server) = (env.info.directory.stationary_name(id), &env.info.name);
        let agent = self.index_of(id).map(|index| &self.agents[index]);
        match agent.filter(|agent| agent.spec.instances > 0).map(StationaryAgent::why_down) {
            None => because(Reason::UnknownAgent, format!("\"{name}\" does not run on {server}")),
            Some(Some(why)) => because(Reason::AgentFailed, why),
            Some(None) => {
                let text = format!("the mailbox of \"{name}\" on {server} is full");
                because(Reason::MailboxFull, text)
            }
        }
    }

    /// Puts messages at the front of a shared mailbox, before any instance is idle.
    pub fn restore_mail(&mut self, env: &mut Env, index: usize, messages: VecDeque<Box<Envelope>>) {
        if let Some(at) = messages.iter().filter_map(|message| Some(message.expiry?.at())).min() {
            self.plan_sweep(env, index, at);
        }
        let agent = &mut self.agents[index];
        agent.mailbox.prepend(messages);
        agent.mailbox_changed(env);
    }

    pub fn read_gauges(&mut self, at: Time) -> impl Iterator<Item = Box<Reading>> {
        self.agents.iter_mut().flat_map(move |agent| agent.read_gauges(at)).flatten()
    }

    pub fn views(&self) -> Vec<StationaryView> {
        let view = |agent: &StationaryAgent| StationaryView {
            name: agent.spec.name.to_string(),
            instances: agent.slots.len(),
            mailbox: agent.mailbox.len(),
            down: agent.why_down().map(str::to_owned),
        };
        self.iter().filter(|agent| !agent.slots.is_empty()).map(view).collect()
    }

    pub fn check_invariants(&self, env: &Env, residents: &Residents) {
        let instances = residents.values().filter(|resident| !resident.is_mobile());
        assert_eq!(instances.count(), self.instance_count(), "each instance has its agent");
        for (index, agent) in self.iter().enumerate() {
            let (name, mut down, mut starting) = (&agent.spec.name, 0, 0);
            assert!(agent.idle.iter().all(|slot| agent.slots.contains(slot)), "{name}");
            for &slot in &agent.slots {
                let resident = &residents[slot];
                let crate::residents::Role::Stationary(instance) = resident.role else {
                    panic!("{name} lists a slot that holds no instance")
                };
                let listings = agent.idle.iter().filter(|&&idle| idle == slot).count();
                assert_eq!((instance.index, usize::from(instance.is_listed)), (index, listings));
                let is_idle = !resident.job.is_none() && !instance.holds_thread;
                if is_idle && !resident.is_outdated() && !env.is_closing {
                    assert!(instance.is_listed, "mail can find an idle instance of {name}");
                    assert!(agent.mailbox.is_empty(), "no mail waits for an idle {name}");
                }
                if let Some(job) = resident.job.whole() {
                    assert_eq!(job.handler.holds_thread, instance.holds_thread, "{name}");
                }
                down += usize::from(instance.is_down);
                starting += usize::from(instance.is_starting);
            }
            assert_eq!(agent.starting, starting, "{name} counts its new threads");
            assert_eq!(agent.down.0, down, "{name} counts its instances that are down");
        }
    }
}

impl StationaryAgent {
    pub fn spec(&self) -> &StationarySpec {
        &self.spec
    }

    pub fn slots(&self) -> &[usize] {
        &self.slots
    }

    pub fn mailbox(&self) -> &Mailbox<Box<Envelope>> {
        &self.mailbox
    }

    /// The names of the instances that the agent is to have.
    pub fn instance_names(&self) -> impl Iterator<Item = AgentId> + use<> {
        let origin = self.mailbox_name.origin;
        (1..=self.spec.instances.into()).map(move |number| AgentId { origin, number })
    }

    pub fn mailbox_name(&self) -> AgentId {
        self.mailbox_name
    }

    /// Why the agent takes no mail, if all its instances keep failing.
    pub fn why_down(&self) -> Option<&str> {
        (self.down.0 > 0 && self.down.0 == self.slots.len()).then_some(&self.down.1)
    }

    #[inline(always)]
    pub fn handler_began(&mut self, now: Time, instance: &InstanceState) {
        self.gauge.busy.raise(now);
        if instance.holds_thread {
            self.hold_ended(now);
        }
    }

    /// `mail` is how long the handler's message was queued, and when it came to this server. The
    /// instance now `holds` its thread, or does not.
    #[inline(always)]
    pub fn handler_ended(
        &mut self,
        now: Time,
        instance: &mut InstanceState,
        mail: Option<(Span, Time)>,
        holds: bool,
    ) {
        self.gauge.busy.lower(now);
        if holds | instance.holds_thread {
            self.holding_handler_ended(now, instance, mail, holds);
        } else if let Some((queued, arrived)) = mail {
            self.gauge.left(queued, now - arrived);
        }
    }

    /// The next message for an instance that has nothing to do. If there is none, it is listed as idle.
    #[inline(always)]
    pub fn next_message(
        &mut self,
        env: &mut Env,
        slot: usize,
        instance: &mut InstanceState,
    ) -> Option<Box<Envelope>> {
        if self.needs_sweep {
            self.skip_abandoned(env);
        }
        // The handler would run only after the restart, when the asker may have stopped waiting.
        if env.is_closing && env.journal.is_kept() {
            return None;
        }
        let message = self.mailbox.pop(&mut env.journal, self.mailbox_name);
        if message.is_some() {
            self.gauge.waiting.lower(env.now);
        } else if !std::mem::replace(&mut instance.is_listed, true) {
            // Of many threads, the last that was used is the one in the processor's cache.
            if self.threads.is_some() {
                self.idle.push_front(slot)
            } else {
                self.idle.push_back(slot)
            }
        }
        message
    }

    pub fn add_instance(&mut self, slot: usize) {
        self.slots.push(slot);
    }

    pub fn remove_instance(&mut self, slot: usize, instance: &mut InstanceState) {
        if let Some(position) = self.slots.iter().rposition(|&known| known == slot) {
            self.slots.remove(position);
        }
        if std::mem::take(&mut instance.is_listed) {
            self.idle.retain(|&known| known != slot);
        }
        self.set_up(instance);
    }

    /// Gives the outdated instances no more of the shared mail.
    pub fn unlist_outdated(&mut self, residents: &mut Residents) {
        self.idle.retain(|&slot| {
            let is_listed = !residents[slot].is_outdated();
            residents[slot].instance().is_listed = is_listed;
            is_listed
        });
    }

    pub fn set_down(&mut self, instance: &mut InstanceState, why: &str) {
        self.down.0 += usize::from(!std::mem::replace(&mut instance.is_down, true));
        why.clone_into(&mut self.down.1);
    }

    pub fn set_up(&mut self, instance: &mut InstanceState) {
        self.down.0 -= usize::from(std::mem::take(&mut instance.is_down));
    }

    /// Returns whether the code or the arguments have changed.
    pub fn replace_spec(&mut self, spec: StationarySpec) -> bool {
        let mut old = std::mem::replace(&mut self.spec, spec);
        // An instance of the old version may still log its secrets.
        old.secrets.retain(|secret| !self.spec.secrets.contains(secret));
        self.spec.secrets.append(&mut old.secrets);
        let (old, new) = (&old.program, &self.spec.program);
        let has_changed = (old.code.digest(), old.kind, &old.args, &old.units)
            != (new.code.digest(), new.kind, &new.args, &new.units);
        self.threads.take_if(|_| has_changed);
        has_changed
    }

    /// The agent is no longer in the scenario. It keeps its index, with no instances.
    pub fn disable(&mut self) {
        (self.spec.instances, self.threads) = (0, None);
    }

    /// Removes these messages from the shared mailbox.
    pub fn take_messages(
        &mut self,
        env: &mut Env,
        is_meant: impl Fn(&Envelope) -> bool,
    ) -> VecDeque<Box<Envelope>> {
        let (taken, kept): (VecDeque<_>, VecDeque<_>) =
            self.mailbox.take().partition(|message| is_meant(message));
        self.mailbox.extend(kept);
        self.mailbox_changed(env);
        taken
    }

    fn mailbox_changed(&mut self, env: &mut Env) {
        self.gauge.waiting.set(env.now, self.mailbox.len() as f64);
        self.mailbox.write(&mut env.journal, self.mailbox_name);
    }
}
