//! Tests of the whole product, through the `sojourn` command.

mod authoring;
mod bad_input;
mod conformance;
mod determinism;
mod docs;
mod live;
mod model;
mod output;
mod search;
mod support;
