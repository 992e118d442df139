//! Dates and times of day, in UTC so that a report reads the same wherever it is made.

use std::fmt::{self, Display, Formatter};

const DAY_S: u64 = 86_400;
/// The start of the year 10000.
const END_S: f64 = 253_402_300_800.0;

/// Whole seconds since 1970.
#[derive(Clone, Copy)]
pub(super) struct Utc(u64);

impl Utc {
    pub fn at(unix_s: f64) -> Option<Utc> {
        (0.0..END_S).contains(&unix_s).then_some(Utc(unix_s as u64))
    }

    /// Without the date, if that is the one which the reader has just seen.
    pub fn after(self, seen: Utc) -> String {
        if self.0 / DAY_S == seen.0 / DAY_S { self.time_of_day() } else { self.to_string() }
    }

    fn time_of_day(self) -> String {
        format!("{:02}:{:02}:{:02}", self.0 % DAY_S / 3600, self.0 / 60 % 60, self.0 % 60)
    }

    fn date(self) -> (u64, u64, u64) {
        let (mut year, mut month, mut days) = (1970, 1, self.0 / DAY_S);
        while days >= days_in(year, month) {
            days -= days_in(year, month);
            (year, month) = (year + month / 12, month % 12 + 1);
        }
        (year, month, days + 1)
    }
}

fn days_in(year: u64, month: u64) -> u64 {
    let is_leap = year.is_multiple_of(if year.is_multiple_of(100) { 400 } else { 4 });
    match month {
        2 => 28 + u64::from(is_leap),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

impl Display for Utc {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let (year, month, day) = self.date();
        write!(f, "{year}-{month:02}-{day:02} {}", self.time_of_day())
    }
}
