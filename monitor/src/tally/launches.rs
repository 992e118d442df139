//! The launches of one workload, or of all.

use platform::{Ended, Span};

use super::{Window, at, join_each, per};
use crate::stats::{Coarse, Confidence, Fine};
use crate::{Flow, FlowWindow};

#[derive(Clone, Default)]
pub(crate) struct Launches {
    pub launched: u64,
    pub finished: u64,
    pub failed: u64,
    pub created: u64,
    pub migrations: u64,
    /// Those that failed after the warm-up.
    pub failed_since: u64,
    pub round_trip: Fine,
    network: Fine,
    /// By the time of return.
    pub windows: Vec<Returns>,
    /// The longest that a launch had been away when a run ended.
    pub oldest: Option<Span>,
    /// For each replication: its longest round trip, or longer absence.
    pub maxima: Vec<Option<Span>>,
    longest: Option<Span>,
    /// The objectives on these round trips, each with its index and its limit.
    limits: Vec<(usize, Span)>,
    /// By the objective's index, as in a window.
    pub excesses: Vec<Excess>,
}

/// The launches that were over an objective's limit.
#[derive(Clone, Copy, Default)]
pub(crate) struct Excess {
    /// When they came home.
    pub late: u64,
    /// When the run ended, and the sum of their ages.
    pub away: u64,
    pub away_s: f64,
}

impl Excess {
    fn join(&mut self, other: Excess) {
        self.late += other.late;
        self.away += other.away;
        self.away_s += other.away_s;
    }
}

#[derive(Clone, Default)]
pub(crate) struct Returns {
    pub round_trip: Coarse,
    pub failed: u64,
    pub excesses: Vec<Excess>,
}

impl Launches {
    pub fn new(limits: Vec<(usize, Span)>) -> Launches {
        Launches { limits, ..Launches::default() }
    }

    /// A launch of this age is away at the end, which is in this window.
    pub fn unfinished(&mut self, age: Span, window: Option<usize>) {
        self.oldest = self.oldest.max(Some(age));
        self.exceed(age, Excess { late: 0, away: 1, away_s: age.seconds() }, window);
    }

    fn exceed(&mut self, time: Span, excess: Excess, window: Option<usize>) {
        for &(objective, _) in self.limits.iter().filter(|&&(_, limit)| time > limit) {
            at(&mut self.excesses, objective).join(excess);
            if let Some(window) = window {
                at(&mut at(&mut self.windows, window).excesses, objective).join(excess);
            }
        }
    }

    pub fn returned(&self) -> u64 {
        self.finished + self.failed
    }

    pub fn active(&self) -> u64 {
        self.launched.saturating_sub(self.returned())
    }

    pub fn ended(&mut self, ended: &Ended, window: Option<usize>) {
        self.migrations += u64::from(ended.migrations);
        let Some((round_trip, network)) = ended.trip else { return };
        if ended.result.is_ok() {
            self.exceed(round_trip, Excess { late: 1, ..Excess::default() }, window);
        }
        let window = window.map(|index| at(&mut self.windows, index));
        if ended.result.is_ok() {
            self.finished += 1;
            self.round_trip.add(round_trip);
            self.network.add(network);
            self.longest = self.longest.max(Some(round_trip));
            window.into_iter().for_each(|window| window.round_trip.add(round_trip));
        } else {
            self.failed += 1;
            self.failed_since += 1;
            window.into_iter().for_each(|window| window.failed += 1);
        }
    }

    pub fn forget_warm_up(&mut self) {
        (self.round_trip, self.network, self.failed_since, self.excesses) = Default::default();
    }

    /// Its run has ended.
    pub fn close(&mut self) {
        self.maxima = vec![self.longest.max(self.oldest)];
    }

    /// How long a launch had been away at the end, if that is longer than any round trip.
    pub fn overdue(&self) -> Option<Span> {
        self.oldest.filter(|&oldest| oldest > self.longest.unwrap_or_default())
    }

    pub fn join(&mut self, other: Launches) {
        self.launched += other.launched;
        self.finished += other.finished;
        self.failed += other.failed;
        self.created += other.created;
        self.migrations += other.migrations;
        self.failed_since += other.failed_since;
        self.round_trip.join(other.round_trip);
        self.network.join(other.network);
        join_each(&mut self.windows, other.windows, |returns, other| {
            returns.round_trip.join(other.round_trip);
            returns.failed += other.failed;
            join_each(&mut returns.excesses, other.excesses, Excess::join);
        });
        join_each(&mut self.excesses, other.excesses, Excess::join);
        (self.oldest, self.longest) =
            (self.oldest.max(other.oldest), self.longest.max(other.longest));
        self.maxima.extend(other.maxima);
    }

    pub fn flow(&self, seconds: f64, windows: &[Window], confidence: &Confidence) -> Flow {
        let none = Returns::default();
        let returns = self.windows.iter().chain(std::iter::repeat(&none));
        Flow {
            launched: self.launched,
            finished: self.finished,
            failed: self.failed,
            active: self.active(),
            created: self.created,
            migrations: self.migrations,
            throughput_per_s: per(self.round_trip.count() as f64, seconds),
            round_trip_s: self.round_trip.statistics(confidence),
            network_s: self.network.statistics(confidence),
            histogram: self.round_trip.bars(),
            windows: returns
                .zip(windows)
                .map(|(returns, window)| returns.flow(window, confidence))
                .collect(),
        }
    }
}

impl Returns {
    fn flow(&self, window: &Window, confidence: &Confidence) -> FlowWindow {
        let throughput = per(self.round_trip.count() as f64, window.seconds);
        let half_width =
            self.round_trip.count_half_width(confidence).and_then(|half| per(half, window.seconds));
        FlowWindow {
            end_s: window.end.seconds(),
            failed: self.failed,
            throughput_per_s: throughput,
            throughput_ci: throughput
                .zip(half_width)
                .map(|(mean, half)| [(mean - half).max(0.0), mean + half]),
            round_trip_s: self.round_trip.statistics(confidence),
        }
    }
}
