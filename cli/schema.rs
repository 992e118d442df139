//! `schema`.

use crate::failure::{Failure, Outcome};

pub fn schema() -> Outcome {
    Err(Failure::broken("there is no schema yet"))
}
