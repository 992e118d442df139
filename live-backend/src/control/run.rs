//! A run on deployed servers, as its operator's machine drives it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use agent_api::codec;
use assembly::Application;
use monitor::{Recorder, RunInfo, Stop};
use parking_lot::Mutex;
use platform::Time;
use scenario::{Arrivals, Distribution};
use tokio::sync::mpsc::{
    Receiver, Sender, UnboundedReceiver, UnboundedSender, channel, unbounded_channel,
};

use super::client::{Caller, Opened};
use super::{Client, Kind, Plan, Planned, Refusal, Request, Target};
use crate::run::{Fleet, Gone, Order, Report};
use crate::wire;

/// A run breaks when one of its servers has been away for this long.
const PATIENCE: Duration = Duration::from_secs(90);
/// The most rows of a trace that are sent to its home.
const MOST_ROWS: usize = 1_000_000;

type Reports = Sender<(usize, Option<Report>)>;

struct Deployed<'a> {
    client: &'a Client,
    orders: Vec<UnboundedSender<Order>>,
    reports: Receiver<(usize, Option<Report>)>,
    /// Why the run cannot go on.
    broken: Arc<Mutex<Option<String>>>,
}

/// Makes the run that `recorder` is for. An error says why a server would not take part.
pub fn run(
    client: &Client,
    application: &Application,
    recorder: &mut Recorder,
) -> Result<(Stop, Time), Refusal> {
    let (id, info) = (crate::random(), recorder.monitor().info());
    let (sender, reports) = channel(64);
    let mut fleet = Deployed { client, orders: vec![], reports, broken: Arc::default() };
    let mut links = vec![];
    for (index, server) in application.scenario.servers.iter().enumerate() {
        let target = Target {
            name: Some(server.name.clone()),
            address: server.address.clone().unwrap_or_default(),
        };
        let plan = plan(application, info, id, index)?;
        let link = Link {
            index,
            caller: client.caller.clone(),
            target,
            plan,
            collected: 0,
            reports: sender.clone(),
        };
        links.push((client.runtime.block_on(link.attach(true))?, link));
    }
    for (opened, link) in links {
        let (orders, to_send) = unbounded_channel();
        fleet.orders.push(orders);
        client.runtime.spawn(link.keep(opened, to_send, fleet.broken.clone()));
    }
    Ok(crate::run::drive(fleet, recorder))
}

fn plan(
    application: &Application,
    info: &RunInfo,
    id: u64,
    server: usize,
) -> Result<Plan, Refusal> {
    let key = application.key(info.replication);
    let workloads = application.scenario.workloads_at(server).map(|workload| {
        let (mut workload, asked) = (workload.clone(), application.asked_server(workload).to_owned());
        if !matches!(workload.arrivals, Arrivals::Recorded(_)) {
            return Ok(Planned { workload, asked, rows: None });
        }
        let spec = application.workload(&workload, &asked, key, Time::ZERO);
        let mut arrivals = spec.map_err(|cause| Kind::BadRequest.because(cause))?.arrivals;
        let rows = std::iter::from_fn(|| Some((arrivals.peek()?.at, arrivals.launched())));
        let rows: Vec<_> = rows.take(MOST_ROWS + 1).collect();
        if rows.len() > MOST_ROWS {
            let text = format!("a deployed run takes at most {MOST_ROWS} rows of a trace; set `count`, or `from` and `until`");
            return Err(Kind::BadRequest.because(workload.origin.error(text)));
        }
        workload.arrivals = Arrivals::Closed { users: 0, think: Distribution::default() };
        Ok(Planned { workload, asked, rows: Some(rows) })
    });
    Ok(Plan {
        id,
        info: info.clone(),
        key,
        settings: application.scenario.settings.clone(),
        libraries: info.libraries.clone(),
        workloads: workloads.collect::<Result<_, _>>()?,
    })
}

struct Link {
    index: usize,
    caller: Caller,
    target: Target,
    plan: Plan,
    collected: u64,
    reports: Reports,
}

impl Link {
    async fn attach(&self, is_first: bool) -> Result<Opened, Refusal> {
        let request = Request::Attach {
            plan: Box::new(self.plan.clone()),
            collected: self.collected,
            is_first,
        };
        self.caller.open(&self.target, &request).await
    }

    /// Passes orders and reports on, through the server's restarts.
    async fn keep(
        mut self,
        mut opened: Opened,
        mut orders: UnboundedReceiver<Order>,
        broken: Arc<Mutex<Option<String>>>,
    ) {
        loop {
            self.pump(opened, &mut orders).await;
            let _ = self.reports.send((self.index, None)).await;
            let since = Instant::now();
            opened = loop {
                match self.attach(false).await {
                    Ok(opened) => break opened,
                    Err(why)
                        if [Kind::Unreachable, Kind::Busy].contains(&why.kind)
                            && since.elapsed() < PATIENCE =>
                    {
                        tokio::time::sleep(Duration::from_millis(200)).await;
                    }
                    Err(why) => {
                        *broken.lock() = Some(why.text);
                        return drop(self.reports.send((self.index, None)).await);
                    }
                }
            };
            while orders.try_recv().is_ok() {}
        }
    }

    async fn pump(
        &mut self,
        Opened { mut send, mut receive, connection, .. }: Opened,
        orders: &mut UnboundedReceiver<Order>,
    ) {
        let ordering = async {
            while let Some(mut order) = orders.recv().await {
                if let Order::Start { elapsed, .. } = &mut order {
                    *elapsed += (connection.min_rtt() / 2).into();
                }
                if wire::send(&mut send, &order).await.is_err() {
                    break;
                }
            }
            // Reports that have come are still to be read.
            std::future::pending().await
        };
        let reporting = async {
            while let Ok(report) = wire::receive(&mut receive, codec::MAX_BYTES).await {
                if let Report::Records(chunks) = &report {
                    self.collected =
                        chunks.iter().fold(self.collected, |last, chunk| last.max(chunk.number));
                }
                let _ = self.reports.send((self.index, Some(report))).await;
            }
        };
        tokio::select! {
            () = ordering => {}
            () = reporting => {}
        }
        connection.close(0u8.into(), b"");
    }
}

impl Fleet for Deployed<'_> {
    /// Their other work never ends, and cannot be told from the run's mail.
    const DRAIN_PATIENCE: Duration = Duration::from_secs(5);

    fn tell(&mut self, server: usize, order: &Order) {
        let _ = self.orders[server].send(*order);
    }

    fn next_report(&mut self, patience: Duration) -> Option<(usize, Option<Report>)> {
        self.client
            .runtime
            .block_on(async { tokio::time::timeout(patience, self.reports.recv()).await })
            .ok()?
    }

    fn gone(&mut self, _: usize, name: &str, _: bool) -> Result<Gone, Stop> {
        match self.broken.lock().take() {
            Some(why) => Err(Stop::Broken(why)),
            None => Ok(Gone {
                has_crashed: false,
                warning: Some(format!("the run lost touch with {name} for a while")),
            }),
        }
    }
}
