//! From the spool into ClickHouse, in rounds of many requests. An outage is only a slow drain.
//!
//! Parcels wait in the `queue` until the `task` starts a `round` by the `schedule`. That leaves out what is erased,
//! does its `insert`, and writes the `runs` by a `plan`, with the `cache` of earlier rounds' records. `backlog` feeds
//! the queue from the spool, `spares` holds on to what only one replica has, and `refused` and `scrub` see to what
//! was set aside. All of them work on one `state`.

mod backlog;
mod cache;
mod insert;
mod plan;
mod queue;
mod refused;
mod responses;
mod round;
mod runs;
mod schedule;
mod scrub;
mod spares;
mod state;
mod task;

pub(super) use cache::RunCache;
pub(super) use queue::{Backing, Entry, Place, Queue};
pub(super) use refused::RefusedSites;
pub(super) use spares::Spares;
pub use state::Drain;
pub(super) use task::run;
