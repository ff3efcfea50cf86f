//! Keeping what is erased or expired from being forwarded, and out of the outboxes.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::task::block_in_place;
use tokio::time::Instant;

use super::copy::{RequestCopy, records_in};
use super::outbox::{Name, Outbox};
use super::owner::Owner;
use crate::model::{SiteId, Timestamp};
use crate::store::{Result, StoreError};
use crate::tombstones::Registry;

const FRESH: Duration = Duration::from_secs(1);

/// Returns once ClickHouse has all that this collector has acknowledged for the site.
pub type Flush = Box<dyn Fn(SiteId) -> BoxFuture<'static, Result<()>> + Send + Sync>;

pub struct Screen {
    pub(super) registry: Registry,
    flush: Flush,
    /// The sites in which anything was ever erased, as last read. The others need no look at the tombstones, and so
    /// are forwarded while ClickHouse is away too.
    sites: Mutex<Option<(Instant, Arc<HashSet<SiteId>>)>>,
}

impl Screen {
    pub fn new(registry: Registry, flush: Flush) -> Self {
        Self { registry, flush, sites: Mutex::default() }
    }

    /// Reads the sites again if that is due and possible.
    pub(super) async fn keep_fresh(&self) {
        let is_due = self.sites.lock().as_ref().is_none_or(|(read_at, _)| read_at.elapsed() > FRESH);
        if is_due && self.registry.store.is_usable() {
            let _ = self.refresh().await;
        }
    }

    pub(super) async fn refresh(&self) -> Result<()> {
        let (began, log) = (Instant::now(), self.registry.store.erasure_log_of_all_sites().await?);
        let mut known = self.sites.lock();
        // An answer that was overtaken must take nothing away.
        let earlier = known.iter().flat_map(|(_, sites)| sites.iter());
        *known = Some((began, Arc::new(earlier.chain(log.sites()).cloned().collect())));
        Ok(())
    }

    pub(super) fn may_have_erasures(&self, site: &SiteId) -> bool {
        self.sites.lock().as_ref().is_none_or(|(_, sites)| sites.contains(site))
    }

    /// What may be sent of a closed file. The rest is taken out of it.
    pub(super) async fn read(&self, outbox: &Outbox, name: &Name) -> Result<Vec<RequestCopy>> {
        let mut copies = on_disk(|| outbox.read(name))?;
        let (records, kept_since) = (records_in(&copies), self.registry.directory.kept_since(&name.site));
        copies.retain(|copy| copy.received_at >= kept_since);
        if self.may_have_erasures(&name.site) {
            self.drop_erased(&name.site, &mut copies).await?;
        }
        if copies.is_empty() {
            on_disk(|| outbox.remove(name))?;
        } else if records_in(&copies) < records {
            on_disk(|| outbox.replace(name, &[&copies]))?;
        }
        Ok(copies)
    }

    async fn drop_erased(&self, site: &SiteId, copies: &mut Vec<RequestCopy>) -> Result<()> {
        let Some(earliest) = copies.iter().map(|copy| copy.received_at).min() else { return Ok(()) };
        let log = self.registry.store.erasure_log(&BTreeSet::from([site]), Timestamp::MAX).await?;
        if log.last_change(site) >= Some(earliest) {
            // Only the stored rows tell which runs are an erased user's.
            (self.flush)(site.clone()).await?;
            self.registry.complete(site).await?;
        }
        let keys = Vec::from_iter(copies.iter().flat_map(|copy| &copy.owners).flat_map(Owner::keys));
        let tombstones = self.registry.tombstones_with(site, &keys).await?;
        for copy in copies.iter_mut() {
            let received_at = copy.received_at;
            copy.retain(|owner| !tombstones.cover(site, received_at, owner.keys()));
        }
        copies.retain(|copy| !copy.owners.is_empty());
        Ok(())
    }
}

fn on_disk<T>(work: impl FnOnce() -> std::io::Result<T>) -> Result<T> {
    block_in_place(work)
        .map_err(|error| StoreError::Internal(format!("what waits to be forwarded is out of reach: {error}")))
}
