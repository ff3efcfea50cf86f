//! Making and changing an alert. What can be known to fail is refused now, not when it should fire.

use serde::{Deserialize, Deserializer};
use utoipa::ToSchema;

use super::context::Alerts;
use super::measure::parse;
use crate::access::{Principal, SiteAlert};
use crate::error::{Error, Result};
use crate::model::alert::{Alert, Destination, Threshold};
use crate::model::{Email, Timestamp, random_id};
use crate::read::{Reader, query};
use crate::system::webhook;

const USUAL_SECONDS: u32 = 60;
/// A new alert waits for two further evaluations, but no longer than this.
const LONGEST_USUAL_WAIT: u32 = 300;
const USUAL_MARGIN_PERCENT: f64 = 10.0;
const MAX_QUERY_BYTES: usize = 2000;

/// A new alert needs a name, a query, one threshold and a destination. Null removes a destination.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct AlertChange {
    pub name: Option<String>,
    /// It gives one figure, or with `by` one for each group: `runs | last 1h | sum cost_usd by distinct_id`.
    pub query: Option<String>,
    pub above: Option<f64>,
    pub below: Option<f64>,
    /// From 1 to 86,400; by default 60.
    pub every_seconds: Option<u32>,
    /// How long the figure must stay across the threshold, or back, before that is told. By default twice
    /// `every_seconds`, and at most 300.
    pub for_seconds: Option<u32>,
    /// By how much of the threshold the figure must come back to recover; by default 10.
    pub recovery_margin_percent: Option<f64>,
    pub paused: Option<bool>,
    #[serde(default, deserialize_with = "given")]
    pub webhook_url: Option<Option<String>>,
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<String>)]
    pub email: Option<Option<Email>>,
}

/// Tells a null from a member that is absent.
fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> std::result::Result<Option<T>, D::Error> {
    T::deserialize(from).map(Some)
}

/// An address that stays as it is keeps its standing, unless the caller `takes_over`.
fn destination<T: Clone + PartialEq>(
    by: &Principal,
    before: Option<&Destination<T>>,
    given: Option<Option<T>>,
    takes_over: bool,
) -> Option<Destination<T>> {
    match given {
        Some(address) if address.as_ref() != before.map(|before| &before.address) => address
            .map(|address| Destination { address, is_trusted: by.must_be_admin().is_ok(), sponsors: by.sponsors() }),
        _ if takes_over => before.map(|before| Destination { sponsors: by.sponsors(), ..before.clone() }),
        _ => before.cloned(),
    }
}

/// `reader` is for the alert's site, and `origin` is where the caller reached us.
pub async fn define(
    alerts: &Alerts,
    by: &Principal,
    reader: &Reader,
    origin: String,
    before: Option<&Alert>,
    change: AlertChange,
) -> Result<SiteAlert> {
    alerts.directory.managed_site(by, reader.site.id.as_str())?;
    let required = |name: &str| Error::invalid(format!("`{name}` is required"));
    let threshold = match (change.above, change.below, before) {
        (Some(limit), None, _) if limit.is_finite() => Threshold::Above(limit),
        (None, Some(limit), _) if limit.is_finite() => Threshold::Below(limit),
        (None, None, Some(before)) => before.threshold,
        _ => return Err(Error::invalid("give a number for either `above` or `below`")),
    };
    let (sets_query, sets_webhook, sets_email) =
        (change.query.is_some(), change.webhook_url.is_some(), change.email.is_some());
    let now = Timestamp::now();
    let with_same_query = before.filter(|before| change.query.as_ref().is_none_or(|query| *query == before.query));
    let every_seconds = change.every_seconds.or(before.map(|before| before.every_seconds)).unwrap_or(USUAL_SECONDS);
    let usual_wait = every_seconds.saturating_mul(2).min(LONGEST_USUAL_WAIT);
    let margin = change.recovery_margin_percent.or(before.map(|before| before.recovery_margin_percent));
    let takes_over = change.paused == Some(false) && before.is_some_and(|before| before.is_orphaned);
    let alert = Alert {
        id: before.map_or_else(random_id, |before| before.id.clone()),
        name: change.name.or(before.map(|before| before.name.clone())).ok_or_else(|| required("name"))?,
        query: change.query.or(before.map(|before| before.query.clone())).ok_or_else(|| required("query"))?,
        threshold,
        every_seconds,
        for_seconds: change.for_seconds.or(before.map(|before| before.for_seconds)).unwrap_or(usual_wait),
        recovery_margin_percent: margin.unwrap_or(USUAL_MARGIN_PERCENT),
        paused: change.paused.or(before.map(|before| before.paused)).unwrap_or(false),
        is_orphaned: false,
        webhook: destination(by, before.and_then(|before| before.webhook.as_ref()), change.webhook_url, takes_over),
        email: destination(by, before.and_then(|before| before.email.as_ref()), change.email, takes_over),
        signing_secret: before.map_or_else(webhook::new_secret, |before| before.signing_secret.clone()),
        origin,
        created_at: before.map_or(now, |before| before.created_at),
        updated_at: now,
        query_changed_at: with_same_query.map_or(now, |before| before.query_changed_at),
    };
    check_form(&alert)?;
    if let Some(to) = alert.webhook.as_ref().filter(|_| sets_webhook) {
        webhook::check(&to.address, alerts.notifier.reach(to))
            .await
            .map_err(|error| Error::invalid(error.to_string()))?;
    }
    if let Some(to) = alert.email.as_ref().filter(|_| sets_email) {
        alerts.notifier.mailer_for(&reader.site, to).map_err(Error::invalid)?;
    }
    if sets_query {
        // It also finds a misspelt source, which would count nothing for ever.
        query::table(reader, &alert.query, 1).await?;
    }
    alerts.directory.save_alert(by, &reader.site, alert).await
}

fn check_form(alert: &Alert) -> Result<()> {
    let rules = [
        (alert.query.len() <= MAX_QUERY_BYTES, "`query` may have up to 2000 bytes"),
        ((1..=86_400).contains(&alert.every_seconds), "`every_seconds` must be from 1 to 86400"),
        (alert.for_seconds <= 86_400, "`for_seconds` must be from 0 to 86400"),
        (
            (0.0..100.0).contains(&alert.recovery_margin_percent),
            "`recovery_margin_percent` must be from 0 to below 100",
        ),
        (alert.webhook.is_some() || alert.email.is_some(), "an alert needs a webhook's URL or an email address"),
    ];
    match rules.iter().find(|(holds, _)| !holds) {
        Some((_, rule)) => Err(Error::invalid(*rule)),
        None => parse(&alert.query, Timestamp::now()).map(drop),
    }
}
