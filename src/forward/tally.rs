//! How forwarding to one destination goes: for the log, the metrics and each site's set-up page.

use std::collections::HashMap;

use parking_lot::Mutex;
use serde::Serialize;
use utoipa::ToSchema;

use super::client::Refusal;
use super::outbox::Backlog;
use crate::model::text::{harmless, shorten};
use crate::model::{SiteId, Timestamp};
use crate::monitor::ForwardingMetrics;
use crate::wire::otlp::Signal;

/// Counts are of the site's spans and log records, since this collector started.
#[derive(Serialize, ToSchema)]
pub struct ForwardingStatus {
    /// Its host and port.
    pub destination: String,
    pub sent: u64,
    pub dropped: u64,
    /// Log records that were left out, since it takes only traces.
    pub logs_not_taken: u64,
    pub waiting_bytes: u64,
    /// Why nothing is being sent now.
    pub failure: Option<String>,
    /// Why the latest of `dropped` were.
    pub dropped_because: Option<String>,
}

pub enum Loss {
    Refused(Refusal),
    Full,
    Disk(String),
}

#[derive(Default)]
struct OfSite {
    sent: u64,
    dropped: u64,
    logs_not_taken: u64,
    last_loss: Option<Refusal>,
}

#[derive(Default)]
struct State {
    sites: HashMap<SiteId, OfSite>,
    failures: HashMap<Signal, String>,
    loss_logged_in_minute: u32,
}

pub struct Tally {
    name: String,
    metrics: ForwardingMetrics,
    state: Mutex<State>,
}

impl Tally {
    pub fn new(name: String, metrics: &ForwardingMetrics) -> Self {
        Self { name, metrics: metrics.clone(), state: Mutex::default() }
    }

    fn label(&self) -> Vec<(&'static str, String)> {
        vec![("destination", self.name.clone())]
    }

    pub fn note_sent(&self, site: &SiteId, records: u64) {
        self.metrics.sent.get_or_create(&self.label()).inc_by(records);
        self.state.lock().sites.entry(site.clone()).or_default().sent += records;
    }

    pub fn note_logs_not_taken(&self, site: &SiteId, records: u64) {
        self.state.lock().sites.entry(site.clone()).or_default().logs_not_taken += records;
    }

    pub fn lose(&self, site: &SiteId, records: u64, loss: Loss) {
        if records == 0 {
            return;
        }
        let own = |reason| Refusal { reason, words: String::new() };
        let (word, mut refusal) = match loss {
            Loss::Refused(refusal) => ("refused", refusal),
            Loss::Full => ("full", own("more waited than --forward-mib or the disk allows".into())),
            Loss::Disk(error) => ("disk", own(format!("they could not be written to disk: {error}"))),
        };
        self.metrics.dropped.get_or_create(&[self.label(), vec![("reason", word.into())]].concat()).inc_by(records);
        let (mut state, minute) = (self.state.lock(), Timestamp::now().minute());
        if std::mem::replace(&mut state.loss_logged_in_minute, minute) != minute {
            tracing::warn!(destination = self.name, records, "not forwarded: {}", refusal.reason);
        }
        refusal.words = harmless(&shorten(&refusal.words, 300));
        let of_site = state.sites.entry(site.clone()).or_default();
        (of_site.dropped, of_site.last_loss) = (of_site.dropped + records, Some(refusal));
    }

    /// They may quote what has now been erased.
    pub fn forget_words(&self, site: &SiteId) {
        if let Some(loss) = self.state.lock().sites.get_mut(site).and_then(|of_site| of_site.last_loss.as_mut()) {
            loss.words.clear();
        }
    }

    pub fn note_failure(&self, signal: Signal, reason: String) {
        self.metrics.retries.get_or_create(&self.label()).inc();
        if self.state.lock().failures.insert(signal, reason.clone()).is_none() {
            tracing::warn!(destination = self.name, ?signal, "forwarding waits: {reason}");
        }
    }

    pub fn note_working(&self, signal: Signal) {
        if self.state.lock().failures.remove(&signal).is_some() {
            tracing::info!(destination = self.name, ?signal, "forwarding goes on");
        }
    }

    pub fn report(&self, Backlog { bytes, age }: Backlog) {
        self.metrics.waiting_bytes.get_or_create(&self.label()).set(bytes as i64);
        self.metrics.lag.get_or_create(&self.label()).set(age.as_secs_f64());
        self.metrics.up.get_or_create(&self.label()).set(self.state.lock().failures.is_empty().into());
    }

    pub fn status(&self, site: &SiteId, waiting_bytes: u64) -> ForwardingStatus {
        let (state, none) = (self.state.lock(), OfSite::default());
        let OfSite { sent, dropped, logs_not_taken, last_loss } = state.sites.get(site).unwrap_or(&none);
        let sentence = |Refusal { reason, words }: &Refusal| {
            if words.is_empty() { reason.clone() } else { format!("{reason}: {words}") }
        };
        let of_logs = || state.failures.get(&Signal::Logs).map(|reason| format!("{reason} (for logs only)"));
        ForwardingStatus {
            destination: self.name.clone(),
            sent: *sent,
            dropped: *dropped,
            logs_not_taken: *logs_not_taken,
            waiting_bytes,
            failure: state.failures.get(&Signal::Traces).cloned().or_else(of_logs),
            dropped_because: last_loss.as_ref().map(sentence),
        }
    }
}
