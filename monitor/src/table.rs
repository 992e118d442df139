//! A summary as tables that a person can read.

use std::fmt::{self, Display};

use crate::text::{count, percent, plain_line, rate, time};
use crate::{Flow, Mode, Statistics, Summary, Verdict};

/// With more servers than this, only the busiest are shown.
const MOST_SERVERS: usize = 24;

/// Columns of text: the first flush left, the others flush right.
#[derive(Default)]
pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn row<T: AsRef<str>>(&mut self, label: &str, cells: impl IntoIterator<Item = T>) {
        let cells = cells.into_iter().map(|cell| plain_line(cell.as_ref()));
        self.0.push(std::iter::once(plain_line(label)).chain(cells).collect());
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let width = |column: usize| {
            self.0.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max()
        };
        let widths: Vec<usize> = (0..).map_while(width).collect();
        for row in &self.0 {
            let cells =
                row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| match column {
                    0 => format!("{cell:<width$}"),
                    _ => format!("  {cell:>width$}"),
                });
            writeln!(f, "{}", cells.collect::<String>().trim_end())?;
        }
        Ok(())
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (mode, clock) = match self.mode {
            Mode::Sim => ("Simulation", " of virtual time"),
            Mode::Live => ("Live run", ""),
        };
        let verdict = match self.verdict {
            Verdict::Ok => "ok",
            Verdict::Failed => "FAILED",
        };
        writeln!(f, "{mode} with seed {}, {}{clock}: {verdict}", self.seed, time(self.elapsed_s))?;
        for (name, digest) in &self.libraries {
            writeln!(f, "Library {} {digest}", plain_line(name))?;
        }
        write!(f, "\n{}\n{}\n{}", self.launch_table(), self.time_table(), self.server_table())?;
        if let Some(name) = &self.bottleneck {
            writeln!(f, "\nBusiest server: {}", plain_line(name))?;
        }
        if !self.warnings.is_empty() {
            writeln!(f)?;
        }
        self.warnings.iter().try_for_each(|text| writeln!(f, "warning: {}", plain_line(text)))
    }
}

impl Summary {
    fn flows(&self) -> impl Iterator<Item = (&str, &Flow)> {
        let each = self.workloads.iter().map(|(name, flow)| (name.as_str(), flow));
        each.chain((self.workloads.len() != 1).then_some(("(all)", &self.total)))
    }

    fn launch_table(&self) -> Table {
        let mut table = Table::default();
        table.row(
            "Workload",
            ["launched", "finished", "failed", "active", "migrations", "throughput"],
        );
        for (name, flow) in self.flows() {
            let counts = [flow.launched, flow.finished, flow.failed, flow.active, flow.migrations];
            table.row(name, counts.map(count).into_iter().chain([rate(flow.throughput_per_s)]));
        }
        table
    }

    fn time_table(&self) -> Table {
        let mut table = Table::default();
        let interval = format!("± ({}%)", (self.confidence * 1e4).round() / 100.0);
        table.row("Time", ["mean", &interval, "p50", "p95", "p99", "max"]);
        let mut row = |label: String, s: &Statistics| {
            let half_width = s.ci.zip(s.mean).map(|([_, high], mean)| high - mean);
            table.row(&label, [s.mean, half_width, s.p50, s.p95, s.p99, s.max].map(time));
        };
        for (name, flow) in self.flows() {
            row(format!("{name}: round trip"), &flow.round_trip_s);
            row(format!("{name}: network delay"), &flow.network_s);
        }
        for (name, work) in &self.work {
            row(format!("work {name}"), &work.time_s);
        }
        table
    }

    fn server_table(&self) -> Table {
        let mut table = Table::default();
        table.row("Server", ["visits", "utilisation", "residence", "p95", "agent's view"]);
        let mut servers: Vec<_> = self.servers.iter().collect();
        if servers.len() > MOST_SERVERS {
            let busy = |server: &crate::ServerSummary| server.utilization.unwrap_or(0.0);
            servers.sort_by(|(_, a), (_, b)| {
                busy(b).total_cmp(&busy(a)).then(b.visits.cmp(&a.visits))
            });
        }
        for (name, server) in servers.iter().take(MOST_SERVERS) {
            let times =
                [server.residence_s.mean, server.residence_s.p95, server.agent_residence_s.mean];
            let cells = [count(server.visits), percent(server.utilization)];
            table.row(name, cells.into_iter().chain(times.map(time)));
        }
        if servers.len() > MOST_SERVERS {
            table.row(&format!("{} more", count((servers.len() - MOST_SERVERS) as u64)), [""; 0]);
        }
        table
    }
}
