//! What a server keeps for each agent that is on it.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Children;
use super::small_map::SmallMap;
use crate::env::Env;
use crate::event::{Envelope, Event, MailboxId, Sender, Termination};
use crate::frame::{Countdown, OrderMarker};
use crate::job::IdleJob;
use crate::mailbox::Mailbox;
use crate::meta::{Cancellation, TraceContext};
use crate::timers::{Alarm, TimerKey};
use crate::{AgentId, Code, Job, Name, ServerId, Span, Time};

pub(crate) struct Resident {
    pub id: AgentId,
    pub job: IdleJob,
    pub role: Role,
    pub mailbox: Mailbox<Event>,
    /// The agent's asks that wait for an answer.
    pub asks: SmallMap<Ask>,
    /// The requests that the agent has read and not answered.
    pub owed: SmallMap<Sender>,
    /// A resident that has this takes the slow path of a handler's end and of a departure.
    pub rare: Option<Box<RareState>>,
    /// A mobile agent has sent mail that may still be open, which its departure must look for.
    pub may_have_open_mail: bool,
    /// When the latest handler was due or ended.
    pub since: Time,
    pub code: &'static Code,
    pub kind: u32,
}

pub(crate) enum Role {
    Mobile(Visit),
    Stationary(InstanceState),
    /// The slot is kept for the next agent.
    Vacant,
}

/// One instance of a stationary agent.
#[derive(Clone, Copy, Default)]
pub(crate) struct InstanceState {
    /// The index of the stationary agent.
    pub index: usize,
    /// Whether the instance is in that agent's list of idle instances.
    pub is_listed: bool,
    /// How many handlers have failed in a row.
    pub failures: u32,
    pub is_down: bool,
    /// It is a new thread, whose `create` has yet to end.
    pub is_starting: bool,
    /// Whether it held its thread when its last handler ended.
    pub holds_thread: bool,
    /// How long the request that holds the thread was queued, and when it came to this server.
    pub request: Option<(Span, Time)>,
}

/// A mobile agent's time on this server so far.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Visit {
    pub began: Time,
    pub how: StayOrigin,
    /// When the first handler started and the latest ended. Before the first: never, and zero.
    pub handlers: (Time, Time),
    pub handled: u32,
    pub migration_in: Span,
    pub in_handlers: Span,
    pub for_server: Span,
}

impl Visit {
    #[inline]
    pub fn add_handler(&mut self, job: &mut Job, ended: Time) {
        // An agent is also decoded after a restart, which is no migration.
        let migration_in = std::mem::take(&mut job.migration_in);
        if self.handlers.0 == Time::NEVER {
            (self.handlers.0, self.migration_in) = (job.started, migration_in);
        } else {
            self.for_server += job.started - job.due;
        }
        (self.handlers.1, self.handled) = (ended, self.handled.saturating_add(1));
        self.in_handlers += ended - job.started;
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum StayOrigin {
    /// The agent was created here, or came back from a move that failed.
    WithoutArrival,
    FromHere,
    FromElsewhere,
}

pub(crate) struct Ask {
    pub timeout: Option<TimerKey>,
    pub context: Option<TraceContext>,
    pub of: MailboxId,
}

/// Rarely set fields, boxed so that the common resident stays small.
#[derive(Default)]
pub(crate) struct RareState {
    /// A timer that has fired, and whose event waits in the mailbox, has no key.
    pub timers: BTreeMap<String, Option<TimerKey>>,
    pub watches: BTreeSet<String>,
    /// The paths of the blackboard changes that wait in the mailbox.
    pub changed: BTreeSet<String>,
    /// The memory that the unread changes of a confined agent may take.
    pub room_for_changes: Option<u64>,
    /// What the agent's next message to each mailbox must wait for.
    pub markers: BTreeMap<MailboxId, OrderMarker>,
    /// Copied from the agent's job, which is away while a handler runs.
    pub owner: Option<Name>,
    /// See [`Alarm::Deadline`].
    pub deadline: Option<TimerKey>,
    /// With one, `deadline` is the end of a grace period.
    pub cancellation: Option<Box<Cancellation>>,
    pub children: Children,
    /// See [`Residents::is_awaited_by_run`](super::Residents::is_awaited_by_run).
    pub is_awaited_by_run: bool,
    /// How and why the agent is to end, once its handler has returned.
    pub termination: Option<(Termination, String)>,
    pub held: Option<(Box<Job>, Hold)>,
    /// Takes the place of `held` while an inspection or a recovery has the job.
    pub hold_while_lent: Option<Hold>,
    /// The instance is to be replaced by a new version, and takes no more of the shared mail.
    pub is_outdated: bool,
}

/// Why an agent gets no handler, though none of its handlers is running.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Hold {
    /// The agent wants to leave, but another server has been told to send its mail here.
    Pinned { to: ServerId, timeout: Span },
    /// The agent waits for an operator. With `has_event`, its job holds an event to handle.
    SetAside { why: String, has_event: bool },
    /// The instance has failed, and waits to be created again.
    BackingOff,
}

impl Hold {
    /// Continues a sentence about the agent.
    pub fn describe(&self) -> String {
        match self {
            Hold::Pinned { .. } => "waits for mail that is on its way before it leaves".to_owned(),
            Hold::SetAside { why, .. } => format!("is set aside: {why}"),
            Hold::BackingOff => "has failed, and waits to be created anew".to_owned(),
        }
    }

    pub fn is_set_aside(&self) -> bool {
        matches!(self, Hold::SetAside { .. })
    }
}

impl Role {
    #[inline]
    pub fn mobile(began: Time, how: StayOrigin) -> Role {
        Role::Mobile(Visit {
            began,
            how,
            handlers: (Time::NEVER, Time::ZERO),
            handled: 0,
            migration_in: Span::ZERO,
            in_handlers: Span::ZERO,
            for_server: Span::ZERO,
        })
    }
}

impl Resident {
    pub fn rare(&mut self) -> &mut RareState {
        self.rare.get_or_insert_default()
    }

    /// Keeps the agent off the fast paths, which skip the checks for open mail, searches and outcomes.
    pub fn use_slow_path(&mut self) {
        self.rare();
    }

    pub fn is_mobile(&self) -> bool {
        matches!(self.role, Role::Mobile(_))
    }

    /// The index of the stationary agent that this is an instance of.
    #[inline(always)]
    pub fn stationary_index(&self) -> Option<usize> {
        if let Role::Stationary(instance) = &self.role { Some(instance.index) } else { None }
    }

    #[inline(always)]
    pub fn instance(&mut self) -> &mut InstanceState {
        let Role::Stationary(instance) = &mut self.role else { unreachable!("it is an instance") };
        instance
    }

    pub fn holds_thread(&self) -> bool {
        matches!(self.role, Role::Stationary(InstanceState { holds_thread: true, .. }))
    }

    pub fn owner(&self) -> Option<&Name> {
        self.rare.as_ref()?.owner.as_ref()
    }

    pub fn termination(&self) -> Option<&(Termination, String)> {
        self.rare.as_ref()?.termination.as_ref()
    }

    pub fn is_outdated(&self) -> bool {
        self.rare.as_ref().is_some_and(|rare| rare.is_outdated)
    }

    /// The time to the deadline. An agent that is being terminated has none left.
    pub fn time_left(&self, now: Time) -> Option<Span> {
        let rare = self.rare.as_ref()?;
        rare.deadline.map(|key| key.due - now).or(rare.termination.as_ref().map(|_| Span::ZERO))
    }

    /// A launch key may write only to stationary agents and to its own agents.
    pub fn accepts(&self, message: &Envelope) -> bool {
        !message.is_restricted || !self.is_mobile() || self.owner() == message.owner.as_deref()
    }

    pub fn hold(&self) -> Option<&Hold> {
        let rare = self.rare.as_ref()?;
        rare.held.as_ref().map(|(_, hold)| hold).or(rare.hold_while_lent.as_ref())
    }

    pub fn take_held(&mut self, is_meant: impl Fn(&Hold) -> bool) -> Option<(Box<Job>, Hold)> {
        self.rare.as_mut()?.held.take_if(|(_, hold)| is_meant(hold))
    }

    /// Whether the agent is in a handler, or a timer or a time-out is going to start one.
    pub fn has_pending_work(&self) -> bool {
        (self.job.is_none() && !self.hold().is_some_and(Hold::is_set_aside))
            || self.rare.as_ref().is_some_and(|it| !it.timers.is_empty() || it.deadline.is_some())
            || self.asks.values().any(|ask| ask.timeout.is_some())
    }

    /// Whether the agent has at most one ask open, and has set no timer or watch.
    #[inline]
    pub fn is_simple(&self) -> bool {
        self.asks.is_inline() & self.rare.is_none()
    }

    /// Whether the agent has nothing to take along or to cancel when it leaves.
    #[inline]
    pub fn has_nothing_pending(&self) -> bool {
        self.rare.is_none()
            & !self.may_have_open_mail
            & self.mailbox.is_empty()
            & self.asks.is_unused()
            & self.owed.is_unused()
    }

    /// How many asks, timers and watches the agent has open.
    #[inline]
    pub fn open_count(&self) -> usize {
        self.asks.len() + self.rare.as_ref().map_or(0, |it| it.timers.len() + it.watches.len())
    }

    /// Puts an event at the front of the mailbox, but behind an unread cancellation.
    pub fn put_next(&mut self, env: &mut Env, event: Event) {
        let cancel = self.has_unread_cancel().then(|| self.mailbox.pop(&mut env.journal, self.id));
        self.mailbox.prepend(cancel.flatten().into_iter().chain([event]));
        self.write_mailbox(env);
    }

    /// Removes unread events from the mailbox and from the journal.
    pub fn retain_events(&mut self, env: &mut Env, keep: impl Fn(&Event) -> bool) {
        self.mailbox.retain(keep);
        self.write_mailbox(env);
    }

    pub fn write_mailbox(&mut self, env: &mut Env) {
        self.mailbox.write(&mut env.journal, self.id);
    }

    /// Sets a timer of the agent in this `slot` or, without a time, cancels it.
    #[inline(never)]
    pub fn set_timer(
        &mut self,
        env: &mut Env,
        slot: usize,
        name: String,
        after: Option<Countdown>,
    ) {
        match self.rare().timers.remove(&name) {
            Some(None) => self.retain_events(
                env,
                |event| !matches!(event, Event::Timer { name: fired, .. } if *fired == name),
            ),
            Some(key) => drop(env.timers.cancel(key)),
            None => {}
        }
        if let Some((after, context)) = after {
            let key = env.set_timer(after, Alarm::of_agent(slot, name.clone(), context));
            self.rare().timers.insert(name, Some(key));
        }
    }
}
