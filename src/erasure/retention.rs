//! Deleting what is past a site's retention. Reads hide it until then.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::future::BoxFuture;

use crate::access::{Directory, Site};
use crate::jobs::Handler;
use crate::model::{SiteId, Timestamp};
use crate::store::{Job, JobId, JobKind, Result};
use crate::tombstones::Registry;

/// Looking costs no query, and a shorter retention may be meant to make room at once.
const INTERVAL: Duration = Duration::from_secs(1);

/// A site is looked through once in each of these: when its cutoff moves, and hourly for old data that has come since.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Period {
    cutoff: Timestamp,
    hour: u32,
}

impl Period {
    /// The present one of each site that has a retention.
    pub fn of_all(directory: &Directory) -> HashMap<SiteId, Self> {
        let hour = Timestamp::now().minute() / 60;
        directory
            .sites()
            .iter()
            .filter_map(|site| Some((site.id.clone(), Self { cutoff: cutoff(site)?, hour })))
            .collect()
    }
}

/// Whole days, so that parts are rewritten once a day however many collectors there are.
fn cutoff(site: &Site) -> Option<Timestamp> {
    site.settings.retention_days.map(|_| Timestamp(site.kept_since().0 / Timestamp::DAY * Timestamp::DAY))
}

pub struct Retention(pub Registry);

impl Retention {
    /// Opens the jobs. Never returns.
    pub async fn schedule(&self) {
        let (Self(Registry { store, directory, jobs }), mut opened) = (self, HashMap::new());
        loop {
            let periods = Period::of_all(directory);
            let due = periods.iter().filter(|(site, period)| opened.get(*site) != Some(*period));
            let due = Vec::from_iter(due.map(|(site, _)| Job::new(site.clone(), JobKind::Expire, 0, &())));
            // The drain reports an outage.
            if store.is_usable() && jobs.submit(due).await.is_ok() {
                opened = periods;
            }
            tokio::time::sleep(INTERVAL).await;
        }
    }
}

impl Handler for Retention {
    fn run<'a>(&'a self, JobId { site, .. }: &'a JobId, _: &'a [Job]) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let Self(Registry { store, directory, .. }) = self;
            // The retention may have been lengthened since the job was opened.
            directory.refresh().await?;
            let Some(cutoff) = directory.site(site.as_str()).as_deref().and_then(cutoff) else { return Ok(()) };
            store.site_for_assembly(site.clone()).delete_before(cutoff).await
        })
    }
}
