//! After an erasure the tables show nothing, but files in the data folder may still hold it.

use std::time::Duration;

use crate::ingest::{Ingest, drain, forward};
use crate::model::SiteId;
use crate::store::{Result, StoreError};

/// Long enough for postponed rows to have their next turn, and for a read to let go of its parts.
const PATIENCE: Duration = Duration::from_secs(45);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Returns whether no file holds any more what was erased of the site. Otherwise they go as the spool is drained.
pub async fn clear(ingest: &Ingest, site: &SiteId) -> Result<bool> {
    let clearing = async {
        // A round that was under way may have postponed rows into a new file.
        for _ in 0..2 {
            let files = ingest.spool.files_of(site);
            until(|| files.iter().all(|file| !file.exists())).await;
        }
        clear_set_aside(ingest).await?;
        until(|| ingest.owed.count() == 0).await;
        forward::scrub(ingest, site).await?;
        let mut parts = ingest.store.replaced_parts().await?;
        while !parts.is_empty() {
            tokio::time::sleep(POLL_INTERVAL).await;
            let left = ingest.store.replaced_parts().await?;
            parts.retain(|part| left.contains(part));
        }
        Ok(true)
    };
    tokio::time::timeout(PATIENCE, clearing).await.unwrap_or(Ok(false))
}

pub async fn clear_set_aside(ingest: &Ingest) -> Result<()> {
    let unremoved = |error| StoreError::Internal(format!("a damaged spool file cannot be removed: {error}"));
    ingest.spool.remove_damaged().map_err(unremoved)?;
    drain::scrub(ingest).await
}

async fn until(is_done: impl Fn() -> bool) {
    while !is_done() {
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}
