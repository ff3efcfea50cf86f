//! One evaluation of an alert: running its query if that is due, and sending the events that are unsent.

use std::time::Duration;

use tokio::sync::{Semaphore, watch};
use tokio::time::Instant;

use super::context::Alerts;
use super::measure::measure;
use super::notifier::Way;
use super::transitions::transitions;
use crate::access::SiteAlert;
use crate::model::alert::{AlertEvent, Sending};
use crate::store::{self, AlertStates, SiteStore};

/// No alert keeps ClickHouse busy for more than one part in so many.
const REST_FACTOR: u32 = 10;

/// Until when this collector may act.
pub type Mandate = watch::Receiver<Option<Instant>>;

pub struct Evaluation<'t> {
    pub alerts: &'t Alerts,
    pub of: &'t SiteAlert,
    pub mandate: Mandate,
    pub queries: &'t Semaphore,
}

pub struct Outcome {
    /// If it was evaluated.
    pub next_evaluation: Option<Instant>,
    pub has_tried: bool,
    pub has_unsent: bool,
}

impl Evaluation<'_> {
    fn may_act(&self) -> bool {
        self.mandate.borrow().is_some_and(|until| Instant::now() < until)
    }

    pub async fn run(&self, evaluation_due: Instant, sending_due: Instant) -> store::Result<Outcome> {
        let SiteAlert { site, alert } = self.of;
        let own = self.alerts.store.site_for_assembly(site.id.clone());
        let AlertStates { current, mut pending } = own.alert_states(Some(&alert.id)).await?;
        let mut next_evaluation = None;
        if evaluation_due <= Instant::now() && !alert.paused {
            let permit = self.queries.acquire().await;
            self.alerts.ingest.catch_up(&site.id).await;
            let began = Instant::now();
            let readings = measure(&self.alerts.store.site(site.id.clone(), site.kept_since()), alert).await;
            drop(permit);
            let events = transitions(self.of, &current, readings.map_err(|error| error.to_string()));
            if self.may_act() {
                own.write_alert_events(&events).await?;
                pending.retain(|old| events.iter().all(|new| new.id != old.id));
                pending.extend(events.into_iter().filter(AlertEvent::is_pending));
                pending.sort_by_key(|event| event.time);
                let every = Duration::from_secs(alert.every_seconds.into());
                next_evaluation = Some(began + every.max(began.elapsed() * REST_FACTOR));
            }
        }
        let has_tried = sending_due <= Instant::now();
        if has_tried {
            self.send(&own, &mut pending).await?;
        }
        Ok(Outcome { next_evaluation, has_tried, has_unsent: pending.iter().any(AlertEvent::is_pending) })
    }

    /// In order, so that no recovery overtakes its firing.
    async fn send(&self, store: &SiteStore, pending: &mut [AlertEvent]) -> store::Result<()> {
        for way in Way::ALL {
            for event in pending.iter_mut() {
                if *way.state(event) != Sending::Pending {
                    continue;
                }
                if !self.may_act() {
                    return Ok(());
                }
                forget_if_erased(store, event).await?;
                let goes_on = self.alerts.notifier.deliver(self.of, event, way).await;
                forget_if_erased(store, event).await?;
                store.write_alert_events(std::slice::from_ref(event)).await?;
                if !goes_on {
                    tracing::warn!(alert = self.of.alert.id, "will be sent again: {}", event.delivery_error);
                    break;
                }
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
