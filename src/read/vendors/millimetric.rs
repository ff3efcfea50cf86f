//! Millimetric's sources, stats and raw events.

use serde_json::{Value as Json, json};

use crate::error::Result;
use crate::model::Timestamp;
use crate::pipe::{Range, Step};
use crate::read::events::{EventView, ListEvents};
use crate::read::params::{Parser, TEXT, count, one_of, parameters};
use crate::read::query::{self, MAX_ROWS, rows};
use crate::read::{Question, Reader};

const TIME: Parser<Timestamp> =
    Parser::text("a date such as 2026-01-31 or a time such as 2026-01-31T12:00:00Z", Timestamp::parse);
const GROUP_BY: Parser<Vec<Names>> =
    Parser::text("of event_name, source, medium, device_type, browser, os, path", |list| {
        list.split(',').map(|name| DIMENSIONS.into_iter().find(|(theirs, _)| *theirs == name.trim())).collect()
    });
const BREAKDOWNS: [Names; 2] = [("source_medium", "source, medium"), ("source", "source")];
const DIMENSIONS: [Names; 7] = [
    ("event_name", "event_type"),
    ("source", "source"),
    ("medium", "medium"),
    ("device_type", "device_type"),
    ("browser", "browser"),
    ("os", "os"),
    ("path", "page"),
];

/// Its name for something, and ours.
type Names = (&'static str, &'static str);

parameters! {
    pub struct Dates {
        /// A date or a time, in UTC
        from: Option<Timestamp> = TIME,
        /// The same; it is left out
        to: Option<Timestamp> = TIME,
    }

    /// Events and people by source, in Millimetric's form
    pub struct Sources {
        #[flatten] dates: Dates,
        /// What a row is for
        breakdown: &'static str = one_of!(BREAKDOWNS).or("source_medium"),
        /// The number of rows
        limit: usize = count::<1000>().or("50"),
    }

    /// Counts of events, in Millimetric's form
    pub struct Stats {
        #[flatten] dates: Dates,
        /// What is counted
        metric: Names = one_of!([("count", ("count", "count")), ("uniques", ("uniques", "unique"))]).or("count"),
        /// The event's name
        event: Option<String> = TEXT,
        /// The length of a bucket
        interval: Option<Names> = one_of!(["hour", "day", "week"].map(|period| (period, ("bucket", period)))),
        /// Any of event_name, source, medium, device_type, browser, os and path, with commas
        group_by: Option<Vec<Names>> = GROUP_BY,
    }

    /// Events, in Millimetric's form
    pub struct Events {
        #[flatten] dates: Dates,
        /// The event's name
        event: Option<String> = TEXT,
        /// Where the visit came from, such as google
        source: Option<String> = TEXT,
        /// Such as paid, organic, social or referral
        medium: Option<String> = TEXT,
        /// A user's id or alias
        user_id: Option<String> = TEXT,
        /// The number of events
        limit: usize = count::<1000>().or("100"),
    }
}

/// The start of a pipe query.
fn selection(event: Option<String>, Dates { from, to }: Dates) -> String {
    let [from, to] = [("from", from), ("to", to)].map(|(end, at)| at.map(|at| format!(" | {end} {at}")));
    format!(
        "{}{}{}",
        event.map_or(Step::Anything, Step::Event).typed(),
        from.unwrap_or_default(),
        to.unwrap_or_default()
    )
}

impl Question for Sources {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let (by, selection) = (self.breakdown, selection(None, self.dates));
        let (all, paid) = (
            format!("{selection} | count, unique by {by}"),
            format!("{selection} | where medium = paid | count by {by}"),
        );
        let (all, paid) = tokio::try_join!(rows(reader, &all, self.limit as u32), rows(reader, &paid, MAX_ROWS))?;
        let listed = all.iter().map(|row| {
            let same =
                paid.iter().find(|other| ["source", "medium"].iter().all(|key| other.get(*key) == row.get(*key)));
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
}

impl Question for Stats {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let ((metric, measure), selection) = (self.metric, selection(self.event, self.dates));
        let (names, fields): (Vec<_>, Vec<_>) =
            self.interval.into_iter().chain(self.group_by.into_iter().flatten()).unzip();
        let by = if fields.is_empty() { String::new() } else { format!("by {}", fields.join(", ")) };
        let mut table = query::table(reader, &format!("{selection} | {measure} {by}"), MAX_ROWS).await?;
        table.columns = names.into_iter().chain(["value"]).map(String::from).collect();
        Ok(json!({"metric": metric, "rows": table.to_objects()}))
    }
}

impl Question for Events {
    type Answer = Json;

    async fn answer(self, reader: &Reader) -> Result<Json> {
        let mut list = ListEvents::latest(Range { from: self.dates.from, to: self.dates.to }, self.limit)?;
        (list.filters.name, list.filters.distinct_id) = (self.event, self.user_id);
        (list.filters.source, list.filters.medium) = (self.source, self.medium);
        Ok(json!({"rows": Vec::from_iter(list.answer(reader).await?.events.into_iter().map(raw_event))}))
    }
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
