//! Decides which simulators step next, how far, and with which inputs.
//!
//! A round takes all simulators to one target: the next point of the grid or, if a simulator stops
//! at an event before that, the time of the event. Those that have passed it go back if they can.
//! The others stay ahead, and get the event's values at their own time.

use agent_api::prelude::*;
use cosim::protocol::Step;
use cosim::{Description, Reached, Value};

use super::grid::Grid;
use super::study::Method;
use super::wiring::{Place, Wiring};

const MOST_EVENTS_IN_A_STEP: u32 = 100_000;

#[derive(Serialize, Deserialize)]
pub struct Stepping {
    pub grid: Grid,
    method: Method,
    simulators: Vec<Simulator>,
    /// The last point of the grid that all have reached, and the rounds since.
    pub point: u64,
    events: u32,
    /// Where the last round ended, and where this one does.
    pub now: f64,
    target: f64,
}

#[derive(Serialize, Deserialize)]
struct Simulator {
    /// Those of one stage step at once, after those of the earlier stages.
    stage: usize,
    sources: Vec<Place>,
    has_fixed_step: bool,
    /// Whether it saves its state before a round, and whether it has done so in this one.
    saves: bool,
    has_saved: bool,
    /// Whether it is at a point of the grid that it has not yet recorded.
    must_record: bool,
    time: f64,
    /// How its last step has ended.
    reached: Reached,
    /// Its outputs at the end of the last round, and those since.
    outputs: Vec<Value>,
    newer: Option<Vec<Value>>,
}

impl Simulator {
    fn has_ended(&self) -> bool {
        matches!(self.reached, Reached::End(_))
    }
}

/// How a study has ended.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct End {
    /// The simulator that has ended it early.
    pub by: Option<usize>,
    /// Its time, if that is no point of the grid, and all simulators are there.
    pub between_points: Option<f64>,
}

impl Stepping {
    pub fn new(grid: Grid, method: Method, wiring: &Wiring, all: &[Description]) -> Stepping {
        let has_events = |index: usize| wiring.starts[index].with_events;
        let has_any_events = (0..all.len()).any(has_events);
        // Under Jacobi, one that cannot go back waits to hear how far those with events have come.
        let waits = |index: usize| {
            let Description { can_go_back, has_fixed_step, .. } = all[index];
            has_any_events && !(has_events(index) || can_go_back || has_fixed_step)
        };
        let stage = |index: usize| match method {
            Method::Jacobi => usize::from(waits(index)),
            Method::GaussSeidel => index,
        };
        let simulator = |(index, description): (usize, &Description)| {
            let may_stop_it =
                |other: usize| other != index && has_events(other) && stage(other) >= stage(index);
            Simulator {
                stage: stage(index),
                sources: wiring.sources[index].clone(),
                has_fixed_step: description.has_fixed_step,
                saves: description.can_go_back
                    && !description.has_fixed_step
                    && (0..all.len()).any(may_stop_it),
                has_saved: false,
                must_record: true,
                time: 0.0,
                reached: Reached::Target,
                outputs: vec![],
                newer: None,
            }
        };
        let simulators = all.iter().enumerate().map(simulator).collect();
        Stepping { grid, method, simulators, point: 0, events: 0, now: 0.0, target: grid.time(1) }
    }

    pub fn take_first_outputs(&mut self, index: usize, outputs: Vec<Value>) {
        self.simulators[index].outputs = outputs;
    }

    pub fn take_outputs(&mut self, index: usize, reached: Reached, outputs: Vec<Value>) {
        let simulator = &mut self.simulators[index];
        (simulator.newer, simulator.reached) = (Some(outputs), reached);
        if let Reached::Event(time) | Reached::End(time) = reached {
            (simulator.time, self.target) = (time, self.target.min(time));
        }
    }

    /// The steps to ask for now, all at once. None if the round is over.
    pub fn next_steps(&mut self) -> Vec<(usize, Step)> {
        let is_due =
            |it: &Simulator| it.time < self.target || (it.time > self.target && it.has_saved);
        let due = self.simulators.iter().enumerate().filter(|(_, it)| is_due(it));
        let stage = due.clone().map(|(_, it)| it.stage).min();
        let due = Vec::from_iter(due.filter(|(_, it)| Some(it.stage) == stage).map(|it| it.0));
        due.into_iter().map(|index| (index, self.step(index))).collect()
    }

    fn step(&mut self, index: usize) -> Step {
        let input = |&(source, place): &Place| {
            let Simulator { outputs, newer, time, reached, .. } = &self.simulators[source];
            // The outputs after an event do not hold for the stretch that leads up to it.
            let goes_first = self.method == Method::GaussSeidel
                && source < index
                && !matches!(reached, Reached::Event(_));
            let newer = newer.as_ref().filter(|_| goes_first && *time <= self.target);
            newer.unwrap_or(outputs).get(place).cloned()
        };
        let inputs = self.simulators[index].sources.iter().filter_map(input).collect();
        let (next_point, it) = (self.grid.time(self.point + 1), &mut self.simulators[index]);
        it.time = if it.has_fixed_step { next_point } else { self.target };
        let go_back = std::mem::replace(&mut it.has_saved, it.saves);
        let record = std::mem::take(&mut it.must_record);
        Step { go_back, record, save: it.saves && !go_back, inputs, to: it.time }
    }

    /// Ends a round, and begins the next unless the study has ended.
    pub fn end_round(&mut self) -> Result<Option<End>> {
        self.now = self.target;
        let is_point = self.now == self.grid.time(self.point + 1);
        (self.point, self.events) =
            if is_point { (self.point + 1, 0) } else { (self.point, self.events + 1) };
        ensure!(
            self.events <= MOST_EVENTS_IN_A_STEP,
            "one step has had over {MOST_EVENTS_IN_A_STEP} events, the last at {} s",
            self.now
        );
        for it in &mut self.simulators {
            (it.has_saved, it.must_record) = (false, it.must_record || is_point);
            if let Some(newer) = it.newer.take_if(|_| it.time <= self.now) {
                it.outputs = newer;
            }
        }
        let ends = self.simulators.iter().filter(|it| it.has_ended()).map(|it| it.time);
        self.target = ends.fold(self.grid.time(self.point + 1), f64::min);
        let by = self.simulators.iter().position(|it| it.has_ended() && it.time <= self.now);
        let are_together = self.simulators.iter().all(|it| it.time == self.now);
        let is_between = are_together && self.now > self.grid.time(self.point);
        let end = End { by, between_points: is_between.then_some(self.now) };
        Ok((by.is_some() || self.point == self.grid.steps()).then_some(end))
    }

    /// Whether a simulator has yet to record the study's last point.
    pub fn must_record(&self, index: usize, end: End) -> bool {
        self.simulators[index].must_record || end.between_points.is_some()
    }
}
