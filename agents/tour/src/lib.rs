//! A load with a known shape: visitors travel from server to server and ask for service.
//!
//! ```text
//! home ──► site-2 ──► site-1 ──► … ──► home
//!           │  ▲
//!       ask ▼  │ reply
//!          Service
//! ```

use agent_api::prelude::*;

export!(mobile Visitor, stationary Service);

/// Visits servers, and at each asks one of some services at random.
#[derive(Serialize, Deserialize)]
struct Visitor {
    route: Itinerary,
    services: Vec<Name>,
    #[serde(with = "serde_bytes")]
    payload: Vec<u8>,
    report: Report,
}

#[derive(Serialize, Deserialize)]
struct Report {
    visits: u64,
}

#[derive(Deserialize)]
struct VisitorArgs {
    servers: Servers,
    #[serde(default)]
    order: Order,
    laps: Option<u64>,
    #[serde(default)]
    services: Vec<Name>,
    #[serde(default, deserialize_with = "agent_api::units::size")]
    payload: u64,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Order {
    #[default]
    Listed,
    Random,
}

/// Leaves room under the 256 MiB that a server allows for an agent's state.
const MAX_PAYLOAD_BYTES: u64 = 250 << 20;

impl Agent for Visitor {
    type Args = VisitorArgs;

    fn create(ctx: &mut Context, args: VisitorArgs) -> Result<Self> {
        if args.payload > MAX_PAYLOAD_BYTES {
            return Err(Error::argument("payload", "it is too large; the most is 250 MiB"));
        }
        let mut random = ctx.random();
        let mut route = ctx.itinerary(&args.servers)?.laps(args.laps.unwrap_or(1));
        if let Order::Random = args.order {
            route = route.shuffled(&mut random);
        }
        let mut payload = vec![0; args.payload as usize];
        random.fill(&mut payload);
        let report = Report { visits: 0 };
        ctx.next_or_finish(&mut route, &report)?;
        Ok(Visitor { route, services: args.services, payload, report })
    }

    fn on_arrival(&mut self, ctx: &mut Context) -> Result<()> {
        self.report.visits += 1;
        match ctx.random().pick(&self.services) {
            Some(service) => ctx.ask(service, &()),
            None => ctx.next_or_finish(&mut self.route, &self.report),
        }
    }

    fn on_reply(&mut self, ctx: &mut Context, _: Reply) -> Result<()> {
        ctx.next_or_finish(&mut self.route, &self.report)
    }
}

/// Does one piece of work for each request, whatever it says, and replies.
#[derive(Deserialize)]
struct Service {
    work: Name,
}

impl Agent for Service {
    type Args = Self;

    fn create(_: &mut Context, args: Self) -> Result<Self> {
        Ok(args)
    }

    fn on_mail(&mut self, ctx: &mut Context, mail: Mail) -> Result<()> {
        ctx.work(&self.work, || ());
        ctx.reply(mail, &())
    }
}
