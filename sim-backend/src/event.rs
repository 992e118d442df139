//! What can be on the agenda. Servers, stations and the rest are known by their indices.

use std::sync::Arc;

use platform::{CodeFile, Frame, ServerId};

use crate::stations::Claim;

pub(crate) enum Event {
    Frame {
        to: usize,
        from: ServerId,
        frame: Frame,
    },
    /// A station that needs no [`Event::Processor`] has served this claim.
    Served(usize, Claim),
    /// A claim may be at its end on this processor.
    Processor(usize),
    /// A transfer may be at its end on this route of the shared network.
    Transfer(usize),
    /// This turn has waited for as long as it was to.
    Waited(usize),
    Wake(usize),
    Acknowledge(usize, ServerId),
    Connect(usize, ServerId),
    Load(usize, Arc<CodeFile>),
}
