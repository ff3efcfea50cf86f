//! Opening jobs, claiming them, and recording how an attempt went.

use std::collections::HashSet;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::model::{SiteId, Timestamp};
use crate::monitor::Monitor;
use crate::store::{Job, JobId, JobKind, Result, Store, StoreError, Taker};
use crate::system::backoff::Backoff;
use crate::system::delay::delay;

/// How long other collectors leave a job to its holder, unless that renews its hold.
const HOLD: i64 = 10 * Timestamp::SECOND;
/// Longer than a current replica can lag, plus the age that our knowledge of that can have.
pub const REPLICA_LAG: Duration = Duration::from_secs(10);
const RETRY: Backoff = Backoff { first: Duration::from_secs(2), longest: Duration::from_secs(600) };

type Claimed = Arc<Mutex<HashSet<JobId>>>;

pub struct Queue {
    store: Store,
    monitor: Arc<Monitor>,
    taker: Taker,
    claimed: Claimed,
    /// As of the last `report`. Nobody asks ClickHouse for the others.
    open_kinds: Mutex<Vec<JobKind>>,
    pub(super) submitted: Notify,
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
    pub fn new(store: Store, monitor: Arc<Monitor>) -> Self {
        let taker = Taker { id: rand::random(), started_at: Timestamp::now() };
        let open_kinds = Mutex::new(JobKind::ALL.to_vec());
        Self { store, monitor, taker, claimed: Claimed::default(), open_kinds, submitted: Notify::new() }
    }

    /// Stores the jobs, for the caller to do.
    pub async fn open(&self, jobs: Vec<Job>) -> Result<Vec<Claim>> {
        let claim = |job: Job| Some(Claim { _mark: self.mark(&job.id)?, job });
        let mut claims = Vec::from_iter(jobs.into_iter().filter_map(claim));
        self.hold(&mut claims).await?;
        Ok(claims)
    }

    /// Stores the jobs, for this collector to do as soon as they are due.
    pub async fn submit(&self, jobs: Vec<Job>) -> Result<()> {
        let count = self.open(jobs).await?.len();
        if count > 0 {
            self.submitted.notify_one();
        }
        Ok(())
    }

    /// In any site. If not, none was open a moment ago.
    pub fn may_be_open(&self, kind: JobKind) -> bool {
        self.open_kinds.lock().contains(&kind)
    }

    /// Those that this collector may claim now.
    pub async fn due(&self, kinds: &[JobKind]) -> Result<Vec<JobId>> {
        if !kinds.iter().any(|kind| self.may_be_open(*kind)) {
            return Ok(Vec::new());
        }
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

    /// Does the `work` of jobs that are done as one, and closes them. After a failure they are tried again ever more
    /// rarely. If a node was absent, they are done again once all are back, and this returns a sentence on each.
    pub async fn attempt(&self, mut claims: Vec<Claim>, work: BoxFuture<'_, Result<()>>) -> Result<Vec<String>> {
        let began = Instant::now();
        claims.iter_mut().for_each(|claim| claim.job.attempts += 1);
        self.hold(&mut claims).await?;
        let panicked = |_| Err(StoreError::Internal("it ran into a bug".into()));
        let outcome = AssertUnwindSafe(work).catch_unwind().await.unwrap_or_else(panicked);
        let absences = self.store.absences_since(began);
        if outcome.is_ok() && absences.is_empty() {
            return self.close(claims).await.map(|()| absences);
        }
        if let (Err(error), Some(JobId { site, kind, .. })) = (&outcome, claims.first().map(|claim| &claim.job.id)) {
            tracing::warn!("a job to {kind} in the site {site} will be tried again: {error}");
            self.monitor.job_failures.get_or_create(&[("kind", kind.name())]).inc();
        }
        for Claim { job, .. } in &mut claims {
            let pause = if outcome.is_ok() { REPLICA_LAG } else { delay(RETRY.after(job.attempts)) };
            job.not_before = Timestamp::now().plus(pause.as_nanos() as i64);
            job.needs_all_nodes = outcome.is_ok();
        }
        let put_off = self.hold(&mut claims).await;
        outcome.and(put_off).map(|()| absences)
    }

    /// Keeps other collectors from the jobs that this one is doing, or is about to do.
    pub(super) async fn renew(&self, kinds: &[JobKind]) -> Result<()> {
        self.store.renew_jobs(self.taker, kinds, HOLD).await
    }

    /// Sets the gauges. Returns the kinds that have open jobs.
    pub(super) async fn report(&self) -> Result<Vec<JobKind>> {
        let open = self.store.count_open_jobs().await?;
        for &kind in JobKind::ALL {
            let count = open.iter().find(|(of, _)| *of == kind).map_or(0, |(_, count)| *count as i64);
            self.monitor.jobs_pending.get_or_create(&[("kind", kind.name())]).set(count);
            if kind == JobKind::Recheck {
                self.monitor.rechecks_pending.set(count);
            }
        }
        let kinds = Vec::from_iter(open.into_iter().map(|(kind, _)| kind));
        self.open_kinds.lock().clone_from(&kinds);
        Ok(kinds)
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
