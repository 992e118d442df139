//! The agent that goes to the services.

use agent_api::prelude::*;

use crate::tour::{Tour, TourArgs};

/// Visits servers, and at each asks one of some services at random.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct Visitor(Tour);

impl Agent for Visitor {
    type Args = TourArgs;

    fn create(ctx: &mut Context, args: TourArgs) -> Result<Self> {
        let mut visitor = Visitor(Tour::new(ctx, args)?);
        visitor.go_on(ctx)?;
        Ok(visitor)
    }

    fn on_arrival(&mut self, ctx: &mut Context) -> Result<()> {
        if self.0.bag.as_ref().is_some_and(|bag| bag.is_going_home) {
            return self.0.report(ctx);
        }
        self.0.visits += 1;
        match ctx.random().pick(&self.0.services) {
            Some(service) => ctx.ask(service, &()),
            None => self.go_on(ctx),
        }
    }

    fn on_reply(&mut self, ctx: &mut Context, reply: Reply) -> Result<()> {
        self.0.keep(&reply)?;
        self.go_on(ctx)
    }

    fn on_recall(&mut self, ctx: &mut Context) -> Result<()> {
        self.0.report(ctx)
    }
}

impl Visitor {
    #[inline(always)]
    fn go_on(&mut self, ctx: &mut Context) -> Result<()> {
        match self.0.route.next() {
            Some(server) => ctx.go(server),
            None => self.end(ctx),
        }
    }

    /// A result only counts the bytes that were kept, so the visitor takes them home itself.
    #[cold]
    fn end(&mut self, ctx: &mut Context) -> Result<()> {
        match &mut self.0.bag {
            Some(bag) if !bag.kept.is_empty() => {
                (bag.is_going_home, self.0.payload) = (true, vec![]);
                let home = ctx.home();
                ctx.go(home)
            }
            _ => self.0.report(ctx),
        }
    }
}
