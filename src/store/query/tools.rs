//! Tool calls, in runs and without one.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::columns::{DURATION_MS, nanos};
use super::page::page_sql;
use super::profiles::{PERSON, People};
use super::scope::Query;
use super::select::Select;
use crate::model::{Status, Timestamp, id_hash};
use crate::store::{Filter, Page, Position, Result, SiteStore};

/// Spans are not sorted by time, so a page of calls is taken from so many runs that are.
const RUNS_PER_PAGE: usize = 200;
/// A run that an earlier version assembled has only the names, until it is assembled again.
const MILLIS: &str = "arrayResize(tool_ms, length(tool_names))";
const FAILED: &str = "arrayResize(tool_failed, length(tool_names))";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ToolScope {
    All,
    Runless,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum CallOrder {
    #[default]
    Latest,
    Slowest,
    /// The latest that failed.
    Failed,
}

/// Of the tool's own calls.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ToolActivity {
    pub tool: String,
    pub calls: u64,
    pub errors: u64,
    /// From 0 to 1.
    pub error_rate: f64,
    /// The durations are null while no call has ended.
    pub avg_ms: Option<f64>,
    pub p50_ms: Option<f64>,
    pub p95_ms: Option<f64>,
    pub total_ms: Option<f64>,
    pub users: u64,
    pub sessions: u64,
}

impl ToolActivity {
    pub const MAX_LISTED: usize = 1000;
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ToolCall {
    pub run_id: Option<String>,
    pub span_id: String,
    pub tool: String,
    pub distinct_id: Option<String>,
    #[schema(value_type = String)]
    pub status: Status,
    pub error_message: Option<String>,
    #[serde(deserialize_with = "nanos")]
    #[schema(value_type = String)]
    pub started_at: Timestamp,
    pub duration_ms: f64,
}

impl SiteStore {
    /// The busiest first.
    pub async fn tool_activity(&self, filter: &Filter, scope: ToolScope) -> Result<Vec<ToolActivity>> {
        let mut query = self.query();
        let mut calls = format!(
            "SELECT
                 toString(tool_name) AS name, status = 'error' AS has_failed, toNullable({DURATION_MS}) AS took,
                 cityHash64(span_id) AS seed, distinct_id, conversation_id
             FROM {}",
            runless_calls(filter, &mut query)
        );
        if scope == ToolScope::All {
            calls += &format!(
                " UNION ALL
                 SELECT toString(name), toUInt8(failed), toFloat64(millis), run_hash + nth, distinct_id, conversation_id
                 FROM (SELECT run_hash, distinct_id, conversation_id, tool_names, tool_ms, tool_failed FROM {})
                 ARRAY JOIN
                     tool_names AS name, {MILLIS} AS millis, {FAILED} AS failed, arrayEnumerate(tool_names) AS nth",
                filter.runs(&mut query)
            );
        }
        let wanted = query.equals_given("r.name", filter.tool_name.as_deref());
        let people = People::default().join(&query);
        let sql = format!(
            "SELECT
                 r.name AS tool,
                 count() AS calls,
                 countIf(r.has_failed) AS errors,
                 errors / calls AS error_rate,
                 avg(r.took) AS avg_ms,
                 quantileDeterministic(0.5)(r.took, r.seed) AS p50_ms,
                 quantileDeterministic(0.95)(r.took, r.seed) AS p95_ms,
                 sum(r.took) AS total_ms,
                 uniqExactIf({PERSON}, r.distinct_id != '') AS users,
                 uniqExactIf(r.conversation_id, r.conversation_id != '') AS sessions
             FROM ({calls}) AS r {people}
             WHERE {wanted}
             GROUP BY tool
             ORDER BY calls DESC, tool
             LIMIT {}",
            ToolActivity::MAX_LISTED
        );
        query.fetch(&sql).await
    }

    /// Of the filter's tool, or of all. The slowest have no further page.
    pub async fn tool_calls(
        &self,
        filter: &Filter,
        order: CallOrder,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<Page<ToolCall>> {
        let runs = self.runs_with_calls(filter, order, after).await?;
        let mut query = self.query();
        let columns = "run_id, span_id, tool_name, distinct_id, status, error_message, started_at, ended_at";
        let in_runs = query
            .records_of(runs.iter().map(|run| id_hash(&run.run_id)))
            .and("part = 'span' AND role IN ('tool', 'tool_client')")
            .and(query.equals_given("tool_name", filter.tool_name.as_deref()));
        let runless = runless_calls(filter, &mut query);
        let value = if order == CallOrder::Slowest { "duration_ms" } else { "started_at" };
        let (is_after, ordering) = page_sql([value, "span_id"], false, after, limit, &mut query);
        let sql = format!(
            "SELECT *
             FROM (
                 SELECT
                     nullIf(s.run_id, '') AS run_id,
                     s.span_id AS span_id,
                     toString(s.tool_name) AS tool,
                     nullIf(s.distinct_id, '') AS distinct_id,
                     toString(s.status) AS status,
                     nullIf(leftUTF8(s.error_message, 500), '') AS error_message,
                     toUnixTimestamp64Nano(s.started_at) AS started_at,
                     (toUnixTimestamp64Nano(s.ended_at) - toUnixTimestamp64Nano(s.started_at)) / 1e6 AS duration_ms
                 FROM (
                     SELECT {columns} FROM {in_runs}
                     UNION ALL
                     SELECT {columns} FROM {runless}
                 ) AS s
             )
             WHERE {} AND {is_after}
             {ordering}",
            if order == CallOrder::Failed { "status = 'error'" } else { "true" },
        );
        let mut calls: Vec<ToolCall> = query.fetch(&sql).await?;
        // A span seldom names its user.
        for call in calls.iter_mut().filter(|call| call.distinct_id.is_none()) {
            let run = runs.iter().find(|run| Some(&run.run_id) == call.run_id.as_ref());
            call.distinct_id = run.map(|run| run.distinct_id.clone()).filter(|id| !id.is_empty());
        }
        let page = Page::new(calls, limit, |last| Position { value: last.started_at.0, id: last.span_id.clone() });
        Ok(Page { next: page.next.filter(|_| order != CallOrder::Slowest), ..page })
    }

    async fn runs_with_calls(
        &self,
        filter: &Filter,
        order: CallOrder,
        after: Option<&Position>,
    ) -> Result<Vec<Caller>> {
        let mut query = self.query();
        let to = filter.to.into_iter().chain(after.map(|after| Timestamp(after.value).plus(1))).min();
        let runs = Filter { to, ..filter.clone() }.runs(&mut query);
        let is_tool = query.equals_given("name", filter.tool_name.as_deref());
        let (is_wanted, rank) = match order {
            CallOrder::Latest => ("true", "ended_at".to_owned()),
            CallOrder::Failed => ("failed", "ended_at".to_owned()),
            CallOrder::Slowest => {
                ("true", format!("arrayMax((name, ms) -> if({is_tool}, ifNull(ms, 0), 0), tool_names, {MILLIS})"))
            }
        };
        let runs = runs.and(format!("arrayExists((name, failed) -> {is_tool} AND {is_wanted}, tool_names, {FAILED})"));
        query.fetch(&format!("SELECT run_id, distinct_id FROM {runs} ORDER BY {rank} DESC LIMIT {RUNS_PER_PAGE}")).await
    }
}

fn runless_calls(filter: &Filter, query: &mut Query<'_>) -> Select {
    filter.spans(Some(""), query).and("kind = 'tool'")
}

#[derive(Deserialize)]
struct Caller {
    run_id: String,
    distinct_id: String,
}
