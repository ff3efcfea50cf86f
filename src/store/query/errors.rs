//! Errors grouped by the pattern of their message.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::columns::nanos;
use super::error_pattern::{MESSAGE_OF_SPAN, PLACE_OF_SPAN, pattern};
use super::page::counted_page;
use super::profiles::{PERSON, People};
use crate::model::Timestamp;
use crate::store::{Filter, Result, SiteStore};

/// Stretches of equal length in a trend.
const TREND: i64 = 24;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ErrorGroup {
    /// For the filter `error`.
    pub id: String,
    /// The message, with `#` for each id and number.
    pub pattern: String,
    pub count: u64,
    pub runs: u64,
    /// The runs that it made fail.
    pub failed_runs: u64,
    pub users: u64,
    /// Up to five of the tools, models or spans that failed so.
    pub places: Vec<String>,
    /// Within the range, by the start of the run.
    #[serde(deserialize_with = "nanos")]
    #[schema(value_type = String)]
    pub first_seen: Timestamp,
    #[serde(deserialize_with = "nanos")]
    #[schema(value_type = String)]
    pub last_seen: Timestamp,
    /// Counts for 24 equal stretches of the range.
    pub trend: Vec<u64>,
    /// The latest three.
    pub examples: Vec<ErrorExample>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ErrorExample {
    /// Null for a span without a run.
    pub run_id: Option<String>,
    pub span_id: Option<String>,
    pub message: String,
}

impl SiteStore {
    /// The most frequent first, and the number of all. With `place`, only the errors of that tool, model or span.
    pub async fn error_groups(
        &self,
        filter: &Filter,
        place: Option<&str>,
        limit: usize,
    ) -> Result<(Vec<ErrorGroup>, u64)> {
        let (mut query, contents) = (self.query(), self.contents().await?);
        let runs = filter.runs(&mut query).and("notEmpty(errors)");
        let runless = filter.spans(Some(""), &mut query).and("status = 'error'");
        let runless = format!(
            "UNION ALL
             SELECT
                 run_id, distinct_id, toUnixTimestamp64Nano(started_at), toUInt8(0),
                 span_id, {PLACE_OF_SPAN}, {MESSAGE_OF_SPAN}, toUInt32(1)
             FROM {runless}"
        );
        let runless = if contents.has_runless { &runless } else { "" };
        let people = People::default().join(&query);
        let in_place = query.equals_given("r.place", place);
        let is_wanted = query.equals_given("id", filter.error.as_deref());
        let from = filter.from.unwrap_or_default().0;
        let stretch = (filter.to.unwrap_or_else(Timestamp::now).0 - from).max(0) / TREND + 1;
        let pattern = pattern("r.message", "r.place");
        let sql = format!(
            "SELECT
                 lower(hex(xxh3(pattern))) AS id,
                 {pattern} AS pattern,
                 sum(r.times) AS count,
                 uniqExactIf(r.run_id, r.run_id != '') AS runs,
                 uniqExactIf(r.run_id, r.has_failed) AS failed_runs,
                 uniqExactIf({PERSON}, r.distinct_id != '') AS users,
                 arraySort(groupUniqArray(5)(r.place)) AS places,
                 min(r.at) AS first_seen,
                 max(r.at) AS last_seen,
                 sumResample(0, {TREND}, 1)(r.times, least(intDiv(r.at - {from}, {stretch}), {TREND} - 1)) AS trend,
                 arrayMap(
                     one -> map('run_id', nullIf(one.2, ''), 'span_id', nullIf(one.3, ''), 'message', one.4),
                     groupArraySorted(3)((-r.at, r.run_id, r.span_id, r.message))
                 ) AS examples,
                 count() OVER () AS total
             FROM (
                 SELECT
                     run_id, distinct_id, toUnixTimestamp64Nano(started_at) AS at,
                     status = 'error' AND nth = 1 AS has_failed,
                     e.span_id AS span_id, e.place AS place, e.message AS message, e.count AS times
                 FROM (SELECT run_id, distinct_id, started_at, status, errors FROM {runs})
                 ARRAY JOIN errors AS e, arrayEnumerate(errors) AS nth
                 {runless}
             ) AS r {people}
             WHERE {in_place}
             GROUP BY pattern
             HAVING {is_wanted}
             ORDER BY count DESC, last_seen DESC, pattern
             LIMIT {limit}"
        );
        let (page, total) = counted_page(query.fetch(&sql).await?, limit, |last: &ErrorGroup| last.id.clone());
        Ok((page.items, total))
    }
}
