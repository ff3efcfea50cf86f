//! What this collector holds besides the tables: its spool, what waits to be forwarded, and what it remembers.
//!
//! No other collector can reach these, so they are no job. Each collector follows the erasure log and the sites'
//! retention, and looks through all its files at a start.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::retention::Period;
use crate::forward::{Forwarder, Screen};
use crate::ingest::{Devices, Drain};
use crate::model::{SiteId, Timestamp};
use crate::monitor::Monitor;
use crate::store::{JobId, Result};
use crate::tombstones::Registry;

const FOLLOW_INTERVAL: Duration = Duration::from_secs(2);
/// Long enough for postponed rows to have their next turn, and for a read to let go of its parts.
const PATIENCE: Duration = Duration::from_secs(45);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub struct Files {
    pub registry: Registry,
    pub drain: Arc<Drain>,
    pub forwarder: Arc<Forwarder>,
    pub screen: Arc<Screen>,
    pub devices: Arc<Devices>,
    pub monitor: Arc<Monitor>,
}

/// What a site's files were last looked through for.
#[derive(Clone, Copy, Default, PartialEq)]
struct Reason {
    erasure: Option<Timestamp>,
    expiry: Option<Period>,
}

impl Files {
    /// Never returns.
    pub async fn follow(&self) {
        let (mut done, mut last_failure) = (HashMap::new(), None);
        loop {
            if self.registry.store.is_usable() {
                let failure = self.catch_up(&mut done).await.err().filter(|error| !error.is_outage());
                let failure = failure.map(|error| error.to_string());
                if let Some(failure) = failure.as_ref().filter(|_| failure != last_failure) {
                    tracing::warn!("files in the data folder will be looked through again: {failure}");
                }
                last_failure = failure;
            }
            sleep(FOLLOW_INTERVAL).await;
        }
    }

    /// A site that fails holds up no other.
    async fn catch_up(&self, done: &mut HashMap<SiteId, Reason>) -> Result<()> {
        let log = self.registry.store.erasure_log_of_all_sites().await?;
        let mut reasons = HashMap::<SiteId, Reason>::new();
        for site in log.sites() {
            reasons.entry(site.clone()).or_default().erasure = log.last_change(site);
        }
        for (site, period) in Period::of_all(&self.registry.directory) {
            reasons.entry(site).or_default().expiry = Some(period);
        }
        reasons.retain(|site, reason| done.get(site) != Some(reason));
        let mut outcome = Ok(());
        for (site, reason) in reasons {
            let erasure = reason.erasure.filter(|_| done.get(&site).is_none_or(|done| done.erasure != reason.erasure));
            match self.scrub(&site, erasure).await {
                Ok(()) => _ = done.insert(site, reason),
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    /// Returns whether no file holds any more what the job's erasure takes. Otherwise they go in the background.
    pub(super) async fn clear(&self, job: &JobId) -> Result<bool> {
        let store = &self.registry.store;
        let last_change = async || {
            let log = store.erasure_log(&BTreeSet::from([&job.site]), Timestamp::MAX).await;
            log.map(|log| log.last_change(&job.site))
        };
        let clearing = async {
            // A round that was under way may have postponed rows into a new file.
            for _ in 0..2 {
                let files = self.drain.files_of(&job.site);
                while files.iter().any(|file| file.exists()) {
                    sleep(POLL_INTERVAL).await;
                }
            }
            // A row in a file may reopen the erasure, which may then take further rows in files.
            loop {
                let before = last_change().await?;
                self.scrub(&job.site, before).await?;
                let mut was_reopened = false;
                while store.subjects_of_open_jobs(&job.site, job.kind).await?.contains(&job.subject) {
                    was_reopened = true;
                    sleep(POLL_INTERVAL).await;
                }
                // Other erasures of the site may keep changing.
                let erasure =
                    store.erasure_log(&BTreeSet::from([&job.site]), before.unwrap_or_default().plus(1)).await?;
                if !was_reopened && erasure.changed_at(&job.site, Timestamp(job.subject)).is_none() {
                    break;
                }
            }
            let mut parts = store.replaced_parts().await?;
            while !parts.is_empty() {
                sleep(POLL_INTERVAL).await;
                let left = store.replaced_parts().await?;
                parts.retain(|part| left.contains(part));
            }
            Ok(true)
        };
        tokio::time::timeout(PATIENCE, clearing).await.unwrap_or(Ok(false))
    }

    /// `erasure` is when one last changed, if that is the reason.
    async fn scrub(&self, site: &SiteId, erasure: Option<Timestamp>) -> Result<()> {
        if let Some(changed_at) = erasure {
            // Draining sets files aside, and stores who else uses a device.
            self.drain.flush(site).await?;
            self.drain.remove_damaged(changed_at)?;
            self.devices.forget(site, changed_at);
            self.monitor.forget_site(site);
        }
        self.drain.scrub_set_aside().await?;
        self.forwarder.scrub(&self.screen, site).await
    }
}
