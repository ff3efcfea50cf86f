//! Runs and profiles from their stored records, for those that the drain cannot build from the rows in hand.
//!
//! `rebuild` does the work. What the drain has `deferred` is a job, and the `assembler` decides when that is done.

pub(super) mod assembler;
mod deferred;
mod draft;
mod pacing;
pub(super) mod rebuild;

pub(super) use deferred::{Deferrer, Dirty, Work, WorkKind};
pub(super) use draft::Draft;
pub(super) use pacing::LARGE_RUN;
