//! Keeping what is erased or expired from being forwarded, and out of the outboxes.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::block_in_place;
use tokio::time::Instant;

use super::copy::{RequestCopy, records_in};
use super::outbox::{Name, Outbox};
use crate::ingest::Ingest;
use crate::ingest::drain::Erased;
use crate::model::{SiteId, Timestamp};
use crate::store::{Result, Store, StoreError};

const FRESH: Duration = Duration::from_secs(1);

/// The sites in which anything was ever erased, as last read. The others need no look at the erasures, and so are
/// forwarded while ClickHouse is away too.
#[derive(Default)]
pub struct Sites(Mutex<Option<(Instant, Arc<HashSet<String>>)>>);

impl Sites {
    /// Reads them again if that is due and possible.
    pub async fn keep_fresh(&self, store: &Store) {
        if store.is_usable() && self.0.lock().as_ref().is_none_or(|(read_at, _)| read_at.elapsed() > FRESH) {
            let _ = self.read(store).await;
        }
    }

    async fn read(&self, store: &Store) -> Result<Arc<HashSet<String>>> {
        let (began, sites) = (Instant::now(), store.sites_with_erasures().await?);
        let mut known = self.0.lock();
        // An answer that was overtaken must take nothing away.
        let earlier = known.iter().flat_map(|(_, sites)| sites.iter().cloned());
        let sites = Arc::new(earlier.chain(sites).collect::<HashSet<_>>());
        *known = Some((began, sites.clone()));
        Ok(sites)
    }

    pub fn may_have(&self, site: &SiteId) -> bool {
        self.0.lock().as_ref().is_none_or(|(_, sites)| sites.contains(site.as_str()))
    }
}

fn on_disk<T>(work: impl FnOnce() -> std::io::Result<T>) -> Result<T> {
    block_in_place(work)
        .map_err(|error| StoreError::Internal(format!("what waits to be forwarded is out of reach: {error}")))
}

/// What may be sent of a closed file. The rest is taken out of it.
pub async fn read(ingest: &Ingest, outbox: &Outbox, name: &Name) -> Result<Vec<RequestCopy>> {
    let mut copies = on_disk(|| outbox.read(name))?;
    let records = records_in(&copies);
    let kept_since = ingest.directory.site(name.site.as_str()).map_or(Timestamp(0), |site| site.kept_since());
    copies.retain(|copy| copy.received_at >= kept_since);
    let earliest = copies.iter().map(|copy| copy.received_at).min();
    if let Some(earliest) = earliest.filter(|_| ingest.forwarder.sites_with_erasures.may_have(&name.site)) {
        let owners = Vec::from_iter(copies.iter().flat_map(|copy| copy.owners.iter().copied()));
        let erased = Erased::of_copies(ingest, &name.site, earliest, &owners).await?;
        for copy in &mut copies {
            let received_at = copy.received_at;
            copy.retain(|owner| !erased.covers_owner(&name.site, received_at, *owner));
        }
        copies.retain(|copy| !copy.owners.is_empty());
    }
    if copies.is_empty() {
        on_disk(|| outbox.remove(name))?;
    } else if records_in(&copies) < records {
        on_disk(|| outbox.replace(name, &[&copies]))?;
    }
    Ok(copies)
}

/// Once it returns, nothing that is erased of the site is under way to a destination, or in a file.
pub async fn scrub(ingest: &Ingest, site: &SiteId) -> Result<()> {
    let forwarder = &ingest.forwarder;
    let outboxes = Vec::from_iter(forwarder.routes.iter().map(|route| &route.outbox).chain(&forwarder.unused));
    if outboxes.is_empty() {
        return Ok(());
    }
    forwarder.sites_with_erasures.read(&ingest.store).await?;
    forwarder.routes.iter().for_each(|route| route.tally.forget_words(site));
    for outbox in outboxes.into_iter().filter(|outbox| outbox.bytes_of(site) > 0) {
        let _pause = outbox.sending.write().await;
        for name in outbox.close_all(site) {
            read(ingest, outbox, &name).await?;
        }
    }
    Ok(())
}
