//! Adding up the runs of past hours, so that totals over a long range need not read them.

use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep};

use crate::jobs::Handler;
use crate::model::Timestamp;
use crate::store::{Job, JobId, JobKind, Result};
use crate::system::delay::delay;
use crate::tombstones::Registry;

const INTERVAL: Duration = Duration::from_secs(30);
/// A job begins no statement after so long. One late span outdates an hour, so this bounds what a sender can cause.
const TIME_PER_JOB: Duration = Duration::from_secs(5);
/// Of one statement, unless an hour has more.
const ROWS_AT_ONCE: u64 = 200_000;

pub struct Summer(pub Registry);

impl Summer {
    /// Opens the jobs. Never returns.
    pub async fn schedule(&self) {
        loop {
            sleep(delay(INTERVAL)).await;
            if self.0.store.is_usable()
                && let Err(error) = self.open_jobs().await
                && !error.is_outage()
            {
                tracing::warn!("totals cannot be added up ahead: {error}");
            }
        }
    }

    async fn open_jobs(&self) -> Result<()> {
        let Self(Registry { store, directory, jobs }) = self;
        for site in store.sites_to_sum().await? {
            if directory.site(site.as_str()).is_some()
                && store.subjects_of_open_jobs(&site, JobKind::Sum).await?.is_empty()
            {
                jobs.submit(vec![Job::new(site, JobKind::Sum, 0, &())]).await?;
            }
        }
        Ok(())
    }
}

impl Handler for Summer {
    fn run<'a>(&'a self, JobId { site, .. }: &'a JobId, jobs: &'a [Job]) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let (store, began) = (self.0.store.site_for_assembly(site.clone()), Instant::now());
            let mut due = store.hours_to_sum().await?.into_iter().peekable();
            while due.peek().is_some() && began.elapsed() < TIME_PER_JOB {
                let (mut hours, mut rows) = (Vec::new(), 0);
                while let Some((hour, count)) = due.next_if(|_| rows < ROWS_AT_ONCE) {
                    hours.push(hour);
                    rows += count;
                }
                store.sum(&hours).await?;
            }
            // An erasure may have deleted what they were summed from, also in an attempt that a crash cut short.
            let since = jobs.iter().map(|job| job.opened_at).min().unwrap_or(Timestamp(0));
            self.0.reopen_changed_since(site, since).await
        })
    }
}
