//! How long each move of a journey took, where no two clocks need agree.
//!
//! A round trip is read off its home's clock, and each stay off its server's. So the time of all
//! moves together is exact. Each gets half its link's least round-trip time. What is left goes to
//! the moves that look late by the servers' clocks, once those are set to the start of the run.

/// By how many nanoseconds the clocks that were set so may still differ.
const SLACK: i128 = 1_000_000;

#[derive(Clone, Copy)]
pub(super) struct Move {
    /// From the time of leaving on the one clock to that of arriving on the other.
    pub seen: i128,
    /// None if that is all there is to know, since they are the same clock.
    pub least: Option<i128>,
}

impl Move {
    /// For a move of a journey that has not come home.
    pub fn alone(self) -> i128 {
        match self.least {
            Some(least) if self.seen < least + SLACK => least,
            _ => self.seen.max(0),
        }
    }

    fn claim(self) -> i128 {
        self.least.map_or(self.seen.max(0), |least| (self.seen - least).max(0) + SLACK)
    }
}

/// Lengths that add up to `total`.
pub(super) fn share(moves: &[Move], total: i128) -> Vec<i128> {
    let least = |one: &Move| one.least.unwrap_or(0);
    let spare = total - moves.iter().map(least).sum::<i128>();
    let (mut amount, claim): (_, &dyn Fn(&Move) -> i128) =
        if spare < 0 { (total, &least) } else { (spare, &|one| one.claim()) };
    let mut claims: i128 = moves.iter().map(claim).sum();
    let length = |(index, one): (usize, &Move)| {
        let part = match claims {
            _ if index + 1 == moves.len() || claim(one) == claims => amount,
            _ if amount == claims => claim(one),
            _ => (amount as f64 * claim(one) as f64 / claims as f64) as i128,
        };
        (amount, claims) = (amount - part, claims - claim(one));
        part + if spare < 0 { 0 } else { least(one) }
    };
    moves.iter().enumerate().map(length).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: i128 = 1_000_000;

    fn between_clocks(moves: [(i128, i128); 3], total: i128) -> Vec<i128> {
        share(&moves.map(|(seen, least)| Move { seen, least: Some(least) }), total)
    }

    #[test]
    fn clocks_that_are_off_change_nothing_while_the_links_explain_the_time() {
        let moves = [(300 * MS, MS), (-280 * MS, 20 * MS), (2 * MS, MS)];
        assert_eq!(between_clocks(moves, 22 * MS), [MS, 20 * MS, MS]);
        assert_eq!(between_clocks(moves, 11 * MS), [MS / 2, 10 * MS, MS / 2]);
    }

    #[test]
    fn a_long_wait_for_a_server_goes_to_the_move_that_had_it() {
        let found = between_clocks([(2 * MS, MS), (30_000 * MS, MS), (0, MS)], 30_002 * MS);
        assert_eq!(found.iter().sum::<i128>(), 30_002 * MS);
        assert!(found[1] > 29_995 * MS, "{found:?}");
    }
}
