//! What a server says about itself. Both backends emit these, each with the time on that server's
//! clock, and the monitor reads them.
//!
//! Run folders hold them encoded, so a new kind goes at the end.

use serde::{Deserialize, Serialize};

use crate::{AgentId, Digest, Load, Name, Reading, ServerId, Span, WorkloadId};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Record {
    /// A workload launched an agent or a request, this long after it was due.
    Launched {
        workload: WorkloadId,
        agent: AgentId,
        late: Span,
    },
    /// An agent created or cloned another.
    Created {
        workload: WorkloadId,
        agent: AgentId,
        creator: AgentId,
    },
    /// An agent left this server or ended here.
    Stay(Stay),
    /// A piece of work or an outside effect ended.
    Work(WorkDone),
    /// An agent's outcome reached its home or its creator.
    Ended(Box<Ended>),
    /// All of a workload's launches are home, and it has no more.
    WorkloadEnded(WorkloadId),
    /// This server received a library and loaded it.
    CodeReceived {
        library: Digest,
        from: ServerId,
        bytes: u64,
    },
    Log {
        agent: AgentId,
        warning: bool,
        text: String,
    },
    /// A stationary agent's handler failed. The instance may stay `down`, and whoever waited for
    /// it was `told`, if anyone did.
    StationaryFailed {
        name: Name,
        down: bool,
        told: bool,
        text: String,
    },
    /// An agent will not run again unless an operator resumes it.
    SetAside {
        workload: WorkloadId,
        agent: AgentId,
        why: String,
    },
    /// What a handler did, when a run is being checked.
    Handler(Box<Fingerprint>),
    Reading(Box<Reading>),
    /// An agent's own measurement.
    Measured {
        workload: WorkloadId,
        agent: AgentId,
        name: Name,
        what: Measurement,
    },
    /// The run ends, and a launch of this workload that is not home was due this long ago.
    Unfinished {
        workload: WorkloadId,
        age: Span,
    },
    /// The server has crashed. It is the backend that says so.
    Crashed,
    /// What it has sent since its last such record. It is the backend that counts.
    Sent(Traffic),
}

/// Bytes by what they are. Agents' results count as state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Traffic {
    pub state: u64,
    pub code: u64,
    pub mail: u64,
}

impl Traffic {
    #[inline]
    pub fn add(&mut self, load: Load, bytes: u64) {
        *match load {
            Load::State => &mut self.state,
            Load::Code => &mut self.code,
            Load::Mail => &mut self.mail,
        } += bytes;
    }

    pub fn join(&mut self, other: Traffic) {
        self.state += other.state;
        self.code += other.code;
        self.mail += other.mail;
    }

    /// Its record, unless there is nothing to tell. It then starts anew.
    pub fn take(&mut self) -> Option<Record> {
        Some(std::mem::take(self)).filter(|sent| *sent != Traffic::default()).map(Record::Sent)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stay {
    pub workload: WorkloadId,
    pub agent: AgentId,
    /// It began with an arrival, not with the agent's launch or a move that failed.
    pub visit: bool,
    /// That arrival was from another server.
    pub migration: bool,
    pub residence: Span,
    /// From the start of its first handler here to the end of its last.
    pub in_agents_view: Span,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WorkDone {
    pub workload: WorkloadId,
    pub agent: AgentId,
    pub name: Name,
    /// An outside effect, which holds none of the server's `cpus`.
    pub outside: bool,
    /// How long the mail that it serves lay in a mailbox. Only a handler's first piece has that.
    pub queued: Span,
    /// For one of the `cpus`, or for a resource.
    pub waited: Span,
    pub took: Span,
    /// The processor time that it used, where that was measured.
    pub cpu: Option<Span>,
    pub size: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ended {
    pub workload: WorkloadId,
    pub agent: AgentId,
    /// The round trip and its network delay, for a launch; none for an agent that another made.
    pub trip: Option<(Span, Span)>,
    /// Its creator has read it.
    pub claimed: bool,
    /// How often its result moved.
    pub migrations: u32,
    /// JSON, or why it failed.
    pub result: Result<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    pub agent: AgentId,
    /// `library:Type`.
    pub kind: String,
    pub handler: String,
    /// Hashes of all that it asked for, and of its state afterwards.
    pub effects: u64,
    pub state: u64,
    /// A hash of the state that ignores the order of its bytes.
    pub state_unordered: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Measurement {
    Count(u64),
    /// Finite.
    Value(f64),
    /// With its details as JSON.
    Event(String),
}
