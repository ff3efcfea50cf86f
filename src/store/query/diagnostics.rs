//! What may make a site's totals wrong, looked for in its latest runs, so that the time is bounded.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::select::Select;
use super::spans::SPAN_KEY;
use crate::store::{Filter, Result, SiteStore};

const RUNS_FOR_DOUBLES: usize = 2000;
const UNPRICED_RUNS: usize = 200;
const MAX_SPANS: usize = 5000;
const MAX_FINDINGS: usize = 10;
const MAX_SAMPLE_BYTES: usize = 1 << 20;

/// Calls whose response id stands in more than one run.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct DoubledCalls {
    /// The instrumentations that report them.
    pub scopes: Vec<String>,
    pub calls: u64,
    /// What the totals have too much, as far as the copies are priced.
    pub extra_cost_usd: f64,
    /// The runs of one such call.
    pub run_ids: Vec<String>,
}

/// One instrumentation's calls that have no usage.
#[derive(Debug, Deserialize)]
pub struct CallsWithoutUsage {
    pub scope: String,
    pub calls: u64,
    /// Of the latest, as JSON.
    pub sample: String,
}

impl SiteStore {
    pub async fn doubled_calls(&self, filter: &Filter) -> Result<Vec<DoubledCalls>> {
        let mut query = self.query();
        let sql = format!("SELECT run_hash FROM {}", latest(filter.runs(&mut query), "llm_calls", RUNS_FOR_DOUBLES));
        let runs: Vec<u64> = query.decode(&sql).await?;
        let mut query = self.query();
        let calls = query.records_of(runs).and("part = 'span' AND role = 'call' AND call_id != ''");
        // Local servers draw their ids from a few numbers, so within one scope the counts must agree too.
        let sql = format!(
            "SELECT reporters AS scopes, count() AS calls, sum(extra) AS extra_cost_usd, min(runs) AS run_ids
             FROM (
                 SELECT
                     arraySlice(arraySort(groupUniqArray(reporter)), 1, 4) AS reporters,
                     groupArraySorted(4)(run_id) AS runs,
                     sum(cost) - max(cost) AS extra
                 FROM (
                     SELECT call_id, run_id, toString(min(scope)) AS reporter, max(ifNull(cost_usd, 0)) AS cost,
                         max(input_tokens + output_tokens) AS tokens
                     FROM {calls}
                     GROUP BY call_id, run_id
                 )
                 GROUP BY call_id
                 HAVING count() > 1 AND (length(reporters) > 1 OR min(tokens) = max(tokens))
             )
             GROUP BY reporters
             ORDER BY calls DESC, reporters
             LIMIT {MAX_FINDINGS}"
        );
        query.fetch(&sql).await
    }

    pub async fn calls_without_usage(&self, filter: &Filter) -> Result<Vec<CallsWithoutUsage>> {
        let mut query = self.query();
        let sql = format!(
            "SELECT run_hash, xxh3(concat(run_id, '/', arrayJoin(counted_span_ids)))
             FROM (SELECT run_hash, run_id, counted_span_ids FROM {})
             LIMIT {MAX_SPANS}",
            latest(filter.runs(&mut query), "unpriced_calls", UNPRICED_RUNS)
        );
        let (mut runs, counted): (Vec<u64>, Vec<u64>) = query.decode::<(u64, u64)>(&sql).await?.into_iter().unzip();
        runs.dedup();
        let mut query = self.query();
        let calls = query
            .records_of(runs)
            .and(format!("part = 'span' AND {SPAN_KEY} IN {}", query.hashes(counted)))
            .and("input_tokens + output_tokens = 0 AND cost_usd IS NULL AND status != 'error'")
            .and(format!("length(attributes) <= {MAX_SAMPLE_BYTES}"));
        let sql = format!(
            "SELECT scope, count() AS calls, argMax(attributes, started_at) AS sample
             FROM {calls}
             GROUP BY scope
             ORDER BY calls DESC, scope
             LIMIT {MAX_FINDINGS}"
        );
        query.fetch(&sql).await
    }
}

/// The latest of `runs` that have any of that `count`.
fn latest(runs: Select, count: &str, limit: usize) -> String {
    format!("{} ORDER BY minute DESC, started_at DESC LIMIT {limit}", runs.and(format!("{count} > 0")))
}
