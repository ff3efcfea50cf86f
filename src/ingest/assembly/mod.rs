//! Runs and profiles from their stored records, for those that the drain cannot build from the rows in hand.
//!
//! The `builder` does the work. What the drain has `deferred` is a job, and the `assembler` decides when that is done.

pub(super) mod assembler;
mod builder;
mod deferred;
mod draft;
mod pacing;

pub use builder::{Builder, Failure, contained};
pub use deferred::{Deferrer, Dirty, Hashes, Work, WorkKind};
pub(super) use draft::Draft;
pub(super) use pacing::LARGE_RUN;
