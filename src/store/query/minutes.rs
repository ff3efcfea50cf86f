//! Finding a conversation's runs, which lie by time, without reading the others.

use super::scope::Query;
use crate::model::{Timestamp, id_hash};
use crate::pipe::Range;
use crate::store::Table;

/// As in the projection `conversations`.
const CONVERSATION: &str = "xxh3(conversation_id)";

/// For a row of `runs`: that one of these conversations has a run in its minute. `hashes` follows an `IN`.
pub(super) fn in_minutes_of(hashes: &str, query: &Query<'_>) -> String {
    let rows = query.select_raw(Table::Runs).and(format!("{CONVERSATION} IN {hashes}"));
    format!("minute IN (SELECT minute FROM {rows} GROUP BY minute)")
}

/// For a row of `runs`: that its conversation has a run in the range, or nearly. It holds for all its runs or for none,
/// and `None` stands for all time.
pub(super) fn is_active_in(range: Range, query: &Query<'_>) -> Option<String> {
    range.from.or(range.to)?;
    let [first, last] = [range.from.unwrap_or_default(), range.to.unwrap_or(Timestamp::MAX)].map(Timestamp::minute);
    let rows = query.select_raw(Table::Runs).and(format!("minute BETWEEN {first} AND {last}"));
    let rows = rows.and(format!("{CONVERSATION} != {}", id_hash("")));
    let hashes = format!("(SELECT {CONVERSATION} AS hash FROM {rows} GROUP BY hash)");
    Some(format!("{} AND {CONVERSATION} IN {hashes}", in_minutes_of(&hashes, query)))
}
