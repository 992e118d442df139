//! Mail at its two ends: asks and their answers, and delivery into the mailboxes of this server.

use std::collections::BTreeSet;
use std::sync::Arc;

use agent_api::Reason;

use crate::bytes::Bytes;
use crate::event::{Action, Envelope, Event, FailureReason, MailboxId, Sender, because};
use crate::expiry::{Expiry, Retraction};
use crate::frame::{Answer, MailItem, Payload};
use crate::meta::CancelledBy;
use crate::residents::Ask;
use crate::stationary::Accepted;
use crate::timers::Alarm;
use crate::{AgentId, Job, Outputs, Record, Server, Span, StationaryId, Stay, TraceId, WorkloadId};

/// A reply, or why there is none.
type Packet = Result<Bytes, Box<FailureReason>>;

impl Server {
    #[inline(always)]
    pub(super) fn open_ask(
        &mut self,
        job: &mut Job,
        message: &mut Envelope,
        of: MailboxId,
        timeout: Option<Span>,
    ) {
        let (slot, ask, context) = (job.slot, message.sender.ask, job.handler.next_context());
        let key = timeout.map(|after| self.env.set_timer(after, Alarm::Ask { slot, ask }));
        self.residents[slot].asks.insert(ask, Ask { timeout: key, context, of });
        if timeout.is_some() | self.residents[slot].rare.is_some() {
            message.expiry = self.expiry_of_ask(job, timeout);
        }
    }

    /// The earlier of the ask's time-out and its agent's end.
    #[inline(never)]
    fn expiry_of_ask(&self, job: &Job, timeout: Option<Span>) -> Option<Expiry> {
        let rare = self.residents[job.slot].rare.as_ref().filter(|_| !job.is_stationary());
        // What a recalled agent asks in its last handler is its own choice, made after the recall.
        if rare.is_some_and(|rare| rare.termination.is_some())
            && !matches!(job.event, Event::Recall)
        {
            return Some(Expiry::PASSED);
        }
        let to_deadline = rare.and_then(|rare| rare.deadline).map(|key| key.due - self.env.now);
        timeout.into_iter().chain(to_deadline).min().map(|left| Expiry::new(self.env.now, left))
    }

    #[inline(always)]
    pub(super) fn close_ask(
        &mut self,
        slot: usize,
        ask: u64,
        packet: Packet,
        out: &mut impl Outputs,
    ) {
        // The ask may have timed out, or have been answered before.
        let Some(Ask { timeout, context, .. }) = self.residents[slot].asks.remove(ask) else {
            return;
        };
        self.env.timers.cancel(timeout);
        self.env.balancer.ask_closed((self.residents[slot].id, ask));
        match packet {
            Ok(packet) if let Some(job) = self.residents[slot].job.take() => {
                self.run(job, || Event::Reply { ask, packet, context }, context, out);
            }
            Ok(packet) => self.deliver(slot, Event::Reply { ask, packet, context }, out),
            Err(why) => {
                self.deliver(slot, Event::Failure { action: Action::Ask(ask), why, context }, out)
            }
        }
    }

    /// The agent wants to hear no more of this ask, which may have been answered meanwhile.
    pub(super) fn abandon_ask(&mut self, slot: usize, ask: u64, out: &mut impl Outputs) {
        let resident = &mut self.residents[slot];
        let is_its_end = |event: &Event| matches!(event, Event::Reply { ask: of, .. } | Event::Failure { action: Action::Ask(of), .. } if *of == ask);
        if let Some(Ask { timeout, of, .. }) = resident.asks.remove(ask) {
            let asker = resident.id;
            self.env.timers.cancel(timeout);
            self.env.balancer.ask_closed((asker, ask));
            self.send_retraction(of, Retraction { asker, first: ask, last: ask }, out);
        } else if resident.mailbox.iter().any(is_its_end) {
            resident.retain_events(&mut self.env, |event| !is_its_end(event));
        }
    }

    /// Tells the recipients of a resident's asks that it has been killed or recalled, or has failed.
    pub(super) fn retract_asks(&mut self, slot: usize, out: &mut impl Outputs) {
        let resident = &self.residents[slot];
        let last = resident.asks.iter().last().map_or(0, |(ask, _)| ask);
        let retraction = Retraction { asker: resident.id, first: 1, last };
        for to in resident.asks.values().map(|ask| ask.of).collect::<BTreeSet<_>>() {
            self.send_retraction(to, retraction, out);
        }
    }

    /// The fast path of a message to a stationary agent here. If it fails, the sender is told.
    #[inline(always)]
    pub(super) fn send_locally(
        &mut self,
        to: StationaryId,
        message: Box<Envelope>,
        out: &mut impl Outputs,
    ) {
        let Sender { agent, server, workload, ask, .. } = message.sender;
        if let Err(why) = self.deliver_to_stationary(to, message, out) {
            let sender = Sender { agent, server, workload, ask, arrived: self.env.now, slot: 0 };
            self.bounce(sender, why, out);
        }
    }

    #[inline(always)]
    pub(super) fn deliver_to_stationary(
        &mut self,
        to: StationaryId,
        message: Box<Envelope>,
        out: &mut impl Outputs,
    ) -> Result<(), Box<FailureReason>> {
        match self.stationary.accept(&mut self.env, &mut self.residents, to, message)? {
            Accepted::Assigned(job, message) => self.handle_mail(job, message, out),
            Accepted::NeedsThread(index) => self.add_thread(index, out),
            Accepted::Done => {}
        }
        Ok(())
    }

    /// Puts all of the items in the agent's mailbox, or none.
    pub(super) fn deliver_items(
        &mut self,
        agent: AgentId,
        items: Vec<MailItem>,
        out: &mut impl Outputs,
    ) -> Result<(), Box<FailureReason>> {
        let server = self.env.info.name.clone();
        let absent = || because(Reason::UnknownAgent, format!("{agent} is not on {server}"));
        let resident = self.residents.find(agent).ok_or_else(absent)?;
        // The sender takes a batch's acknowledgement for a delivery, so this must be a refusal.
        if items.iter().any(|item| matches!(item, MailItem::Message(it) if !resident.accepts(it))) {
            let text = format!("{agent} has another owner; writing to it takes the role admin");
            return Err(because(Reason::Denied, text));
        }
        let count = items.iter().filter(|item| matches!(item, MailItem::Message(_))).count();
        // An idle agent takes the first message at once.
        let waiting =
            (resident.mailbox.len() + count).saturating_sub((!resident.job.is_none()).into());
        let is_heavy = resident.mailbox.bytes() >= self.env.limits.mailbox_bytes;
        if count > 0 && (waiting > self.env.limits.mailbox || is_heavy) {
            let text = format!("the mailbox of {agent} on {server} is full");
            return Err(because(Reason::MailboxFull, text));
        }
        for item in items {
            // An earlier item may have terminated the agent.
            match (self.residents.slot_of(agent), item) {
                (Some(slot), MailItem::Message(mut message)) => {
                    message.sender.arrived = self.env.now;
                    match self.check_confined_sender(slot, &message) {
                        Ok(()) if self.is_abandoned(slot, &message) => {}
                        Ok(()) => self.deliver(slot, Event::Mail(message), out),
                        Err(denied) => self.bounce(message.sender, denied, out),
                    }
                }
                (Some(slot), MailItem::Termination(how, message)) => {
                    self.termination_arrived(slot, how, &message, out)
                }
                (Some(slot), MailItem::Retraction(retraction)) => {
                    self.drop_retracted(slot, retraction)
                }
                // A peer may name any agent, and a stationary one cannot be cancelled.
                (Some(slot), MailItem::Cancel { why, grace })
                    if self.residents[slot].is_mobile() =>
                {
                    self.cancel(slot, CancelledBy::Creator, why, grace, out)
                }
                (Some(slot), MailItem::Overdue) => self.overdue_arrived(slot, out),
                (Some(_), MailItem::Answer(answer)) => self.take_answer(answer, out),
                (_, MailItem::Outcome(outcome)) => self.take_outcome(outcome, out),
                (None, MailItem::Message(message) | MailItem::Termination(_, message)) => {
                    self.bounce(message.sender, absent(), out)
                }
                (None, MailItem::Answer(_) | MailItem::Retraction(_) | MailItem::Overdue)
                | (_, MailItem::Cancel { .. }) => {}
            }
        }
        Ok(())
    }

    fn check_confined_sender(
        &self,
        slot: usize,
        message: &Envelope,
    ) -> Result<(), Box<FailureReason>> {
        let (resident, sender) =
            (&self.residents[slot], message.confined.filter(|it| !it.is_for_creator));
        match (sender, resident.stationary_index()) {
            (None, _) => Ok(()),
            (Some(_), Some(index)) => self.env.info.check_confined_mail(self.stationary.id(index)),
            (Some(sender), None) => resident.check_confined_sender(sender.library, message),
        }
    }

    fn serves_abandoned(&self, slot: usize) -> bool {
        let index = self.residents[slot].stationary_index();
        index.is_some_and(|index| self.stationary[index].spec().serves_abandoned)
    }

    /// Whether this resident is to skip the message, since its asker has stopped waiting.
    pub(super) fn is_abandoned(&self, slot: usize, message: &Envelope) -> bool {
        message.has_expired(self.env.now) && !self.serves_abandoned(slot)
    }

    fn drop_retracted(&mut self, slot: usize, retraction: Retraction) {
        let is_covered = |event: &Event| matches!(event, Event::Mail(it) if retraction.covers(it));
        if !self.serves_abandoned(slot) && self.residents[slot].mailbox.iter().any(is_covered) {
            self.residents[slot].retain_events(&mut self.env, |event| !is_covered(event));
        }
    }

    /// Tells a message's sender that it was not delivered.
    #[inline(never)]
    pub(super) fn bounce(
        &mut self,
        sender: Sender,
        why: Box<FailureReason>,
        out: &mut impl Outputs,
    ) {
        let sender = Sender { arrived: self.env.now, ..sender };
        self.answer_anywhere(AgentId::default(), sender, Err(why), out);
    }

    /// The job's agent does not take the mail that it was given, and goes on.
    #[cold]
    pub(super) fn refuse_stray(&mut self, job: &Job, mut why: String, out: &mut impl Outputs) {
        let Event::Mail(message) = &job.event else { unreachable!("only mail can be refused") };
        self.stationary.hide_secrets(job, &mut why);
        let text = format!("{} on {} refused mail: {why}", job.kind_name(), self.env.info.name);
        let (agent, refusal) = (job.agent(), because(Reason::Refused, &text));
        if let Some(asker) = self.residents[job.slot].owed.remove(job.request) {
            return self.answer_anywhere(agent, asker, Err(refusal), out);
        }
        // Nobody may be left to hear of it: `sojourn send` has returned, and an agent may have ended.
        self.env.record(Record::Log { agent, warning: true, text }, out);
        if !message.is_from_outside() {
            self.bounce(message.sender, refusal, out);
        }
    }

    /// Has a fast path for an asker that is still in the slot from which it asked.
    #[inline(always)]
    pub(super) fn answer(
        &mut self,
        from: AgentId,
        to: Sender,
        packet: Packet,
        out: &mut impl Outputs,
    ) {
        if to.server == self.env.here()
            && to.ask != 0
            && self.mail.is_quiet()
            && self.residents.get(to.slot as usize).is_some_and(|resident| resident.id == to.agent)
        {
            return self.close_ask(to.slot as usize, to.ask, packet, out);
        }
        self.answer_anywhere(from, to, packet, out);
    }

    #[inline(never)]
    pub(super) fn answer_anywhere(
        &mut self,
        from: AgentId,
        to: Sender,
        packet: Packet,
        out: &mut impl Outputs,
    ) {
        let held = self.env.now - to.arrived;
        if to.ask == Sender::REQUEST
            && from != AgentId::default()
            && to.workload != WorkloadId::ORDERS
        {
            let stay =
                self.stay_of_request(to, held, packet.as_ref().map_or(0, |reply| reply.len()));
            self.env.record(Record::Stay(stay), out);
        }
        let answer =
            Answer { from, to: to.agent, workload: to.workload, ask: to.ask, held, packet };
        if self.mail.has_mail_between(from, to.agent) {
            let item = MailItem::Answer(answer);
            self.mail.queue_behind(&mut self.env, &mut self.peers, to.agent, to.server, item);
        } else if to.server == self.env.here() {
            self.take_answer(answer, out);
        } else {
            self.peers.send(&mut self.env, to.server, Arc::new(Payload::Answer(answer)), None, out);
        }
    }

    /// A request is no agent, but its time on the server that answers is recorded like an agent's.
    fn stay_of_request(&self, request: Sender, held: Span, reply: usize) -> Stay {
        Stay {
            workload: request.workload,
            agent: request.agent,
            trace: TraceId::of(request.agent),
            to: (request.server != self.env.here()).then_some(request.server),
            visit: false,
            migration: false,
            bytes: Payload::size_of_reply(reply) as u32,
            handlers: 0,
            residence: held,
            in_agents_view: held,
            until_handler: Span::ZERO,
            migration_in: Span::ZERO,
            in_handlers: Span::ZERO,
            for_server: Span::ZERO,
            migration_out: Span::ZERO,
            journal: Span::ZERO,
        }
    }

    #[inline]
    pub(super) fn take_answer(&mut self, answer: Answer, out: &mut impl Outputs) {
        match (self.residents.slot_of(answer.to), answer.ask, answer.packet) {
            (Some(slot), 0, Err(why)) => {
                self.deliver(slot, Event::Failure { action: Action::Send, why, context: None }, out)
            }
            (Some(slot), ask, packet) => self.close_ask(slot, ask, packet, out),
            (None, _, packet) if self.launches.is_request(answer.to) => {
                self.launches.request_answered(&mut self.env, Answer { packet, ..answer }, out)
            }
            // Word that a message has failed follows its sender.
            (None, 0, packet) => {
                let (to, here) = (answer.to, self.env.here());
                let item = MailItem::Answer(Answer { packet, ..answer });
                self.mail.enqueue(&mut self.env, &mut self.peers, to, here, item);
            }
            // The asker has left or ended, and its ask failed then.
            (None, ..) => {}
        }
    }
}
