//! A server's part in the census of any home: what it holds, and what has arrived since it was asked.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::{Censuses, TIMEOUT, servers_digest, unique_number};
use crate::control::{CensusAnswer, CensusQuestion, ControlFrame};
use crate::env::Env;
use crate::peers::Peers;
use crate::residents::Residents;
use crate::suspended::SuspendedMoves;
use crate::{AgentId, Outputs, ServerId, Time};

pub(super) struct Watch {
    census: u64,
    /// Two answers with the same `id` mean that no arrival between them was missed.
    id: u64,
    numbers: RangeInclusive<u64>,
    seen: BTreeSet<u64>,
    pub until: Time,
}

impl Censuses {
    /// An agent that has an owner has become a resident.
    pub fn note_arrival(&mut self, agent: AgentId) {
        if let Some(watch) = self.watches.get_mut(&agent.origin)
            && watch.numbers.contains(&agent.number)
        {
            watch.seen.insert(agent.number);
        }
    }

    pub fn answer(
        &mut self,
        env: &mut Env,
        peers: &mut Peers,
        agents: (&Residents, &SuspendedMoves),
        home: ServerId,
        question: CensusQuestion,
        out: &mut impl Outputs,
    ) {
        // An answer is too large to be kept for a connection, and the home asks again.
        if home != env.here() && !peers.is_connected(home) {
            return peers.connect(env, home, out);
        }
        let CensusQuestion { census, is_second, origin, numbers: (first, last) } = question;
        let watch = self.watches.remove(&origin).filter(|watch| watch.census == census);
        let watch = watch.unwrap_or_else(|| Watch {
            census,
            id: unique_number(env, peers),
            numbers: first..=last,
            seen: held(peers, agents, origin, first..=last),
            until: env.now + TIMEOUT,
        });
        let known = if is_second { peers.incarnations() } else { vec![] };
        // A known peer without a connection may have started anew.
        let servers = peers.active_servers(env);
        known
            .iter()
            .filter(|(id, _)| servers.contains(id))
            .for_each(|it| peers.connect(env, it.0, out));
        let answer = CensusAnswer {
            question,
            incarnation: env.incarnation,
            watch: watch.id,
            held: watch.seen.iter().copied().collect(),
            servers: servers_digest(env),
            peers: known,
        };
        self.watches.insert(origin, watch);
        peers.send_control(env, home, ControlFrame::CensusAnswer(Box::new(answer)), out);
    }
}

/// The numbers of the launches whose agent or outcome is here, on its way from here or set aside.
fn held(
    peers: &Peers,
    (residents, suspended): (&Residents, &SuspendedMoves),
    origin: u64,
    numbers: RangeInclusive<u64>,
) -> BTreeSet<u64> {
    let is_asked = |agent: &AgentId| agent.origin == origin && numbers.contains(&agent.number);
    let moving = peers.payloads().map(|(_, payload)| payload);
    let others = moving.chain(suspended.iter().map(|it| &it.payload)).filter_map(|it| it.agent());
    let mut held: BTreeSet<_> = others.filter(is_asked).map(|agent| agent.number).collect();
    // Go through the numbers or the residents, whichever are fewer.
    if numbers.end().saturating_sub(*numbers.start()) < residents.len() as u64 {
        let is_here = |&number: &u64| residents.slot_of(AgentId { origin, number }).is_some();
        held.extend(numbers.clone().filter(is_here));
    } else {
        let mobile = residents.values().filter(|resident| resident.is_mobile());
        held.extend(mobile.map(|resident| resident.id).filter(is_asked).map(|agent| agent.number));
    }
    held
}
