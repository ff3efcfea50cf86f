//! Settling which collector evaluates alerts: the longest-standing of those that keep renewing their lease.

use std::time::Duration;

use tokio::time::Instant;

use crate::model::{Timestamp, random_id};
use crate::store::{self, Lease, Store};

const LENGTH: Duration = Duration::from_secs(15);
const RENEWAL: Duration = Duration::from_secs(3);
/// While it is not yet settled.
const QUICK_RENEWAL: Duration = Duration::from_millis(500);
/// Nothing is begun so near the end of a lease, since sending takes up to five seconds.
const MARGIN: Duration = Duration::from_secs(6);

pub struct Candidate {
    id: String,
    since: Timestamp,
    /// Of the reads in a row that had us first. Somebody who came just before us may be missing from the first.
    times_first: u32,
    is_listed: bool,
}

impl Candidate {
    pub fn new() -> Self {
        Self { id: random_id(), since: Timestamp::default(), times_first: 0, is_listed: false }
    }

    /// Returns until when we may act, if we are the one.
    pub async fn renew(&mut self, store: &Store) -> store::Result<Option<Instant>> {
        let began = Instant::now();
        let (now, holders) = store.lease_holders().await?;
        self.is_listed = holders.contains(&self.id);
        // Whoever let their lease end goes to the back, as another may have taken over.
        if !self.is_listed {
            self.since = now;
        }
        self.times_first = if holders.first() == Some(&self.id) { self.times_first.saturating_add(1) } else { 0 };
        self.write(store, now, LENGTH).await?;
        Ok((self.times_first > 1).then(|| began + LENGTH - MARGIN))
    }

    pub fn pause(&self) -> Duration {
        if !self.is_listed || self.times_first == 1 { QUICK_RENEWAL } else { RENEWAL }
    }

    /// So that the next need not wait for the lease to end.
    pub async fn resign(&self, store: &Store) -> store::Result<()> {
        if self.since == Timestamp::default() {
            return Ok(());
        }
        self.write(store, store.lease_holders().await?.0, Duration::ZERO).await
    }

    async fn write(&self, store: &Store, now: Timestamp, length: Duration) -> store::Result<()> {
        let until = now.plus_millis(length.as_secs_f64() * 1e3);
        store.write_lease(&Lease { holder: self.id.clone(), since: self.since, until, renewed_at: now }).await
    }
}
