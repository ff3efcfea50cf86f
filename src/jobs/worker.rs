//! The task that does the jobs which are due. Sites take turns, and one's slow or failing job holds up no other's.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::queue::{Claim, Queue};
use crate::model::SiteId;
use crate::store::{Job, JobId, JobKind, Result, Store};

const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// Of all sites and kinds together. Each site does one of a kind at a time.
const ATTEMPTS_AT_ONCE: usize = 4;
const JOBS_PER_ATTEMPT: usize = 64;

/// Does the jobs of one kind.
pub trait Handler: Send + Sync {
    /// `jobs` share this `id` but for its number, and are as they were before this attempt.
    fn run<'a>(&'a self, id: &'a JobId, jobs: &'a [Job]) -> BoxFuture<'a, Result<()>>;
}

/// The jobs that wait for each other.
type Lane = (SiteId, JobKind);

pub struct Worker {
    store: Store,
    queue: Arc<Queue>,
    handlers: HashMap<JobKind, Arc<dyn Handler>>,
    attempts: JoinSet<Lane>,
    busy: Vec<Lane>,
    /// Of the lanes that have jobs due.
    last_served: HashMap<Lane, Instant>,
}

impl Worker {
    pub fn new(store: Store, queue: Arc<Queue>, handlers: HashMap<JobKind, Arc<dyn Handler>>) -> Self {
        Self { store, queue, handlers, attempts: JoinSet::new(), busy: Vec::new(), last_served: HashMap::new() }
    }

    /// Never returns.
    pub async fn run(mut self) {
        loop {
            if self.store.is_usable()
                && let Err(error) = self.start_due().await
                && !error.is_outage()
            {
                tracing::warn!("the job queue cannot be read: {error}");
            }
            tokio::select! {
                () = sleep(POLL_INTERVAL) => {}
                () = self.queue.submitted.notified() => {}
                Some(Ok(lane)) = self.attempts.join_next() => self.busy.retain(|busy| *busy != lane),
            }
        }
    }

    async fn start_due(&mut self) -> Result<()> {
        let mut kinds = self.queue.report().await?;
        kinds.retain(|kind| self.handlers.contains_key(kind));
        if kinds.is_empty() {
            return Ok(());
        }
        self.queue.renew(&kinds).await?;
        let mut lanes = HashMap::<Lane, Vec<JobId>>::new();
        for id in self.queue.due(&kinds).await? {
            lanes.entry((id.site.clone(), id.kind)).or_default().push(id);
        }
        self.last_served.retain(|lane, _| lanes.contains_key(lane));
        let mut waiting = Vec::from_iter(lanes.into_iter().filter(|(lane, _)| !self.busy.contains(lane)));
        waiting.sort_by_key(|(lane, _)| self.last_served.get(lane).copied());
        for (lane, ids) in waiting.into_iter().take(ATTEMPTS_AT_ONCE - self.busy.len()) {
            let alike = ids.iter().filter(|id| id.subject == ids[0].subject).take(JOBS_PER_ATTEMPT);
            let claims = self.queue.claim(&Vec::from_iter(alike.cloned())).await?;
            self.start(lane, claims);
        }
        Ok(())
    }

    fn start(&mut self, lane: Lane, claims: Vec<Claim>) {
        let jobs = Vec::from_iter(claims.iter().map(|claim| claim.job.clone()));
        let (Some(first), Some(handler)) = (jobs.first(), self.handlers.get(&lane.1)) else { return };
        let (id, handler, queue) = (first.id.clone(), handler.clone(), self.queue.clone());
        self.busy.push(lane.clone());
        self.last_served.insert(lane.clone(), Instant::now());
        self.attempts.spawn(async move {
            if queue.attempt(claims, handler.run(&id, &jobs)).await.is_err() {
                // The queue may have failed to note that the jobs are put off.
                sleep(POLL_INTERVAL).await;
            }
            lane
        });
    }
}
