//! Whether reads show all that was acknowledged for a site, here and on other collectors.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::lag::LATE;
use super::pipeline::Ingest;
use crate::model::{SiteId, Timestamp};
use crate::store::{Job, JobKind};

const INTERVAL: Duration = Duration::from_secs(2);
/// Outlasts the next look and the others' next reading of the queue.
const ANNOUNCED_FOR: i64 = 6 * Timestamp::SECOND;

impl Ingest {
    /// For a read. Returns whether it will show all that was acknowledged for the site.
    pub async fn catch_up(&self, site: &SiteId) -> bool {
        self.flush(site).await.is_ok() && !self.is_behind(site)
    }

    pub fn is_behind(&self, site: &SiteId) -> bool {
        self.is_behind_here(site) || self.drain.registry.jobs.has_backlog_elsewhere(site)
    }

    /// Unlike a backlog this holds up no alert, since anybody could keep it up for ever.
    pub fn has_set_aside(&self, site: &SiteId) -> bool {
        self.drain.builder.set_aside.has(site)
    }

    fn is_behind_here(&self, site: &SiteId) -> bool {
        self.drain.queue.has_waited(site, LATE) || self.drain.builder.lag.has(site)
    }

    /// Tells the other collectors, by jobs that have nothing to do but to lapse. Never returns.
    pub async fn announce_backlog(self: Arc<Self>) {
        loop {
            sleep(INTERVAL).await;
            if self.store.is_embedded() || !self.store.is_usable() {
                continue;
            }
            let sites = self.directory.sites().into_iter().map(|site| site.id.clone());
            let behind = sites.filter(|site| self.is_behind_here(site));
            let not_before = Timestamp::now().plus(ANNOUNCED_FOR);
            let notice = |site| Job { not_before, ..Job::new(site, JobKind::Backlog, 0, &()) };
            let notices = behind.map(notice).collect();
            // The drain reports an outage.
            let _ = self.drain.registry.jobs.submit(notices).await;
        }
    }
}
