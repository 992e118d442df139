//! What `summary.json` holds. Times are in seconds, and a figure without observations is `null`.

use indexmap::IndexMap;
use serde::Serialize;

use crate::Mode;

pub(crate) const FORMAT: u32 = 1;

#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub format: u32,
    pub mode: Mode,
    pub seed: u64,
    pub verdict: Verdict,
    /// From when the first launch was due to the end, on the run's own clock.
    pub elapsed_s: f64,
    /// That of every `ci`.
    pub confidence: f64,
    pub libraries: IndexMap<String, String>,
    pub total: Flow,
    pub workloads: IndexMap<String, Flow>,
    pub servers: IndexMap<String, ServerSummary>,
    pub work: IndexMap<String, WorkSummary>,
    pub objectives: serde_json::Map<String, serde_json::Value>,
    pub bottleneck: Option<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Ok,
    Failed,
}

/// The launches of one workload, or of all.
#[derive(Clone, Debug, Serialize)]
pub struct Flow {
    pub launched: u64,
    pub finished: u64,
    pub failed: u64,
    pub active: u64,
    /// Agents that other agents created or cloned. Their moves count, but they are no launches.
    pub created: u64,
    pub migrations: u64,
    pub throughput_per_s: Option<f64>,
    pub round_trip_s: Statistics,
    pub network_s: Statistics,
    pub windows: [(); 0],
}

#[derive(Clone, Debug, Serialize)]
pub struct ServerSummary {
    pub visits: u64,
    pub crashes: u64,
    pub utilization: Option<f64>,
    pub residence_s: Statistics,
    /// Residence in the agent's view.
    pub agent_residence_s: Statistics,
    pub libraries_received: u64,
}

#[derive(Clone, Debug, Serialize)]
pub struct WorkSummary {
    /// Without the wait for one of the `cpus`.
    pub time_s: Statistics,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Statistics {
    pub count: u64,
    pub mean: Option<f64>,
    pub ci: Option<[f64; 2]>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub p50: Option<f64>,
    pub p80: Option<f64>,
    pub p95: Option<f64>,
    pub p99: Option<f64>,
}

impl Summary {
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a summary has only text keys") + "\n"
    }
}
