//! What takes time on a server: `[work]`, overheads and ghost delays; and the machines and
//! resources that they need.

use std::sync::Arc;
use std::time::Duration;

use agent_api::spelling;

use super::servers::{MAX_SERVERS, Servers};
use super::times::distribution;
use crate::keys::{Entries, Entry, Key, Location, keys, kinds::*};
use crate::{
    Calibration, Distribution, Drift, Emulate, Error, Ghost, Overhead, Pool, SpeedAfter, Waking,
    Work, WorkModel,
};

keys! {
    /// A machine.
    #[example({"cores": 4})]
    struct MachineKeys {
        /// The cores that the machine's servers share.
        cores: u32 = whole(1..=1_000_000), example 4;
        /// How fast each core is with one, two, three … of them busy.
        rates: Arc<[f64]> = speeds(), example [1.0, 1.8, 2.4];
        /// How the machine's speed changes over time.
        drift: DriftKeys<'a> = table();
        /// How long a server that wakes waits for a core, and what waking costs.
        waking: WakingKeys<'a> = table();
        /// How the machine's speed depends on its recent load.
        speed_after: SpeedAfterKeys<'a> = table();
    }

    #[example({"slice": "3 ms"})]
    struct WakingKeys {
        /// How long a running thread may keep its core from one that wakes.
        slice: Duration = time(), default "0 s", example "3 ms";
        /// The share of wake-ups that go to a random core, and not to an idle one.
        random_core: f64 = share(0.0..=1.0), default 0, example 0.3, example "30%";
        /// How the speed of the servers' overheads depends on the machine's recent load.
        speed_after: SpeedAfterKeys<'a> = table();
    }

    #[example({"idle": 0.9, "busy": 1.3})]
    struct SpeedAfterKeys {
        /// The speed after all cores have been idle.
        idle: f64 = number(1e-6..=1e6), default 1, example 0.9;
        /// The speed after all cores have been busy.
        busy: f64 = number(1e-6..=1e6), default 1, example 1.3;
        /// The recent load from which the speed is `busy`.
        busy_at: f64 = share(1e-6..=1.0), default 1, example 0.6, example "60%";
    }

    #[example({"lasts": "500 ms", "speeds": [0.8, 1.2]})]
    struct DriftKeys {
        /// The length of each phase.
        lasts: Duration =
            time().only_if(|time| time.as_millis() > 0, "a time of 1 ms or more"), example "500 ms";
        /// Each phase has one of these speeds, at random.
        speeds: Arc<[f64]> =
            speeds().only_if(|all| !all.is_empty(), "at least one speed"), example [0.8, 1.2];
    }

    /// A resource.
    #[example({"capacity": 4})]
    struct ResourceKeys {
        /// How many outside effects the resource serves at once.
        capacity: u32 = whole(1..=1_000_000), example 4;
    }
}

fn speeds<'a>() -> Kind<'a, Arc<[f64]>> {
    number(1e-6..=1e6).or_list().and_then(|all, _| all.iter().map(Entry::read).collect())
}

pub(super) fn machine(table: MachineKeys) -> Result<Pool, Error> {
    let drift = |table: DriftKeys| {
        let (lasts, speeds) = (table.lasts().require()?, table.speeds().require()?);
        Ok(Drift { lasts: lasts.read()?, speeds: speeds.read()? })
    };
    let speed_after = |table: SpeedAfterKeys| {
        let (idle, busy) = (table.idle().or_default()?, table.busy().or_default()?);
        Ok(SpeedAfter { idle, busy, busy_at: table.busy_at().or_default()? })
    };
    let waking = |table: WakingKeys| {
        Ok(Waking {
            slice: table.slice().or_default()?,
            random_core: table.random_core().or_default()?,
            speed_after: table.speed_after().read()?.map(speed_after).transpose()?,
        })
    };
    Ok(Pool {
        name: table.location.name().to_owned(),
        capacity: table.cores().require()?.read()?,
        rates: table.rates().read()?.unwrap_or_default(),
        drift: table.drift().read()?.map(drift).transpose()?,
        waking: table.waking().read()?.map(waking).transpose()?,
        speed_after: table.speed_after().read()?.map(speed_after).transpose()?,
    })
}

pub(super) fn resource(table: ResourceKeys) -> Result<Pool, Error> {
    let (name, capacity) = (table.location.name().to_owned(), table.capacity().require()?.read()?);
    Ok(Pool { name, capacity, ..Pool::default() })
}

/// The index of the machine or resource `name`, which `[section]` declares.
pub(super) fn pool(
    name: &str,
    at: Location,
    pools: &[Pool],
    section: &str,
) -> Result<usize, Error> {
    pools.iter().position(|pool| pool.name == name).ok_or_else(|| {
        let hint = spelling::hint(name, pools.iter().map(|pool| pool.name.as_str()));
        at.error(format!("there is no table [{section}.{name}]; {hint}"))
    })
}

keys! {
    /// The work or outside effect that agents call by this name.
    #[example({"time": "10 ms"})]
    struct WorkKeys {
        ..model: WorkModelKeys;
        /// Other values for some servers.
        on: Entries<'a, WorkModelKeys<'a>> = named(table());
    }

    /// What differs on this server or group.
    #[example({"time": "10 ms"})]
    struct WorkModelKeys {
        /// What the work takes: a time, or a table for one that varies.
        time: Distribution = distribution(), example "10 ms";
        /// The time for each unit of the work's size, on top of `time`.
        per_unit: Distribution = distribution(), example "2 us";
        /// Stretches live work to the drawn time, by waiting or by using the processor.
        emulate: Emulate =
            one_of(&[("sleep", Emulate::Sleep), ("spin", Emulate::Spin)]), example "sleep";
        /// The work holds a CPU and does not compute.
        waits: bool = boolean(), default false, example true;
        /// What an outside effect waits for.
        resource: &'a str = text().not_deployed(), example "database";
        /// An outside effect that takes this long fails its handler.
        timeout: Duration = positive_time(), example "30 s";
        /// The share of simulated or emulated outside effects that fail, after their time.
        fails: f64 = share(0.0..=1.0).not_deployed(), default 0, example 0.1, example "5%";
    }
}

pub(super) fn work(table: WorkKeys, servers: &Servers, resources: &[Pool]) -> Result<Work, Error> {
    let (name, everywhere) =
        (table.location.name().to_owned(), model(table.model, None, resources)?);
    let mut work = Work { name, everywhere, groups: vec![], singles: vec![] };
    let mut own = vec![];
    for entry in table.on().all()? {
        own.push((!servers.is_group(entry.name()), servers.named(entry.name(), *entry)?, entry));
    }
    // A member starts from its group's model.
    own.sort_by_key(|(single, servers, _)| (*single, servers.start));
    for (single, servers, entry) in own {
        let model = model(entry.read()?, Some(work.nearest(servers.start)), resources)?;
        if single { &mut work.singles } else { &mut work.groups }.push((servers, model));
    }
    let is_empty = |model: &WorkModel| {
        model.time.is_none()
            && model.per_unit.is_none()
            && model.timeout.is_none()
            && model.fails == 0.0
    };
    if work.models().all(is_empty) && !table.model.fails().is_set() {
        table.model.time().require()?;
    }
    Ok(work)
}

fn model(
    table: WorkModelKeys,
    base: Option<&WorkModel>,
    resources: &[Pool],
) -> Result<WorkModel, Error> {
    let resource = table.resource().read_with(|name, at| pool(name, at, resources, "resources"))?;
    Ok(WorkModel {
        time: table.time().read()?.or_else(|| base?.time.clone()),
        per_unit: table.per_unit().read()?.or_else(|| base?.per_unit.clone()),
        emulate: table.emulate().read()?.or_else(|| base?.emulate),
        waits: table.waits().or_inherit(base.map(|base| base.waits))?,
        resource: resource.or_else(|| base?.resource),
        timeout: table.timeout().read()?.or_else(|| base?.timeout),
        fails: table.fails().or_inherit(base.map(|base| base.fails))?,
    })
}

keys! {
    #[example({"time": "1 ms"})]
    struct CostKeys {
        /// The fixed cost, which may vary.
        time: Distribution = distribution(), default "0 s", example "1 ms";
        /// The cost of each byte.
        per_byte: f64 = seconds(), default "0 s", example "2 ns";
    }

    #[example({"time": "1 ms"})]
    struct OverheadKeys {
        ..cost: CostKeys;
        /// How fast the station works with one, two, three … present. The last holds from there on.
        rates: Arc<[f64]> = speeds(), example [1.0, 1.8, 2.4];
    }

    #[example({"time": "1 ms"})]
    struct SystemCostKeys {
        ..station: OverheadKeys;
        /// The cost of each piece of work.
        per_piece: f64 = seconds(), default "0 s", example "50 us";
    }

    #[example({"time": "1 ms"})]
    struct MigrationCostKeys {
        ..station: OverheadKeys;
        /// How long the station stays busy after a departure.
        after: f64 = seconds(), default "0 s", example "50 us";
        /// Agents that are at the station together go on together.
        batches: bool = boolean(), default false, example true;
    }

    #[example({"delay": "3 s", "on": 10, "off": 200})]
    struct GhostKeys {
        /// How long the server holds an agent when it stalls.
        delay: Distribution = distribution(), example {"mean": "3 s"}, example "3 s";
        /// How many agents in a row are held, on average.
        on: f64 = number(1.0..=1e12), example 10;
        /// How many agents in a row then pass freely, on average.
        off: f64 = number(1.0..=1e12), example 200;
    }
}

/// Reads a cost. Like the readers below, it takes what the table leaves out from `base`.
pub(super) fn cost(table: CostKeys, base: Option<&Overhead>) -> Result<Overhead, Error> {
    Ok(Overhead {
        time: table.time().or_inherit(base.map(|base| base.time.clone()))?,
        per_byte: table.per_byte().or_inherit(base.map(|base| base.per_byte))?,
        ..base.cloned().unwrap_or_default()
    })
}

fn with_rates(table: OverheadKeys, overhead: Overhead) -> Result<Overhead, Error> {
    Ok(Overhead { rates: table.rates().read()?.unwrap_or(overhead.rates), ..overhead })
}

pub(super) fn overhead(table: OverheadKeys, base: Option<&Overhead>) -> Result<Overhead, Error> {
    with_rates(table, cost(table.cost, base)?)
}

pub(super) fn system(table: SystemCostKeys, base: Option<&Overhead>) -> Result<Overhead, Error> {
    let mut overhead = cost(table.station.cost, base)?;
    overhead.per_piece = table.per_piece().or_inherit(base.map(|base| base.per_piece))?;
    with_rates(table.station, overhead)
}

pub(super) fn migration(
    table: MigrationCostKeys,
    base: Option<&Overhead>,
) -> Result<Overhead, Error> {
    let mut overhead = cost(table.station.cost, base)?;
    overhead.after = table.after().or_inherit(base.map(|base| base.after))?;
    overhead.batches = table.batches().or_inherit(base.map(|base| base.batches))?;
    with_rates(table.station, overhead)
}

pub(super) fn ghost(table: GhostKeys, base: Option<&Ghost>) -> Result<Ghost, Error> {
    fn required<'a, T: 'a>(key: Key<'a, T>, inherited: Option<T>) -> Result<T, Error> {
        inherited.filter(|_| !key.is_set()).map_or_else(|| key.require()?.read(), Ok)
    }
    Ok(Ghost {
        delay: required(table.delay(), base.map(|base| base.delay.clone()))?,
        on: required(table.on(), base.map(|base| base.on))?,
        off: required(table.off(), base.map(|base| base.off))?,
    })
}

keys! {
    #[example({"servers": 4})]
    struct CalibrationKeys {
        /// How many servers were measured.
        servers: u32 = whole(1..=MAX_SERVERS), example 4;
        /// How uncertain the fitted values are, for prediction intervals.
        uncertainty: super::uncertainty::UncertaintyKeys<'a> = table();
        /// The highest throughput that was measured.
        throughput: f64 = positive_rate(), example "20/s";
        /// The largest move that was measured.
        largest_move: u64 = size(), example "6 kB";
        /// How many agents were at the most crowded migration station, on average while any was.
        moving_together: f64 = number(1.0..=1e12), example 1.2;
        /// The measured sizes of each work that has a size.
        sizes: Entries<'a, [u64; 2]> = named(size_range());
    }
}

fn size_range<'a>() -> Kind<'a, [u64; 2]> {
    whole(0..=u64::MAX)
        .pair(|field| field.expected("the least and the greatest size, as in [10, 5000]"))
        .and_then(|[least, most], _| Ok([least.read()?, most.read()?]))
        .with("description", "The least and the greatest that were measured.")
        .with("examples", [[10, 5000]])
}

pub(super) fn calibration(table: CalibrationKeys) -> Result<Calibration, Error> {
    let range = |entry: &Entry<[u64; 2]>| Ok((entry.name().to_owned(), entry.read()?));
    Ok(Calibration {
        servers: table.servers().require()?.read()?,
        uncertainty: table.uncertainty().read()?.map(super::uncertainty::read).transpose()?,
        throughput: table.throughput().read()?,
        largest_move: table.largest_move().read()?,
        moving_together: table.moving_together().read()?,
        sizes: table.sizes().all()?.iter().map(range).collect::<Result<_, Error>>()?,
    })
}
