//! The task that starts the rounds.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::backlog;
use super::round::{self, Scratch};
use super::schedule::{self, LastRound, Urgency};
use super::state::Drain;

const LONGEST_MIGRATION_PAUSE: Duration = Duration::from_secs(3600);
const MIGRATION_RETRY_PAUSE: Duration = Duration::from_millis(500);
/// What is not stored by then waits in the spool for the next start.
const STOP_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn run(drain: Arc<Drain>, stop: CancellationToken) {
    let loader = drain.clone();
    let loading = tokio::spawn(async move {
        tokio::join!(
            backlog::run(&loader),
            loader.cache.expire(),
            loader.spares.drain_again(&loader.store, &loader.queue)
        )
    });
    let mut task = Task { drain, rounds: JoinSet::new(), spare: Scratch::default(), last: None, last_failure: None };
    stop.run_until_cancelled(async {
        loop {
            task.migrate().await;
            task.step().await;
        }
    })
    .await;
    let _ = tokio::time::timeout(STOP_TIMEOUT, task.finish()).await;
    loading.abort();
}

struct Task {
    drain: Arc<Drain>,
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

impl Task {
    /// For a collector that started during an outage, or whose cluster has changed.
    async fn migrate(&mut self) {
        while !self.drain.store.is_migrated() {
            let (began, error) = (Instant::now(), self.drain.store.migrate().await.err());
            // Each attempt may copy a whole table, only to fail in the same way.
            let rest = if error.as_ref().is_some_and(|error| !error.is_outage()) {
                10 * began.elapsed()
            } else {
                Duration::ZERO
            };
            if self.note(error.map(|error| error.to_string())) {
                tokio::time::sleep(MIGRATION_RETRY_PAUSE.max(rest.min(LONGEST_MIGRATION_PAUSE))).await;
            }
        }
    }

    /// Starts a round, or takes in whatever changes when the next is due.
    async fn step(&mut self) {
        let queue = &self.drain.queue;
        let demand = queue.demand();
        let due = demand.and_then(|demand| schedule::next_start(demand, self.last, self.rounds.len()));
        if due.is_some_and(|due| due <= Instant::now()) {
            let (drain, entries, started) = (self.drain.clone(), queue.take_round(), Instant::now());
            let was_full = demand.is_some_and(|demand| demand.urgency == Urgency::Full);
            let mut scratch = std::mem::take(&mut self.spare);
            self.rounds.spawn(async move {
                let failure = round::run(&drain, entries, &mut scratch).await.err();
                Ended { started, was_full, failure, scratch }
            });
            return;
        }
        if demand.is_none() && self.rounds.is_empty() {
            self.spare = Scratch::default();
        }
        tokio::select! {
            () = queue.wanted.notified() => {}
            () = tokio::time::sleep(MIGRATION_RETRY_PAUSE), if self.drain.store.is_cluster() => {}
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
        self.drain.queue.note_round(failure.is_some());
        self.last_failure = failure;
        self.last_failure.is_some()
    }

    async fn finish(&mut self) {
        let has_work = |task: &Self| task.drain.queue.demand().is_some() || !task.rounds.is_empty();
        while has_work(self) && self.drain.works() {
            self.step().await;
        }
    }
}
