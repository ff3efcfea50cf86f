//! Reads back from the spool what is not in memory: after a start, an outage or a flood.

use std::io;
use std::time::Duration;

use super::queue::{Backing, Entry};
use super::state::Drain;
use crate::ingest::budget::Reservation;
use crate::ingest::parcel::Parcel;
use crate::ingest::spool::{Contents, Stretch};
use crate::store::StoreError;

const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// Never returns.
pub async fn run(drain: &Drain) {
    loop {
        let (stretch, mut place) = drain.queue.next_unread().await;
        match load(drain, &stretch).await {
            Ok((parcels, _)) if parcels.is_empty() => drain.spool.retire(&stretch),
            Ok((parcels, mut memory)) => {
                place.set_weight(parcels.iter().map(Parcel::weight).sum());
                let held = stretch.length().max(parcels.iter().map(Parcel::encoded_bytes).sum());
                // However many rows it has, only two rounds of them are worked on at once.
                let working = parcels.iter().map(Parcel::working_bytes).sum::<usize>();
                memory.hand_over(held + working.min(2 * drain.budget.round_bytes()));
                drain.queue.push(Entry::all(parcels, Backing { place, stretch: Some(stretch), _memory: memory }));
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                tracing::error!("a spool file was removed before it was drained; its records are lost");
                drain.spool.retire(&stretch);
            }
            Err(error) => {
                tracing::warn!("a part of the spool will be read again: {error}");
                drain.queue.spill(stretch, None);
                tokio::time::sleep(RETRY_PAUSE).await;
            }
        }
    }
}

async fn load(drain: &Drain, stretch: &Stretch) -> io::Result<(Vec<Parcel>, Reservation)> {
    let (Contents { parcels, damaged }, memory) = read(drain, stretch).await?;
    tokio::task::block_in_place(|| drain.spool.set_aside_damaged(stretch, &damaged))?;
    Ok((parcels, memory))
}

pub async fn read(drain: &Drain, stretch: &Stretch) -> io::Result<(Contents, Reservation)> {
    let mut memory = drain.budget.for_background();
    // It may have been written under a larger budget, and must be drained all the same.
    memory.grow(stretch.length().min(drain.budget.assembly_bytes())).await.map_err(io::Error::other)?;
    Ok((tokio::task::block_in_place(|| stretch.read())?, memory))
}

pub fn unreadable(error: io::Error) -> StoreError {
    StoreError::Internal(format!("the spool cannot be read: {error}"))
}
