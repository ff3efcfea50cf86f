//! Errors grouped by their message, with ids and numbers masked.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::profiles::{PERSON, People};
use super::runs::nanos;
use crate::model::{Timestamp, WITHOUT_MESSAGE};
use crate::store::{Filter, Result, SiteStore};

/// As assembly gives them for a span that has a run.
pub(super) const MESSAGE_OF_SPAN: &str = r"leftUTF8(
    if(startsWith(error_message, 'Traceback ('), extract(error_message, '([^\n]+)\n*$'), error_message), 500
)";
pub(super) const PLACE_OF_SPAN: &str =
    "toString(multiIf(role IN ('tool', 'tool_client'), tool_name, role = 'call' AND model != '', model, name))";
/// Stretches of equal length in a trend.
const TREND: i64 = 24;

/// An HTTP status and a name such as `S3` tell errors apart, although they have digits.
const KEPT: &str = r"(?i:^|(?:status|code|http)\W{1,3})[45]\d\d\b|\b[A-Z]{1,3}\d\b";
/// What differs between two cases of one error: an address, anything with a digit, and an id such as `req_AbCd…`.
const VARYING: &str =
    r"[\w.+-]+@[\w-]+(?:\.[\w-]+)+|[\w-]*\d(?:[\w-]|[.,:]\d)*|\b[a-z]{2,8}[_-][a-z]*(?:[A-Z][a-z]*){5,}\b";
/// JavaScript's and Java's, after the message.
const STACK: &str = r"(?s)\n\s+at .*";

fn pattern(message: &str, place: &str) -> String {
    let [kept, varying, stack] = [KEPT, VARYING, STACK].map(|pattern| pattern.replace('\\', r"\\"));
    // Both get a mark, and what is kept loses it again: nothing else still ends in a digit.
    let marked = format!(r"replaceRegexpAll(replaceRegexpOne({message}, '{stack}', ''), '({kept})|{varying}', '\\1#')");
    let masked = format!(r"replaceRegexpAll({marked}, '(\\d)#', '\\1')");
    let one_line = format!(r"trimBoth(replaceRegexpAll({masked}, '\\s+', ' '))");
    // A bare status code does not say what failed. A pattern is shorter than the stored message,
    // whose end depends on the length of its ids.
    format!(
        r"multiIf(
              {message} = '', concat({place}, '{WITHOUT_MESSAGE}'),
              match({message}, '^\\d{{1,3}}$'), concat({place}, ' failed with ', {message}),
              leftUTF8({one_line}, 200)
          )"
    )
}

pub(super) fn group_id(message: &str, place: &str) -> String {
    format!("lower(hex(xxh3({})))", pattern(message, place))
}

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
    /// The most frequent first. With `place`, only the errors of that tool, model or span.
    pub async fn error_groups(&self, filter: &Filter, place: Option<&str>, limit: usize) -> Result<Vec<ErrorGroup>> {
        let mut query = self.query();
        let (runs, runless) = (filter.runs(&mut query), filter.spans(Some(""), &mut query));
        let people = People::default().join(&mut query);
        let in_place = place.map_or("true".to_owned(), |place| format!("r.place = {}", query.text(place)));
        let is_wanted = filter.error.as_ref().map_or("true".to_owned(), |id| format!("id = {}", query.text(id)));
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
                 ) AS examples
             FROM (
                 SELECT
                     run_id, distinct_id, toUnixTimestamp64Nano(started_at) AS at,
                     status = 'error' AND nth = 1 AS has_failed,
                     e.span_id AS span_id, e.place AS place, e.message AS message, e.count AS times
                 FROM (SELECT run_id, distinct_id, started_at, status, errors FROM {runs} AND notEmpty(errors))
                 ARRAY JOIN errors AS e, arrayEnumerate(errors) AS nth
                 UNION ALL
                 SELECT
                     run_id, distinct_id, toUnixTimestamp64Nano(started_at), toUInt8(0),
                     span_id, {PLACE_OF_SPAN}, {MESSAGE_OF_SPAN}, toUInt32(1)
                 FROM {runless} AND status = 'error'
             ) AS r {people}
             WHERE {in_place}
             GROUP BY pattern
             HAVING {is_wanted}
             ORDER BY count DESC, last_seen DESC, pattern
             LIMIT {limit}"
        );
        query.fetch(&sql).await
    }
}
