//! What a server asks of the backend that drives it.

use std::sync::Arc;

use crate::{AgentId, CodeFile, Digest, Frame, Incarnation, Job, Record, ServerId, Time};

/// A backend notes these and acts on them after the server's method has returned.
pub trait Outputs {
    /// Run the handler with [`Job::run`], then give the job to
    /// [`handler_ended`](crate::Server::handler_ended).
    fn run(&mut self, job: Box<Job>);

    /// Send the frame. If that fails, call [`disconnected`](crate::Server::disconnected).
    fn send(&mut self, to: ServerId, frame: Frame);

    /// Keep trying to reach the peer, then call [`connected`](crate::Server::connected).
    fn connect(&mut self, to: ServerId);

    /// The peer's incarnation and libraries, for a backend that knows them, if the peer can be reached.
    /// Two servers that have never met then need no hellos, and each notes the other when it first
    /// sends or receives. When a fault parts two that [have met](crate::Server::has_met), the backend
    /// must tell both, and they need hellos again. So does a server that is recovering.
    #[inline]
    fn instant_hello(&self, _peer: ServerId) -> Option<(Incarnation, &[Digest])> {
        None
    }

    /// Call [`acknowledge`](crate::Server::acknowledge). If it is `urgent`, the peer waits
    /// for it. Otherwise it only frees the peer's copies, and waiting lets it cover many frames or
    /// ride on another.
    fn ack_due(&mut self, to: ServerId, urgent: bool);

    /// Call [`wake`](crate::Server::wake) at this time, which is earlier than any still asked for.
    fn wake_at(&mut self, time: Time);

    /// Check the digest and load the library, then call [`loaded`](crate::Server::loaded).
    fn load(&mut self, file: Arc<CodeFile>);

    /// Soon call [`take_commit`](crate::Server::take_commit), write that to the journal, and call
    /// [`committed`](crate::Server::committed). Until then nothing leaves the server.
    fn commit_due(&mut self);

    fn record(&mut self, at: Time, record: Record);

    /// This [launch](crate::Server::launched) has a new status. Until the
    /// [next commit](crate::Server::commit_needed) is on disk, a crash may take it back.
    fn status_changed(&mut self, _launch: AgentId) {}

    /// The records since the last call are those of this commit. If the server
    /// [keeps records](crate::Server::keep_records), it gives them again after each restart until
    /// they are [collected](crate::Server::collected).
    fn sealed(&mut self, _commit: u64) {}
}
