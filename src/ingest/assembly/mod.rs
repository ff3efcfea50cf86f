//! Runs and profiles from their stored records, for those that the drain cannot build from the rows in hand.
//!
//! `rebuild` does the work. What the drain puts off gets a ticket, and the `assembler` decides when it is done.

pub(super) mod assembler;
mod draft;
mod pacing;
pub(super) mod rebuild;
mod tickets;

use std::time::Duration;

pub(super) use draft::Draft;
pub(super) use pacing::LARGE_RUN;
pub(super) use tickets::{Tickets, Touch};

use crate::store::Store;

/// Has the runs of an earlier version assembled again. At every start, since during an upgrade others still write some.
pub async fn renew(store: Store) {
    let mut pause = Duration::from_secs(1);
    loop {
        if store.is_usable() {
            let Err(error) = store.open_tickets_for_earlier_editions().await else { return };
            tracing::warn!("looking for the runs of an earlier version failed, and will be tried again: {error}");
            pause *= 2;
        }
        tokio::time::sleep(pause).await;
    }
}
