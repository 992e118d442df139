//! Takes the claims of servers that have crashed out of every station.

use std::collections::BTreeSet;

use platform::Station;

use super::{Owner, Stations, Way};
use crate::agenda::Agenda;
use crate::event::Event;

impl Stations {
    /// `is_gone` names the owners that were on the servers that are `down`.
    pub fn withdraw(
        &mut self,
        is_down: impl Fn(usize) -> bool,
        is_gone: impl Fn(Owner) -> bool,
        agenda: &mut Agenda,
    ) {
        let (now, mut emptied) = (agenda.now(), vec![]);
        for queue in self.queues.iter_mut().filter(|queue| queue.present > 0) {
            let before = queue.waiting.len();
            queue.waiting.retain(|claim| !is_gone(claim.owner));
            for _ in queue.waiting.len()..before {
                queue.present -= 1;
                queue.gauge.waiting.lower(now);
            }
            // Of the stations that servers share, those that serve turns have no processors.
            let is_own = matches!(
                queue.spec.station,
                Station::Cpus | Station::System | Station::Migration | Station::Journal
            );
            match &mut queue.way {
                _ if !is_own || !is_down(queue.spec.server) => continue,
                Way::Fixed => continue,
                Way::Processor(index) => emptied.push(*index),
                Way::RoundRobin(cpus) => {
                    *cpus = cpus.iter().map(|&(_, index)| (0, index)).collect();
                    emptied.extend(cpus.iter().map(|&(_, index)| index));
                }
            }
            queue.present = 0;
            queue.gauge.busy.set(now, 0.0);
            queue.gauge.waiting.set(now, 0.0);
        }
        for index in emptied {
            self.processors[index].clear();
            self.plan(index, agenda);
        }
        let in_service = self.fixed.iter().filter(|(_, (_, claim))| is_gone(claim.owner));
        let cut_short: BTreeSet<_> = in_service.map(|(index, _)| index as u32).collect();
        agenda.cancel(|event| matches!(event, Event::Served(index) if cut_short.contains(&index)));
        for index in cut_short {
            self.served(index, agenda);
        }
    }
}
