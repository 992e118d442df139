//! What can be on the agenda. An event is only indices, so that it is quick to move about.

#[derive(Clone, Copy)]
pub(crate) enum Event {
    /// This frame of the network's has reached its server.
    Frame(u32),
    /// A station that needs no [`Event::Processor`] has served this claim.
    Served(u32),
    /// A claim may be at its end on this processor.
    Processor(u32),
    /// A phase of this machine's drift ends.
    Drift(u32),
    /// A transfer may be at its end on this route of the shared network.
    Transfer(u32),
    /// This turn has waited for as long as it was to.
    Waited(u32),
    /// A timer may be due on this server.
    Wake(u32),
    /// The oldest of the servers' errands is to be done.
    Errand,
}
