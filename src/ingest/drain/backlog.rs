//! Reads back from the spool what is not in memory: after a start, an outage or a flood.

use std::io;
use std::time::Duration;

use super::queue::{Entry, Lease};
use crate::ingest::parcel::Parcel;
use crate::ingest::spool::{Contents, Stretch};
use crate::ingest::{Ingest, Reservation};
use crate::store::StoreError;

const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// Never returns.
pub async fn run(ingest: &Ingest) {
    loop {
        let (stretch, mut place) = ingest.queue.next_unread().await;
        match load(ingest, &stretch).await {
            Ok((parcels, _)) if parcels.is_empty() => ingest.spool.retire(&stretch),
            Ok((parcels, mut memory)) => {
                place.set_weight(parcels.iter().map(Parcel::weight).sum());
                let held = stretch.length().max(parcels.iter().map(Parcel::encoded_bytes).sum());
                // However many rows it has, only two rounds of them are worked on at once.
                let working = parcels.iter().map(Parcel::working_bytes).sum::<usize>();
                memory.hand_over(held + working.min(2 * ingest.budget.round_bytes()));
                ingest.queue.push(Entry::all(parcels, Lease { place, stretch: Some(stretch), _memory: memory }));
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                tracing::error!("a spool file was removed before it was drained; its records are lost");
                ingest.spool.retire(&stretch);
            }
            Err(error) => {
                tracing::warn!("a part of the spool will be read again: {error}");
                ingest.queue.spill(stretch, None);
                tokio::time::sleep(RETRY_PAUSE).await;
            }
        }
    }
}

async fn load(ingest: &Ingest, stretch: &Stretch) -> io::Result<(Vec<Parcel>, Reservation)> {
    let (Contents { parcels, damaged }, memory) = read(ingest, stretch).await?;
    tokio::task::block_in_place(|| ingest.spool.set_aside(&Contents { parcels: Vec::new(), damaged }))?;
    Ok((parcels, memory))
}

pub async fn read(ingest: &Ingest, stretch: &Stretch) -> io::Result<(Contents, Reservation)> {
    let mut memory = ingest.budget.for_background();
    // It may have been written under a larger budget, and must be drained all the same.
    memory.grow(stretch.length().min(ingest.budget.assembly_bytes())).await.map_err(io::Error::other)?;
    Ok((tokio::task::block_in_place(|| stretch.read())?, memory))
}

pub fn unreadable(error: io::Error) -> StoreError {
    StoreError::Internal(format!("the spool cannot be read: {error}"))
}
