//! All that is known of a run, or of several replications.

use crate::details::Sums;
use crate::tally::Tally;
use crate::{Details, RunInfo, Summary};

pub(crate) struct Totals {
    /// That of the first.
    pub info: RunInfo,
    pub tally: Tally,
    /// Only for a run that has a folder.
    pub sums: Option<Sums>,
}

impl Totals {
    /// Adds one more replication to `all`.
    pub fn add_to(self, all: &mut Option<Totals>) {
        let Some(all) = all else { return *all = Some(self) };
        all.tally.join(self.tally);
        all.sums.as_mut().zip(self.sums).into_iter().for_each(|(all, more)| all.join(more));
    }

    /// As they stand if no further replication is added.
    pub fn cut_off(&self) -> Totals {
        let broken = Some(Tally::CUT_OFF.to_owned());
        let tally = Tally { is_partial: true, broken, ..self.tally.clone() };
        Totals { info: self.info.clone(), tally, sums: self.sums.clone() }
    }

    pub fn summary(&self) -> Summary {
        Summary::of(&self.info, &self.tally)
    }

    pub fn details(&self) -> Details {
        let none = Details { format: crate::details::FORMAT, ..Details::default() };
        self.sums.as_ref().map_or(none, |sums| sums.details(&self.info, &self.tally))
    }
}
