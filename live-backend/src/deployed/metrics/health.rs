//! Whether a server itself is fit for work.
//!
//! `status` reports more. But a peer that is away would make every server look ill at once, and
//! agents that are set aside or a key that expires next week keep this one from nothing.

use platform::survey::Health;

use crate::deployed::Host;
use crate::node::{Node, Phase};

/// Anyone may read these, so they quote no agent's error and no path.
pub(super) fn problems(host: &Host, node: &Node, health: &Health) -> Vec<String> {
    let trust = host.net.trust();
    let key = match trust.check(&trust.member()) {
        Ok(()) => None,
        Err(trust::Error::Revoked { .. }) => Some("its key is revoked"),
        Err(_) => Some("its key has expired"),
    };
    let own = [
        matches!(node.phase, Phase::Booting { .. } | Phase::Ready).then_some("it is starting"),
        health.closing.then_some("it is shutting down"),
        node.disk_failure().map(|_| "its journal cannot be written"),
        key,
    ];
    let down = health.stationary.iter().filter(|agent| agent.down.is_some());
    let down = down.map(|agent| format!("the stationary agent {:?} is down", agent.name));
    own.into_iter().flatten().map(str::to_owned).chain(down).collect()
}
