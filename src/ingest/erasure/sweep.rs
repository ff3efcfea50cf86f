//! What every collector does in the background: finishing erasures, and deleting what is past retention.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::files;
use crate::ingest::{Ingest, drain, forward};
use crate::model::{SiteId, Timestamp};
use crate::store::{Erasure, Result, Target};

const SWEEP_INTERVAL: Duration = Duration::from_secs(5);
/// By then no insert or assembly that began before the erasure is still under way.
const SETTLED_AFTER: i64 = 30 * Timestamp::SECOND;

/// Erasures that the drain has recorded and left to the sweep, so that no round waits for a deletion.
#[derive(Default)]
pub struct Owed {
    erasures: Mutex<Vec<Erasure>>,
    added: Notify,
}

impl Owed {
    pub fn add(&self, erasures: impl IntoIterator<Item = Erasure>) {
        self.erasures.lock().extend(erasures);
        self.added.notify_one();
    }

    pub fn count(&self) -> usize {
        self.erasures.lock().len()
    }
}

pub async fn sweep(ingest: Arc<Ingest>) {
    let mut swept_until = Timestamp::now().plus(-Timestamp::DAY);
    let mut expired = HashSet::new();
    loop {
        let _ = tokio::time::timeout(SWEEP_INTERVAL, ingest.owed.added.notified()).await;
        if !ingest.store.is_usable() {
            continue;
        }
        let owed = ingest.owed.erasures.lock().clone();
        match ingest.apply_erasures(owed.clone(), Instant::now()).await {
            Ok(_) => _ = ingest.owed.erasures.lock().drain(..owed.len()),
            Err(error) => tracing::warn!("an erasure will be finished later: {error}"),
        }
        let until = Timestamp::now().plus(-SETTLED_AFTER);
        match repeat(&ingest, swept_until..until).await {
            Ok(_) => swept_until = until,
            Err(error) => tracing::warn!("erasures will be checked again: {error}"),
        }
        if let Err(error) = expire(&ingest, &mut expired).await {
            tracing::warn!("retention will be applied later: {error}");
        }
    }
}

/// Returns the erasures that it repeated.
pub async fn repeat(ingest: &Ingest, times: Range<Timestamp>) -> Result<Vec<Erasure>> {
    let began = Instant::now();
    let mut erasures = ingest.store.erasures_within(times).await?;
    erasures.retain(|erasure| erasure.target == Target::Site || !ingest.predates_its_site(erasure));
    for erasure in erasures.iter().filter(|erasure| erasure.target == Target::Site) {
        // Other collectors took the site's writes for a few seconds more. Its id may be in use again, though.
        let reused_from = ingest.directory.site(erasure.site.as_str()).map_or(Timestamp::MAX, |site| site.created_at);
        ingest
            .store
            .site_for_assembly(erasure.site.clone())
            .delete_site_data(reused_from.min(erasure.erased_at.plus(SETTLED_AFTER)))
            .await?;
    }
    if !erasures.is_empty() {
        let sites: HashSet<_> = erasures.iter().map(|erasure| erasure.site.clone()).collect();
        ingest.apply_erasures(erasures.clone(), began).await?;
        files::clear_set_aside(ingest).await?;
        for site in sites {
            forward::scrub(ingest, &site).await?;
        }
    }
    Ok(erasures)
}

/// Deletes whole days, so that parts are rewritten once a day however many collectors there are. Reads hide the rest.
async fn expire(ingest: &Ingest, done: &mut HashSet<(SiteId, Timestamp, u32)>) -> Result<()> {
    let hour = Timestamp::now().minute() / 60;
    done.retain(|(_, _, checked)| *checked == hour);
    for site in ingest.directory.sites().iter().filter(|site| site.settings.retention_days.is_some()) {
        let cutoff = Timestamp(site.kept_since().0 / Timestamp::DAY * Timestamp::DAY);
        if !done.contains(&(site.id.clone(), cutoff, hour)) {
            ingest.store.site_for_assembly(site.id.clone()).delete_before(cutoff).await?;
            drain::scrub(ingest).await?;
            forward::scrub(ingest, &site.id).await?;
            done.insert((site.id.clone(), cutoff, hour));
        }
    }
    Ok(())
}
