//! A job is the part of an agent that leaves the server while a handler runs.
//!
//! A job holds all that the handler can see, and collects all that it asks for. So it can run on
//! any thread while the server goes on, and the server judges its effects when it comes back.

mod effect;
mod idle;
mod meter;
mod services;
mod shares;
mod snapshot;

use std::hash::BuildHasher;
use std::sync::Arc;

use agent_api::abi::{Call, Item, Slice, event, flag};

use crate::blackboard::{Blackboard, User};
use crate::event::Event;
use crate::frame::{MigratingAgent, Payload};
use crate::meta::{AgentMeta, AgentMetaExtra, RandomStream, TraceContext};
use crate::{
    AgentId, Code, Digest, FailingInstance, Fingerprint, Instance, Prefetcher, Priority, Program,
    Rule, ServerInfo, Span, Time, TraceId, WorkloadId, mix,
};

pub use effect::HandlerError;
pub(crate) use effect::{Destination, Disposition, Effect, PendingAgent};
pub(crate) use idle::IdleJob;
pub use meter::{HandlerMark, Meter, OutsideEffect, Piece, PieceAction, PieceKind};
pub use services::{PolicyGuard, PolicyViolation, Services};
pub use snapshot::JobSnapshot;

pub struct Job {
    /// The agent's slot among the server's residents.
    pub(crate) slot: usize,
    instance: Box<dyn Instance>,
    /// The frame that holds the agent's state, until its first handler here.
    arrived_in: Option<Arc<Payload>>,
    pub(crate) event: Event,
    /// The number by which the agent answers the event, if that is a request.
    pub(crate) request: u64,
    /// Whether a run must wait for this handler.
    pub(crate) for_workload: bool,
    /// When the handler could have run, and when the agent's own code began.
    pub due: Time,
    pub started: Time,
    /// What it took to take the agent in before this handler, and to send it off after it. The
    /// backend says so, and the server takes them.
    pub migration_in: Span,
    pub migration_out: Span,
    pub(crate) commit: u64,
    pub(crate) handler: HandlerState,
}

/// What a handler's requests read and change.
pub(crate) struct HandlerState {
    pub code: &'static Code,
    pub meta: AgentMeta,
    pub stationary: bool,
    /// Whether the instance is to get nothing from the shared mailbox. It lasts beyond the handler.
    pub holds_thread: bool,
    pub form: Rule,
    pub flags: u32,
    /// The random numbers of the request that the handler serves, in place of the agent's own.
    request_draws: Option<RandomStream>,
    /// How long the event lay in a mailbox, if it is mail.
    pub queued: Span,
    pub board: Blackboard,
    pub effects: Vec<Effect>,
    pub disposition: Disposition,
    /// The agent's encoded state, when the library has handed it over.
    pub state: Vec<u8>,
    /// A hash of the handler's requests, when it is being verified.
    pub fingerprint: u64,
}

impl HandlerState {
    #[inline]
    fn draws(&mut self) -> &mut RandomStream {
        self.request_draws.as_mut().unwrap_or(&mut self.meta.draws)
    }

    /// The context of a later handler of this agent: none while it acts on its own behalf.
    #[inline]
    pub fn next_context(&mut self) -> Option<TraceContext> {
        self.request_draws.as_mut().map(RandomStream::derive_context)
    }

    /// Whether its server's policy holds it to limits.
    #[inline]
    pub fn is_confined(&self) -> bool {
        (self.form == Rule::Confined) & !self.stationary
    }

    /// The context of a message that the handler sends, or of an agent that it creates.
    #[inline]
    fn outgoing_context(&mut self, info: &ServerInfo) -> TraceContext {
        let (is_privileged, priority) = (self.is_privileged(info), self.priority());
        TraceContext { is_privileged, priority, ..self.draws().derive_context() }
    }

    /// As with privilege, a stationary agent has that of its request, and a mobile one that of its launch.
    #[inline]
    fn priority(&self) -> Priority {
        let request = self.request_draws.as_ref().filter(|_| self.stationary);
        request.unwrap_or(&self.meta.draws).context.priority
    }

    /// A stationary agent serves everyone, so it has the privilege of the request that it serves. A
    /// mobile agent has that of its launch, whoever writes to it.
    #[inline]
    fn is_privileged(&self, info: &ServerInfo) -> bool {
        if self.stationary {
            return self.request_draws.as_ref().is_none_or(|draws| draws.context.is_privileged);
        }
        self.meta.draws.context.is_privileged
            && (self.form == Rule::Trusted || info.policy.trusts(self.code, &self.meta))
    }

    pub fn user(&self) -> User {
        User { id: self.meta.id, stationary: self.stationary }
    }
}

#[inline(always)]
fn prefetch_instance<P: Prefetcher>(instance: &dyn Instance, depth: usize) {
    match depth {
        1 => P::line(std::ptr::from_ref(instance).cast()),
        2 => P::value(instance.address().cast::<[u8; 160]>()),
        _ => {}
    }
}

impl Job {
    #[inline]
    pub(crate) fn new(
        code: &'static Code,
        meta: AgentMeta,
        flags: u32,
        info: &ServerInfo,
    ) -> Box<Job> {
        let instance = info.instance(code, &meta);
        Job::with_instance(code, meta, flags, instance)
    }

    #[inline(always)]
    fn with_instance(
        code: &'static Code,
        meta: AgentMeta,
        flags: u32,
        (instance, form): (Box<dyn Instance>, Rule),
    ) -> Box<Job> {
        Box::new(Job {
            slot: 0,
            instance,
            arrived_in: None,
            event: Event::Arrival,
            request: 0,
            for_workload: false,
            due: Time::ZERO,
            started: Time::ZERO,
            migration_in: Span::ZERO,
            migration_out: Span::ZERO,
            commit: 0,
            handler: HandlerState {
                code,
                stationary: !code.is_mobile(meta.kind),
                holds_thread: false,
                form,
                meta,
                flags,
                request_draws: None,
                queued: Span::ZERO,
                board: Blackboard::default(),
                effects: Vec::new(),
                disposition: Disposition::Stay,
                state: Vec::new(),
                fingerprint: 0,
            },
        })
    }

    /// Makes it ready to handle the event that `make` gives, which has this context.
    #[inline(always)]
    pub(crate) fn prepare(
        &mut self,
        make: impl FnOnce() -> Event,
        context: Option<TraceContext>,
        board: &Blackboard,
    ) {
        if !board.is_untouched() {
            self.handler.board.clone_from(board);
        }
        self.drop_event();
        // The old one owns nothing now, so the new one can be written in place.
        std::mem::forget(std::mem::replace(&mut self.event, make()));
        self.for_workload = self.event.counts_for_workload(context);
        self.handler.request_draws = context.map(RandomStream::new);
    }

    /// Neither a large message nor an old blackboard is kept for an agent that rests.
    #[inline(always)]
    pub(crate) fn rest(&mut self) {
        self.drop_event();
        self.handler.queued = Span::ZERO;
        if !self.handler.board.is_untouched() {
            self.handler.board = Blackboard::default();
        }
    }

    #[inline(always)]
    fn drop_event(&mut self) {
        match &self.event {
            Event::Arrival => {}
            Event::Reply { packet, .. } if packet.is_short() => {}
            _ => self.event = Event::Arrival,
        }
    }

    /// The job, then what it points to, and then the agent's struct.
    #[inline(always)]
    pub(crate) fn prefetch<P: Prefetcher>(&self, depth: usize) {
        match depth {
            0 => P::value(self),
            1 => P::line(self.handler.effects.as_ptr().cast()),
            _ => {}
        }
        prefetch_instance::<P>(&*self.instance, depth);
    }

    /// Gives the job the payload that holds the agent's state.
    #[inline]
    pub(crate) fn with_payload(mut self: Box<Self>, payload: Arc<Payload>) -> Box<Job> {
        self.arrived_in = Some(payload);
        self
    }

    #[inline]
    pub fn agent(&self) -> AgentId {
        self.handler.meta.id
    }

    /// The workload on whose behalf the handler runs.
    #[inline]
    pub fn workload(&self) -> WorkloadId {
        self.handler.request_draws.as_ref().unwrap_or(&self.handler.meta.draws).context.workload
    }

    /// The priority of the handler's work.
    #[inline]
    pub fn priority(&self) -> Priority {
        self.handler.priority()
    }

    pub(crate) fn trace(&self) -> TraceId {
        self.handler.request_draws.as_ref().unwrap_or(&self.handler.meta.draws).context.trace
    }

    /// Has the library tell the [meter](Meter::mark) where packing and unpacking end.
    #[inline]
    pub fn ask_for_marks(&mut self) {
        self.handler.flags |= flag::MARK;
    }

    /// The workload that the agent itself is of.
    pub fn own_workload(&self) -> WorkloadId {
        self.handler.meta.workload()
    }

    /// The commit that holds the handler's input, or 0. An outside effect must wait until it is on disk.
    pub fn commit(&self) -> u64 {
        self.commit
    }

    /// What counts as the cause if the handler takes its server down: a mobile agent, the request that a
    /// stationary one serves, or else this version of that agent.
    pub fn suspect(&self) -> AgentId {
        let agent = self.agent();
        if !self.is_stationary() {
            return agent;
        }
        let version = self.handler.code.digest().short();
        let request =
            self.handler.request_draws.map_or(0, |request_draws| request_draws.context.key);
        AgentId { origin: mix(mix(agent.origin, version), request), number: 0 }
    }

    pub fn library(&self) -> &Digest {
        self.handler.code.digest()
    }

    pub(crate) fn take_event(&mut self) -> Event {
        std::mem::replace(&mut self.event, Event::Arrival)
    }

    #[inline(never)]
    pub(crate) fn take_fingerprint(&mut self) -> Box<Fingerprint> {
        Box::new(Fingerprint {
            agent: self.agent(),
            kind: self.kind_name(),
            handler: self.event.handler().to_owned(),
            effects: std::mem::take(&mut self.handler.fingerprint),
            state: rustc_hash::FxBuildHasher.hash_one(&self.handler.state),
            state_unordered: agent_api::codec::unordered_hash(&self.handler.state),
        })
    }

    /// Has the handler fail without running.
    pub(crate) fn condemn(&mut self, why: String) {
        self.instance = Box::new(FailingInstance(why.clone()));
        self.handler.disposition = Disposition::failure(why);
    }

    /// The agent's `library:Type`.
    pub fn kind_name(&self) -> String {
        self.handler.code.kind_name(self.handler.meta.kind)
    }

    #[inline]
    pub fn is_stationary(&self) -> bool {
        self.handler.stationary
    }

    /// Whether the handler that has run has chosen to move.
    pub(crate) fn is_going(&self) -> bool {
        matches!(self.handler.disposition, Disposition::Go { .. } | Disposition::GoToGroup { .. })
    }

    /// Before the handler runs: the bytes of the agent, if it has just come from another server.
    pub fn arrives_with(&self) -> Option<usize> {
        let payload = self.arrived_in.as_ref().filter(|_| matches!(self.event, Event::Arrival));
        payload.map(|payload| payload.size())
    }

    /// The bytes of the message, arguments or result that the handler is given.
    pub fn input_bytes(&self) -> usize {
        self.event.bytes()
    }

    /// After it has run: about the bytes of the agent or of its result, if that is to leave `info`.
    pub fn leaves_with(&self, info: &ServerInfo) -> Option<usize> {
        match &self.handler.disposition {
            Disposition::Go { to: Ok(to), .. } if *to != info.id => {
                Some(Payload::size_of_agent(self.handler.state.len()))
            }
            Disposition::GoToGroup { .. } => Some(Payload::size_of_agent(self.handler.state.len())),
            Disposition::Finish(result) if self.handler.meta.reports_to() != info.id => {
                Some(result.len())
            }
            _ => None,
        }
    }

    /// Runs the handler, which may take as long as it likes.
    #[inline]
    pub fn run(&mut self, now: Time, info: &ServerInfo, meter: &mut dyn Meter) {
        self.started = now;
        if !self.handler.state.is_empty() {
            self.keep_encoded_state();
        }
        if self.handler.meta.extra.is_some() {
            self.take_back_share();
        }
        self.call(now, info, meter, None);
        if self.handler.meta.extra.is_some() {
            self.handler.hand_out_shares();
        }
        self.arrived_in = None;
    }

    /// Calls the library with the job's event, or with `other`.
    #[inline(always)]
    fn call(&mut self, now: Time, info: &ServerInfo, meter: &mut dyn Meter, other: Option<Item>) {
        let state = match self.arrived_in.as_deref() {
            Some(Payload::Agent(agent)) => &agent.state[..],
            _ => &[],
        };
        let call = Call {
            kind: self.handler.meta.kind,
            flags: self.handler.flags,
            now: now.0,
            agent: self.agent(),
            server: Slice::new(info.name.as_bytes()),
            state: Slice::new(state),
            event: other.unwrap_or_else(|| self.event.item(self.request, info)),
        };
        let mut services = Services::new(&mut self.handler, &self.event, info, meter);
        self.instance.call(&call, &mut services);
        services.close();
    }

    /// A mobile agent's state as JSON, or why it cannot be had.
    pub(crate) fn inspect(&mut self, info: &ServerInfo) -> Result<String, String> {
        let (arrived_in, flags) =
            (self.arrived_in.clone(), std::mem::take(&mut self.handler.flags));
        self.arrived_in = self.encoded();
        self.call(Time::ZERO, info, &mut Unmetered, Some(Item::new(event::INSPECT)));
        (self.arrived_in, self.handler.flags) = (arrived_in, flags);
        match self.handler.effects.pop() {
            Some(Effect::Log { warning: false, text }) => Ok(text),
            Some(Effect::Log { text, .. }) => Err(text),
            _ => Err("its library does not say".to_owned()),
        }
    }

    /// The agent with its state, unless only its library has that.
    pub(crate) fn encoded(&self) -> Option<Arc<Payload>> {
        match self.handler.state.is_empty() {
            true => self.arrived_in.clone(),
            false => Some(self.to_payload(self.handler.state.clone())),
        }
    }

    /// The agent with this state, and without its pending events.
    pub(crate) fn to_payload(&self, state: Vec<u8>) -> Arc<Payload> {
        let (meta, library) = (self.handler.meta.clone(), *self.handler.code.digest());
        Arc::new(Payload::Agent(MigratingAgent { meta, library, state, pending: None }))
    }

    /// Whether its state is still in the frame or the row that it came in.
    pub(crate) fn is_encoded(&self) -> bool {
        self.arrived_in.is_some()
    }

    /// Makes ready to leave again, as if its library had just handed over the state.
    pub(crate) fn restore_encoded_state(&mut self) {
        if let Some(Payload::Agent(agent)) = self.arrived_in.take().as_deref() {
            self.handler.state.clone_from(&agent.state);
        }
    }

    /// The library has handed the state over, and the agent has stayed after all.
    #[cold]
    fn keep_encoded_state(&mut self) {
        let state = std::mem::take(&mut self.handler.state);
        self.arrived_in = Some(self.to_payload(state));
    }
}

/// Runs work, and skips outside effects.
struct Unmetered;

impl Meter for Unmetered {
    fn begin(&mut self, piece: Piece) -> PieceAction<'_> {
        if let PieceKind::Outside(_) = piece.kind { PieceAction::Skip } else { PieceAction::Run }
    }

    fn end(&mut self, _: Option<u64>, _: Option<&[u8]>) {}
}

/// Calls an agent's `create` with outside effects skipped and all other effects discarded, to
/// learn before a run whether it takes its arguments.
pub fn dry_run(program: &Program, info: &ServerInfo) -> Result<(), HandlerError> {
    let context = TraceContext::without_workload(0);
    let meta = AgentMeta::new(AgentId { origin: 0, number: 1 }, program.kind, info.id, context);
    let extra = AgentMetaExtra { units: program.units.clone(), ..AgentMetaExtra::default() };
    let mut job = Job::new(program.code, meta.with(extra), flag::STRICT, info);
    job.event = Event::Create(program.args.clone());
    job.run(Time::ZERO, info, &mut Unmetered);
    match job.handler.disposition {
        Disposition::Fail(fault) => Err(*fault),
        _ => Ok(()),
    }
}
