//! Decides where the coupler should be: on the server with which it has the most traffic.

use std::collections::BTreeMap;

use agent_api::prelude::*;

/// A round trip counts as this many bytes, which a link of 100 Mbit/s sends in a millisecond.
const ROUND_TRIP_BYTES: f64 = 12_500.0;
/// After a move, it stays for twice as many rounds as after the last, within these limits.
const LEAST_STAY: u32 = 2;
const LONGEST_STAY: u32 = 256;
/// Each round, earlier traffic counts this much less.
const FADING: f64 = 1.0 / 32.0;
/// Another server must have this many times the traffic of the present one.
const ADVANTAGE: f64 = 1.25;

#[derive(Serialize, Deserialize)]
pub struct Placement {
    /// The recent traffic with each server, in bytes.
    traffic: BTreeMap<Name, f64>,
    /// The rounds since the last move, and how many must pass before the next.
    rounds: u32,
    stay: u32,
}

impl Placement {
    pub fn new() -> Placement {
        Placement { traffic: BTreeMap::new(), rounds: 0, stay: LEAST_STAY }
    }

    pub fn add_round_trip(&mut self, server: &Name, bytes: u64) {
        *self.traffic.entry(server.clone()).or_default() += ROUND_TRIP_BYTES + bytes as f64;
    }

    /// Ends a round. Returns where to go, if the steps that are left make that worth it.
    pub fn end_round(&mut self, here: &Name, steps_left: u64) -> Option<Name> {
        self.traffic.values_mut().for_each(|bytes| *bytes *= 1.0 - FADING);
        self.rounds = self.rounds.saturating_add(1);
        let (busiest, most) = self.traffic.iter().max_by(|one, other| one.1.total_cmp(other.1))?;
        let is_worth_it = *most > ADVANTAGE * self.traffic.get(here).unwrap_or(&0.0)
            && self.rounds >= self.stay
            && steps_left >= LEAST_STAY.into();
        is_worth_it.then(|| {
            (self.rounds, self.stay) = (0, LONGEST_STAY.min(2 * self.stay));
            busiest.clone()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where it goes, and in which round, if `a` and `b` have these numbers of round trips in each.
    fn moves(trips: impl Fn(u32) -> [u32; 2]) -> Vec<(u32, String)> {
        let (mut placement, mut here, mut moves) = (Placement::new(), Name::from("home"), vec![]);
        for round in 1..=1000 {
            for (server, count) in ["a", "b"].into_iter().zip(trips(round)) {
                (0..count).for_each(|_| placement.add_round_trip(&server.into(), 100));
            }
            if let Some(server) = placement.end_round(&here, 1000) {
                moves.push((round, server.to_string()));
                here = server;
            }
        }
        moves
    }

    #[test]
    fn it_follows_the_busiest_partner_when_that_changes() {
        let moves = moves(|round| if round <= 500 { [3, 1] } else { [1, 3] });
        let [(2, first), (501..550, second)] = &moves[..] else { panic!("{moves:?}") };
        assert_eq!([first, second], ["a", "b"]);
    }

    #[test]
    fn it_stays_while_two_partners_take_turns() {
        let moves = moves(|round| if round % 2 == 0 { [3, 1] } else { [1, 3] });
        assert_eq!(moves.len(), 1, "{moves:?}");
    }
}
