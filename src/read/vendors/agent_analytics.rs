//! Agent Analytics' overview and raw events. A site is one project, whatever `project` says.

use serde_json::{Value as Json, json};

use super::rows;
use crate::error::Result;
use crate::model::Timestamp;
use crate::pipe;
use crate::read::Reader;
use crate::read::events::{self, EventView};
use crate::read::params::{Param, Params, number, text};
use crate::read::query::MAX_ROWS;

pub const SHARED: &[Param] =
    &[text("project", "Any name"), text("since", "A date, a time or an age such as 30d; 7d by default")];
pub const STATS: &[Param] = &[text("groupBy", "hour, day (the default), week or month")];
pub const EVENTS: &[Param] =
    &[text("event", "The event's name"), text("session_id", "The session's id"), number("limit", "100 by default")];

fn since(params: &Params) -> Result<Timestamp> {
    let read = |text: &str| Timestamp::parse(text).or_else(|| Some(Timestamp::now().plus(-pipe::duration(text)?)));
    let since = params.read("since", "a date such as 2026-01-31, a time, or an age such as 30d", read)?;
    Ok(since.unwrap_or(Timestamp::now().plus(-7 * Timestamp::DAY)))
}

pub async fn stats(reader: &Reader) -> Result<Json> {
    let since = since(&reader.params)?;
    let period =
        reader.params.one_of("groupBy", &["hour", "day", "week", "month"].map(|word| (word, word)))?.unwrap_or("day");
    let ask =
        async |source: &str, stages: &str| rows(reader, &format!("{source} | from {since} | {stages}"), MAX_ROWS).await;
    let over_time = format!("count, unique by {period}");
    let (totals, series, events, sessions) = tokio::try_join!(
        ask("*", "count, unique"),
        ask("*", &over_time),
        ask("*", "count, unique by event_type | top 20"),
        ask("sessions", "count, unique, avg bounced, avg duration_ms, avg page_views"),
    )?;
    let [totals, sessions] = [totals, sessions].map(|rows| json!(rows.first()));
    let users = sessions["unique_distinct_id"].as_f64().filter(|users| *users > 0.0);
    let point = |row: &serde_json::Map<_, _>| {
        json!({
            "bucket": row[period], "unique_users": row["unique_distinct_id"], "total_events": row["count"],
        })
    };
    let event = |row: &serde_json::Map<_, _>| {
        json!({
            "event": row["event_type"], "count": row["count"], "unique_users": row["unique_distinct_id"],
        })
    };
    Ok(json!({
        "totals": {"unique_users": totals["unique_distinct_id"], "total_events": totals["count"]},
        "timeSeries": Vec::from_iter(series.iter().map(point)),
        "events": Vec::from_iter(events.iter().map(event)),
        "sessions": {
            "total_sessions": sessions["count"],
            "bounce_rate": sessions["avg_bounced"],
            "avg_duration": sessions["avg_duration_ms"],
            "pages_per_session": sessions["avg_page_views"],
            "sessions_per_user": sessions["count"].as_f64().zip(users).map(|(sessions, users)| sessions / users),
        },
    }))
}

pub async fn events(reader: &Reader) -> Result<Json> {
    let theirs = &reader.params;
    let params =
        theirs.or("limit", 100).with("from", since(theirs)?).with("name", theirs.text("event").unwrap_or_default());
    let view = |event: EventView| {
        json!({
            "id": event.event_id,
            "event": event.name,
            "properties": event.properties,
            "user_id": event.distinct_id,
            "session_id": event.session_id,
            "timestamp": event.time.0 / 1_000_000,
        })
    };
    let list = events::list(&Reader { params, ..reader.clone() }).await?;
    Ok(json!({"events": Vec::from_iter(list.events.into_iter().map(view))}))
}

pub fn projects(Reader { site, .. }: &Reader) -> Json {
    json!({"projects": [{"id": site.id, "name": site.settings.name}]})
}
