//! Summing up past periods, so that totals and searches over a long range need not read them.

use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep};

use crate::jobs::Handler;
use crate::model::Timestamp;
use crate::store::{Job, JobId, JobKind, Result, Summary};
use crate::system::delay::delay;
use crate::tombstones::Registry;

const INTERVAL: Duration = Duration::from_secs(30);
/// A job begins no statement after so long. One late span outdates a period, so this bounds what a sender can cause.
const TIME_PER_JOB: Duration = Duration::from_secs(5);
/// Of one statement, unless a period has more.
const BYTES_AT_ONCE: u64 = 64 << 20;
const PERIODS_AT_ONCE: usize = 500;

pub struct Summarizer(pub Registry);

impl Summarizer {
    /// Opens the jobs. Never returns.
    pub async fn schedule(&self) {
        loop {
            sleep(delay(INTERVAL)).await;
            if self.0.store.is_usable()
                && let Err(error) = self.open_jobs().await
                && !error.is_outage()
            {
                tracing::warn!("summaries cannot be made: {error}");
            }
        }
    }

    async fn open_jobs(&self) -> Result<()> {
        let Self(Registry { store, directory, jobs }) = self;
        for (subject, summary) in (0..).zip(Summary::ALL) {
            for site in store.sites_to_summarize(summary).await? {
                let is_open = store.subjects_of_open_jobs(&site, JobKind::Summarize).await?.contains(&subject);
                if directory.site(site.as_str()).is_some() && !is_open {
                    jobs.submit(vec![Job::new(site, JobKind::Summarize, subject, &())]).await?;
                }
            }
        }
        Ok(())
    }
}

impl Handler for Summarizer {
    fn run<'a>(&'a self, JobId { site, subject, .. }: &'a JobId, jobs: &'a [Job]) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let (store, began) = (self.0.store.site_for_assembly(site.clone()), Instant::now());
            let Some(&summary) = Summary::ALL.get(*subject as usize) else { return Ok(()) };
            let mut due = store.unsummarized(summary).await?.into_iter().peekable();
            while due.peek().is_some() && began.elapsed() < TIME_PER_JOB {
                let (mut periods, mut bytes) = (Vec::new(), 0);
                while let Some(period) = due.next_if(|_| bytes < BYTES_AT_ONCE && periods.len() < PERIODS_AT_ONCE) {
                    bytes += period.bytes;
                    periods.push(period);
                }
                store.summarize(summary, &periods).await?;
            }
            // An erasure may have deleted what they were made from, also in an attempt that a crash cut short.
            let since = jobs.iter().map(|job| job.opened_at).min().unwrap_or(Timestamp(0));
            self.0.reopen_changed_since(site, since).await
        })
    }
}
