//! Expressions over columns that many queries share.

use serde::Deserialize;

use super::scope::Query;
use crate::model::names::MAX_LABEL_BYTES;
use crate::model::{Timestamp, id_hash};

pub(super) const DURATION_MS: &str = "((toUnixTimestamp64Nano(ended_at) - toUnixTimestamp64Nano(started_at)) / 1e6)";

/// Text to group by, cut as names are.
pub(super) fn as_key(text: &str) -> String {
    format!("leftUTF8({text}, {MAX_LABEL_BYTES})")
}

pub(super) fn is_user(ids: &[String], query: &mut Query<'_>) -> String {
    format!("xxh3(distinct_id) IN {}", query.hashes(ids.iter().map(|id| id_hash(id))))
}

/// Reads the value of a `toUnixTimestamp64Nano`.
pub(super) fn nanos<'de, D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Timestamp, D::Error> {
    i64::deserialize(deserializer).map(Timestamp)
}
