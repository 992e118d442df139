//! The memory that a request to a stationary agent touches. See [`Prefetcher`].

use super::{StationaryAgent, StationaryAgents};
use crate::Prefetcher;

/// It is not known which agent a visitor will ask, so this many are fetched.
const MOST_AGENTS: usize = 4;

impl StationaryAgents {
    #[inline(always)]
    pub fn prefetch_agents<P: Prefetcher>(&self) {
        P::value(self.ids.as_ptr());
        for agent in self.agents.iter().take(MOST_AGENTS) {
            P::bytes(
                std::ptr::from_ref(agent).cast(),
                std::mem::offset_of!(StationaryAgent, mailbox_name),
            );
        }
    }

    /// If there is just one agent, gives the slot of its next idle instance, from the depth 1 on.
    #[inline(always)]
    pub fn prefetch_only_instance<P: Prefetcher>(&self, depth: usize) -> Option<usize> {
        let [agent] = &self.agents[..] else { return None };
        if depth == 0 {
            P::value(agent.idle.as_slices().0.as_ptr());
            agent.mailbox.prefetch_end::<P>();
            return None;
        }
        agent.idle.front().copied()
    }
}

impl StationaryAgent {
    #[inline(always)]
    pub fn prefetch_next_message<P: Prefetcher>(&self, depth: usize) {
        if depth == 0 {
            P::value(self.idle.as_slices().0.as_ptr());
            self.mailbox.prefetch_front::<P>();
        } else if depth == 1
            && let Some(message) = self.mailbox.peek()
        {
            P::value(&**message);
        }
    }
}
