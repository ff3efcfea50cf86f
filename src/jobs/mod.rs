//! Work that is done later, by any collector, and survives a crash.
//!
//! The `queue` is a table. Whoever opens a job holds it at first, and any collector takes it once that hold ends. So a
//! job may run twice, even at once, and must be safe to repeat. The `worker` gives each job to its kind's handler.
//! Only the assembler takes its own from the queue, since it merges their work.

mod queue;
mod worker;

pub use queue::{Claim, Queue, REPLICA_LAG, payload_of};
pub use worker::{Handler, Worker};
