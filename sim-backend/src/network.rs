//! The simple network: a frame takes the latency, plus its size over the bandwidth.

use platform::{Frame, Span, WorkloadId};
use rustc_hash::FxHashMap;
use scenario::Scenario;

pub(crate) struct Network {
    latency: Span,
    seconds_per_byte: f64,
    /// The workloads that say what a move carries.
    sizes: FxHashMap<WorkloadId, u64>,
}

impl Network {
    pub fn new(scenario: &Scenario) -> Network {
        let sizes =
            scenario.workloads.iter().filter_map(|w| Some((WorkloadId::of(&w.name), w.size?)));
        Network {
            latency: scenario.network.latency.into(),
            seconds_per_byte: scenario.network.bandwidth.map_or(0.0, f64::recip),
            sizes: sizes.collect(),
        }
    }

    #[inline]
    pub fn delay(&self, frame: &Frame) -> Span {
        let stated = frame.moves_agent_of().and_then(|workload| self.sizes.get(&workload));
        let bytes = stated.copied().unwrap_or_else(|| frame.size() as u64);
        self.latency + Span::from_seconds(bytes as f64 * self.seconds_per_byte)
    }
}
