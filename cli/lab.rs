//! Runs variants of one scenario, for `sweep` and `plan`.

use std::sync::atomic::Ordering::Relaxed;

use monitor::Summary;
use scenario::{Error, Override, Scenario};

use crate::arguments::Input;
use crate::load::Libraries;
use crate::run::{self, Backend};
use crate::terminal::{self, Reader};

pub struct Lab<'a> {
    input: &'a Input,
    backend: Backend<'a>,
    libraries: Libraries,
}

impl<'a> Lab<'a> {
    pub fn new(input: &'a Input, backend: Backend<'a>) -> Self {
        terminal::interrupted();
        Lab { input, backend, libraries: Libraries::new(input.jobs.get()) }
    }
}

impl planner::Lab for Lab<'_> {
    fn scenario(&self, changes: &[Override]) -> Result<Scenario, Error> {
        let own = &self.input.scenario;
        Scenario::load(&own.files, &[&own.changes.overrides, changes].concat())
    }

    fn run(&self, changes: &[Override], seed: u64) -> Result<Summary, Error> {
        let application = self.libraries.application(self.scenario(changes)?, seed)?;
        application.preflight()?;
        let ran = run::execute_for(Reader::Nobody, &application, self.backend, None, None);
        ran.map(|(summary, _)| summary).map_err(|failure| Error::new(failure.into_text()))
    }

    fn is_interrupted(&self) -> bool {
        terminal::interrupted().load(Relaxed)
    }
}
