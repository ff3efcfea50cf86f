//! Looking again at what was written while a replica was down or behind.
//!
//! Rows that only some replicas have may be missed by whoever reads next, on any collector. So their writer opens a
//! job, which assembles their runs and profiles, and looks for copies of their events, when every replica has
//! everything.

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};

use super::assembly::Hashes;
use crate::jobs::{Handler, REPLICA_LAG, payload_of};
use crate::model::{SiteId, Timestamp};
use crate::store::{Job, JobId, JobKind, Result};
use crate::tombstones::Registry;

const RUNS_PER_LOOKUP: usize = 20_000;

/// The payload of such a job.
#[derive(Serialize, Deserialize)]
pub(super) struct Recheck {
    /// When the earliest of the rows came, in nanoseconds. An erasure since then may have missed them.
    pub since: i64,
    /// The runs whose rows are written, and are right unless they have records from another insert.
    pub built: Vec<u64>,
    /// The hashes of the events' ids.
    #[serde(default)]
    pub events: Vec<u64>,
    #[serde(flatten)]
    pub deferred: Hashes,
}

impl Recheck {
    pub fn since(time: Timestamp) -> Self {
        Self { since: time.0, built: Vec::new(), events: Vec::new(), deferred: Hashes::default() }
    }

    pub fn into_job(self, site: SiteId) -> Job {
        let not_before = Timestamp::now().plus(REPLICA_LAG.as_nanos() as i64);
        Job { not_before, ..Job::new(site, JobKind::Recheck, 0, &self) }
    }
}

pub struct Rechecker(pub Registry);

impl Handler for Rechecker {
    fn run<'a>(&'a self, JobId { site, .. }: &'a JobId, jobs: &'a [Job]) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let (Self(registry), mut all) = (self, Recheck::since(Timestamp::MAX));
            for job in jobs {
                let Recheck { since, built, events, deferred } = payload_of(job)?;
                all.since = all.since.min(since);
                all.built.extend(built);
                all.events.extend(events);
                all.deferred.runs.extend(deferred.runs);
                all.deferred.profiles.extend(deferred.profiles);
            }
            for runs in all.built.chunks(RUNS_PER_LOOKUP) {
                let ledger = registry.store.ledger_of(runs).await?;
                let is_doubtful = |run: &&u64| ledger.entry(site, **run).is_none_or(|entry| !entry.is_one_insert());
                all.deferred.runs.extend(runs.iter().filter(is_doubtful));
            }
            registry.store.supersede_event_copies(&all.events).await?;
            registry.reopen_changed_since(site, Timestamp(all.since)).await?;
            // Through the queue, where the assembler leaves it while new work keeps it busy.
            registry.jobs.submit(Vec::from_iter(all.deferred.into_job_if_any(site.clone()))).await
        })
    }
}
