//! Work that is done later, by any collector, and survives a crash.
//!
//! The `queue` is a table. Whoever opens a job holds it at first, and any collector takes it once that hold ends. So a
//! job may run twice, even at once, and must be safe to repeat.

mod queue;

pub use queue::{Claim, Queue, payload_of};
