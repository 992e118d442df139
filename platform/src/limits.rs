//! The bound on everything that can grow. Past one, a server refuses and says why.

use crate::Span;

/// An agent's state, a message, a result, a blackboard entry or a library.
pub const ITEM_BYTES: usize = 256 << 20;
/// One frame, such as an agent with its unread mail.
pub const FRAME_BYTES: usize = 512 << 20;
/// A frame above this takes the bulk lane, where it cannot delay small ones.
pub const SMALL_FRAME_BYTES: usize = 64 << 10;
/// The name of a recipient, timer or work, or a blackboard path.
pub const NAME_BYTES: usize = 1024;
/// A value that an agent measures. Sums of the squares of such values are still finite.
pub const VALUE: f64 = 1e100;
/// A log line or a reason is cut here, and the details of an event are refused.
pub const TEXT_BYTES: usize = 16 << 10;
/// The mail, timers, new agents, writes and log lines of one handler.
pub const EFFECTS: usize = 1_000_000;
/// Unread mail that is addressed to one agent. A stationary agent's shared mailbox has its own.
pub const MAILBOX: usize = 1_000_000;
/// One agent's open requests, timers and watches together; and the requests that it has to answer.
pub const OPEN: usize = 1_000_000;
/// Agents on one server.
pub const RESIDENTS: usize = 2_000_000;
/// Frames that one server has sent and not had acknowledged. Results and replies may exceed it,
/// since agents and requests that were let in bound them.
pub const BACKLOG_FRAMES: usize = 2_000_000;
pub const BACKLOG_BYTES: usize = 4 << 30;
/// The blackboard of one server.
pub const ENTRIES: usize = 1_000_000;
pub const BOARD_BYTES: usize = 1 << 30;
/// Grants on one entry.
pub const GRANTS: usize = 1000;
/// How long a move or mail waits for a connection, unless the agent says otherwise.
pub const CONNECT_TIMEOUT: Span = Span(30_000_000_000);
/// How often within the period an instance of a stationary agent is created anew after failures
/// that no workload caused.
pub const RESTARTS: u32 = 100;
pub const RESTART_PERIOD: Span = Span(10_000_000_000);
