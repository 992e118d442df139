//! Mail and moves that are addressed to a group.
//!
//! What waits for a connection to the picked member has certainly not reached it. So it goes to
//! another member as soon as the first is known to be down.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::balancer::GroupAddress;
use crate::event::{Envelope, MailboxId, Sender};
use crate::frame::{MailItem, Payload};
use crate::mail::Delivery;
use crate::meta::Purpose;
use crate::residents::StayOrigin;
use crate::{Job, Outputs, Server, ServerId, Span, StationaryId, Time};

impl Server {
    /// A member that is out of service is picked only if all members are. A restart forgets this.
    pub fn set_in_service(&mut self, member: ServerId, is_in_service: bool) {
        self.env.balancer.set_in_service(member, is_in_service);
    }

    /// An attempt to connect to the peer has failed. The backend goes on trying.
    pub fn unreachable(&mut self, now: Time, peer: ServerId, out: &mut impl Outputs) {
        self.env.now = now;
        self.peers.note_unreachable(peer);
        self.redirect_unsent(peer, out);
        self.end_input(out);
    }

    pub(super) fn pick_member(&mut self, address: GroupAddress, draw: u64) -> ServerId {
        let is_down = |member| self.peers.is_known_down(member);
        self.env.balancer.pick(&self.env.info, address, draw, None, is_down)
    }

    fn pick_recipient(
        &mut self,
        group: ServerId,
        to: StationaryId,
        message: &Envelope,
    ) -> ServerId {
        let address = GroupAddress { group, agent: Some(to) };
        let Sender { agent, ask, .. } = message.sender;
        let (ask, is_down) =
            ((ask != 0).then_some((agent, ask)), |it| self.peers.is_known_down(it));
        self.env.balancer.pick(&self.env.info, address, message.context.key, ask, is_down)
    }

    /// Sends a message of the job's agent.
    pub(super) fn send_to_group(
        &mut self,
        job: &mut Job,
        (group, to): (ServerId, StationaryId),
        mut message: Box<Envelope>,
        timeout: Option<Span>,
        out: &mut impl Outputs,
    ) {
        let (member, ticket) = (self.pick_recipient(group, to, &message), self.peers.last_ticket());
        let mailbox = MailboxId::Stationary(to, member);
        message.sender.slot = job.slot as u32;
        if message.sender.ask != 0 {
            self.open_ask(job, &mut message, mailbox, timeout);
        }
        self.send_in_order(job.slot, mailbox, member, message, timeout, out);
        self.peers.mark_for_group(member, ticket);
    }

    /// Sends a message that has no earlier mail of its sender to wait for.
    pub(super) fn dispatch_to_group(
        &mut self,
        (group, to): (ServerId, StationaryId),
        message: Box<Envelope>,
        timeout: Option<Span>,
        out: &mut impl Outputs,
    ) {
        let (member, ticket) = (self.pick_recipient(group, to, &message), self.peers.last_ticket());
        let (mailbox, sender) = (MailboxId::Stationary(to, member), message.sender);
        if let Some(slot) = self.residents.slot_of(sender.agent)
            && let Some(ask) = self.residents[slot].asks.get_mut(sender.ask)
        {
            ask.of = mailbox;
            self.env.journal.touch(sender.agent);
        }
        self.dispatch(mailbox, member, MailItem::Message(message), timeout, out);
        self.peers.mark_for_group(member, ticket);
    }

    pub(super) fn depart_to_group(
        &mut self,
        mut job: Box<Job>,
        group: ServerId,
        timeout: Span,
        out: &mut impl Outputs,
    ) {
        let draw = job.handler.meta.draws.draw(Purpose::Context);
        let member = self.pick_member(GroupAddress { group, agent: None }, draw);
        let ticket = self.peers.last_ticket();
        self.depart(job, Ok(member), timeout, out);
        self.peers.mark_for_group(member, ticket);
    }

    /// `peer` has gone down or come up. Redirects what waits for the members of its group that are down.
    pub(super) fn redirect_unsent(&mut self, peer: ServerId, out: &mut impl Outputs) {
        let directory = self.env.info.directory.clone();
        let Some(group) = directory.group_of(peer) else { return };
        let waiting =
            self.peers.unsent_for_groups(|member| directory.group_of(member) == Some(group));
        let mut is_served = FxHashMap::default();
        for (member, ticket, agent) in waiting {
            let address = GroupAddress { group, agent };
            let is_down = |member| self.peers.is_known_down(member);
            let has_member_up = || self.env.balancer.has_member_up(&directory, address, is_down);
            if !*is_served.entry(agent).or_insert_with(has_member_up) {
                continue;
            }
            // An earlier redirection may have ended the sender, and with it the wait.
            let Some((payload, timeout)) = self.peers.withdraw(&mut self.env, member, ticket)
            else {
                continue;
            };
            match &*payload {
                Payload::Mail(to, message) => {
                    self.redirect_mail((group, *to), member, message.clone(), timeout, out)
                }
                _ => self.redirect_agent(group, member, payload, timeout, out),
            }
        }
    }

    fn redirect_mail(
        &mut self,
        (group, to): (ServerId, StationaryId),
        first_member: ServerId,
        message: Box<Envelope>,
        timeout: Span,
        out: &mut impl Outputs,
    ) {
        let Sender { agent, ask, .. } = message.sender;
        let delivery = Delivery::new(MailboxId::Stationary(to, first_member), &message);
        self.mail.close(&mut self.env, &mut self.peers, delivery, out);
        self.env.balancer.ask_closed((agent, ask));
        // A retraction of the ask would wait for the first member.
        if ask == 0 || self.is_open((agent, ask)) {
            self.dispatch_to_group((group, to), message, Some(timeout), out);
        }
    }

    fn redirect_agent(
        &mut self,
        group: ServerId,
        first_member: ServerId,
        payload: Arc<Payload>,
        timeout: Span,
        out: &mut impl Outputs,
    ) {
        match self.libraries.require_mobile(&self.env, payload.as_agent()) {
            Ok(code) => {
                let mut job = self.unpack(code, payload, StayOrigin::WithoutArrival);
                // Messages that were to go ahead of the agent may still be open.
                self.residents[job.slot].use_slow_path();
                job.restore_encoded_state();
                self.depart_to_group(job, group, timeout, out);
            }
            Err(why) => self.suspended.add(&mut self.env, payload, first_member, why.text, out),
        }
    }

    /// Whether the asker is here, or has its home here, and still waits.
    pub(super) fn is_open(&self, (agent, ask): crate::balancer::AskKey) -> bool {
        match self.residents.find(agent) {
            Some(resident) => resident.asks.get(ask).is_some(),
            None => ask == Sender::REQUEST && self.launches.is_away(agent),
        }
    }
}
