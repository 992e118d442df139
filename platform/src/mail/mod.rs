//! Mail that leaves its sender's server, or whose recipient may move.
//!
//! The server on which a message is sent keeps it until another has taken it or it has been returned.
//! So only one server answers for a message at a time, and none is forwarded behind an agent.
//!
//! - `order` keeps the messages of a sender that moves in their order.
//! - `batches` takes mail to an agent by its name.
//! - `search` finds that agent, and has it wait.

mod batches;
mod order;
mod search;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::control::MessageRange;
use crate::env::Env;
use crate::event::{Envelope, MailboxId, Sender};
use crate::frame::{MailItem, Payload};
use crate::journal::{Key, Row, Table};
use crate::peers::Peers;
use crate::{AgentId, Prefetcher, ServerId};
use batches::{Outbox, OutboxState};

pub(crate) use search::Location;

#[derive(Default)]
pub(crate) struct MailRouter {
    /// False only if nothing is held, queued or searched for.
    is_busy: bool,
    /// The messages of mobile senders, until they are delivered or returned.
    open: BTreeSet<MessageRange>,
    /// Mail that waits for its sender's earlier mail, which another server has.
    held: BTreeMap<(AgentId, MailboxId), VecDeque<order::Held>>,
    /// The servers that want to hear when these messages are settled.
    inquiries: BTreeSet<(MessageRange, ServerId)>,
    outboxes: BTreeMap<AgentId, Outbox>,
    /// The outboxes that may have a batch to send.
    ready: BTreeSet<AgentId>,
    /// Where agents were last found.
    locations: BTreeMap<AgentId, ServerId>,
    /// The searches of all servers, by the agent that they are for.
    lookups: BTreeMap<AgentId, BTreeMap<ServerId, search::Lookup>>,
    /// The agents in `lookups` that have arrived during this input.
    arrived: Vec<AgentId>,
}

/// What is needed to settle a message once its envelope has been given away.
#[derive(Clone, Copy)]
pub(crate) struct Delivery {
    range: MessageRange,
    pub sender: Sender,
}

impl Delivery {
    pub fn new(to: MailboxId, message: &Envelope) -> Delivery {
        let range = MessageRange { from: message.sender.agent, to, number: message.number };
        Delivery { range, sender: message.sender }
    }

    /// None for an item whose sender is not told what becomes of it.
    pub fn of(to: MailboxId, item: &MailItem) -> Option<Delivery> {
        match item {
            MailItem::Message(it) | MailItem::Termination(_, it) => Some(Delivery::new(to, it)),
            MailItem::Answer(_)
            | MailItem::Outcome(_)
            | MailItem::Retraction(_)
            | MailItem::Cancel { .. }
            | MailItem::Overdue => None,
        }
    }
}

impl MailRouter {
    #[inline(always)]
    pub fn is_quiet(&self) -> bool {
        !self.is_busy
    }

    #[inline(always)]
    pub fn prefetch<P: Prefetcher>(&self) {
        P::value(&self.is_busy);
    }

    fn set_busy(&mut self, env: &mut Env) {
        (self.is_busy, env.has_deferred_work) = (true, true);
    }

    /// Called when an input's deferred work is done.
    pub fn update_busy(&mut self) {
        self.is_busy = self.held.len() + self.outboxes.len() + self.lookups.len() > 0;
    }

    /// All mail that is held or queued.
    pub fn items(&self) -> impl Iterator<Item = &MailItem> {
        let held = self.held.values().flatten().map(|held| &held.item);
        held.chain(self.outboxes.values().flat_map(|outbox| &outbox.items).map(|(_, item)| item))
    }

    /// Whether mail from one agent to another is still here. Later mail must not overtake it.
    #[inline]
    pub fn has_mail_between(&self, from: AgentId, to: AgentId) -> bool {
        let is_from = |(_, item): &(u64, MailItem)| item.sender() == from;
        self.is_busy
            && (self.holds_back(from, MailboxId::Agent(to))
                || self.outboxes.get(&to).is_some_and(|it| it.items.iter().rev().any(is_from)))
    }

    /// Notes that this server answers for a message until it is [closed](MailRouter::close).
    pub fn open(&mut self, to: MailboxId, message: &Envelope) {
        if message.number != 0 {
            self.open.insert(Delivery::new(to, message).range);
        }
    }

    /// After a restart, finds the mail that is among the peers' payloads.
    pub fn restore_in_flight(&mut self, peers: &Peers) {
        for (to, payload) in peers.payloads() {
            match &**payload {
                Payload::Mail(id, message) => self.open(MailboxId::Stationary(*id, to), message),
                Payload::Batch(agent, items) if let Some(it) = self.outboxes.get_mut(agent) => {
                    (it.on, it.state) = (to, OutboxState::Sent(items.len()));
                }
                _ => {}
            }
        }
    }

    /// What a restart must bring back. Locations and markers are left out, since a server keeps
    /// its news of them only in memory.
    pub fn durable_rows(&self) -> Vec<(Key, Row)> {
        let mut rows = vec![];
        for (&(_, to), queue) in &self.held {
            for order::Held { ticket, on, item, .. } in queue {
                let row = Row::Held(Box::new((to, *on, item.clone(), None)));
                rows.push((Key::number(Table::Held, *ticket), row));
            }
        }
        for (&agent, outbox) in &self.outboxes {
            for (ticket, item) in &outbox.items {
                let row = Row::Queued(Box::new((agent, ServerId(0), item.clone())));
                rows.push((Key::number(Table::Queued, *ticket), row));
            }
        }
        rows
    }

    pub fn check_invariants(&self, peers: &Peers) {
        assert!(self.is_busy || self.held.len() + self.outboxes.len() + self.lookups.len() == 0);
        assert!(self.held.values().all(|queue| !queue.is_empty()), "an empty queue is removed");
        assert!(self.lookups.values().all(|lookups| !lookups.is_empty()), "so is an empty map");
        for (agent, outbox) in &self.outboxes {
            assert!(!outbox.items.is_empty(), "an empty outbox is removed");
            let batches = peers.payloads().filter_map(|(to, payload)| match &**payload {
                Payload::Batch(of, items) if of == agent => Some((to, items.len())),
                _ => None,
            });
            let expected = match outbox.state {
                OutboxState::Sent(count) => Some((outbox.on, count)),
                OutboxState::Searching(_) => None,
                OutboxState::Ready => panic!("the mail for {agent} was left unsent"),
            };
            assert!(batches.eq(expected), "{agent} has one batch in flight, or is searched for");
        }
    }
}
