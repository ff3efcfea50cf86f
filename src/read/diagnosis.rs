//! Why a site's traces may be missing, or its totals wrong.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::Reader;
use super::stats::{Group, group};
use crate::access::Settings;
use crate::dialect::{OwnField, likely_keys};
use crate::error::Result;
use crate::forward::ForwardingStatus;
use crate::ingest::Ingest;
use crate::model::Timestamp;
use crate::monitor::{Monitor, Refusal};
use crate::store::{ApproximateSender, Bots, CallsWithoutUsage, EventFilter, Filter, Grouping, ToolScope};
use crate::wire::json;

/// Over the last 7 days, except the refusals: those are this collector's since it started.
#[derive(Serialize, ToSchema)]
pub struct Diagnosis {
    pub agent_runs: u64,
    pub tool_calls_without_run: u64,
    pub events: u64,
    pub runs_without_user: u64,
    pub traces_without_ai_spans: u64,
    /// Models, or null for calls that name none, with `unpriced_calls` above zero.
    pub unpriced_models: Vec<Group>,
    pub refusals: Vec<Refusal>,
    /// In the latest 200 runs with unpriced calls.
    pub unknown_senders: Vec<UnknownSender>,
    /// In the latest 200 runs with calls whose cost is approximate, and among the calls without a run.
    pub approximate_senders: Vec<ApproximateSender>,
    /// When the list of published prices was made or fetched, or its file last changed.
    pub price_list_date: String,
    /// For each destination to which this collector passes the site's OTLP on.
    pub forwarding: Vec<ForwardingStatus>,
}

/// An instrumentation whose model calls have their counts under keys that Spanloom does not know.
#[derive(Serialize, ToSchema)]
pub struct UnknownSender {
    pub scope: String,
    pub calls: u64,
    /// A guess at the site's `field_lookup` for it.
    pub likely_lookup: BTreeMap<OwnField, String>,
}

/// `None` also once the site looks up those keys.
fn unknown_sender(calls: CallsWithoutUsage, settings: &Settings) -> Option<UnknownSender> {
    let keys = likely_keys(json::parse_deep(&calls.sample).ok()?.entries())?;
    let likely_lookup: BTreeMap<_, _> = keys.into_iter().map(|(field, key)| (field, format!("{{{key}}}"))).collect();
    let is_set =
        |(field, guess): (&OwnField, &String)| settings.field_lookup.get(field).is_some_and(|set| set.contains(guess));
    // The counts come first.
    let is_mapped = likely_lookup.first_key_value().is_some_and(is_set);
    (!is_mapped).then_some(UnknownSender { scope: calls.scope, calls: calls.calls, likely_lookup })
}

pub async fn diagnose(Reader { site, store, .. }: &Reader, monitor: &Monitor, ingest: &Ingest) -> Result<Diagnosis> {
    let all = Filter { from: Some(Timestamp::now().plus(-7 * Timestamp::DAY)), ..Filter::default() };
    let agents = Filter { is_ai: Some(true), ..all.clone() };
    let userless = Filter { has_user: Some(false), ..agents.clone() };
    let events = EventFilter { from: all.from, bots: Bots::Include, ..EventFilter::default() };
    let (tools, events, all, userless, models, without_usage, approximate_senders) = tokio::try_join!(
        store.tool_activity(&all, ToolScope::Runless),
        store.event_totals(&events),
        store.count_runs(&all),
        store.count_runs(&userless),
        store.totals_by(&agents, &Grouping::Model, 10_000),
        store.calls_without_usage(&agents),
        store.approximate_senders(&agents)
    )?;
    Ok(Diagnosis {
        agent_runs: all.agent_runs,
        tool_calls_without_run: tools.iter().map(|tool| tool.calls).sum(),
        events: events.events,
        runs_without_user: userless.agent_runs,
        traces_without_ai_spans: all.traces_without_ai_spans,
        unpriced_models: models.into_iter().filter(|(_, model)| model.unpriced_calls > 0).map(group).collect(),
        refusals: monitor.recent_refusals(&site.id),
        unknown_senders: without_usage.into_iter().filter_map(|calls| unknown_sender(calls, &site.settings)).collect(),
        approximate_senders,
        price_list_date: ingest.price_list().time().date().to_string(),
        forwarding: ingest.forwarder.status(&site.id),
    })
}
