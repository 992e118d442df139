//! Tests of the whole product, through the `sojourn` command.

mod analysis;
mod arrivals;
mod authoring;
mod bad_input;
mod batches;
mod calibration;
mod capacity;
mod ciw;
mod compare;
mod conformance;
mod determinism;
mod devs;
mod docs;
mod endless;
#[cfg(target_os = "linux")]
mod exec;
mod failing_effects;
mod faults;
mod flows;
mod group_homes;
mod groups;
mod helpers;
mod journeys;
mod link;
mod live;
mod local_servers;
mod logs;
mod model;
mod mutex;
mod network;
mod output;
mod own_objectives;
mod parallel;
mod period;
mod plan;
mod prediction;
mod priorities;
#[allow(unused)]
#[path = "../deployed/process.rs"]
mod process;
mod ramps;
mod reference;
mod replacing;
mod retry_storm;
mod sandbox;
mod schedules;
mod search;
mod series;
mod strategies;
#[path = "../support.rs"]
mod support;
mod sweep;
mod timetable;
mod topologies;
mod verdicts;
mod waking;
mod workflows;
