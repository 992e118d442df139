//! The mobile agent that runs a study.
//!
//! It opens all simulators, checks the connections, starts them, steps them round by round, and
//! closes them. In each phase it asks some at once, and goes on when all of those have answered.

mod grid;
mod placement;
mod stepping;
mod study;
mod wiring;

use std::collections::BTreeMap;

use agent_api::prelude::*;
use agent_api::{Action, AskId};
use cosim::protocol::{Abandon, Answer, Call};
use cosim::{Description, Value};
use serde_json::json;

use grid::Grid;
use placement::Placement;
use stepping::{End, Stepping};
use study::{Args, Method, Study};
use wiring::{Place, Wiring};

#[derive(Serialize, Deserialize)]
pub struct Coupler {
    partners: Vec<Partner>,
    timeout: Duration,
    /// None if it is to stay where it is.
    placement: Option<Placement>,
    phase: Phase,
}

#[derive(Serialize, Deserialize)]
struct Partner {
    address: String,
    /// It is known once the simulator has answered.
    server: Name,
    /// The ask that is open, and its bytes.
    ask: Option<(AskId, u64)>,
}

#[derive(Serialize, Deserialize)]
enum Phase {
    Opening {
        study: Study,
        grid: Grid,
        method: Method,
        descriptions: Vec<Description>,
    },
    Starting(Run),
    Stepping(Run),
    Closing {
        run: Run,
        end: End,
        series: Vec<Vec<Vec<Value>>>,
    },
    /// It has told the simulators, and fails with this reason in its next handler. A handler that
    /// fails sends nothing.
    Failing(String),
}

#[derive(Serialize, Deserialize)]
struct Run {
    stepping: Stepping,
    recorded: Vec<(String, Place)>,
}

impl Agent for Coupler {
    type Args = Args;

    fn create(ctx: &mut Context, args: Args) -> Result<Self> {
        let study = Study::new(&args)?;
        let partner = |address: &String| Partner {
            address: address.clone(),
            server: ctx.server(),
            ask: None,
        };
        let partners: Vec<_> = study.simulators.iter().map(partner).collect();
        let (grid, method) = (Grid::new(args.step, args.until), args.method);
        let descriptions = vec![Description::default(); partners.len()];
        let mut coupler = Coupler {
            partners,
            timeout: args.timeout,
            placement: args.place.is_none().then(Placement::new),
            phase: Phase::Opening { study, grid, method, descriptions },
        };
        match args.place {
            Some(place) if place != ctx.server() => ctx.go(place)?,
            _ => coupler.resume(ctx)?,
        }
        Ok(coupler)
    }

    fn on_arrival(&mut self, ctx: &mut Context) -> Result<()> {
        self.resume(ctx).or_else(|why| self.fail(ctx, why.to_string()))
    }

    fn on_reply(&mut self, ctx: &mut Context, reply: Reply) -> Result<()> {
        self.take_reply(ctx, reply).or_else(|why| self.fail(ctx, why.to_string()))
    }

    fn on_failure(&mut self, ctx: &mut Context, failure: Failure) -> Result<()> {
        match failure.action {
            // A study does not depend on the move that it has chosen itself.
            Action::Go(_) if self.placement.is_some() => self.on_arrival(ctx),
            Action::Ask(ask) if let Some(index) = self.asked(ask) => {
                let simulator = &self.partners[index].address;
                let when = match &self.phase {
                    Phase::Stepping(run) => format!(" in its step from {} s", run.stepping.now),
                    _ => String::new(),
                };
                let why = failure.text;
                self.fail(ctx, format!("the simulator {simulator} has failed{when}: {why}"))
            }
            _ => self.fail(ctx, failure.text),
        }
    }

    fn on_cancel(&mut self, ctx: &mut Context, why: &str, _: Duration) -> Result<()> {
        self.fail(ctx, why.to_owned())
    }

    fn on_timer(&mut self, _: &mut Context, _: &str) -> Result<()> {
        if let Phase::Failing(why) = &self.phase { Err(Error::new(why)) } else { Ok(()) }
    }
}

impl Coupler {
    fn asked(&self, ask: AskId) -> Option<usize> {
        self.partners.iter().position(|it| it.ask.is_some_and(|(open, _)| open == ask))
    }

    fn ask(&mut self, ctx: &mut Context, calls: Vec<(usize, Call)>) -> Result<()> {
        for (index, call) in calls {
            let partner = &mut self.partners[index];
            ctx.ask_within(partner.address.as_str(), &call, self.timeout)?;
            partner.ask = ctx.last_ask().zip(Some(ctx.size_of(&call)?));
        }
        Ok(())
    }

    /// Goes on at the beginning, or after a move.
    fn resume(&mut self, ctx: &mut Context) -> Result<()> {
        match self.phase {
            Phase::Opening { .. } => {
                self.ask(ctx, (0..self.partners.len()).map(|index| (index, Call::Open)).collect())
            }
            _ => self.go_on(ctx),
        }
    }

    fn take_reply(&mut self, ctx: &mut Context, reply: Reply) -> Result<()> {
        let Some(index) = self.asked(reply.ask()) else { return Ok(()) };
        let (partner, answer) = (&mut self.partners[index], reply.decode::<Answer>()?);
        let sent = partner.ask.take().map_or(0, |(_, bytes)| bytes);
        if let (Phase::Stepping(_), Some(placement)) = (&self.phase, &mut self.placement) {
            placement.add_round_trip(&partner.server, sent + ctx.size_of(&answer)?);
        }
        match (&mut self.phase, answer) {
            (
                Phase::Opening { study, descriptions, .. },
                Answer::Opened { server, description },
            ) => {
                // The address may have been that of a group, or of the server that it will leave.
                let name = study.names().nth(index).unwrap_or_default();
                (partner.address, partner.server) = (format!("{name}@{server}"), server);
                descriptions[index] = description;
            }
            (Phase::Starting(run), Answer::Outputs { values, .. }) => {
                run.stepping.take_first_outputs(index, values)
            }
            (Phase::Stepping(run), Answer::Outputs { reached, values }) => {
                run.stepping.take_outputs(index, reached, values)
            }
            (Phase::Closing { series, .. }, Answer::Closed(own)) => series[index] = own,
            _ => bail!("the simulator {} has answered another call", partner.address),
        }
        if self.partners.iter().all(|it| it.ask.is_none()) { self.go_on(ctx) } else { Ok(()) }
    }

    /// All answers are there.
    fn go_on(&mut self, ctx: &mut Context) -> Result<()> {
        // An error leaves this for `fail` to replace.
        match std::mem::replace(&mut self.phase, Phase::Failing(String::new())) {
            Phase::Opening { study, grid, method, descriptions } => {
                let wiring = Wiring::new(&study, &descriptions, grid)?;
                let stepping = Stepping::new(grid, method, &wiring, &descriptions);
                let recorded = study.record.into_iter().zip(wiring.recorded).collect();
                self.phase = Phase::Starting(Run { stepping, recorded });
                self.ask(ctx, wiring.starts.into_iter().map(Call::Start).enumerate().collect())
            }
            Phase::Starting(run) | Phase::Stepping(run) => self.step(ctx, run),
            Phase::Closing { run, end, series } => ctx.finish(&self.result(&run, end, &series)),
            failing @ Phase::Failing(_) => {
                self.phase = failing;
                Ok(())
            }
        }
    }

    fn step(&mut self, ctx: &mut Context, mut run: Run) -> Result<()> {
        let mut steps = run.stepping.next_steps();
        if steps.is_empty() {
            if let Some(end) = run.stepping.end_round()? {
                let close = |it| (it, Call::Close { record: run.stepping.must_record(it, end) });
                let calls: Vec<_> = (0..self.partners.len()).map(close).collect();
                self.phase = Phase::Closing { run, end, series: vec![vec![]; calls.len()] };
                return self.ask(ctx, calls);
            }
            let left = run.stepping.grid.steps() - run.stepping.point;
            let placement = self.placement.as_mut();
            if let Some(server) = placement.and_then(|it| it.end_round(&ctx.server(), left)) {
                self.phase = Phase::Stepping(run);
                return ctx.go(server);
            }
            steps = run.stepping.next_steps();
        }
        self.phase = Phase::Stepping(run);
        self.ask(ctx, steps.into_iter().map(|(index, step)| (index, Call::Step(step))).collect())
    }

    fn result(&self, run: &Run, end: End, series: &[Vec<Vec<Value>>]) -> serde_json::Value {
        let points = (0..=run.stepping.point).map(|point| run.stepping.grid.time(point));
        let time = Vec::from_iter(points.chain(end.between_points));
        let values = run.recorded.iter().map(|(name, (simulator, place))| {
            let values = series[*simulator].get(*place).into_iter().flatten();
            (name, Vec::from_iter(values.map(Value::to_json)))
        });
        let mut result = json!({"time": time, "values": BTreeMap::from_iter(values)});
        if let Some(index) = end.by {
            result["ended_by"] = self.partners[index].address.as_str().into();
        }
        result
    }

    /// Frees the simulators, and fails the study. Only the first reason counts.
    fn fail(&mut self, ctx: &mut Context, why: String) -> Result<()> {
        if matches!(&self.phase, Phase::Failing(first) if !first.is_empty()) {
            return Ok(());
        }
        for partner in &mut self.partners {
            partner.ask = None;
            // An address that is wrong has no simulator to free.
            let _ = ctx.send(partner.address.as_str(), &Abandon);
        }
        self.phase = Phase::Failing(why);
        ctx.set_timer("fail", Duration::ZERO)
    }
}
