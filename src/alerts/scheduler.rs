//! Evaluating each alert when it is due, on the collector that holds the lease.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::context::Alerts;
use super::evaluation::{Evaluation, Mandate, Memory, Outcome, Permits};
use super::lease::Candidate;
use super::outage::Outage;
use crate::access::SiteAlert;
use crate::model::Timestamp;
use crate::system::backoff::Backoff;

const TICK: Duration = Duration::from_millis(250);
const RETRY: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(600) };
/// The most that a webhook's own `Retry-After` counts for.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
/// For the evaluations under way to note what they have sent. A mail server may take 15 seconds.
const STOPPING: Duration = Duration::from_secs(16);

struct Due {
    evaluation: Instant,
    /// When to try again what is unsent, and how many tries in a row have failed.
    retry: Option<(Instant, u32)>,
    /// A changed alert is due at once.
    updated_at: Timestamp,
    memory: Memory,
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
    let permits = Arc::new(Permits::new());
    loop {
        let now = Instant::now();
        while let Some(finished) = running.try_join_next() {
            match finished {
                Ok((id, due)) => _ = plan.insert(id, Some(due)),
                Err(_) => plan.retain(|_, due| due.is_some()),
            }
        }
        let mut all =
            if mandate.borrow().is_some_and(|until| now < until) { alerts.directory.alerts() } else { Vec::new() };
        all.retain(|one| !one.alert.paused);
        let ids = HashSet::<&String>::from_iter(all.iter().map(|one| &one.alert.id));
        plan.retain(|id, due| due.is_none() || ids.contains(id));
        for of in all {
            let at_once =
                || Due { evaluation: now, retry: None, updated_at: of.alert.updated_at, memory: Memory::default() };
            let place = plan.entry(of.alert.id.clone()).or_insert_with(|| Some(at_once()));
            if place.as_ref().is_some_and(|due| due.updated_at != of.alert.updated_at) {
                *place = Some(at_once());
            }
            if let Some(due) = place.take_if(|due| due.evaluation <= now || due.retry.is_some_and(|(at, _)| at <= now))
            {
                running.spawn(evaluate(alerts.clone(), of, due, mandate.clone(), permits.clone()));
            }
        }
        sleep_until(now + TICK).await;
    }
}

async fn evaluate(
    alerts: Arc<Alerts>,
    of: SiteAlert,
    mut due: Due,
    mandate: Mandate,
    permits: Arc<Permits>,
) -> (String, Due) {
    let sending_due = due.retry.map_or_else(Instant::now, |(at, _)| at);
    let evaluation = Evaluation { alerts: &alerts, of: &of, mandate, permits: &permits };
    let outcome = evaluation.run(due.evaluation, sending_due, &mut due.memory).await;
    let outcome = outcome.unwrap_or_else(|error| {
        tracing::warn!(alert = of.alert.id, "will be evaluated later: {error}");
        let wait =
            RETRY.after(failures_with_one_more(due.retry)).min(Duration::from_secs(of.alert.every_seconds.into()));
        let next_evaluation = Some(due.evaluation.max(Instant::now() + wait));
        Outcome { next_evaluation, has_tried: sending_due <= Instant::now(), has_unsent: true, ..Outcome::default() }
    });
    let retry = next_retry(due.retry, &outcome, Instant::now());
    (of.alert.id.clone(), Due { evaluation: outcome.next_evaluation.unwrap_or(due.evaluation), retry, ..due })
}

fn failures_with_one_more(retry: Option<(Instant, u32)>) -> u32 {
    retry.map_or(1, |(_, failures)| failures.saturating_add(1))
}

/// The pause grows only while nothing gets through.
fn next_retry(before: Option<(Instant, u32)>, outcome: &Outcome, now: Instant) -> Option<(Instant, u32)> {
    let failures = failures_with_one_more(before.filter(|_| !outcome.has_delivered));
    let wait = RETRY.after(failures).max(outcome.retry_after.unwrap_or_default().min(LONGEST_WAIT));
    outcome.has_unsent.then(|| before.filter(|_| !outcome.has_tried).unwrap_or((now + wait, failures)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_only_while_nothing_gets_through_and_is_never_shorter_than_was_asked() {
        let now = Instant::now();
        let seconds = |has_delivered, asked: Option<u64>| {
            let retry_after = asked.map(Duration::from_secs);
            let outcome =
                Outcome { has_tried: true, has_unsent: true, has_delivered, retry_after, next_evaluation: None };
            (next_retry(Some((now, 4)), &outcome, now).unwrap().0 - now).as_secs()
        };
        assert_eq!([seconds(false, None), seconds(true, None), seconds(true, Some(90))], [16, 1, 90]);
        assert_eq!([seconds(false, Some(2)), seconds(false, Some(1 << 40))], [16, 3600]);
    }
}
