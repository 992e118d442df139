//! The times of which a server has no records.

use platform::{Absence, Span, Time};

use crate::{Gap, RunInfo, Summary};

/// Of several replications, the gaps are the first one's.
#[derive(Clone, Default)]
pub(crate) struct Gaps {
    /// Each with its start and its server.
    all: Vec<(Time, usize, Span, Absence)>,
    pub dropped: u64,
}

pub(crate) fn reason(why: Absence) -> &'static str {
    match why {
        Absence::Down => "was down",
        Absence::OutOfReach => "was down or out of reach",
        Absence::Dropped(_) => "dropped records",
        Absence::NotKept => "kept no records",
    }
}

impl Gaps {
    pub fn add(&mut self, server: usize, end: Time, length: Span, why: Absence) {
        if let Absence::Dropped(count) = why {
            self.dropped = self.dropped.saturating_add(count);
        }
        if self.all.len() < Summary::MOST_GAPS && (end > Time::ZERO || why == Absence::Down) {
            let start = Time(end.0.saturating_sub(length.0));
            self.all.push((start, server, end - start, why));
        }
    }

    pub fn named(&self, info: &RunInfo) -> Vec<Gap> {
        let mut all = self.all.clone();
        all.sort_by_key(|&(start, server, ..)| (start, server));
        let gap = |(start, server, length, why): (Time, usize, Span, Absence)| Gap {
            server: info.servers[server].0.to_string(),
            start_s: Span(start.0).seconds(),
            length_s: length.seconds(),
            why: reason(why).to_owned(),
        };
        all.into_iter().map(gap).collect()
    }
}
