//! Opening, claiming and closing jobs.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::model::{SiteId, Timestamp};
use crate::store::{Job, JobId, JobKind, Result, Store, StoreError, Taker};

/// How long other collectors leave a job to its holder.
const HOLD: i64 = 10 * Timestamp::SECOND;

type Claimed = Arc<Mutex<HashSet<JobId>>>;

pub struct Queue {
    store: Store,
    taker: Taker,
    claimed: Claimed,
}

/// A job that this collector is working on. Dropping the claim leaves the job open.
pub struct Claim {
    pub job: Job,
    _mark: Mark,
}

/// Keeps the collector from claiming a job twice.
struct Mark {
    id: JobId,
    claimed: Claimed,
}

impl Drop for Mark {
    fn drop(&mut self) {
        self.claimed.lock().remove(&self.id);
    }
}

impl Job {
    /// Due at once.
    pub fn new(site: SiteId, kind: JobKind, subject: i64, payload: &impl Serialize) -> Self {
        let now = Timestamp::now();
        Self {
            id: JobId { number: rand::random(), site, kind, subject },
            payload: serde_json::to_string(payload).unwrap_or_default(),
            opened_at: now,
            not_before: now,
            needs_all_nodes: false,
            attempts: 0,
            holder: 0,
            held_until: now,
        }
    }
}

pub fn payload_of<T: DeserializeOwned>(job: &Job) -> Result<T> {
    let unreadable = |error| StoreError::Internal(format!("a job to {} cannot be read: {error}", job.id.kind));
    serde_json::from_str(&job.payload).map_err(unreadable)
}

impl Queue {
    pub fn new(store: Store) -> Self {
        let taker = Taker { id: rand::random(), started_at: Timestamp::now() };
        Self { store, taker, claimed: Claimed::default() }
    }

    /// Stores the jobs, for the caller to do.
    pub async fn open(&self, jobs: Vec<Job>) -> Result<Vec<Claim>> {
        let claim = |job: Job| Some(Claim { _mark: self.mark(&job.id)?, job });
        let mut claims = Vec::from_iter(jobs.into_iter().filter_map(claim));
        self.hold(&mut claims).await?;
        Ok(claims)
    }

    /// Those that this collector may claim now.
    pub async fn due(&self, kinds: &[JobKind]) -> Result<Vec<JobId>> {
        let mut ids = self.store.due_job_ids(self.taker, kinds).await?;
        let claimed = self.claimed.lock();
        ids.retain(|id| !claimed.contains(id));
        Ok(ids)
    }

    /// Leaves out those that were closed, put off or claimed since they were due.
    pub async fn claim(&self, ids: &[JobId]) -> Result<Vec<Claim>> {
        let mut marks = Vec::from_iter(ids.iter().filter_map(|id| self.mark(id)));
        if marks.is_empty() {
            return Ok(Vec::new());
        }
        let claim = |job: Job| {
            let place = marks.iter().position(|mark| mark.id == job.id)?;
            Some(Claim { job, _mark: marks.swap_remove(place) })
        };
        Ok(self.store.due_jobs(self.taker, ids).await?.into_iter().filter_map(claim).collect())
    }

    /// If this fails, the jobs stay open and are done again.
    pub async fn close(&self, claims: Vec<Claim>) -> Result<()> {
        if claims.is_empty() {
            return Ok(());
        }
        self.store.close_jobs(Vec::from_iter(claims.iter().map(|claim| &claim.job.id))).await
    }

    /// Stores the jobs as they are now, held by this collector.
    async fn hold(&self, claims: &mut [Claim]) -> Result<()> {
        if claims.is_empty() {
            return Ok(());
        }
        for Claim { job, .. } in claims.iter_mut() {
            job.holder = self.taker.id;
            job.held_until = job.not_before.max(Timestamp::now()).plus(HOLD);
        }
        self.store.write_jobs(Vec::from_iter(claims.iter().map(|claim| &claim.job))).await
    }

    fn mark(&self, id: &JobId) -> Option<Mark> {
        let is_new = self.claimed.lock().insert(id.clone());
        is_new.then(|| Mark { id: id.clone(), claimed: self.claimed.clone() })
    }
}
