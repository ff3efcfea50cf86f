//! While ClickHouse is away nothing can be stored or agreed on, so the alerts say that from memory.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::Instant;

use super::context::Alerts;
use super::evaluation::SENDS_AT_ONCE;
use super::notifier::Way;
use crate::access::SiteAlert;
use crate::model::alert::{AlertEvent, EventKind, Sending};
use crate::system::delay::delay;

/// A shorter outage of ClickHouse is not reported.
const OUTAGE_TOLD_AFTER: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Outage {
    since: Option<Instant>,
    told: HashMap<String, (SiteAlert, AlertEvent)>,
}

impl Outage {
    pub async fn tell(&mut self, alerts: &Alerts) {
        if self.since.get_or_insert_with(Instant::now).elapsed() < delay(OUTAGE_TOLD_AFTER) {
            return;
        }
        let active = Vec::from_iter(alerts.directory.alerts().into_iter().filter(|one| !one.alert.paused));
        let ids = HashSet::<String>::from_iter(active.iter().map(|one| one.alert.id.clone()));
        for of in active {
            let problem = "ClickHouse does not answer".to_owned();
            let event = AlertEvent { problem, ..AlertEvent::new(&of.alert, EventKind::Failing) };
            self.told.entry(of.alert.id.clone()).or_insert((of, event));
        }
        let mut telling = FuturesUnordered::new();
        for (of, event) in self.told.values_mut().filter(|(of, _)| ids.contains(&of.alert.id)) {
            telling.push(async move {
                for way in Way::ALL {
                    if *way.state(event) == Sending::Pending {
                        alerts.notifier.deliver(of, event, way).await;
                    }
                }
            });
            if telling.len() == SENDS_AT_ONCE {
                telling.next().await;
            }
        }
        while telling.next().await.is_some() {}
    }

    /// Once stored, the failures end as any others do.
    pub async fn end(&mut self, alerts: &Alerts) {
        self.since = None;
        for (id, (of, event)) in std::mem::take(&mut self.told) {
            let store = alerts.store.site_for_assembly(of.site.id.clone());
            if store.write_alert_events(std::slice::from_ref(&event)).await.is_err() {
                self.told.insert(id, (of, event));
            }
        }
    }
}
