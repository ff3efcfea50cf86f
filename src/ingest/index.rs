//! Making the runs that an earlier version stored searchable. The migration opens the jobs.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::Ingest;
use super::assembly::{Hashes, WorkKind};
use crate::jobs::{Handler, payload_of};
use crate::model::{SiteId, Timestamp, id_hash};
use crate::store::{Job, JobId, JobKind, Result, StoreError, in_reads};

pub struct Indexer(pub Arc<Ingest>);

impl Handler for Indexer {
    fn run<'a>(&'a self, id: &'a JobId, jobs: &'a [Job]) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let Self(ingest) = self;
            for job in jobs {
                let runs: Vec<u64> = payload_of(job)?;
                ingest.index(&id.site, &runs).await?;
                ingest.assemble_again(&id.site, runs).await?;
            }
            // An attempt that a crash cut short may have written its rows at any time since its job was opened.
            let since = jobs.iter().map(|job| job.opened_at).min().unwrap_or(Timestamp(0));
            ingest.drain.registry.reopen_changed_since(&id.site, since).await
        })
    }
}

impl Ingest {
    /// Whether a search may miss some of the site's runs.
    pub async fn is_indexing(&self, site: &SiteId) -> bool {
        self.drain.registry.jobs.may_be_open(JobKind::Index)
            && self.store.subjects_of_open_jobs(site, JobKind::Index).await.is_ok_and(|open| !open.is_empty())
    }

    async fn index(&self, site: &SiteId, runs: &[u64]) -> Result<()> {
        let (store, mut after) = (self.store.site_for_assembly(site.clone()), None);
        loop {
            let keys = store.keys_of_runs(runs, after.as_ref()).await?;
            let Some(last) = keys.last().cloned() else { return Ok(()) };
            for keys in in_reads(keys) {
                // The answer, and the rows made from it.
                let (mut memory, bytes) = (self.budget.for_background(), keys.iter().map(|key| key.bytes).sum::<u64>());
                let held = memory.grow((2 * bytes as usize).min(self.budget.assembly_bytes())).await;
                held.map_err(|error| StoreError::NotReady(error.to_string()))?;
                store.index(&store.records_with(&keys).await?.decode()?).await?;
            }
            after = Some(last);
        }
    }

    /// Their rows have the user's words.
    async fn assemble_again(&self, site: &SiteId, mut runs: Vec<u64>) -> Result<()> {
        runs.retain(|run| *run != id_hash(""));
        if runs.is_empty() || self.drain.builder.build(site, WorkKind::Run, &runs).await.is_ok() {
            return Ok(());
        }
        // The assembler takes fewer at a time, and finds a run that is at fault.
        self.drain.registry.jobs.submit(vec![Hashes { runs, profiles: Vec::new() }.into_job(site.clone())]).await
    }
}
