//! Finds journeys in a record file.

use std::path::Path;

use platform::{AgentId, Record};
use rustc_hash::FxHashMap;

use super::{Bundle, Journey, LeastTimes, Setting, assemble};
use crate::{Entry, ReadError, RecordReader};

/// The part of a file whose journeys are in memory at once, where they take about four times that.
const BYTES_IN_A_PASS: u64 = 64 << 20;

/// The journeys of the bundles that are `wanted`, in one pass over the file.
pub(crate) fn some(
    file: &Path,
    wanted: impl Fn(u32) -> bool,
    take: &mut dyn FnMut(Journey) -> bool,
) -> Result<bool, ReadError> {
    let reader = RecordReader::open(file)?;
    let (info, mut least) = (reader.info.clone(), LeastTimes::default());
    let (servers, mut bundles) = (info.server_indices(), FxHashMap::<u32, Bundle>::default());
    for entry in reader.up_to_damage() {
        let Entry::Record { server, at, record } = entry? else { continue };
        if let Some(key) = Bundle::key(&record).filter(|&key| wanted(key)) {
            bundles.entry(key).or_default().add(server, at, &record, true);
        } else if let Record::Link(link) = record
            && let Some((&to, (_, time))) = servers.get(&link.to).zip(link.round_trip)
        {
            least.entry((server, to)).and_modify(|known| *known = time.min(*known)).or_insert(time);
        }
    }
    let mut bundles: Vec<_> = bundles.into_iter().collect();
    bundles
        .sort_unstable_by_key(|(key, bundle)| (bundle.records.first().map(|first| first.at), *key));
    let setting = Setting::new(&info, least);
    Ok(bundles.into_iter().flat_map(|(_, bundle)| assemble(&bundle, &setting)).all(take))
}

/// Gives `take` all journeys, for as long as it returns true. Returns whether it always did.
pub(crate) fn all(file: &Path, take: &mut dyn FnMut(Journey) -> bool) -> Result<bool, ReadError> {
    let passes = file.metadata()?.len().div_ceil(BYTES_IN_A_PASS).max(1);
    for pass in 0..passes {
        if !some(file, |key| u64::from(key) % passes == pass, take)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The journey that this agent was launched for, or was created in.
pub(crate) fn one(file: &Path, wanted: AgentId) -> Result<Option<Journey>, ReadError> {
    let mut key = None;
    for entry in RecordReader::open(file)?.up_to_damage() {
        if let Entry::Record { record, .. } = entry?
            && let Record::Launched { agent, .. } | Record::Created { agent, .. } = record
            && agent == wanted
        {
            key = Bundle::key(&record);
            break;
        }
    }
    let (name, mut found) = (wanted.to_string(), None);
    if key.is_some() {
        some(file, |other| Some(other) == key, &mut |journey| {
            found = Some(journey).filter(|journey| journey.has_agent(&name));
            found.is_none()
        })?;
    }
    Ok(found)
}
