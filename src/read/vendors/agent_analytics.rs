//! Agent Analytics' overview and raw events. A site is one project, whatever `project` says.

use serde_json::{Value as Json, json};

use crate::error::Result;
use crate::model::Timestamp;
use crate::pipe::{self, Range};
use crate::read::events::{EventView, ListEvents};
use crate::read::params::{Parser, TEXT, count, one_of, parameters};
use crate::read::query::{MAX_ROWS, rows};
use crate::read::{Question, Reader};

const SINCE: Parser<Timestamp> = Parser::text("a date such as 2026-01-31, a time, or an age such as 30d", |text| {
    Timestamp::parse(text).or_else(|| Some(Timestamp::now().plus(-pipe::duration(text)?)))
});

parameters! {
    pub struct Scope {
        /// Any name
        #[name = "project"]
        _project: Option<String> = TEXT,
        /// A date, a time or an age such as 30d
        since: Timestamp = SINCE.or("7d"),
    }

    /// An overview of events and sessions, in Agent Analytics' form
    pub struct Stats {
        #[flatten] scope: Scope,
        /// The length of a bucket
        #[name = "groupBy"]
        period: &'static str = one_of!(["hour", "day", "week", "month"].map(|word| (word, word))).or("day"),
    }

    pub struct Events {
        #[flatten] scope: Scope,
        /// The event's name
        event: Option<String> = TEXT,
        /// The session's id
        session_id: Option<String> = TEXT,
        /// The number of events
        limit: usize = count::<1000>().or("100"),
    }

    /// The site, in Agent Analytics' form
    pub struct Projects {}
}

impl Question for Stats {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let (since, period) = (self.scope.since, self.period);
        let ask = async |source: &str, stages: &str| {
            rows(reader, &format!("{source} | from {since} | {stages}"), MAX_ROWS).await
        };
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
}

impl Question for Events {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let mut list = ListEvents::latest(Range { from: Some(self.scope.since), to: None }, self.limit)?;
        (list.filters.name, list.filters.session_id) = (self.event, self.session_id);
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
        Ok(json!({"events": Vec::from_iter(list.answer(reader).await?.events.into_iter().map(view))}))
    }
}

impl Question for Projects {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        Ok(json!({"projects": [{"id": reader.site.id, "name": reader.site.settings.name}]}))
    }
}
