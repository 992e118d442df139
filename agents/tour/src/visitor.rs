//! The agent that goes to the services.

use agent_api::prelude::*;

use crate::tour::{Report, TourArgs, part_of};

/// Visits servers, and at each asks one of some services at random.
#[derive(Serialize, Deserialize)]
pub struct Visitor {
    route: Itinerary,
    services: Vec<Name>,
    #[serde(with = "serde_bytes")]
    payload: Vec<u8>,
    visits: u64,
    /// None if it keeps nothing of the replies.
    bag: Option<Box<Bag>>,
}

#[derive(Serialize, Deserialize)]
struct Bag {
    share: f64,
    #[serde(with = "serde_bytes")]
    kept: Vec<u8>,
    is_going_home: bool,
}

impl Agent for Visitor {
    type Args = TourArgs;

    fn create(ctx: &mut Context, args: TourArgs) -> Result<Self> {
        let (route, payload) = args.plan(ctx)?;
        let bag = (args.keep > 0.0)
            .then(|| Box::new(Bag { share: args.keep, kept: vec![], is_going_home: false }));
        let mut visitor = Visitor { route, services: args.services, payload, visits: 0, bag };
        visitor.go_on(ctx)?;
        Ok(visitor)
    }

    fn on_arrival(&mut self, ctx: &mut Context) -> Result<()> {
        if self.bag.as_ref().is_some_and(|bag| bag.is_going_home) {
            return self.report(ctx);
        }
        self.visits += 1;
        match ctx.random().pick(&self.services) {
            Some(service) => ctx.ask(service, &()),
            None => self.go_on(ctx),
        }
    }

    fn on_reply(&mut self, ctx: &mut Context, reply: Reply) -> Result<()> {
        if let Some(bag) = &mut self.bag {
            bag.kept.extend(part_of(&reply, bag.share)?);
        }
        self.go_on(ctx)
    }

    fn on_recall(&mut self, ctx: &mut Context) -> Result<()> {
        self.report(ctx)
    }
}

impl Visitor {
    #[inline(always)]
    fn go_on(&mut self, ctx: &mut Context) -> Result<()> {
        match self.route.next() {
            Some(server) => ctx.go(server),
            None => self.end(ctx),
        }
    }

    /// A result only counts the bytes that were kept, so the visitor takes them home itself.
    #[cold]
    fn end(&mut self, ctx: &mut Context) -> Result<()> {
        match &mut self.bag {
            Some(bag) if !bag.kept.is_empty() => {
                (bag.is_going_home, self.payload) = (true, vec![]);
                let home = ctx.home();
                ctx.go(home)
            }
            _ => self.report(ctx),
        }
    }

    fn report(&self, ctx: &mut Context) -> Result<()> {
        let kept = self.bag.as_ref().map_or(0, |bag| bag.kept.len());
        ctx.finish(&Report { visits: self.visits, kept })
    }
}
