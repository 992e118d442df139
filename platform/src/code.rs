//! Agent code as a server sees it. How it was loaded is the loader's business.

use agent_api::abi::Call;

use crate::{CodeFile, Digest, Name, Services};

/// A loaded library. None is ever unloaded, so it is passed around as `&'static Code`.
pub struct Code {
    pub file: std::sync::Arc<CodeFile>,
    pub kinds: Vec<AgentType>,
    /// The names of the libraries whose agents it may create.
    pub needs: Vec<String>,
    pub signer: Signer,
    /// It has at least one of these two. The first has the rights of its server. The second does
    /// nothing but through a [`PolicyGuard`](crate::PolicyGuard).
    pub trusted: Option<&'static dyn Library>,
    pub confined: Option<&'static dyn Library>,
}

/// Who answers for a library.
#[derive(Clone, Debug, PartialEq)]
pub enum Signer {
    /// It is part of this program, or native code that the user of a local run has named.
    Own,
    Publisher(Name),
    Nobody,
}

/// One type of agent in a library.
#[derive(Clone, Debug, PartialEq)]
pub struct AgentType {
    pub name: String,
    pub mobile: bool,
    /// A workflow is a mobile agent that its library replays from a history of steps.
    pub workflow: bool,
}

pub trait Library: Send + Sync {
    /// An empty instance for one agent.
    fn instance(&'static self) -> Box<dyn Instance>;

    /// Loads it, if that was put off. The answer never changes.
    fn can_load(&self) -> bool {
        true
    }
}

/// Holds one agent's struct between its handlers.
pub trait Instance: Send {
    /// Runs one handler. If it fails, the library says so to `host` and drops the struct.
    fn call(&mut self, call: &Call, host: &mut Services);

    /// Where the struct is, to [prefetch](crate::Prefetcher) it.
    fn address(&self) -> *const u8 {
        std::ptr::null()
    }
}

impl Code {
    #[inline]
    pub fn digest(&self) -> &Digest {
        &self.file.digest
    }

    /// Whether it has a trusted build that this machine can load. Finding out runs that build's
    /// code, so ask only once the policy has chosen it.
    #[inline]
    pub(crate) fn can_run_trusted(&self) -> bool {
        self.trusted.is_some_and(|trusted| self.confined.is_none() || trusted.can_load())
    }

    /// `library:Type`, for messages.
    pub fn kind_name(&self, kind: u32) -> String {
        let name = self.kinds.get(kind as usize).map_or("?", |kind| &kind.name);
        format!("{}:{name}", self.file.name)
    }

    pub(crate) fn is_workflow(&self, kind: u32) -> bool {
        self.kinds.get(kind as usize).is_some_and(|kind| kind.workflow)
    }

    pub(crate) fn is_mobile(&self, kind: u32) -> bool {
        self.kinds.get(kind as usize).is_some_and(|kind| kind.mobile)
    }
}
