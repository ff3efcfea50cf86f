//! What the collector counts about itself. One `refuse` feeds the log, the metrics and the set-up page.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use serde::Serialize;
use utoipa::ToSchema;

use crate::model::text::{harmless, shorten};
use crate::model::{SiteId, Timestamp};

const RECENT_REFUSALS: usize = 20;

type ByLabel<M> = Family<[(&'static str, &'static str); 1], M>;
type ByReason = ByLabel<Counter>;

/// What was refused. A request refused whole may never have been read, so its spans are not counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Refused {
    Requests,
    Spans,
    Logs,
    Events,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Refusal {
    pub what: Refused,
    pub reason: &'static str,
    pub message: String,
    pub count: u64,
    #[schema(value_type = String)]
    pub last_at: Timestamp,
}

/// Whether a like refusal came in this minute.
#[derive(PartialEq, Eq)]
enum Seen {
    NotLately,
    SameReason,
    SameMessage,
}

type Labelled<M> = Family<Vec<(&'static str, String)>, M>;

/// By `destination`.
#[derive(Clone)]
pub struct ForwardingMetrics {
    pub sent: Labelled<Counter>,
    /// Also by `reason`.
    pub dropped: Labelled<Counter>,
    pub retries: Labelled<Counter>,
    pub waiting_bytes: Labelled<Gauge>,
    pub lag: Labelled<Gauge<f64, AtomicU64>>,
    pub up: Labelled<Gauge>,
}

pub struct Monitor {
    pub spans_accepted: Counter,
    pub events_accepted: Counter,
    pub spooled_requests: Counter,
    pub spool_bytes: Gauge,
    pub spool_set_aside: Counter,
    pub spool_postponed: Counter,
    pub erased_on_arrival: Counter,
    pub drain_pending: Gauge,
    pub drain_lag: Gauge<f64, AtomicU64>,
    pub memory_reserved: Gauge,
    pub clickhouse_up: Gauge,
    pub nodes_absent: Gauge,
    /// By `kind`, as is the next.
    pub jobs_pending: ByLabel<Gauge>,
    pub job_failures: ByLabel<Counter>,
    pub rechecks_pending: Gauge,
    pub assembly_pending: Gauge,
    pub assembly_set_aside: Gauge,
    pub assembly_lag: Gauge<f64, AtomicU64>,
    pub assembly_records_read: Counter,
    pub insert_seconds: Histogram,
    pub forwarding: ForwardingMetrics,
    refused: [ByReason; 4],
    /// Newest first. Those without a known site are under `None`.
    recent: Mutex<HashMap<Option<SiteId>, VecDeque<Refusal>>>,
    registry: Registry,
}

impl Monitor {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("spanloom");
        macro_rules! metric {
            ($name:literal, $help:literal, $metric:expr) => {{
                let metric = $metric;
                registry.register($name, $help, Clone::clone(&metric));
                metric
            }};
        }
        Self {
            spans_accepted: metric!("spans_accepted", "Spans stored or spooled", Counter::default()),
            events_accepted: metric!("events_accepted", "Product events stored or spooled", Counter::default()),
            spooled_requests: metric!("requests_spooled", "Requests written to the spool", Counter::default()),
            spool_bytes: metric!("spool_bytes", "Bytes that wait in the spool", Gauge::default()),
            spool_set_aside: metric!("spool_set_aside", "Torn or refused spool records set aside", Counter::default()),
            spool_postponed: metric!(
                "spool_postponed",
                "Rows that failed for no known reason, to be tried again",
                Counter::default()
            ),
            erased_on_arrival: metric!("erased_on_arrival", "Rows that came for something erased", Counter::default()),
            drain_pending: metric!(
                "drain_pending",
                "Requests and spool files that ClickHouse still lacks",
                Gauge::default()
            ),
            drain_lag: metric!(
                "drain_lag_seconds",
                "How long the oldest of them has waited",
                Gauge::<f64, AtomicU64>::default()
            ),
            memory_reserved: metric!("memory_reserved_bytes", "The part of the memory budget in use", Gauge::default()),
            clickhouse_up: metric!("clickhouse_up", "1 while writes flow on into ClickHouse", Gauge::default()),
            nodes_absent: metric!("nodes_absent", "Nodes of the cluster that are down or behind", Gauge::default()),
            jobs_pending: metric!("jobs_pending", "Open jobs of all collectors", ByLabel::<Gauge>::default()),
            job_failures: metric!("job_failures", "Attempts at jobs that failed", ByLabel::<Counter>::default()),
            rechecks_pending: metric!(
                "rechecks_pending",
                "Rounds to look at again once all nodes are current",
                Gauge::default()
            ),
            assembly_pending: metric!(
                "assembly_pending",
                "Runs and profiles that wait to be assembled",
                Gauge::default()
            ),
            assembly_lag: metric!(
                "assembly_lag_seconds",
                "How long the oldest of them has waited",
                Gauge::<f64, AtomicU64>::default()
            ),
            assembly_set_aside: metric!(
                "assembly_set_aside",
                "Runs and profiles that keep failing, and are tried rarely",
                Gauge::default()
            ),
            assembly_records_read: metric!(
                "assembly_records_read",
                "Records read back to assemble runs",
                Counter::default()
            ),
            insert_seconds: metric!(
                "insert_seconds",
                "Time to insert one group of requests",
                Histogram::new(exponential_buckets(0.002, 2.0, 13))
            ),
            forwarding: ForwardingMetrics {
                sent: metric!("forward_sent", "Spans and log records that it took", Labelled::<Counter>::default()),
                dropped: metric!("forward_dropped", "Those that it will never get", Labelled::<Counter>::default()),
                retries: metric!("forward_retries", "Requests to be sent again", Labelled::<Counter>::default()),
                waiting_bytes: metric!("forward_waiting_bytes", "Bytes that wait for it", Labelled::<Gauge>::default()),
                lag: metric!(
                    "forward_lag_seconds",
                    "How long the oldest of them has waited",
                    Labelled::<Gauge<f64, AtomicU64>>::default()
                ),
                up: metric!("forward_up", "0 while requests to it must be sent again", Labelled::<Gauge>::default()),
            },
            refused: [
                metric!("requests_refused", "Write requests refused whole", ByReason::default()),
                metric!("spans_refused", "Spans refused one by one, or dropped by an SDK", ByReason::default()),
                metric!("logs_refused", "Log records declined", ByReason::default()),
                metric!("events_refused", "Product events refused one by one", ByReason::default()),
            ],
            recent: Mutex::default(),
            registry,
        }
    }

    /// The message may quote what was sent, so it stays out of the log.
    pub fn refuse(&self, site: Option<&SiteId>, what: Refused, reason: &'static str, message: &str, count: u64) {
        // A sender in a loop must not fill the log.
        if self.note(site, what, reason, message, count) == Seen::NotLately {
            tracing::warn!(?what, reason, count, "refused; the set-up page has the details");
        }
    }

    /// For a sender that is set up wrongly, with advice in our own words.
    pub fn advise(&self, site: Option<&SiteId>, reason: &'static str, advice: &'static str) {
        if self.note(site, Refused::Requests, reason, advice, 1) != Seen::SameMessage {
            tracing::warn!(reason, "refused: {advice}");
        }
    }

    fn note(&self, site: Option<&SiteId>, what: Refused, reason: &'static str, message: &str, count: u64) -> Seen {
        self.refused[what as usize].get_or_create(&[("reason", reason)]).inc_by(count);
        let message = harmless(&shorten(message, 300));
        let mut recent = self.recent.lock();
        let recent = recent.entry(site.cloned()).or_default();
        let same = recent.iter().position(|earlier| earlier.what == what && earlier.message == message);
        let earlier = same.and_then(|index| recent.remove(index));
        let last_at = Timestamp::now();
        let is_like = |other: &Refusal| other.reason == reason && last_at.minute() == other.last_at.minute();
        let seen = match &earlier {
            Some(earlier) if is_like(earlier) => Seen::SameMessage,
            _ if recent.iter().any(is_like) => Seen::SameReason,
            _ => Seen::NotLately,
        };
        recent.push_front(Refusal {
            what,
            reason,
            message,
            count: count.saturating_add(earlier.map_or(0, |earlier| earlier.count)),
            last_at,
        });
        recent.truncate(RECENT_REFUSALS);
        seen
    }

    /// The site's, and those whose credential named no site.
    pub fn recent_refusals(&self, site: &SiteId) -> Vec<Refusal> {
        let recent = self.recent.lock();
        let mut refusals: Vec<_> =
            [Some(site.clone()), None].iter().filter_map(|key| recent.get(key)).flatten().cloned().collect();
        refusals.sort_by_key(|refusal| std::cmp::Reverse(refusal.last_at));
        refusals
    }

    pub fn forget_site(&self, site: &SiteId) {
        self.recent.lock().remove(&Some(site.clone()));
    }

    pub fn prometheus_text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
