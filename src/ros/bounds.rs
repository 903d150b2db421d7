//! The most that the node keeps, draws or waits for. `docs/node.md` says what happens past each, and a test holds its
//! numbers against these.

use std::time::Duration;

/// How many messages the spare subscription keeps for us.
pub(super) const SPARE_DEPTH: usize = 5_000;
/// How many messages of each subscription are remembered, and how many are held.
pub(super) const MAX_HELD: usize = 20_000;
/// How long a reliable publisher's silence may be a repair. Fast DDS starts one with a heartbeat, every 3 s,
/// and this outlasts the loss of one.
pub(super) const REPAIR_PATIENCE: Duration = Duration::from_secs(7);

pub(super) const MAX_WAITING_CALLS: usize = 32;
/// The longest that a call, or the end of the process, waits for messages that came before it.
pub(super) const BACKLOG_PATIENCE: Duration = Duration::from_secs(2);
/// How long a call waits for a climb, before it is answered with the certificate so far.
pub(super) const CALL_PATIENCE: Duration = Duration::from_secs(5);
pub(super) const MAX_NAME_BYTES: usize = 128;

/// RViz draws each label as an object of its own, and slows down with hundreds of them.
pub(super) const MAX_LABELS: usize = 100;
pub(super) const MAX_ELLIPSES: usize = 500;
/// How many rejected measurements the diagnostics name, the worst first.
pub(super) const MAX_REJECTED_NAMES: usize = 10;
