//! Carries out one coupler's calls on its model.

use agent_api::prelude::*;

use crate::protocol::{Answer, Call, Start, Step};
use crate::{Instance, Reached, Simulator, Value};

/// A step that stops within this share of its length before its target has reached it.
const ROUNDING: f64 = 1e-6;

/// A model with its time and its recorded series.
pub struct Session<S> {
    model: S,
    server: Name,
    start: Option<Start>,
    time: f64,
    saved_time: f64,
    series: Vec<Vec<Value>>,
}

impl<S: Simulator> Session<S> {
    /// For a model on the server of this name.
    pub fn new(model: S, server: Name) -> Session<S> {
        Session { model, server, start: None, time: 0.0, saved_time: 0.0, series: vec![] }
    }

    /// Gives the model back.
    pub fn into_model(self) -> S {
        self.model
    }

    fn start(&mut self, start: Start) -> Result<Answer> {
        let count = self.model.describe().ports.len();
        let mut ports = start.inputs.iter().chain(&start.outputs).chain(&start.recorded);
        ensure!(self.start.is_none(), "it has started already");
        ensure!(ports.all(|&port| port < count), "it has only {count} ports");
        self.model.start(start.until, start.with_events)?;
        self.series = vec![vec![]; start.recorded.len()];
        self.start = Some(start);
        self.outputs(Reached::Target)
    }

    fn step(&mut self, step: Step) -> Result<Answer> {
        if step.go_back {
            self.model.go_back()?;
            self.time = self.saved_time;
        }
        if step.record {
            self.record()?;
        }
        if step.save {
            self.model.save()?;
            self.saved_time = self.time;
        }
        let (from, to) = (self.time, step.to);
        if to <= from {
            return self.outputs(Reached::Target);
        }
        for (&port, value) in started(&self.start)?.inputs.iter().zip(step.inputs) {
            self.model.set(port, value)?;
        }
        let margin = ROUNDING * (to - from);
        let checked = |time: f64| {
            ensure!(time >= from - margin, "its step from {from} s has stopped at {time} s");
            Ok(if time >= to - margin { to } else { time.max(from) })
        };
        let reached = match self.model.advance(from, to)? {
            Reached::Target => Reached::Target,
            Reached::Event(time) => Reached::Event(checked(time)?),
            Reached::End(time) => Reached::End(checked(time)?),
        };
        self.time = if let Reached::Event(time) | Reached::End(time) = reached { time } else { to };
        self.outputs(reached)
    }

    fn outputs(&mut self, reached: Reached) -> Result<Answer> {
        let values = started(&self.start)?.outputs.iter().map(|&port| self.model.get(port));
        Ok(Answer::Outputs { reached, values: values.collect::<Result<_>>()? })
    }

    fn record(&mut self) -> Result<()> {
        for (&port, series) in started(&self.start)?.recorded.iter().zip(&mut self.series) {
            series.push(self.model.get(port)?);
        }
        Ok(())
    }
}

fn started(start: &Option<Start>) -> Result<&Start> {
    start.as_ref().ok_or_else(|| Error::new("it has not started"))
}

impl<S: Simulator> Instance for Session<S> {
    fn call(&mut self, call: Call) -> Result<Answer> {
        match call {
            Call::Open => Ok(Answer::Opened {
                server: self.server.clone(),
                description: self.model.describe(),
            }),
            Call::Start(start) => self.start(start),
            Call::Step(step) => self.step(step),
            Call::Close { record } => {
                if record {
                    self.record()?;
                }
                Ok(Answer::Closed(std::mem::take(&mut self.series)))
            }
        }
    }
}
