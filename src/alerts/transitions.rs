//! What an evaluation changes. Pure, but for the clock.

use std::collections::HashMap;
use std::time::Duration;

use serde_json::Value as Json;
use tokio::time::Instant;

use super::link;
use super::measure::{Reading, Readings};
use crate::access::SiteAlert;
use crate::model::alert::{Alert, AlertEvent, EventKind};
use crate::model::{Timestamp, id_hash};
use crate::pipe::Measure;

/// The site id is public, and each group is a message.
const MAX_FIRING: usize = 100;
/// So that a quiet alert shows that it is being evaluated, without an insert for each time.
const CHECK_NOTED_EVERY: i64 = 60 * Timestamp::SECOND;

/// Since when each group, by its hash, has been about to fire or to recover.
#[derive(Default)]
pub struct Waits(HashMap<u64, Instant>);

impl Waits {
    /// Of the first that is not over yet.
    pub fn next_end(&self, alert: &Alert) -> Option<Instant> {
        self.0.values().map(|since| *since + waiting_time(alert)).filter(|end| *end > Instant::now()).min()
    }
}

fn waiting_time(alert: &Alert) -> Duration {
    Duration::from_secs(alert.for_seconds.into())
}

#[derive(Default)]
struct Crossings {
    events: Vec<AlertEvent>,
    problem: Option<String>,
}

/// New events, and `current` ones that are to be written again. While the query fails, the groups stay as they are.
pub fn transitions(
    of: &SiteAlert,
    current: &[AlertEvent],
    readings: Result<Readings, String>,
    waits: &mut Waits,
) -> Vec<AlertEvent> {
    let held = |kind: EventKind| current.iter().filter(move |event| event.kind == kind);
    let only = readings.iter().flat_map(|readings| readings.groups.first()).find(|only| only.group.is_empty());
    let value = only.and_then(|only| only.value);
    let Crossings { mut events, problem } = match readings {
        Ok(readings) => crossings(of, held(EventKind::Firing), &readings, waits),
        Err(problem) => Crossings { problem: Some(problem), ..Crossings::default() },
    };
    match (problem, held(EventKind::Failing).next()) {
        (Some(problem), None) => events.push(AlertEvent { problem, ..AlertEvent::new(&of.alert, EventKind::Failing) }),
        (Some(problem), Some(told)) if problem != told.problem => events.push(AlertEvent { problem, ..told.clone() }),
        (None, Some(_)) => events.push(AlertEvent::new(&of.alert, EventKind::Working)),
        _ => {}
    }
    let stale_before = Timestamp::now().plus(-CHECK_NOTED_EVERY).max(of.alert.updated_at);
    if !events.is_empty() || held(EventKind::Checked).all(|check| check.time < stale_before) {
        events.push(AlertEvent { value, ..AlertEvent::new(&of.alert, EventKind::Checked) });
    }
    events
}

fn text_of(reading: &Reading) -> String {
    Json::from(reading.group.clone()).to_string()
}

/// The groups that have begun or ceased to cross the threshold.
fn crossings<'e>(
    of: &SiteAlert,
    firing: impl Iterator<Item = &'e AlertEvent>,
    readings: &Readings,
    waits: &mut Waits,
) -> Crossings {
    let SiteAlert { site, alert } = of;
    let crosses = |value: Option<f64>| value.is_some_and(|value| alert.threshold.is_crossed_by(value));
    let is_count = matches!(readings.pipeline.measures.first(), Some(Measure::Count | Measure::Unique(_)));
    let recovery = alert.threshold.with_margin(alert.recovery_margin_percent, is_count);
    // The wait of a group that is not asked about is over.
    let (earlier, now) = (std::mem::take(&mut waits.0), Instant::now());
    let mut has_waited = |hash: u64| {
        let since = earlier.get(&hash).copied().unwrap_or(now);
        let is_over = now - since >= waiting_time(alert);
        waits.0.extend((!is_over).then_some((hash, since)));
        is_over
    };
    let about = |group: String, event: AlertEvent| {
        let keys = serde_json::from_str(&group).ok();
        let path = keys.map(|keys| link::path(&site.id, &alert.query, readings, &keys)).unwrap_or_default();
        AlertEvent { group, path, ..event }
    };
    let new = |kind, group_hash, value| AlertEvent { group_hash, value, ..AlertEvent::new(alert, kind) };
    let hashed = Vec::from_iter(readings.groups.iter().map(|one| (id_hash(&text_of(one)), one)));
    let mut others: HashMap<u64, &Reading> = hashed.iter().copied().collect();
    let (mut events, mut still_firing) = (Vec::new(), 0);
    for held in firing {
        let reading = others.remove(&held.group_hash);
        // A group that is missing is none that the query can have, if that has changed or the group was erased.
        let is_quiet = held.time > alert.query_changed_at && !held.has_lost_its_group();
        let value = reading.map_or(readings.absent_value.filter(|_| is_quiet), |reading| reading.value);
        let group = reading.map_or_else(|| held.group.clone(), text_of);
        if value.is_some_and(|value| recovery.is_crossed_by(value)) || reading.is_some_and(|reading| reading.is_unknown)
        {
            still_firing += 1;
            // It is still in the data, so it was not the erased user's.
            events.extend(held.has_lost_its_group().then(|| about(group, held.clone())));
        } else if !has_waited(held.group_hash) {
            still_firing += 1;
        } else {
            events.push(about(group, new(EventKind::Recovered, held.group_hash, value)));
        }
    }
    let mut begun =
        hashed.iter().filter(|(hash, one)| others.contains_key(hash) && crosses(one.value) && has_waited(*hash));
    let told = begun.by_ref().take(MAX_FIRING.saturating_sub(still_firing));
    events.extend(told.map(|(hash, one)| about(text_of(one), new(EventKind::Firing, *hash, one.value))));
    let problem = match readings.groups.iter().find(|one| one.is_unknown) {
        _ if begun.next().is_some() => {
            format!("more than {MAX_FIRING} groups are {}, and the rest are not told", alert.threshold)
        }
        Some(only) if only.group.is_empty() => "the amount is unknown, since none of it has a price".into(),
        Some(_) => "the amount of some groups is unknown, since none of it has a price; the others are watched".into(),
        None => return Crossings { events, problem: None },
    };
    Crossings { events, problem: Some(problem) }
}
