//! Sojourn's speed beside other systems, and live runs beside their prediction.
//!
//! Machines are noisy, so each case runs in turns with its peer, and the figure is the median of
//! the turns' ratios. `docs/internals/benchmarks.md` has the method and the results. It needs Linux.

mod ciw;
mod cluster;
mod commits;
mod large;
mod memory;
mod parallel;
mod prediction;
mod recording;
mod results;
mod sandbox;
mod scale;
mod steps;
mod workflows;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use clap::Parser;
use monitor::{Table, text};
use recording::Recording;
use serde_json::Value;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[derive(Clone, Parser)]
struct Options {
    /// The folder with the peers' `sim/run` and `live/run`. Without it, Sojourn runs those
    /// cases alone. `none` also leaves out the engines
    #[arg(long, default_value = "../shared/peers")]
    peers: PathBuf,
    /// The folder in which `tests/benches/workflows/install` has put the other workflow engines,
    /// and `tests/references/ciw/install` has put Ciw
    #[arg(long, default_value = "target/engines")]
    engines: PathBuf,
    /// How many clients launch the workflow of ten steps, in place of each side's own number
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..=1000))]
    clients: Option<u64>,
    /// The least length of each run
    #[arg(long, default_value_t = 5.0)]
    seconds: f64,
    /// How many turns each case gets
    #[arg(long, default_value_t = 5)]
    turns: usize,
    /// Only the cases whose name holds this
    #[arg(long, default_value = "")]
    only: String,
    /// Each node of `search` scans this folder
    #[arg(long, default_value = "/usr/include/linux")]
    tree: PathBuf,
    /// Keeps the live runs of the predictions in this folder, and uses those that it has
    #[arg(long)]
    keep: Option<PathBuf>,
    /// The build of Sojourn that runs the tour, the rings and the deployed servers
    #[arg(long, default_value = env!("CARGO_BIN_EXE_sojourn"))]
    program: PathBuf,
    /// Another build, such as the last release, to run as the peer of further cases
    #[arg(long)]
    baseline: Option<PathBuf>,
    /// Cargo passes it
    #[arg(long, hide = true)]
    bench: bool,
}

/// Runs a job of some size, and returns how many visits or hops it made in how many seconds.
type Runner<'a> = &'a dyn Fn(u64) -> Result<(f64, f64)>;

fn main() -> Result<()> {
    let options = Options::parse();
    let mut table = Table::default();
    table.row("", ["Sojourn", "peer", "ratio", "least", "most"]);

    for (discipline, theirs) in
        [("fifo", "fifo"), ("processor-sharing", "ps"), ("round-robin", "ps")]
    {
        let tour =
            |agents| options.visits(agents, &[format!("servers.site.discipline={discipline}")]);
        let nexosim = |agents: u64| {
            let command = options.peer("sim", &["--command", "nexosim"])?;
            let mut peer = Command::new(command.trim());
            let (result, seconds) = cpu_seconds(|| json(peer.args([theirs, &agents.to_string()])))?;
            Ok((figure(&result["visits"])?, seconds))
        };
        let name = format!("tour, {discipline}: visits per CPU second, NeXosim");
        options.case(&mut table, &name, &tour, options.if_present(&nexosim))?;
    }

    parallel::measure(&options, &mut table)?;
    ciw::measure(&options, &mut table)?;

    for (kib, agents) in [(1, 1), (1, 64), (100, 1), (100, 64)] {
        let ring = |laps| options.ring("memory", kib, agents, laps);
        let erlang = |laps: u64| {
            let numbers = [kib << 10, agents, 3 * laps].map(|number| number.to_string());
            let result =
                options.peer("live", &["erlang-tls", &numbers[0], &numbers[1], &numbers[2]])?;
            let hops = (3 * laps * agents) as f64;
            Ok((hops, hops / figure(&serde_json::from_str::<Value>(&result)?["hops_per_s"])?))
        };
        let name = format!("ring, {agents} of {kib} KiB: hops per second, Erlang over TLS");
        options.case(&mut table, &name, &ring, options.if_present(&erlang))?;
    }

    if let Some(baseline) = options.baseline() {
        let [ours, theirs] = [&options, &baseline].map(|build| |agents| build.visits(agents, &[]));
        options.case(&mut table, "baseline, tour: visits per CPU second", &ours, Some(&theirs))?;
        for (durability, agents) in [("memory", 1), ("memory", 64), ("disk", 64)] {
            let [ours, theirs] = [&options, &baseline]
                .map(|build| move |laps| build.ring(durability, 1, agents, laps));
            let name = format!("baseline, ring, {durability}, {agents} of 1 KiB: hops per second");
            options.case(&mut table, &name, &ours, Some(&theirs))?;
        }
    }

    let journalled = |laps| options.ring("disk", 1, 64, laps);
    let others: [(_, Runner); 3] = [
        ("memory mode", &|laps| options.ring("memory", 1, 64, laps)),
        ("a bare loop of one bunch", &|count| commits::bare_loop(64, 1, count)),
        ("a bare loop of three bunches", &|count| commits::bare_loop(64, 3, count)),
    ];
    for (other, runner) in others {
        let name = format!("journal, 64 of 1 KiB: hops per second, {other}");
        options.case(&mut table, &name, &journalled, Some(runner))?;
    }
    for (recording, what) in [(Recording::Kept, "kept"), (Recording::Gathered, "also gathered")] {
        let name = format!("recording, {what}: hops per second, none kept");
        let (program, seconds) = (&options.program, options.seconds);
        let ring = |recording| move |_| recording::ring(program, recording, seconds);
        options.case(&mut table, &name, &ring(recording), Some(&ring(Recording::None)))?;
    }
    // Launching takes longer than acknowledging, so these runs have a fixed size and not a fixed time.
    let (count, baseline) = ((4_000.0 * options.seconds) as u64, options.baseline());
    let ours = |_| results::acknowledge(&options, count);
    let theirs = baseline.map(|build| move |_| results::acknowledge(&build, count));
    Options { seconds: 0.0, ..options.clone() }.case(
        &mut table,
        "results: acknowledged per second, baseline",
        &ours,
        theirs.as_ref().map(|runner| runner as Runner),
    )?;
    let module = sandbox::Module::default();
    sandbox::measure(&options, &module, &mut table)?;
    let library = workflows::Library::default();
    workflows::measure(&options, &library, &mut table)?;
    steps::measure(&options, &library, &mut table)?;
    print!("{table}\n{}", workflows::long_loop(&options, &library)?);
    print!("\n{}\n{}", memory::measure(&options, &module)?, scale::measure(&options)?);
    print!("\n{}\n{}", large::measure(&options)?, prediction::measure(&options)?);
    Ok(())
}

impl Options {
    fn baseline(&self) -> Option<Options> {
        Some(Options { program: self.baseline.clone()?, ..self.clone() })
    }

    /// The builds to measure, each with the suffix of its rows' names.
    fn programs(&self) -> impl Iterator<Item = (&'static str, Options)> {
        [("", self.clone())].into_iter().chain(self.baseline().map(|other| (", baseline", other)))
    }

    fn if_present<'a>(&self, peer: Runner<'a>) -> Option<Runner<'a>> {
        self.peers.is_dir().then_some(peer)
    }

    fn case(
        &self,
        table: &mut Table,
        name: &str,
        ours: Runner,
        peer: Option<Runner>,
    ) -> Result<()> {
        if !name.contains(&self.only) {
            return Ok(());
        }
        eprintln!("{name} …");
        let (mut our_size, mut peer_size) = (30, 30);
        let (mut our_rates, mut peer_rates, mut ratios) = (vec![], vec![], vec![]);
        for _ in 0..self.turns {
            let our_rate = *our_rates.push_mut(self.rate(ours, &mut our_size)?);
            if let Some(peer) = peer {
                ratios.push(our_rate / *peer_rates.push_mut(self.rate(peer, &mut peer_size)?));
            }
        }
        let rates = [our_rates, peer_rates]
            .map(|mut rates| median(&mut rates).map(|r| text::count(r as u64)));
        let ratios = [median(&mut ratios), ratios.first().copied(), ratios.last().copied()];
        let cells = rates.into_iter().chain(ratios.map(|ratio| ratio.map(|r| format!("{r:.2}"))));
        table.row(name, cells.map(|cell| cell.unwrap_or("-".into())));
        Ok(())
    }

    /// Enlarges the job until a run is long enough to count.
    fn rate(&self, runner: Runner, size: &mut u64) -> Result<f64> {
        loop {
            let (done, seconds) = runner(*size)?;
            if seconds >= self.seconds {
                return Ok(done / seconds);
            }
            *size = (*size as f64 * (1.25 * self.seconds / seconds).min(20.0)).ceil() as u64;
        }
    }

    fn ring(&self, durability: &str, kib: u64, agents: u64, laps: u64) -> Result<(f64, f64)> {
        self.ring_with(kib, agents, laps, &[format!("durability={durability}")])
    }

    fn ring_with(&self, kib: u64, agents: u64, laps: u64, more: &[String]) -> Result<(f64, f64)> {
        let args = format!("args = {{ laps = {laps}, payload = {} }}", kib << 10);
        let load =
            format!("workloads.ring={{ {args}, count = {agents}, arrivals.users = {agents} }}");
        let summary = self.sojourn("run", "ring.toml", &[&[load], more].concat())?;
        Ok((figure(&summary["total"]["migrations"])?, figure(&summary["elapsed_s"])?))
    }

    /// The visits of a tour, and the CPU seconds that they took to simulate.
    fn visits(&self, agents: u64, settings: &[String]) -> Result<(f64, f64)> {
        let (summary, seconds) = cpu_seconds(|| self.tour(agents, settings))?;
        let servers = summary["servers"].as_object().into_iter().flatten();
        Ok((servers.filter_map(|(_, server)| server["visits"].as_f64()).sum(), seconds))
    }

    fn tour(&self, agents: u64, settings: &[String]) -> Result<Value> {
        self.sojourn("sim", "tour.toml", &[&once(agents), settings].concat())
    }

    fn sojourn(&self, mode: &str, scenario: &str, settings: &[String]) -> Result<Value> {
        json(&mut self.command(mode, scenario, settings))
    }

    /// The scenario that the peers were written from, or else the example's own copy.
    fn scenario(&self, name: &str) -> PathBuf {
        let theirs = self.peers.join("../scenarios").join(name);
        let own = Path::new("agents/tour").join(name.replace("tour.toml", "scenario.toml"));
        if theirs.exists() { theirs } else { own }
    }

    /// A short run only shows that the benchmark works, and takes the library of the tests if it is there.
    fn timetable(&self) -> Vec<String> {
        let built = Path::new(env!("CARGO_BIN_EXE_sojourn")).with_file_name("deps/libtimetable.so");
        let built = Some(built).filter(|path| cfg!(debug_assertions) && path.exists());
        built.map(|path| format!("libraries.timetable={path:?}")).into_iter().collect()
    }

    fn command(&self, mode: &str, scenario: &str, settings: &[String]) -> Command {
        let mut command = Command::new(&self.program);
        command.args([mode, "--json"]).arg(self.scenario(scenario));
        command.args(settings.iter().flat_map(|setting| ["--set", setting]));
        command
    }

    fn peer(&self, kind: &str, arguments: &[&str]) -> Result<String> {
        output(Command::new(self.peers.join(kind).join("run")).args(arguments))
    }
}

fn once(agents: u64) -> [String; 2] {
    ["analysis.method=once".into(), format!("workloads.tours.count={agents}")]
}

fn output(command: &mut Command) -> Result<String> {
    output_with(&[0], command)
}

/// The output of a command that may end with any of these exit statuses.
fn output_with(statuses: &[i32], command: &mut Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).output()?;
    if output.status.code().is_none_or(|status| !statuses.contains(&status)) {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(format!("{command:?} ended with {}: {said}", output.status).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

fn json(command: &mut Command) -> Result<Value> {
    Ok(serde_json::from_str(&output(command)?)?)
}

fn figure(value: &Value) -> Result<f64> {
    Ok(value.as_f64().ok_or("a figure is missing")?)
}

/// The median of `values`, which are left sorted.
fn median(values: &mut [f64]) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    Some((values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0)
}

/// The user and system time of the processes that `run` waits for, start-up included.
fn cpu_seconds<T>(run: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let children = || -> Result<f64> {
        let stat = std::fs::read_to_string("/proc/self/stat")?;
        let fields = stat.rsplit(") ").next().unwrap_or_default().split(' ');
        let ticks: f64 =
            fields.skip(13).take(2).filter_map(|ticks| ticks.parse::<f64>().ok()).sum();
        Ok(ticks / rustix::param::clock_ticks_per_second() as f64)
    };
    let before = children()?;
    Ok((run()?, children()? - before))
}
