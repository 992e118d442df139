//! What a resident has pending: unread events, open asks and requests, timers, watches and children.
//! It is packed for a move, written to the journal, or cancelled.

use agent_api::Reason;

use super::{Ask, Resident, Residents, Role};
use crate::Span;
use crate::env::Env;
use crate::event::{Action, Event, MailboxId, Sender, because};
use crate::frame::{OrderMarker, PendingEvents};
use crate::journal::ResidentRow;
use crate::timers::{Alarm, TimerKey};

impl Residents {
    /// Cancels the agent's asks, timers, watches and deadline.
    pub fn cancel_pending(&mut self, env: &mut Env, slot: usize) {
        while let Some((number, ask)) = self.all[slot].asks.pop_oldest() {
            env.balancer.ask_closed((self.all[slot].id, number));
            env.timers.cancel(ask.timeout);
        }
        self.all[slot].may_have_open_mail = false;
        if let Some(rare) = self.all[slot].rare.take() {
            rare.owner.iter().for_each(|owner| self.by_owner.remove(owner, 1));
            for key in rare.timers.into_values().chain([rare.deadline]) {
                env.timers.cancel(key);
            }
            rare.watches.iter().for_each(|path| self.remove_watcher(slot, path));
        }
    }

    /// Takes what moves with the agent, and cancels the rest. Its open asks fail.
    pub fn pack_pending(
        &mut self,
        env: &mut Env,
        slot: usize,
        markers: Vec<(MailboxId, OrderMarker)>,
    ) -> Option<Box<PendingEvents>> {
        let resident = &mut self.all[slot];
        let count = resident.mailbox.len() + resident.owed.len() + resident.open_count();
        let rare = resident.rare.as_mut();
        let children = rare.map(|rare| std::mem::take(&mut rare.children)).unwrap_or_default();
        let pending = (count + markers.len() + children.len() > 0)
            .then(|| Box::new(PendingEvents { markers, children, ..resident.pack(env) }));
        self.cancel_pending(env, slot);
        pending
    }

    #[inline(never)]
    pub fn unpack_pending(&mut self, env: &mut Env, slot: usize, pending: &PendingEvents) {
        let resident = &mut self.all[slot];
        for mut event in pending.mailbox.iter().cloned() {
            if let Event::Mail(message) = &mut event {
                message.sender.arrived = env.now;
                message.arrives(env.now, Span::ZERO);
            }
            resident.mailbox.push_back(event);
        }
        resident.write_mailbox(env);
        for &(to, marker) in &pending.markers {
            resident.rare().markers.insert(to, marker);
        }
        if pending.children.len() > 0 {
            resident.rare().children.clone_from(&pending.children);
        }
        for &(request, sender) in &pending.owed {
            resident.owed.insert(request, Sender { arrived: env.now, ..sender });
        }
        for (name, left) in &pending.timers {
            match left {
                Some(_) => resident.set_timer(env, slot, name.clone(), *left),
                None => drop(resident.rare().timers.insert(name.clone(), None)),
            }
        }
    }

    /// The inverse of [`Resident::row`], for a mobile agent that has just been inserted.
    pub fn restore(&mut self, env: &mut Env, slot: usize, row: ResidentRow, mailbox: Vec<Event>) {
        row.watches.iter().for_each(|path| _ = self.watch(slot, path));
        let resident = &mut self.all[slot];
        resident.role = Role::Mobile(row.visit.expect("a mobile agent's row has a visit"));
        resident.since = row.since;
        for (request, sender) in row.owed {
            resident.owed.insert(request, Sender { arrived: env.now, ..sender });
        }
        for (ask, of, due, context) in row.asks {
            let timeout = due.map(|due| env.timers.set(due, Alarm::Ask { slot, ask }));
            resident.asks.insert(ask, Ask { timeout, context, of });
        }
        for (name, timer) in row.timers {
            let alarm = |context| Alarm::of_agent(slot, name.clone(), context);
            let key = timer.map(|(due, context)| env.timers.set(due, alarm(context)));
            resident.rare().timers.insert(name, key);
        }
        for event in mailbox {
            if let Event::Change(path) = &event {
                resident.rare().changed.insert(path.clone());
            }
            resident.mailbox.push_back(event);
        }
        // This puts every recovered agent on the slow path, since any may have mail open here.
        let rare = resident.rare();
        env.timers.cancel(rare.deadline);
        rare.deadline = row.deadline.map(|due| env.timers.set(due, Alarm::Deadline(slot)));
        rare.markers = row.markers.into_iter().collect();
        (rare.termination, rare.hold_while_lent) = (row.termination, row.hold);
        (rare.cancellation, rare.children) = (row.cancellation, row.children);
    }
}

impl Resident {
    fn pack(&mut self, env: &mut Env) -> PendingEvents {
        let mut pending = PendingEvents::default();
        // A change is about this server's blackboard, and means nothing elsewhere.
        let unread = self.mailbox.take();
        pending.mailbox.extend(unread.filter(|event| !matches!(event, Event::Change(_))));
        for event in &mut pending.mailbox {
            if let Event::Mail(message) = event {
                message.leaves(env.now);
            }
        }
        pending.owed.extend(std::iter::from_fn(|| self.owed.pop_oldest()));
        while let Some((ask, Ask { timeout, context, .. })) = self.asks.pop_oldest() {
            env.balancer.ask_closed((self.id, ask));
            env.timers.cancel(timeout);
            let why = because(Reason::Moved, format!("the agent left {} first", env.info.name));
            pending.mailbox.push(Event::Failure { action: Action::Ask(ask), why, context });
        }
        for (name, key) in std::mem::take(&mut self.rare().timers) {
            pending.timers.push((name, key.map(|key| (key.due - env.now, context_of(env, key)))));
            env.timers.cancel(key);
        }
        pending
    }

    pub fn row(&self, env: &Env) -> ResidentRow {
        let owed = self.owed.iter().map(|(request, &sender)| (request, sender)).collect();
        let mut row = ResidentRow { owed, ..ResidentRow::default() };
        // An instance is created anew after a restart, so its asks and timers are not kept.
        let Role::Mobile(visit) = self.role else { return row };
        (row.visit, row.since, row.hold) = (Some(visit), self.since, self.hold().cloned());
        for (number, ask) in self.asks.iter() {
            row.asks.push((number, ask.of, ask.timeout.map(|key| key.due), ask.context));
        }
        if let Some(rare) = &self.rare {
            for (name, key) in &rare.timers {
                row.timers.push((name.clone(), key.map(|key| (key.due, context_of(env, key)))));
            }
            row.watches.extend(rare.watches.iter().cloned());
            row.markers.extend(rare.markers.iter().map(|(&to, &marker)| (to, marker)));
            row.deadline = rare.deadline.map(|key| key.due);
            row.termination.clone_from(&rare.termination);
            row.cancellation.clone_from(&rare.cancellation);
            row.children.clone_from(&rare.children);
        }
        row
    }
}

fn context_of(env: &Env, timer: TimerKey) -> Option<crate::meta::TraceContext> {
    let Some(Alarm::Agent(timer)) = env.timers.get(timer) else {
        unreachable!("an agent's timer is set for as long as the agent has its key")
    };
    timer.context
}
