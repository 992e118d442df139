//! The agent that stays home.

use agent_api::prelude::*;

use crate::service::Data;
use crate::tour::{Report, TourArgs, part_of};

/// Asks what a visitor would, one server after another, and gets each reply whole.
#[derive(Serialize, Deserialize)]
pub struct Caller {
    route: Itinerary,
    services: Vec<Name>,
    /// Goes with each request.
    payload: Data,
    share: f64,
    visits: u64,
    kept: usize,
}

impl Agent for Caller {
    type Args = TourArgs;

    fn create(ctx: &mut Context, args: TourArgs) -> Result<Self> {
        if args.services.is_empty() {
            return Err(Error::argument("services", "a caller needs at least one to ask"));
        }
        let (route, payload) = args.plan(ctx)?;
        let (services, payload, share) = (args.services, Data(payload), args.keep);
        let mut caller = Caller { route, services, payload, share, visits: 0, kept: 0 };
        caller.go_on(ctx)?;
        Ok(caller)
    }

    fn on_reply(&mut self, ctx: &mut Context, reply: Reply) -> Result<()> {
        self.visits += 1;
        self.kept += part_of(&reply, self.share)?.len();
        self.go_on(ctx)
    }

    fn on_recall(&mut self, ctx: &mut Context) -> Result<()> {
        self.report(ctx)
    }
}

impl Caller {
    fn go_on(&mut self, ctx: &mut Context) -> Result<()> {
        match self.route.next().zip(ctx.random().pick(&self.services)) {
            Some((server, service)) => ctx.ask(format!("{service}@{server}"), &self.payload),
            None => self.report(ctx),
        }
    }

    fn report(&self, ctx: &mut Context) -> Result<()> {
        ctx.finish(&Report { visits: self.visits, kept: self.kept })
    }
}
