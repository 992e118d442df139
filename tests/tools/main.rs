//! What Sojourn gives to other tools, as those tools read it.

#[allow(unused)]
#[path = "../support.rs"]
mod support;

mod drift;
mod schema;
