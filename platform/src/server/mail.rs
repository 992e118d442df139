//! Letters and their answers, on this server or to another.

use std::sync::Arc;

use agent_api::Reason;

use super::timers::Alarm;
use crate::bytes::Bytes;
use crate::event::{Action, Event, Letter, Recipient, Sender, Trouble, trouble};
use crate::frame::{Answer, Cargo};
use crate::passport::Cause;
use crate::resident::{Ask, Resident, Role};
use crate::{AgentId, Outputs, Server, ServerId, Span, limits};

type Packet = Result<Bytes, Box<Trouble>>;

impl Server {
    /// Sends a letter from this server. If that fails, now or later, its sender is told.
    #[inline(always)]
    pub(super) fn post(
        &mut self,
        server: ServerId,
        to: Recipient,
        letter: Box<Letter>,
        out: &mut impl Outputs,
    ) {
        let Sender { agent, workload, ask, .. } = letter.sender;
        let sent = if server == self.place.id {
            self.take_letter(to, letter, out)
        } else {
            self.post_elsewhere(server, to, letter, out)
        };
        if let Err(trouble) = sent {
            let sender =
                Sender { agent, server: self.place.id, workload, ask, arrived: self.now, slot: 0 };
            self.bounce(sender, trouble, out);
        }
    }

    #[inline(never)]
    fn post_elsewhere(
        &mut self,
        server: ServerId,
        to: Recipient,
        letter: Box<Letter>,
        out: &mut impl Outputs,
    ) -> Result<(), Box<Trouble>> {
        let cargo = Arc::new(Cargo::Mail(to, letter));
        self.room_to_send(cargo.size())
            .map(|()| self.hand_over(server, cargo, Some(limits::CONNECT_TIMEOUT), out))
    }

    /// Puts a letter in its recipient's mailbox, or refuses it.
    #[inline(always)]
    pub(super) fn take_letter(
        &mut self,
        to: Recipient,
        mut letter: Box<Letter>,
        out: &mut impl Outputs,
    ) -> Result<(), Box<Trouble>> {
        letter.sender.arrived = self.now;
        match to {
            Recipient::Stationary(id) => self.take_stationary_letter(id, letter, out),
            Recipient::Agent(agent) => self.take_personal_letter(agent, letter, out),
        }
    }

    #[inline(never)]
    fn take_personal_letter(
        &mut self,
        agent: AgentId,
        letter: Box<Letter>,
        out: &mut impl Outputs,
    ) -> Result<(), Box<Trouble>> {
        let server = &self.place.name;
        let Some(slot) = self.slots.get(agent) else {
            return Err(trouble(Reason::UnknownAgent, format!("{agent} is not on {server}")));
        };
        if self.residents[slot].mailbox.len() >= limits::MAILBOX {
            let text = format!("the mailbox of {agent} on {server} is full");
            return Err(trouble(Reason::MailboxFull, text));
        }
        self.deliver(slot, Event::Mail(letter), out);
        Ok(())
    }

    /// Tells a letter's sender that it was not delivered.
    #[inline(never)]
    pub(super) fn bounce(&mut self, sender: Sender, trouble: Box<Trouble>, out: &mut impl Outputs) {
        self.answer_anywhere(
            AgentId::default(),
            Sender { arrived: self.now, ..sender },
            Err(trouble),
            out,
        );
    }

    #[inline(always)]
    pub(super) fn answer(
        &mut self,
        from: AgentId,
        to: Sender,
        packet: Packet,
        out: &mut impl Outputs,
    ) {
        let is_there =
            |resident: &Resident| resident.id == to.agent && !matches!(resident.role, Role::Vacant);
        if to.server == self.place.id
            && to.ask != 0
            && self.residents.get(to.slot as usize).is_some_and(is_there)
        {
            return self.close_ask(to.slot as usize, to.ask, packet, out);
        }
        self.answer_anywhere(from, to, packet, out);
    }

    /// The general way, which looks for the sender.
    #[inline(never)]
    pub(super) fn answer_anywhere(
        &mut self,
        from: AgentId,
        to: Sender,
        packet: Packet,
        out: &mut impl Outputs,
    ) {
        let held = self.now - to.arrived;
        let answer =
            Answer { from, to: to.agent, workload: to.workload, ask: to.ask, held, packet };
        if to.server == self.place.id {
            self.take_answer(answer, out);
        } else {
            self.hand_over(to.server, Arc::new(Cargo::Answer(answer)), None, out);
        }
    }

    /// An answer that nobody waits for any more is dropped.
    #[inline]
    pub(super) fn take_answer(&mut self, answer: Answer, out: &mut impl Outputs) {
        let Some(slot) = self.slots.get(answer.to) else {
            return self.request_answered(answer, out);
        };
        match answer.packet {
            Err(trouble) if answer.ask == 0 => {
                let event = Event::Failure { action: Action::Send, trouble, cause: None };
                self.deliver(slot, event, out);
            }
            packet => self.close_ask(slot, answer.ask, packet, out),
        }
    }

    #[inline(always)]
    pub(super) fn open_ask(
        &mut self,
        slot: usize,
        ask: u64,
        timeout: Option<Span>,
        cause: Option<Cause>,
    ) {
        let timeout =
            timeout.map(|after| self.timers.set(self.now + after, Alarm::Ask { slot, ask, after }));
        self.residents[slot].asks.insert(ask, Ask { timeout, cause });
    }

    #[inline(always)]
    pub(super) fn close_ask(
        &mut self,
        slot: usize,
        ask: u64,
        packet: Packet,
        out: &mut impl Outputs,
    ) {
        let Some(Ask { timeout, cause }) = self.residents[slot].asks.remove(ask) else { return };
        self.timers.cancel(timeout);
        match packet {
            Ok(packet) if let Some(job) = self.residents[slot].job.take() => {
                self.run(job, || Event::Reply { ask, packet, cause }, cause, out);
            }
            Ok(packet) => self.deliver(slot, Event::Reply { ask, packet, cause }, out),
            Err(trouble) => {
                self.deliver(slot, Event::Failure { action: Action::Ask(ask), trouble, cause }, out)
            }
        }
    }
}
