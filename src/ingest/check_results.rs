//! Applying a site's rules for failures to its stored tool calls. As in repricing, a call that comes out otherwise is
//! written again in its next version.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::Ingest;
use super::results::{failure, set_outcome};
use crate::access::Site;
use crate::error::Result;
use crate::jobs::{Claim, Handler};
use crate::model::{Record, SiteId, Timestamp};
use crate::store::{self, Job, JobId, JobKind, StoreError};

/// By then every collector has the new rules.
const SETTLING: i64 = 5 * Timestamp::SECOND;

impl Ingest {
    /// For a site whose rules are about to change. The job waits for as long as its claim is held.
    pub async fn check_results_later(&self, site: SiteId) -> Result<Vec<Claim>> {
        let job = Job::new(site, JobKind::CheckResults, 0, &());
        Ok(self.drain.registry.jobs.open(vec![Job { not_before: job.opened_at.plus(SETTLING), ..job }]).await?)
    }

    async fn check_results(self: &Arc<Self>, site: &Site) -> Result<()> {
        let (store, mut after) = (self.store.site_for_assembly(site.id.clone()), None);
        let check = &mut |Record { facts, payload }: &mut Record<'_>| {
            let failure = failure(site, facts, &payload.output);
            let has_changed = set_outcome(facts, &mut payload.error_message, failure);
            facts.payload_bytes = u32::try_from(payload.bytes()).unwrap_or(u32::MAX);
            has_changed
        };
        loop {
            let page = store.calls_with_results(after.as_ref()).await?;
            self.rewrite_all(&store, page.items.iter().collect(), check).await?;
            // Keeps the next page from filling the spool.
            self.flush(&site.id).await?;
            after = page.next;
            if after.is_none() {
                return Ok(());
            }
        }
    }
}

pub struct ResultChecker(pub Arc<Ingest>);

impl Handler for ResultChecker {
    fn run<'a>(&'a self, id: &'a JobId, _: &'a [Job]) -> BoxFuture<'a, store::Result<()>> {
        Box::pin(async move {
            let (Self(ingest), not_ready) = (self, |why: String| StoreError::NotReady(why));
            if ingest.freshness.catch_up(&id.site).await.is_behind {
                return Err(not_ready("calls that came under the earlier rules are not stored yet".into()));
            }
            ingest.directory.catch_up().await.map_err(|error| not_ready(error.to_string()))?;
            let Some(site) = ingest.directory.site(id.site.as_str()) else { return Ok(()) };
            ingest.check_results(&site).await.map_err(|error| not_ready(error.to_string()))
        })
    }
}
