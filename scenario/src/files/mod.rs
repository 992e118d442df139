//! Readers of the files that a scenario names, in whatever way people and programs saved them.

pub(crate) mod gml;
pub(crate) mod matrix;
pub(crate) mod numbers;
pub(crate) mod rows;
pub(crate) mod samples;
pub(crate) mod stamps;
pub(crate) mod text;

use crate::Link;

/// The nodes and links of a file.
#[derive(Default)]
pub(crate) struct Graph {
    pub nodes: Vec<String>,
    pub links: Vec<Link>,
}

/// A cell or a word in a message, cut short if it is long.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
