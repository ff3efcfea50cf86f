//! A parcel in the queue, and what is owed once it is stored.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::queue::Place;
use crate::error::Result;
use crate::ingest::Reservation;
use crate::ingest::parcel::Parcel;
use crate::ingest::spool::{Spool, Stretch};

pub struct Entry {
    pub parcel: Parcel,
    lease: Arc<Lease>,
    /// The sender that waits for it, if it is in no spool.
    pub sender: Option<oneshot::Sender<Result<()>>>,
}

/// Shared by the parcels of one request or stretch.
pub struct Lease {
    pub place: Place,
    pub stretch: Option<Stretch>,
    pub _memory: Reservation,
}

impl Entry {
    pub fn all(parcels: Vec<Parcel>, lease: Lease) -> Vec<Self> {
        let lease = Arc::new(lease);
        parcels.into_iter().map(|parcel| Self { parcel, lease: lease.clone(), sender: None }).collect()
    }

    pub fn place(&self) -> &Place {
        &self.lease.place
    }

    pub fn has_sender(&self) -> bool {
        self.sender.is_some()
    }

    /// Answers its sender, or retires its stretch if it was the last of that. Merely dropping it does neither.
    pub fn finish(self, outcome: Result<()>, spool: &Spool) {
        if let Some(Lease { stretch: Some(stretch), place, .. }) = Arc::into_inner(self.lease) {
            // Removing a file takes a while, and senders may be waiting for the room.
            drop((self.parcel, place));
            spool.retire(&stretch);
        }
        if let Some(sender) = self.sender {
            // A sender that has gone will send again, which changes nothing.
            let _ = sender.send(outcome);
        }
    }
}
