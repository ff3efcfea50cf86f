//! A person's first and last touch. They are found among their events when reading, so a sign-in, an erasure or
//! retention changes them with nothing to rewrite.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::columns::{is_user, nanos};
use super::scope::Query;
use super::select::Select;
use crate::model::{self, Timestamp};
use crate::pipe::Attribution;
use crate::store::{Result, SiteStore, Table};

/// Above any time in nanoseconds, and its sum with one still fits.
const AFTER_ALL: i64 = 1 << 62;

/// Where somebody came from. The page and time are those of the first event for a first touch, and of the latest for
/// a last one.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Landing {
    pub source: String,
    pub medium: String,
    pub campaign: String,
    pub page: String,
    #[serde(deserialize_with = "nanos")]
    #[schema(value_type = String)]
    pub time: Timestamp,
}

pub(super) fn visits(query: &Query<'_>) -> Select {
    query.select(Table::Events).and("source != '' AND distinct_id != '' AND NOT is_bot")
}

/// Of a row `r` of `visits`. Somebody who was only ever seen going from page to page came directly.
pub(super) fn part(column: &str) -> String {
    let (internal, direct) = (model::Touch::INTERNAL, model::Touch::DIRECT);
    match column {
        "source" => format!("if(r.source = '{internal}', '{direct}', CAST(r.source AS String))"),
        _ => format!("CAST(r.{column} AS String)"),
    }
}

/// The aggregate that gives `value` of that touch. A direct visit is a last touch only for want of another.
pub(super) fn pick(touch: Attribution, value: &str) -> String {
    let (nanos, internal, direct) = ("toUnixTimestamp64Nano(r.time)", model::Touch::INTERNAL, model::Touch::DIRECT);
    match touch {
        Attribution::Last => {
            format!("argMax({value}, {nanos} + if(r.source IN ('{internal}', '{direct}'), 0, {AFTER_ALL}))")
        }
        // Of two at one instant, the one that tells more.
        Attribution::First | Attribution::Own => format!(
            "argMin({value}, {nanos} + multiIf(r.source = '{internal}', {AFTER_ALL}, r.source = '{direct}', 1, 0))"
        ),
    }
}

impl SiteStore {
    /// Of the person with these ids.
    pub async fn touch(&self, ids: &[String], touch: Attribution) -> Result<Option<Landing>> {
        let mut query = self.query();
        let texts =
            ["source", "medium", "campaign", "page"].map(|name| format!("{} AS {name}", pick(touch, &part(name))));
        let sql = format!(
            "SELECT {}, {} AS time FROM {} AS r HAVING count() > 0",
            texts.join(", "),
            pick(touch, "toUnixTimestamp64Nano(r.time)"),
            visits(&query).and(is_user(ids, &mut query)).subquery("*"),
        );
        Ok(query.fetch(&sql).await?.pop())
    }
}
