//! The agent that stays home.

use agent_api::prelude::*;

use crate::service::Data;
use crate::tour::{Tour, TourArgs};

/// Asks what a visitor would, one server after another. Each request carries the payload, and each
/// reply comes whole.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct Caller(Tour);

impl Agent for Caller {
    type Args = TourArgs;

    fn create(ctx: &mut Context, args: TourArgs) -> Result<Self> {
        if args.services.is_empty() {
            return Err(Error::argument("services", "a caller needs at least one to ask"));
        }
        let mut caller = Caller(Tour::new(ctx, args)?);
        caller.go_on(ctx)?;
        Ok(caller)
    }

    fn on_reply(&mut self, ctx: &mut Context, reply: Reply) -> Result<()> {
        self.0.visits += 1;
        self.0.keep(&reply)?;
        self.go_on(ctx)
    }

    fn on_recall(&mut self, ctx: &mut Context) -> Result<()> {
        self.0.report(ctx)
    }
}

impl Caller {
    fn go_on(&mut self, ctx: &mut Context) -> Result<()> {
        let Tour { route, services, payload, .. } = &mut self.0;
        match route.next().zip(ctx.random().pick(services)) {
            Some((server, service)) => {
                ctx.ask(format!("{service}@{server}"), &Data(payload.clone()))
            }
            None => self.0.report(ctx),
        }
    }
}
