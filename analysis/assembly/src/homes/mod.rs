//! Gives each home of a workload its part of the launches.

mod availability;
mod dealer;
mod lost;
mod users;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use platform::{Arrivals, Time, mix};
use scenario::{Balance, Error, Scenario, Timeline, Workload};

use crate::arrivals::Load;
use availability::Availability;
use dealer::{Hand, SharedDealer};

pub use lost::LostHomes;
pub(crate) use users::{Numbers, UserShare};

/// What the homes of one replication go by. The default is for a run without faults, in which each
/// server has a process of its own.
#[derive(Default)]
pub struct Homes {
    crashes: Vec<Timeline>,
    can_crash: BTreeSet<usize>,
    /// The servers that crash for ever, and when.
    losses: BTreeMap<usize, Time>,
    /// In a simulation, the dealer of each workload that has one, by the workload's name.
    shared: Option<RefCell<BTreeMap<String, SharedDealer>>>,
    /// The servers that share those dealers. Nothing is kept for the others.
    own: BTreeSet<usize>,
    /// The same dealers by the servers that can crash, each with its index among the homes.
    keepers: RefCell<BTreeMap<usize, Vec<(SharedDealer, usize)>>>,
}

impl Homes {
    /// For a process that has one of the run's servers.
    pub fn live(scenario: &Scenario, seed: u64, replication: u32) -> Homes {
        let mut homes = Homes::default();
        for timeline in scenario.timelines(seed, replication).filter(|it| !it.crashed().is_empty())
        {
            homes.can_crash.extend(timeline.crashed());
            if let Some(loss) = timeline.clone().next().filter(|first| first.ends.is_none()) {
                for &server in timeline.crashed() {
                    let time = homes.losses.entry(server).or_insert(Time::NEVER);
                    *time = Time(loss.begins).min(*time);
                }
            }
            homes.crashes.push(timeline);
        }
        homes
    }

    /// For a thread that has the `own` servers, and reports their [commits](Homes::committed).
    pub fn simulated(scenario: &Scenario, seed: u64, replication: u32, own: &[usize]) -> Homes {
        let (shared, own) = (Some(RefCell::default()), own.iter().copied().collect());
        Homes { shared, own, ..Homes::live(scenario, seed, replication) }
    }

    /// A commit of this server has ended.
    pub fn committed(&self, server: usize) {
        for (dealer, member) in self.keepers.borrow().get(&server).into_iter().flatten() {
            dealer.committed(*member);
        }
    }

    /// The arrivals at the home with the index `member` among those of the workload.
    pub(crate) fn arrivals(&self, load: Load, member: usize) -> Result<Box<dyn Arrivals>, Error> {
        let workload = load.workload;
        let members = workload.homes().len();
        match (&workload.arrivals, &self.shared) {
            (scenario::Arrivals::Closed { .. }, _) if members > 1 => {
                let (losses, takes_over) = (self.losses_of(workload), workload.count.is_none());
                match UserShare::new(member, members, &losses, load.start(), takes_over) {
                    Some(share) => load.with_users(&share),
                    None => {
                        Load { workload: &Workload { count: Some(0), ..workload.clone() }, ..load }
                            .whole()
                    }
                }
            }
            (scenario::Arrivals::Closed { .. } | scenario::Arrivals::Scheduled(_), _) => {
                load.whole()
            }
            // A dealer also spares a single home from going through all its launches at each restart.
            (_, Some(shared)) if members > 1 || self.can_crash.contains(&workload.home) => {
                if let Some(dealer) = shared.borrow().get(&workload.name) {
                    return Ok(dealer.arrivals_of(member));
                }
                let hand = |home| Hand::new(self.can_crash.contains(&home));
                let hands =
                    workload.homes().map(|home| self.own.contains(&home).then(|| hand(home)));
                let dealer = self.dealer(load, hands.collect())?;
                for &home in self.can_crash.range(workload.homes()) {
                    let keeper = (dealer.clone(), home - workload.home);
                    self.keepers.borrow_mut().entry(home).or_default().push(keeper);
                }
                shared.borrow_mut().insert(workload.name.clone(), dealer.clone());
                Ok(dealer.arrivals_of(member))
            }
            _ if members > 1 => {
                let hands = (0..members).map(|index| (index == member).then(Hand::default));
                Ok(self.dealer(load, hands.collect())?.arrivals_of(member))
            }
            _ => load.whole(),
        }
    }

    fn dealer(&self, load: Load, hands: Vec<Option<Hand>>) -> Result<SharedDealer, Error> {
        let workload = load.workload;
        let last_lost = self.losses_of(workload).get(hands.len() - 1).map(|&(_, member)| member);
        let availability = Availability::new(workload.homes(), &self.crashes, last_lost);
        let is_random = workload.spread.as_ref().is_some_and(|it| it.balance == Balance::Random);
        let random = is_random.then(|| mix(load.own_key(), u64::MAX));
        Ok(SharedDealer::new(load.whole()?, availability, random, hands))
    }

    /// When the workload's homes crash for ever, in order, each with its index among them.
    fn losses_of(&self, workload: &Workload) -> Vec<(Time, usize)> {
        let lost = self.losses.range(workload.homes());
        let mut losses: Vec<_> = lost.map(|(home, &at)| (at, home - workload.home)).collect();
        losses.sort_unstable();
        losses
    }
}
