//! Runs and profiles from their stored records.

pub(super) mod assembler;
mod pacing;
mod rebuild;
pub(super) mod tickets;
