//! Expressions over columns that many queries share.

use serde::{Deserialize, Deserializer};

use super::scope::Query;
use crate::model::names::MAX_LABEL_BYTES;
use crate::model::{Timestamp, id_hash};
use crate::pipe::Range;

/// The same in SQL and in `span_key`.
pub const SPAN_KEY: &str = "xxh3(concat(run_id, '/', span_id))";
pub(super) const DURATION_MS: &str = "((toUnixTimestamp64Nano(ended_at) - toUnixTimestamp64Nano(started_at)) / 1e6)";

/// A `RunStatus` as text, for a row of `runs`. A run that an SDK declared may wait a day for its end, and one whose
/// outermost span is to come a quarter of an hour for its next span. The view `agent_runs` has the same.
pub(super) const RUN_STATUS: &str = "if(
    status = 'running' AND if(root_seen, received_at < now() - 86400, active_at < now() - 900),
    'incomplete',
    toString(status)
)";

/// Text to group by, cut as names are.
pub(super) fn as_key(text: &str) -> String {
    format!("leftUTF8({text}, {MAX_LABEL_BYTES})")
}

/// Whether a time in nanoseconds is in the range.
pub(super) fn within(nanos: &str, Range { from, to }: Range) -> String {
    format!("({nanos} >= {} AND {nanos} < {})", from.unwrap_or_default().0, to.unwrap_or(Timestamp(i64::MAX)).0)
}

pub(super) fn is_user(ids: &[String], query: &mut Query<'_>) -> String {
    format!("xxh3(distinct_id) IN {}", query.hashes(ids.iter().map(|id| id_hash(id))))
}

/// This spares a table's older parts.
pub(super) fn received_since(time: Timestamp, query: &mut Query<'_>) -> String {
    format!("received_at >= {}", query.time(time))
}

/// Like `received_since`, for the records of runs that start at `from` or later. It allows for a sender's clock being
/// ahead.
pub(super) fn received_for_runs_from(from: Option<Timestamp>, query: &mut Query<'_>) -> String {
    received_since(from.unwrap_or_default().min(Timestamp::now()).plus(-Timestamp::DAY), query)
}

/// Reads a time as ClickHouse gives it, in nanoseconds, or as the API does, since some rows are answers too.
pub(super) fn nanos<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Timestamp, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Time {
        Nanos(i64),
        Text(Timestamp),
    }
    Ok(match Time::deserialize(deserializer)? {
        Time::Nanos(nanos) => Timestamp(nanos),
        Time::Text(time) => time,
    })
}
