//! Alerts with their state and history, for the API and the pages.

use serde::Serialize;
use serde_json::Value as Json;
use utoipa::ToSchema;

use super::message::summary;
use crate::access::{Principal, Role, SiteAlert};
use crate::error::Result;
use crate::model::Timestamp;
use crate::model::alert::{AlertEvent, EventKind, Sending, Threshold};
use crate::read::views::present;
use crate::store::{AlertStates, SiteStore};
use crate::system::webhook::host_of;

const ORPHANED: &str = "whoever named its destination has left the team; check that, and resume it to take it over";
const HISTORY: usize = 200;
/// Beyond its interval, after so long without a check an alert is not being evaluated.
const OVERDUE: i64 = 300 * Timestamp::SECOND;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = AlertState)]
pub enum State {
    /// Not yet evaluated.
    New,
    Ok,
    Firing,
    /// It cannot be evaluated, and `problem` says why.
    Failing,
    Paused,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Alert)]
pub struct AlertView {
    pub id: String,
    pub name: String,
    pub query: String,
    above: Option<f64>,
    below: Option<f64>,
    #[serde(skip)]
    pub threshold: Threshold,
    pub every_seconds: u32,
    pub for_seconds: u32,
    pub recovery_margin_percent: f64,
    pub paused: bool,
    /// It is often a secret, so only an admin gets more than its host.
    pub webhook_url: Option<String>,
    /// For checking a webhook's signature. Only for an admin.
    pub signing_secret: Option<String>,
    pub email: Option<String>,
    pub state: State,
    pub problem: Option<String>,
    /// Why the oldest message that waits has not been sent.
    pub delivery_error: Option<String>,
    /// An event for each group that fires.
    pub firing: Vec<EventView>,
    /// Of a recent evaluation, as is `value` for a query without `by`.
    #[schema(value_type = Option<String>)]
    pub checked_at: Option<Timestamp>,
    pub value: Option<f64>,
    #[schema(value_type = String)]
    created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[schema(as = AlertEvent)]
pub struct EventView {
    id: String,
    #[schema(value_type = String)]
    pub time: Timestamp,
    pub status: EventKind,
    pub summary: String,
    group: Json,
    value: Option<f64>,
    /// Of the page that shows what was counted.
    pub path: Option<String>,
    pub webhook: Sending,
    pub email: Sending,
    pub delivery_error: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct AlertList {
    pub alerts: Vec<AlertView>,
}

#[derive(Serialize, ToSchema)]
pub struct AlertDetail {
    #[serde(flatten)]
    pub alert: AlertView,
    /// The latest 200, newest first.
    pub history: Vec<EventView>,
}

impl From<&AlertEvent> for EventView {
    fn from(event: &AlertEvent) -> Self {
        Self {
            id: event.id.clone(),
            time: event.time,
            status: event.kind,
            summary: summary(event),
            group: serde_json::from_str(&event.group).unwrap_or_default(),
            value: event.value,
            path: present(&event.path),
            webhook: event.webhook,
            email: event.email,
            delivery_error: present(&event.delivery_error),
        }
    }
}

fn view(SiteAlert { site, alert }: &SiteAlert, who: &Principal, states: &AlertStates) -> AlertView {
    let held = |kind| states.current.iter().filter(move |event| event.alert_id == alert.id && event.kind == kind);
    let (check, firing) =
        (held(EventKind::Checked).next(), Vec::from_iter(held(EventKind::Firing).map(EventView::from)));
    let expected = check.map_or(alert.updated_at, |check| check.time.max(alert.updated_at));
    let is_overdue = expected.plus(i64::from(alert.every_seconds) * Timestamp::SECOND + OVERDUE) < Timestamp::now();
    let overdue = is_overdue.then(|| "no collector has evaluated it lately".to_owned());
    let problem =
        held(EventKind::Failing).next().map(|event| event.problem.clone()).or(overdue).filter(|_| !alert.paused);
    let problem = problem.or(alert.is_orphaned.then(|| ORPHANED.to_owned()));
    let is_admin = who.must_have(Role::Admin, &site.team_id).is_ok();
    let mut unsent = states.pending.iter().filter(|event| event.alert_id == alert.id);
    AlertView {
        id: alert.id.clone(),
        name: alert.name.clone(),
        query: alert.query.clone(),
        above: if let Threshold::Above(limit) = alert.threshold { Some(limit) } else { None },
        below: if let Threshold::Below(limit) = alert.threshold { Some(limit) } else { None },
        threshold: alert.threshold,
        every_seconds: alert.every_seconds,
        for_seconds: alert.for_seconds,
        recovery_margin_percent: alert.recovery_margin_percent,
        paused: alert.paused,
        webhook_url: alert.webhook.as_ref().map(|to| if is_admin { to.address.clone() } else { host_of(&to.address) }),
        signing_secret: is_admin.then(|| alert.signing_secret.clone()),
        email: alert.email.as_ref().map(|to| to.address.to_string()),
        state: match (&problem, check) {
            _ if alert.paused => State::Paused,
            (Some(_), _) => State::Failing,
            _ if !firing.is_empty() => State::Firing,
            (_, Some(_)) => State::Ok,
            (_, None) => State::New,
        },
        problem,
        delivery_error: unsent.find_map(|event| present(&event.delivery_error)),
        firing,
        checked_at: check.map(|check| check.time),
        value: check.and_then(|check| check.value),
        created_at: alert.created_at,
    }
}

pub async fn list(store: &SiteStore, alerts: &[SiteAlert], who: &Principal) -> Result<AlertList> {
    let states = store.alert_states(None).await?;
    Ok(AlertList { alerts: alerts.iter().map(|one| view(one, who, &states)).collect() })
}

pub async fn detail(store: &SiteStore, of: &SiteAlert, who: &Principal) -> Result<AlertDetail> {
    let (states, history) =
        tokio::try_join!(store.alert_states(Some(&of.alert.id)), store.alert_history(&of.alert.id, HISTORY))?;
    Ok(AlertDetail { alert: view(of, who, &states), history: history.iter().map(Into::into).collect() })
}
