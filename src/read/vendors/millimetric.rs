//! Millimetric's sources, stats and raw events.

use serde_json::{Value as Json, json};

use super::rows;
use crate::error::Result;
use crate::model::Timestamp;
use crate::pipe::Step;
use crate::read::Reader;
use crate::read::events::{self, EventView};
use crate::read::params::{Param, Params, number, text};
use crate::read::query::{self, MAX_ROWS};

pub const RANGE: &[Param] = &[text("from", "A date or a time, in UTC"), text("to", "The same; it is left out")];
pub const SOURCES: &[Param] =
    &[text("breakdown", "source_medium (the default) or source"), number("limit", "Rows; 50 by default")];
pub const STATS: &[Param] = &[
    text("metric", "count (the default) or uniques"),
    text("event", "The event's name"),
    text("interval", "hour, day or week"),
    text("group_by", "Any of event_name, source, medium, device_type, browser, os and path, with commas"),
];
pub const QUERY: &[Param] = &[
    text("event", "The event's name"),
    text("source", "Where the visit came from, such as google"),
    text("medium", "Such as paid, organic, social or referral"),
    text("user_id", "A user's id or alias"),
    number("limit", "100 by default, and at most 1,000"),
];
/// Its name for each, and ours.
const DIMENSIONS: [(&str, &str); 7] = [
    ("event_name", "event_type"),
    ("source", "source"),
    ("medium", "medium"),
    ("device_type", "device_type"),
    ("browser", "browser"),
    ("os", "os"),
    ("path", "page"),
];

fn time(params: &Params, name: &str) -> Result<Option<Timestamp>> {
    params.read(name, "a date such as 2026-01-31 or a time such as 2026-01-31T12:00:00Z", Timestamp::parse)
}

/// The start of a pipe query.
fn selection(params: &Params) -> Result<String> {
    let source = params.owned("event").map_or(Step::Anything, Step::Event).typed();
    let [from, to] = ["from", "to"].map(|end| time(params, end).map(|at| at.map(|at| format!(" | {end} {at}"))));
    Ok(format!("{source}{}{}", from?.unwrap_or_default(), to?.unwrap_or_default()))
}

pub async fn sources(reader: &Reader) -> Result<Json> {
    let params = &reader.params;
    let breakdowns = [("source_medium", "source, medium"), ("source", "source")];
    let (by, selection) = (params.one_of("breakdown", &breakdowns)?.unwrap_or("source, medium"), selection(params)?);
    let (all, paid) =
        (format!("{selection} | count, unique by {by}"), format!("{selection} | where medium = paid | count by {by}"));
    let limit = params.number("limit", 50, 1000)? as u32;
    let (all, paid) = tokio::try_join!(rows(reader, &all, limit), rows(reader, &paid, MAX_ROWS))?;
    let listed = all.iter().map(|row| {
        let same = paid.iter().find(|other| ["source", "medium"].iter().all(|key| other.get(*key) == row.get(*key)));
        let paid = same.and_then(|same| same["count"].as_f64()).unwrap_or(0.0);
        json!({
            "source": row["source"],
            "medium": row.get("medium"),
            "events": row["count"],
            "uniques": row["unique_distinct_id"],
            "paid_share": row["count"].as_f64().map(|events| paid / events),
        })
    });
    Ok(json!({"breakdown": by.replace(", ", "_"), "rows": Vec::from_iter(listed)}))
}

pub async fn stats(reader: &Reader) -> Result<Json> {
    let params = &reader.params;
    let metrics = [("count", ("count", "count")), ("uniques", ("uniques", "unique"))];
    let (metric, measure) = params.one_of("metric", &metrics)?.unwrap_or(("count", "count"));
    let interval = params.one_of("interval", &["hour", "day", "week"].map(|period| (period, ("bucket", period))))?;
    let dimension = |name: &str| DIMENSIONS.into_iter().find(|(theirs, _)| *theirs == name.trim());
    let allowed = DIMENSIONS.map(|(theirs, _)| theirs).join(", ");
    let grouped: Option<Vec<_>> =
        params.read("group_by", &format!("of {allowed}"), |list| list.split(',').map(dimension).collect())?;
    let (names, fields): (Vec<_>, Vec<_>) = interval.into_iter().chain(grouped.into_iter().flatten()).unzip();
    let by = if fields.is_empty() { String::new() } else { format!("by {}", fields.join(", ")) };
    let mut table = query::table(reader, &format!("{} | {measure} {by}", selection(params)?), MAX_ROWS).await?;
    table.columns = names.into_iter().chain(["value"]).map(String::from).collect();
    Ok(json!({"metric": metric, "rows": table.to_objects()}))
}

pub async fn query(reader: &Reader) -> Result<Json> {
    let theirs = &reader.params;
    let mut params = theirs.without(&["event", "user_id"]).or("limit", 100);
    for (ours, value) in [("name", theirs.owned("event")), ("distinct_id", theirs.owned("user_id"))] {
        params = params.with(ours, value.unwrap_or_default());
    }
    // As a time it is left out, where our date would be included.
    params = params.with("to", time(theirs, "to")?.map(|to| to.to_string()).unwrap_or_default());
    let list = events::list(&Reader { params, ..reader.clone() }).await?;
    Ok(json!({"rows": Vec::from_iter(list.events.into_iter().map(raw_event))}))
}

fn raw_event(event: EventView) -> Json {
    let confidence = event.source_rule.map(|rule| match rule {
        5 | 7..=10 => "medium",
        13 => "low",
        _ => "high",
    });
    json!({
        "event_id": event.event_id,
        "event_name": event.name,
        "timestamp": event.time,
        "user_id": event.distinct_id.as_ref().filter(|_| event.distinct_id != event.device_id),
        "anonymous_id": event.device_id,
        "session_id": event.session_id,
        "path": event.page,
        "source": event.source,
        "medium": event.medium,
        "campaign": event.campaign,
        "source_confidence": confidence,
        "source_rule_id": event.source_rule,
        "properties": event.properties.get(),
    })
}
