//! What may make a site's totals wrong, looked for in its latest runs, so that the time is bounded.

use serde::Deserialize;

use super::columns::SPAN_KEY;
use crate::store::{Filter, Result, SiteStore};

const UNPRICED_RUNS: usize = 200;
const MAX_SPANS: usize = 5000;
const MAX_FINDINGS: usize = 10;
const MAX_SAMPLE_BYTES: usize = 1 << 20;

/// One instrumentation's calls that have no usage.
#[derive(Debug, Deserialize)]
pub struct CallsWithoutUsage {
    pub scope: String,
    pub calls: u64,
    /// Of the latest, as JSON.
    pub sample: String,
}

impl SiteStore {
    pub async fn calls_without_usage(&self, filter: &Filter) -> Result<Vec<CallsWithoutUsage>> {
        let mut query = self.query();
        let sql = format!(
            "SELECT run_hash, xxh3(concat(run_id, '/', arrayJoin(counted_span_ids)))
             FROM (
                 SELECT run_hash, run_id, counted_span_ids
                 FROM {}
                 ORDER BY minute DESC, started_at DESC
                 LIMIT {UNPRICED_RUNS}
             )
             LIMIT {MAX_SPANS}",
            filter.runs(&mut query).and("unpriced_calls > 0")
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
