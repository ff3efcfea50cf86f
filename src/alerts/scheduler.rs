//! Evaluating each alert when it is due, on the collector that holds the lease.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::context::Alerts;
use super::evaluation::{Evaluation, Mandate};
use super::lease::Candidate;
use super::outage::Outage;
use crate::access::SiteAlert;
use crate::model::Timestamp;
use crate::system::backoff::Backoff;

const TICK: Duration = Duration::from_millis(250);
/// The others are left for people.
const QUERIES_AT_ONCE: usize = 2;
const RETRY: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(600) };
/// For the evaluations under way to note what they have sent. A mail server may take 15 seconds.
const STOPPING: Duration = Duration::from_secs(16);

struct Due {
    evaluation: Instant,
    /// When to try again what is unsent, and how many tries in a row have failed.
    retry: Option<(Instant, u32)>,
    /// A changed alert is due at once.
    updated_at: Timestamp,
}

/// Costs nothing while there is no alert.
pub async fn run(alerts: Arc<Alerts>, stop: CancellationToken) {
    let (mandate, mut candidate) = (watch::Sender::new(None), Candidate::new());
    let mut running = JoinSet::new();
    tokio::select! {
        () = stop.cancelled() => {}
        () = hold_lease(&alerts, &mut candidate, &mandate) => {}
        () = schedule(&alerts, mandate.subscribe(), &mut running) => {}
    }
    mandate.send_replace(None);
    let _ = timeout(STOPPING, async { while running.join_next().await.is_some() {} }).await;
    let _ = timeout(Duration::from_secs(1), candidate.resign(&alerts.store)).await;
}

async fn hold_lease(alerts: &Alerts, candidate: &mut Candidate, mandate: &watch::Sender<Option<Instant>>) {
    // Whoever starts during an outage cannot know of another, and had better tell twice than never.
    let (mut was_ours, mut outage) = (true, Outage::default());
    loop {
        if alerts.directory.alerts().is_empty() {
            sleep(TICK).await;
            continue;
        }
        match candidate.renew(&alerts.store).await {
            Ok(until) => {
                outage.end(alerts).await;
                was_ours = until.is_some();
                mandate.send_replace(until);
            }
            Err(_) if was_ours => outage.tell(alerts).await,
            Err(_) => {}
        }
        sleep(candidate.pause()).await;
    }
}

async fn schedule(alerts: &Arc<Alerts>, mandate: Mandate, running: &mut JoinSet<(String, Due)>) {
    // An alert whose evaluation is under way has `None`.
    let mut plan: HashMap<String, Option<Due>> = HashMap::new();
    let queries = Arc::new(Semaphore::new(QUERIES_AT_ONCE));
    loop {
        let now = Instant::now();
        while let Some(finished) = running.try_join_next() {
            match finished {
                Ok((id, due)) => _ = plan.insert(id, Some(due)),
                Err(_) => plan.retain(|_, due| due.is_some()),
            }
        }
        let all =
            if mandate.borrow().is_some_and(|until| now < until) { alerts.directory.alerts() } else { Vec::new() };
        plan.retain(|id, due| due.is_none() || all.iter().any(|one| one.alert.id == *id));
        for of in all {
            let at_once = || Due { evaluation: now, retry: None, updated_at: of.alert.updated_at };
            let place = plan.entry(of.alert.id.clone()).or_insert_with(|| Some(at_once()));
            if place.as_ref().is_some_and(|due| due.updated_at != of.alert.updated_at) {
                *place = Some(at_once());
            }
            if let Some(due) = place.take_if(|due| due.evaluation <= now || due.retry.is_some_and(|(at, _)| at <= now))
            {
                running.spawn(evaluate(alerts.clone(), of, due, mandate.clone(), queries.clone()));
            }
        }
        sleep_until(now + TICK).await;
    }
}

async fn evaluate(
    alerts: Arc<Alerts>,
    of: SiteAlert,
    due: Due,
    mandate: Mandate,
    queries: Arc<Semaphore>,
) -> (String, Due) {
    let sending_due = due.retry.map_or_else(Instant::now, |(at, _)| at);
    let evaluation = Evaluation { alerts: &alerts, of: &of, mandate, queries: &queries };
    let outcome = evaluation.run(due.evaluation, sending_due).await;
    let kept_retry = due.retry.filter(|_| outcome.as_ref().is_ok_and(|outcome| !outcome.has_tried));
    let failures = due.retry.map_or(1, |(_, failures)| failures.saturating_add(1));
    let (now, wait) = (Instant::now(), RETRY.after(failures));
    let (next, has_unsent) = match outcome {
        Ok(outcome) if of.alert.paused => (now + RETRY.longest, outcome.has_unsent),
        Ok(outcome) => (outcome.next_evaluation.unwrap_or(due.evaluation), outcome.has_unsent),
        Err(error) => {
            tracing::warn!(alert = of.alert.id, "will be evaluated later: {error}");
            (due.evaluation.max(now + wait.min(Duration::from_secs(of.alert.every_seconds.into()))), true)
        }
    };
    (
        of.alert.id.clone(),
        Due { evaluation: next, retry: has_unsent.then(|| kept_retry.unwrap_or((now + wait, failures))), ..due },
    )
}
