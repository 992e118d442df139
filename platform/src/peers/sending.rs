//! Payloads and control frames on their way out.

use std::sync::Arc;

use agent_api::Reason;

use super::{Connection, PeerIndex, Peers, Unsent};
use crate::control::ControlFrame;
use crate::env::Env;
use crate::event::{FailureReason, because};
use crate::expiry::{Retractions, deduct_wait};
use crate::frame::{Body, MigratingAgent, Payload};
use crate::journal::{Key, Row, Table};
use crate::libraries::Libraries;
use crate::timers::Alarm;
use crate::{CodeFile, Frame, Outputs, ServerId, Span, Strategy, Time, limits};

/// How many control frames may wait for a connection to one peer. Any more are dropped.
const MOST_UNSENT_CONTROL: usize = 10_000;

impl Peers {
    #[inline]
    pub fn room_to_send(&self, env: &Env, size: usize) -> Result<(), Box<FailureReason>> {
        let text = if size > limits::FRAME_BYTES {
            format!("it has {size} bytes; the most is {} MiB", limits::FRAME_BYTES >> 20)
        } else if self.backlog.frames >= env.limits.backlog
            || self.backlog.bytes + size > env.limits.backlog_bytes
        {
            format!("{} has too much waiting to be sent (`limits.backlog`)", env.info.name)
        } else {
            return Ok(());
        };
        Err(because(Reason::ServerFull, text))
    }

    /// Sends an agent behind its libraries, or keeps it until there is a connection.
    #[inline(always)]
    pub fn send_agent(
        &mut self,
        env: &mut Env,
        libraries: &Libraries,
        to: ServerId,
        agent: Arc<Payload>,
        timeout: Span,
        out: &mut impl Outputs,
    ) {
        let peer = self.index_to_send(env, to, out);
        if self.all[peer.0].connection != Connection::Up {
            return self.send_later(env, peer, agent, Some(timeout), out);
        }
        self.push_libraries(env, libraries, peer, &agent, out);
        self.transmit(env, peer, agent, out);
    }

    /// Sends any other payload, or keeps it until there is a connection or `timeout` has passed.
    #[inline(always)]
    pub fn send(
        &mut self,
        env: &mut Env,
        to: ServerId,
        payload: Arc<Payload>,
        timeout: Option<Span>,
        out: &mut impl Outputs,
    ) {
        debug_assert!(!matches!(*payload, Payload::Agent(_)), "an agent needs its libraries");
        let peer = self.index_to_send(env, to, out);
        if self.all[peer.0].connection != Connection::Up {
            return self.send_later(env, peer, payload, timeout, out);
        }
        self.transmit(env, peer, payload, out);
    }

    #[inline(never)]
    fn send_later(
        &mut self,
        env: &mut Env,
        peer: PeerIndex,
        payload: Arc<Payload>,
        timeout: Option<Span>,
        out: &mut impl Outputs,
    ) {
        let (to, ticket) = (self.id(peer), self.next_ticket());
        let timeout = if self.is_retired(to) { Some(Span::ZERO) } else { timeout };
        let until = timeout.map(|timeout| env.now + timeout);
        let row = || Row::Unsent(payload.clone(), until);
        env.journal.add(Key(Table::Unsent, [to.0, ticket, 0]), row);
        let may_go = self.all[peer.0].connection == Connection::Paused && is_awaited(&payload);
        self.keep_unsent(env, peer, ticket, payload, until);
        if may_go {
            let payload = self.take_unsent(env, peer, ticket);
            self.transmit(env, peer, payload, out);
        } else {
            self.all[peer.0].want_connection(out);
        }
    }

    pub(super) fn keep_unsent(
        &mut self,
        env: &mut Env,
        peer: PeerIndex,
        ticket: u64,
        payload: Arc<Payload>,
        until: Option<Time>,
    ) {
        self.backlog.add(payload.size());
        if let Payload::Code(file) = &*payload {
            self.unsent_libraries.insert((self.id(peer), file.digest));
        }
        let timeout = until.map(|until| env.timers.set(until, Alarm::Unsent { peer, ticket }));
        self.all[peer.0].unsent.insert(ticket, Unsent { payload, timeout, since: env.now });
    }

    pub(super) fn take_unsent(
        &mut self,
        env: &mut Env,
        peer: PeerIndex,
        ticket: u64,
    ) -> Arc<Payload> {
        let peer = &mut self.all[peer.0];
        let Unsent { mut payload, timeout, since } =
            peer.unsent.remove(&ticket).expect("a ticket's timer goes with its payload");
        self.backlog.remove(payload.size());
        self.for_groups.remove(&(peer.id, ticket));
        env.timers.cancel(timeout);
        env.journal.delete(Key(Table::Unsent, [peer.id.0, ticket, 0]));
        deduct_wait(&mut payload, env.now - since);
        if let Payload::Code(file) = &*payload {
            self.unsent_libraries.remove(&(peer.id, file.digest));
        }
        payload
    }

    pub fn unsent_tickets(&self, peer: PeerIndex) -> Vec<u64> {
        self.all[peer.0].unsent.keys().copied().collect()
    }

    /// Returns a payload that has never been sent, and why it will not be.
    pub fn give_up_sending(
        &mut self,
        env: &mut Env,
        peer: PeerIndex,
        ticket: u64,
    ) -> (Arc<Payload>, Box<FailureReason>) {
        let (payload, name) = (self.take_unsent(env, peer, ticket), env.server_name(self.id(peer)));
        let why = match self.is_retired(self.id(peer)) {
            true => because(Reason::UnknownServer, format!("{name} has been retired")),
            false => because(Reason::TimedOut, format!("{name} could not be reached in time")),
        };
        (payload, why)
    }

    /// Sends what has waited for this connection.
    pub(super) fn send_unsent(
        &mut self,
        env: &mut Env,
        libraries: &Libraries,
        index: PeerIndex,
        out: &mut impl Outputs,
    ) {
        let peer = &self.all[index.0];
        let may_go = |it: &Unsent| peer.connection == Connection::Up || is_awaited(&it.payload);
        let retracted = Retractions::among_payloads(peer.payloads());
        let tickets = peer.unsent.iter().filter(|(_, unsent)| may_go(unsent));
        for ticket in tickets.map(|(&ticket, _)| ticket).collect::<Vec<_>>() {
            let mut payload = self.take_unsent(env, index, ticket);
            retracted.update_payload(&mut payload, env.now);
            let link = &self.all[index.0].link;
            if !matches!(&*payload, Payload::Code(file) if link.will_hold(&file.digest)) {
                self.push_libraries(env, libraries, index, &payload, out);
                self.transmit(env, index, payload, out);
            }
        }
    }

    /// Gives the payload its number, and sends it on a connection that is up.
    #[inline(always)]
    fn transmit(
        &mut self,
        env: &mut Env,
        peer: PeerIndex,
        payload: Arc<Payload>,
        out: &mut impl Outputs,
    ) {
        let (peer, size) = (&mut self.all[peer.0], payload.size());
        self.backlog.add(size);
        let frame = peer.link.number(payload, size, env.now);
        if env.journal.is_kept()
            && let Body::Sequenced(sent) = &frame.0
        {
            let row = || Row::Sent(sent.payload.clone(), sent.after.clone());
            env.journal.add(Key::sent(peer.id, sent.position), row);
        }
        env.journal.send_at(env.now, peer.id, frame, out);
    }

    /// If the payload is an agent, sends its libraries first, as the strategy says.
    #[inline(always)]
    fn push_libraries(
        &mut self,
        env: &mut Env,
        libraries: &Libraries,
        peer: PeerIndex,
        payload: &Payload,
        out: &mut impl Outputs,
    ) {
        if let Payload::Agent(agent) = payload
            && (!self.all[peer.0].link.will_hold(&agent.library)
                | agent.meta.extra.is_some()
                | (env.strategy == Strategy::PushAlways))
        {
            self.push_each_library(env, libraries, peer, agent, out);
        }
    }

    #[inline(never)]
    fn push_each_library(
        &mut self,
        env: &mut Env,
        libraries: &Libraries,
        peer: PeerIndex,
        agent: &MigratingAgent,
        out: &mut impl Outputs,
    ) {
        for library in agent.libraries() {
            let is_wanted = match env.strategy {
                Strategy::PushAlways => true,
                Strategy::PushAllToNext => !self.all[peer.0].link.will_hold(library),
                Strategy::PushAllToAll | Strategy::PullPerUnit | Strategy::PullAllUnits => false,
            };
            // A library that this server lacks is fetched from the agent's home when it is needed.
            if is_wanted && let Some(file) = libraries.file(library) {
                self.transmit(env, peer, Arc::new(Payload::Code(file.clone())), out);
            }
        }
    }

    /// Sends a library, unless the peer has it or it is on its way.
    pub fn offer_library(
        &mut self,
        env: &mut Env,
        to: ServerId,
        file: &Arc<CodeFile>,
        out: &mut impl Outputs,
    ) {
        let index = self.index_to_send(env, to, out);
        let peer = &self.all[index.0];
        if peer.link.will_hold(&file.digest) || self.unsent_libraries.contains(&(to, file.digest)) {
            return;
        }
        let payload = Arc::new(Payload::Code(file.clone()));
        match peer.is_connected() {
            true => self.transmit(env, index, payload, out),
            false => self.send_later(env, index, payload, Some(limits::CONNECT_TIMEOUT), out),
        }
    }

    pub fn send_control(
        &mut self,
        env: &mut Env,
        to: ServerId,
        frame: ControlFrame,
        out: &mut impl Outputs,
    ) {
        if to == env.here() {
            self.loopback.push_back(frame);
            env.has_deferred_work = true;
            return;
        }
        let peer = self.index_to_send(env, to, out);
        if self.all[peer.0].is_connected() {
            env.journal.send(to, Frame(Body::Control(Box::new(frame))), out);
        } else {
            let unsent = self.unsent_control.entry(to).or_default();
            if unsent.len() < MOST_UNSENT_CONTROL {
                unsent.insert(frame);
            }
            self.connect(env, to, out);
        }
    }

    /// Sends a control frame to the peers that are connected.
    pub fn announce(&self, env: &mut Env, frame: &ControlFrame, out: &mut impl Outputs) {
        for peer in self.iter().filter(|peer| peer.is_connected()) {
            env.journal.send(peer.id, Frame(Body::Control(Box::new(frame.clone()))), out);
        }
    }

    /// The next control frame that this server has sent to itself.
    pub fn pop_loopback(&mut self) -> Option<ControlFrame> {
        self.loopback.pop_front()
    }
}

/// Whether the payload ends something that the peer has begun. It then goes even to a closing peer.
fn is_awaited(payload: &Payload) -> bool {
    matches!(payload, Payload::Answer(_) | Payload::Outcome(_))
}
