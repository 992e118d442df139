//! A machine's speed by its recent load. Cores that have been idle have cold caches and slow
//! clocks, so waking a server, and all that it then computes, costs less on busy ones.

use platform::{Span, Time};
use scenario::{Pool, SpeedAfter};

/// The speed is worked out again at least this often, until the load has settled.
const STEP: Span = Span(4_000_000);
const SETTLED: f64 = 1e-3;

pub(super) struct RecentLoad {
    speeds: SpeedAfter,
    overhead_speeds: SpeedAfter,
    /// The moving average as of `since`, and the share of the cores that has been busy from then on.
    load: f64,
    since: Time,
    busy: f64,
}

impl RecentLoad {
    /// None if nothing on the machine depends on its load.
    pub fn of(pool: &Pool) -> Option<RecentLoad> {
        let overhead_speeds = pool.waking.and_then(|it| it.speed_after).or(pool.speed_after)?;
        let speeds = pool.speed_after.unwrap_or(SpeedAfter { idle: 1.0, busy: 1.0, busy_at: 1.0 });
        Some(RecentLoad { speeds, overhead_speeds, load: 0.0, since: Time::ZERO, busy: 0.0 })
    }

    fn at(&self, now: Time) -> f64 {
        SpeedAfter::load_after(self.load, self.busy, (now - self.since).seconds())
    }

    /// The service that an overhead needs at the machine's speed, so that it has its own.
    pub fn overhead(&self, now: Time, need: Span) -> Span {
        let load = self.at(now);
        Span::from_seconds(need.seconds() * self.speeds.at(load) / self.overhead_speeds.at(load))
    }

    /// Notes the share of the cores that is `busy` from now on. Returns the speed, and its end.
    pub fn speed(&mut self, now: Time, busy: f64) -> (f64, Time) {
        self.load = self.at(now);
        (self.since, self.busy) = (now, busy);
        let is_changing = busy > 0.0 && (busy - self.load).abs() > SETTLED;
        (self.speeds.at(self.load), if is_changing { now + STEP } else { Time::NEVER })
    }
}
