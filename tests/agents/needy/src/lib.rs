//! The scripted agents once more, in a library that needs theirs under the name `scripted`.

#[path = "../../src/actors.rs"]
mod actors;
#[path = "../../src/script.rs"]
mod script;
#[path = "../../src/steps.rs"]
mod steps;

use actors::{Actor, Helper};

agent_api::export!(mobile Actor, stationary Helper; needs "scripted");
