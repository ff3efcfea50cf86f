//! One evaluation of an alert: running its query if that is due, and sending the events that are unsent.

use std::time::Duration;

use tokio::sync::{Semaphore, watch};
use tokio::time::Instant;

use super::context::Alerts;
use super::measure::measure;
use super::notifier::{Delivery, Way};
use super::transitions::{Waits, transitions};
use crate::access::SiteAlert;
use crate::model::alert::{AlertEvent, Sending};
use crate::store::{self, AlertStates, SiteStore};
use crate::system::delay::delay;

/// No alert keeps ClickHouse busy for more than one part in so many.
const REST_FACTOR: u32 = 10;
/// The others are left for people.
const QUERIES_AT_ONCE: usize = 2;
pub const SENDS_AT_ONCE: usize = 16;
/// While data waits, the alert is looked at again so soon, and after so long it says that it cannot be evaluated.
const BEHIND_RETRY: Duration = Duration::from_secs(5);
const BEHIND_TOLD_AFTER: Duration = Duration::from_secs(60);
const BEHIND: &str = "some data that was accepted is still waiting to be stored";

/// Until when this collector may act.
pub type Mandate = watch::Receiver<Option<Instant>>;

/// All alerts take turns at these, since all are due at a start.
pub struct Permits {
    queries: Semaphore,
    sends: Semaphore,
}

/// What an alert's evaluations pass on. Losing it only delays a message.
#[derive(Default)]
pub struct Memory {
    waits: Waits,
    behind_since: Option<Instant>,
}

pub struct Evaluation<'t> {
    pub alerts: &'t Alerts,
    pub of: &'t SiteAlert,
    pub mandate: Mandate,
    pub permits: &'t Permits,
}

#[derive(Default)]
pub struct Outcome {
    /// If it was evaluated.
    pub next_evaluation: Option<Instant>,
    pub has_tried: bool,
    pub has_delivered: bool,
    pub has_unsent: bool,
    /// What a webhook has asked for.
    pub retry_after: Option<Duration>,
}

impl Permits {
    pub fn new() -> Self {
        Self { queries: Semaphore::new(QUERIES_AT_ONCE), sends: Semaphore::new(SENDS_AT_ONCE) }
    }
}

impl Evaluation<'_> {
    /// It may have been paused or deleted while it waited for its turn.
    fn may_act(&self) -> bool {
        let now = self.alerts.directory.alerts_of(&self.of.site);
        self.mandate.borrow().is_some_and(|until| Instant::now() < until)
            && now.iter().any(|one| one.alert.id == self.of.alert.id && !one.alert.paused)
    }

    pub async fn run(
        &self,
        evaluation_due: Instant,
        sending_due: Instant,
        memory: &mut Memory,
    ) -> store::Result<Outcome> {
        let SiteAlert { site, alert } = self.of;
        let (own, mut outcome) = (self.alerts.store.site_for_assembly(site.id.clone()), Outcome::default());
        let is_due = evaluation_due <= Instant::now();
        // Before its turn, since this may wait for seconds.
        let is_whole = is_due && !self.alerts.ingest.freshness.catch_up(&site.id).await.is_behind;
        let permit = self.permits.queries.acquire().await;
        let AlertStates { current, mut pending } = own.alert_states(Some(&alert.id)).await?;
        if is_due {
            let (events, next) = self.evaluate(&current, is_whole, memory).await;
            if self.may_act() {
                own.write_alert_events(&events).await?;
                pending.retain(|old| events.iter().all(|new| new.id != old.id));
                pending.extend(events.into_iter().filter(AlertEvent::is_pending));
                pending.sort_by_key(|event| event.time);
                outcome.next_evaluation = Some(next);
            }
        }
        drop(permit);
        outcome.has_tried = sending_due <= Instant::now();
        if outcome.has_tried {
            self.send(&own, &mut pending, &mut outcome).await?;
        }
        Ok(Outcome { has_unsent: pending.iter().any(AlertEvent::is_pending), ..outcome })
    }

    /// Returns the events, and when to evaluate it again.
    async fn evaluate(
        &self,
        current: &[AlertEvent],
        is_whole: bool,
        memory: &mut Memory,
    ) -> (Vec<AlertEvent>, Instant) {
        let (SiteAlert { site, alert }, began) = (self.of, Instant::now());
        let every = Duration::from_secs(alert.every_seconds.into());
        let store = self.alerts.store.site(site.id.clone(), site.kept_since());
        let readings = if is_whole { Some(measure(&store, alert).await) } else { None };
        let Some(readings) = readings.filter(|_| !self.alerts.ingest.freshness.gaps(&site.id).is_behind) else {
            let is_told = memory.behind_since.get_or_insert(began).elapsed() >= delay(BEHIND_TOLD_AFTER);
            let events = is_told.then(|| transitions(self.of, current, Err(BEHIND.into()), &mut memory.waits));
            return (events.unwrap_or_default(), began + every.min(BEHIND_RETRY));
        };
        memory.behind_since = None;
        let events = transitions(self.of, current, readings.map_err(|error| error.to_string()), &mut memory.waits);
        let wanted = memory.waits.next_end(alert).map_or(began + every, |end| end.min(began + every));
        (events, wanted.max(began + began.elapsed() * REST_FACTOR))
    }

    /// In order, so that no recovery overtakes its firing.
    async fn send(&self, store: &SiteStore, pending: &mut [AlertEvent], outcome: &mut Outcome) -> store::Result<()> {
        for way in Way::ALL {
            for event in pending.iter_mut() {
                if *way.state(event) != Sending::Pending {
                    continue;
                }
                let _permit = self.permits.sends.acquire().await;
                if !self.may_act() {
                    return Ok(());
                }
                forget_if_erased(store, event).await?;
                let delivery = self.alerts.notifier.deliver(self.of, event, way).await;
                forget_if_erased(store, event).await?;
                store.write_alert_events(std::slice::from_ref(event)).await?;
                let Delivery::Later { retry_after } = delivery else {
                    outcome.has_delivered = true;
                    continue;
                };
                tracing::warn!(alert = self.of.alert.id, "will be sent again: {}", event.delivery_error);
                outcome.retry_after = outcome.retry_after.max(retry_after);
                break;
            }
        }
        Ok(())
    }
}

/// Sending is slow, and an erasure may have taken the event's group since it was read.
async fn forget_if_erased(store: &SiteStore, event: &mut AlertEvent) -> store::Result<()> {
    if event.group.len() > "{}".len() && store.alert_event(event).await?.is_none_or(|now| now.has_lost_its_group()) {
        (event.group, event.path) = Default::default();
    }
    Ok(())
}
