//! Runs and profiles from their stored records, for those that the drain cannot build from the rows in hand.
//!
//! `rebuild` does the work. What the drain puts off gets a ticket, and the `assembler` decides when it is done.

pub(super) mod assembler;
mod draft;
mod pacing;
pub(super) mod rebuild;
mod tickets;

pub(super) use draft::Draft;
pub(super) use pacing::LARGE_RUN;
pub(super) use tickets::{Tickets, Touch};
