//! What the drain works with, and waiting for it.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;

use super::cache::RunCache;
use super::queue::{Entry, Queue};
use super::schedule::Urgency;
use super::spares::Spares;
use crate::ingest::assembly::{Builder, Deferrer};
use crate::ingest::budget::Budget;
use crate::ingest::spool::Spool;
use crate::model::SiteId;
use crate::monitor::Monitor;
use crate::store::{Result, Store, StoreError};
use crate::tombstones::Registry;

/// Only a long backlog takes so long.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);
const LOOK_BACK_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Drain {
    pub(in crate::ingest) store: Store,
    pub(in crate::ingest) monitor: Arc<Monitor>,
    pub(in crate::ingest) budget: Budget,
    pub(in crate::ingest) spool: Arc<Spool>,
    pub(in crate::ingest) queue: Arc<Queue>,
    pub(in crate::ingest) cache: RunCache,
    pub(in crate::ingest) spares: Spares,
    pub builder: Builder,
    pub(in crate::ingest) deferrer: Deferrer,
    pub(in crate::ingest) registry: Registry,
    /// Held while files that were set aside are rewritten.
    pub(in crate::ingest) scrubbing: Mutex<()>,
}

impl Drain {
    /// Returns once ClickHouse has all that this collector has acknowledged for the site.
    pub async fn flush(&self, site: &SiteId) -> Result<()> {
        self.flush_within(FLUSH_TIMEOUT, site).await
    }

    pub async fn flush_within(&self, limit: Duration, site: &SiteId) -> Result<()> {
        let failing = || StoreError::NotReady("writes wait in the spool".into());
        let draining = async { self.queue.catch_up(site, Urgency::Reader).await.then_some(()).ok_or_else(failing) };
        self.store.within(limit, draining).await
    }

    pub(in crate::ingest) async fn hurry(&self, site: &SiteId) {
        let _ = tokio::time::timeout(LOOK_BACK_TIMEOUT, self.queue.catch_up(site, Urgency::LookBack)).await;
    }

    /// Answers the entry's sender, or lets go of its stretch if it was the last of that.
    pub(super) fn finish(&self, entry: Entry, outcome: crate::error::Result<()>) {
        match entry.finish(outcome) {
            Some((stretch, began)) if self.store.has_given_one_copy(began) => self.spares.keep(stretch, &self.spool),
            Some((stretch, _)) => self.spool.retire(&stretch),
            None => {}
        }
    }

    /// Whether writes flow on into ClickHouse.
    pub(in crate::ingest) fn works(&self) -> bool {
        self.store.is_usable() && !self.queue.is_failing()
    }

    /// The spool's files that may hold rows of the site.
    pub fn files_of(&self, site: &SiteId) -> Vec<Arc<Path>> {
        self.spool.files_of(site)
    }
}
