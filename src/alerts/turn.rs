//! One alert's turn: evaluating it if that is due, and sending what it has to say.

use std::collections::HashMap;
use std::time::Duration;

use serde_json::Value as Json;
use tokio::sync::{Semaphore, watch};
use tokio::time::Instant;

use super::courier::Way;
use super::measure::{Readings, measure};
use super::{Alerts, link};
use crate::access::SiteAlert;
use crate::model::Timestamp;
use crate::model::alert::{AlertEvent, EventKind, Sending};
use crate::store::{self, AlertStates, SiteStore};

/// The site id is public, and each group is a message.
const MAX_FIRING: usize = 100;
/// So that a quiet alert shows that it is being evaluated, without an insert for each time.
const CHECK_NOTED_EVERY: i64 = 60 * Timestamp::SECOND;
/// No alert keeps ClickHouse busy for more than one part in so many.
const REST_FACTOR: u32 = 10;

/// Until when this collector may act.
pub type Mandate = watch::Receiver<Option<Instant>>;

pub struct Turn<'t> {
    pub alerts: &'t Alerts,
    pub of: &'t SiteAlert,
    pub mandate: Mandate,
    pub queries: &'t Semaphore,
}

pub struct Outcome {
    /// If it was evaluated.
    pub next_evaluation: Option<Instant>,
    pub has_unsent: bool,
}

impl Turn<'_> {
    fn may_act(&self) -> bool {
        self.mandate.borrow().is_some_and(|until| Instant::now() < until)
    }

    pub async fn take(&self, evaluation_due: Instant) -> store::Result<Outcome> {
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
            let news = news(self.of, &current, readings.map_err(|error| error.to_string()));
            if self.may_act() {
                own.write_alert_events(&news).await?;
                pending.extend(news.into_iter().filter(AlertEvent::is_pending));
                let every = Duration::from_secs(alert.every_seconds.into());
                next_evaluation = Some(began + every.max(began.elapsed() * REST_FACTOR));
            }
        }
        self.send(&own, &mut pending).await?;
        Ok(Outcome { next_evaluation, has_unsent: pending.iter().any(AlertEvent::is_pending) })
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
                let goes_on = self.alerts.courier.deliver(self.of, event, way).await;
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

/// What differs from the `current` state. While the query fails, the groups stay as they are.
fn news(of: &SiteAlert, current: &[AlertEvent], readings: Result<Readings, String>) -> Vec<AlertEvent> {
    let held = |kind: EventKind| current.iter().filter(move |event| event.kind == kind);
    let (mut news, problem, value) = match readings {
        Ok(readings) => {
            let (crossings, problem) = crossings(of, held(EventKind::Firing), &readings);
            (
                crossings,
                problem,
                readings.groups.first().filter(|only| only.group.is_empty()).and_then(|only| only.value),
            )
        }
        Err(problem) => (Vec::new(), Some(problem), None),
    };
    match (problem, held(EventKind::Failing).next()) {
        (Some(problem), None) => news.push(AlertEvent { problem, ..AlertEvent::new(&of.alert, EventKind::Failing) }),
        (None, Some(_)) => news.push(AlertEvent::new(&of.alert, EventKind::Working)),
        _ => {}
    }
    let stale_before = Timestamp::now().plus(-CHECK_NOTED_EVERY).max(of.alert.updated_at);
    if !news.is_empty() || held(EventKind::Checked).all(|check| check.time < stale_before) {
        news.push(AlertEvent { value, ..AlertEvent::new(&of.alert, EventKind::Checked) });
    }
    news
}

/// The groups that have begun or ceased to cross the threshold, and a problem if there are too many.
fn crossings<'e>(
    SiteAlert { site, alert }: &SiteAlert,
    firing: impl Iterator<Item = &'e AlertEvent>,
    readings: &Readings,
) -> (Vec<AlertEvent>, Option<String>) {
    let crosses = |value: Option<f64>| value.is_some_and(|value| alert.threshold.is_crossed_by(value));
    let event = |kind, group: &str, value| {
        let path = link::path(&site.id, &alert.query, readings, &serde_json::from_str(group).unwrap_or_default());
        AlertEvent { group: group.to_owned(), value, path, ..AlertEvent::new(alert, kind) }
    };
    let named =
        Vec::from_iter(readings.groups.iter().map(|one| (Json::from(one.group.clone()).to_string(), one.value)));
    let mut values: HashMap<&str, _> = named.iter().map(|(group, value)| (group.as_str(), *value)).collect();
    let (mut news, mut still_firing) = (Vec::new(), 0);
    for AlertEvent { group, time, .. } in firing {
        // After a change of the query, a group that it lacks may be one that it cannot have.
        let value = values.remove(group.as_str()).unwrap_or(readings.absent_value.filter(|_| *time > alert.updated_at));
        if crosses(value) {
            still_firing += 1;
        } else {
            news.push(event(EventKind::Recovered, group, value));
        }
    }
    let mut begun = named.iter().filter(|(group, value)| values.contains_key(group.as_str()) && crosses(*value));
    let room = MAX_FIRING.saturating_sub(still_firing);
    news.extend(begun.by_ref().take(room).map(|(group, value)| event(EventKind::Firing, group, *value)));
    (
        news,
        begun
            .next()
            .map(|_| format!("more than {MAX_FIRING} groups are {}, and the rest are not told", alert.threshold)),
    )
}
