//! `dashboard`.

use crate::arguments::Changes;
use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
pub struct Dashboard {
    #[command(flatten)]
    pub changes: Changes,
}

pub fn dashboard(_: Dashboard) -> Outcome {
    Err(Failure::broken("there is no dashboard yet"))
}
