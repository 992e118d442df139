//! `[calibration.uncertainty]`.

use std::time::Duration;

use crate::keys::{Entries, Entry, keys, kinds::*};
use crate::{Error, FittedMean, FittedSlope, MeanCost, SpeedVariation, Uncertainty};

keys! {
    #[example({"runs": 5})]
    struct UncertaintyKeys {
        /// How many runs were measured.
        runs: u32 = whole(1..=u32::MAX.into()), example 5;
        /// How many of them repeated the load of an earlier one.
        repeats: u32 = whole(0..=u32::MAX.into()), default 0, example 4;
        /// How the speed of computing varied.
        speed: SpeedKeys<'a> = table(), default {};
        /// The fitted means of each work.
        work: Entries<'a, Vec<FittedMean>> = named(means());
        /// The fitted means of `system` overheads.
        system: Vec<FittedMean> = means(), example [{"mean": "2 ms", "error": 0.01}];
        /// The fitted means of `migration` overheads.
        migration: Vec<FittedMean> = means(), example [{"mean": "2 ms", "error": 0.01}];
        /// The fitted means of commits.
        journal: Vec<FittedMean> = means(), example [{"mean": "2 ms", "error": 0.01}];
        /// The fitted latencies.
        latency: Vec<FittedMean> = means(), example [{"mean": "2 ms", "error": 0.01}];
        /// The errors of the machines' `speed_after`, `waking.speed_after` and `rates`.
        slopes: Vec<FittedSlope> = slopes(), example [{"last": 1.2, "error": 0.1}];
    }

    /// How a machine's speed changes with its load, with the error of that change.
    #[example({"last": 1.2, "error": 0.1})]
    struct FittedSlopeKeys {
        /// The `busy` speed, or the last of the `rates`. The error holds wherever the model has this value.
        last: f64 = number(1e-6..=1e6), example 1.2;
        /// The standard error, as a share of the change.
        error: f64 = variation(), default 0, example 0.1;
        /// The degrees of freedom of that error.
        freedom: u32 = whole(1..=u32::MAX.into()), default 30;
    }

    struct SpeedKeys {
        /// The coefficient of variation of a machine's mean speed from run to run.
        between_runs: f64 = variation(), default 0, example 0.03;
        /// That of its speed from phase to phase, for servers without a `machine`.
        within_runs: f64 = variation(), default 0, example 0.1;
        /// The length of a phase.
        lasts: Duration =
            time().only_if(|time| time.as_millis() > 0, "a time of 1 ms or more"), default "1 s";
    }

    /// A fitted mean, with its error.
    #[example({"mean": "2 ms", "error": 0.01})]
    struct FittedMeanKeys {
        /// The mean of the fixed time. The error holds wherever the model has this value.
        mean: f64 = seconds(), example "2 ms";
        /// The mean time for each unit of size, or for each byte.
        per_unit: f64 = seconds(), default "0 s", example "2 us";
        /// The standard error, as a share of the mean.
        error: f64 = variation(), default 0, example 0.01;
        /// The degrees of freedom of that error.
        freedom: u32 = whole(1..=u32::MAX.into()), default 30;
        /// The coefficient of variation of the mean from run to run.
        between_runs: f64 = variation(), default 0, example 0.03;
    }
}

fn variation<'a>() -> Kind<'a, f64> {
    share(0.0..=100.0)
}

fn means<'a>() -> Kind<'a, Vec<FittedMean>> {
    let mean = |entry: &Entry<FittedMeanKeys>| {
        let table = entry.read()?;
        let (fixed, per_unit) = (table.mean().require()?.read()?, table.per_unit().or_default()?);
        Ok(FittedMean {
            value: MeanCost { fixed, per_unit },
            error: table.error().or_default()?,
            freedom: table.freedom().or_default()?,
            between_runs: table.between_runs().or_default()?,
        })
    };
    (table().list().and_then(move |all, _| all.iter().map(mean).collect()))
        .with("description", "The means that were fitted for different servers.")
        .with("examples", serde_json::json!([[{"mean": "2 ms", "error": 0.01}]]))
}

fn slopes<'a>() -> Kind<'a, Vec<FittedSlope>> {
    let slope = |entry: &Entry<FittedSlopeKeys>| {
        let table = entry.read()?;
        Ok(FittedSlope {
            last: table.last().require()?.read()?,
            error: table.error().or_default()?,
            freedom: table.freedom().or_default()?,
        })
    };
    table().list().and_then(move |all, _| all.iter().map(slope).collect())
}

pub(super) fn read(table: UncertaintyKeys) -> Result<Uncertainty, Error> {
    let speed = table.speed().or_default()?;
    let (within_runs, lasts) = (speed.within_runs().or_default()?, speed.lasts().or_default()?);
    let work = |entry: &Entry<Vec<FittedMean>>| Ok((entry.name().to_owned(), entry.read()?));
    Ok(Uncertainty {
        runs: table.runs().require()?.read()?,
        repeats: table.repeats().or_default()?,
        speed: SpeedVariation {
            between_runs: speed.between_runs().or_default()?,
            within_runs: (within_runs > 0.0).then_some((within_runs, lasts)),
        },
        work: table.work().all()?.iter().map(work).collect::<Result<_, Error>>()?,
        system: table.system().read()?.unwrap_or_default(),
        migration: table.migration().read()?.unwrap_or_default(),
        journal: table.journal().read()?.unwrap_or_default(),
        latency: table.latency().read()?.unwrap_or_default(),
        slopes: table.slopes().read()?.unwrap_or_default(),
    })
}
