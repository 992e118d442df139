//! What servers tell each other without a number. A note may be lost or come twice, so whoever waits
//! for an answer asks again, and no promise rests on one.

use serde::{Deserialize, Serialize};

use crate::event::Addressee;
use crate::{AgentId, Digest};

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Note {
    /// The sender has loaded this library, and needs no copy.
    Holds(Digest),
    /// With the highest frames that the sender has dealt with.
    Wants(Digest, [u64; 2]),
    Lacks(Digest),
    /// The sender has mail for this agent. If it is there or comes, it is to wait for that mail.
    Seek {
        agent: AgentId,
        search: u64,
        round: u32,
    },
    Sighting {
        agent: AgentId,
        search: u64,
        round: u32,
        sighting: Sighting,
    },
    /// That search is over.
    Cease {
        agent: AgentId,
        search: u64,
    },
    /// Has all of this mail been delivered or returned?
    IsSettled(Letters),
    Settled(Letters),
    /// The sender is about to stop.
    Closing,
    /// The answer: no agent or mail follows the frames with these numbers.
    Paused([u64; 2]),
    /// The answer to that, from a server that has since started again.
    Open,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Sighting {
    Here,
    /// It is being handed over from there.
    Leaving,
    /// Two answers with the same number mean that it was not there at any time between them.
    Absent(u64),
}

/// One sender's letters to one mailbox, up to a number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Letters {
    pub from: AgentId,
    pub to: Addressee,
    pub number: u64,
}
