//! What recording costs the ring, on deployed servers.

use std::net::UdpSocket;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::{Result, figure, json, output};

const SERVERS: [&str; 3] = ["a", "b", "c"];
const AGENTS: u64 = 64;
/// More than any turn has time for.
const LAPS: u64 = 100_000_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Recording {
    /// The agents are launched from outside, and the servers keep no records.
    None,
    /// The same, and the servers keep them, as they do unless told otherwise.
    Kept,
    /// A run launches them, and also gathers each record into its folder.
    Gathered,
}

struct Ring {
    folder: TempDir,
    processes: Vec<Child>,
}

impl Drop for Ring {
    fn drop(&mut self) {
        for process in &mut self.processes {
            let _ = process.kill().and_then(|()| process.wait());
        }
    }
}

impl Ring {
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sojourn"));
        command.current_dir(&self.folder).args(line.split(' '));
        command.env("SOJOURN_CLUSTER", "ring.toml").env("SOJOURN_KEY", "ops.key");
        command.env_remove("SOJOURN_AUTHORITY");
        command
    }

    fn start(&mut self, line: &str) -> Result<()> {
        let process = self.command(line).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        self.processes.push(process);
        Ok(())
    }

    /// The visits so far, and when that was.
    fn visits(&self) -> Result<(f64, Instant)> {
        let (asked, status) = (Instant::now(), json(&mut self.command("status --json"))?);
        let servers = status["servers"].as_array().into_iter().flatten();
        let visits =
            servers.map(|server| figure(&server["totals"]["visits"])).sum::<Result<_>>()?;
        Ok((visits, asked + asked.elapsed() / 2))
    }

    fn await_visits(&self, least: f64) -> Result<(f64, Instant)> {
        let began = Instant::now();
        loop {
            match self.visits() {
                Ok(found) if found.0 >= least => return Ok(found),
                found if began.elapsed().as_secs() > 30 => {
                    return Err(format!("the ring does not start: {found:?}").into());
                }
                _ => std::thread::sleep(Duration::from_millis(20)),
            }
        }
    }
}

/// Returns how many hops the agents made in how many seconds, which are about these.
pub fn ring(recording: Recording, seconds: f64) -> Result<(f64, f64)> {
    let mut ring = Ring { folder: TempDir::new()?, processes: vec![] };
    let args = format!(r#"{{"servers":["b","c","a"],"laps":{LAPS},"payload":1024}}"#);
    let mut scenario = format!(
        "durability = 'memory'
         workloads.ring = {{ agent = 'tour:Visitor', home = 'a', arrivals.users = {AGENTS}, count = {AGENTS}, args = {} }}\n",
        args.replace(':', "=")
    );
    if recording == Recording::None {
        scenario += "limits.records_size = '0 B'\n";
    }
    output(&mut ring.command("keys init"))?;
    output(&mut ring.command("keys issue ops --role admin"))?;
    for (name, port) in SERVERS.into_iter().zip(SERVERS.map(|_| UdpSocket::bind("127.0.0.1:0"))) {
        scenario += &format!("servers.{name}.address = '{}'\n", port?.local_addr()?);
        output(&mut ring.command(&format!("keys issue {name} --role server")))?;
    }
    std::fs::write(ring.folder.path().join("ring.toml"), scenario)?;
    SERVERS.iter().try_for_each(|name| ring.start(&format!("serve ring.toml --server {name}")))?;
    ring.await_visits(0.0)?;
    if recording == Recording::Gathered {
        ring.start("run ring.toml --deployed --out run")?;
    } else {
        for _ in 0..AGENTS {
            output(&mut ring.command(&format!("launch tour:Visitor --no-wait --args {args}")))?;
        }
    }
    let (before, since) = ring.await_visits(100.0 * AGENTS as f64)?;
    std::thread::sleep(Duration::from_secs_f64(seconds));
    let (after, until) = ring.visits()?;
    Ok((after - before, (until - since).as_secs_f64()))
}
