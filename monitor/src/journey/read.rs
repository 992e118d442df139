//! Finds journeys in a record file.

use std::path::Path;

use platform::{AgentId, Record};
use rustc_hash::FxHashMap;

use super::{Bundle, Journey, LeastTimes, Setting, assemble};
use crate::{Entry, ReadError, RecordReader};

/// The part of a file whose journeys are in memory at once, where they take about four times that.
const BYTES_IN_A_PASS: u64 = 64 << 20;

/// The journeys of the bundles that are `wanted`, in one pass over the file. Returns whether that
/// reaches to the end of its run.
pub(crate) fn some(
    file: &Path,
    wanted: impl Fn(u32) -> bool,
    take: &mut dyn FnMut(Journey),
) -> Result<bool, ReadError> {
    let reader = RecordReader::open(file)?;
    let (info, mut least) = (reader.info.clone(), LeastTimes::default());
    let (servers, mut bundles) = (info.server_indices(), FxHashMap::<u32, Bundle>::default());
    let mut is_whole = false;
    for entry in reader.up_to_damage() {
        let entry = entry?;
        is_whole |= matches!(entry, Entry::Stop(..));
        let Entry::Record { server, at, record } = entry else { continue };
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
    bundles.into_iter().flat_map(|(_, bundle)| assemble(&bundle, &setting)).for_each(take);
    Ok(is_whole)
}

/// What [`some`] is to want in each pass, so that it gives all journeys.
pub(crate) fn passes(file: &Path) -> impl Iterator<Item = impl Fn(u32) -> bool> {
    let passes = file.metadata().map_or(0, |file| file.len()).div_ceil(BYTES_IN_A_PASS).max(1);
    (0..passes).map(move |pass| move |key| u64::from(key) % passes == pass)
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
            found = found.take().or(Some(journey).filter(|journey| journey.has_agent(&name)));
        })?;
    }
    Ok(found)
}
