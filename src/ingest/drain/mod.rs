//! From the spool into ClickHouse, in rounds of many requests. An outage is only a slow drain.
//!
//! Parcels wait in the `queue` until the `schedule` starts a `round`. That leaves out what is `erased`, does its
//! `insert`, and writes the `runs` by a `plan`, with the `cache` of earlier rounds' records. `backlog` feeds the queue
//! from the spool, and `scrub` sees to what was set aside.

mod backlog;
mod cache;
mod erased;
mod insert;
mod plan;
mod queue;
mod round;
mod runs;
mod schedule;
mod scrub;

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

pub(super) use cache::RunCache;
pub(super) use erased::{Erased, Followed};
pub(super) use queue::{Entry, Lease, Place, Queue};
pub(super) use schedule::Urgency;
pub(super) use scrub::scrub;

use self::round::Scratch;
use self::schedule::LastRound;
use super::Ingest;

const MIGRATION_RETRY_PAUSE: Duration = Duration::from_millis(500);
/// What is not stored by then waits in the spool for the next start.
const STOP_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) async fn run(ingest: Arc<Ingest>, stop: CancellationToken) {
    let loader = ingest.clone();
    let loading = tokio::spawn(async move { backlog::run(&loader).await });
    let mut drain = Drain { ingest, rounds: JoinSet::new(), spare: Scratch::default(), last: None, last_failure: None };
    stop.run_until_cancelled(async {
        drain.migrate().await;
        loop {
            drain.step().await;
        }
    })
    .await;
    let _ = tokio::time::timeout(STOP_TIMEOUT, drain.finish()).await;
    loading.abort();
}

struct Drain {
    ingest: Arc<Ingest>,
    rounds: JoinSet<Ended>,
    /// Kept only while there is work.
    spare: Scratch,
    last: Option<LastRound>,
    last_failure: Option<String>,
}

struct Ended {
    started: Instant,
    was_full: bool,
    failure: Option<String>,
    scratch: Scratch,
}

impl Drain {
    /// For a collector that started during an outage.
    async fn migrate(&mut self) {
        while !self.ingest.store.is_migrated() {
            let failure = self.ingest.store.migrate().await.err().map(|error| error.to_string());
            if self.note(failure) {
                tokio::time::sleep(MIGRATION_RETRY_PAUSE).await;
            }
        }
    }

    /// Starts a round, or takes in whatever changes when the next is due.
    async fn step(&mut self) {
        let queue = &self.ingest.queue;
        let demand = queue.demand();
        let due = demand.and_then(|demand| schedule::next_start(demand, self.last, self.rounds.len()));
        if due.is_some_and(|due| due <= Instant::now()) {
            let (ingest, entries, started) = (self.ingest.clone(), queue.take_round(), Instant::now());
            let was_full = demand.is_some_and(|demand| demand.urgency == Urgency::Full);
            let mut scratch = std::mem::take(&mut self.spare);
            self.rounds.spawn(async move {
                let failure = round::run(&ingest, entries, &mut scratch).await.err();
                Ended { started, was_full, failure, scratch }
            });
            return;
        }
        if demand.is_none() && self.rounds.is_empty() {
            self.spare = Scratch::default();
        }
        tokio::select! {
            () = queue.wanted.notified() => {}
            () = tokio::time::sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
            Some(ended) = self.rounds.join_next() => {
                let Ended { started, was_full, failure, scratch } = ended.unwrap_or_else(|panic| {
                    let failure = Some(panic.to_string());
                    Ended { started: Instant::now(), was_full: false, failure, scratch: Scratch::default() }
                });
                self.spare = scratch;
                self.last = Some(LastRound { started, ended: Instant::now(), was_full, failed: self.note(failure) });
            }
        }
    }

    /// Logs only changes. Returns whether it failed.
    fn note(&mut self, failure: Option<String>) -> bool {
        match &failure {
            _ if failure == self.last_failure => {}
            Some(failure) => tracing::warn!("writes wait in the spool: {failure}"),
            None => tracing::info!("ClickHouse takes writes again"),
        }
        self.ingest.queue.note_round(failure.is_some());
        self.last_failure = failure;
        self.last_failure.is_some()
    }

    async fn finish(&mut self) {
        let has_work = |drain: &Self| drain.ingest.queue.demand().is_some() || !drain.rounds.is_empty();
        while has_work(self) && self.ingest.store_works() {
            self.step().await;
        }
    }
}
