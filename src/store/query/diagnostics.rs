//! What may make a site's totals wrong, looked for in its latest runs, so that the time is bounded.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::columns::SPAN_KEY;
use super::runless::IS_APPROXIMATE;
use super::scope::Query;
use super::select::Select;
use crate::model::Caveat;
use crate::store::{Filter, Result, SiteStore};

const RUNS: usize = 200;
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

/// One instrumentation's calls whose cost is approximate for one reason.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ApproximateSender {
    pub scope: String,
    pub caveat: Caveat,
    pub calls: u64,
}

impl SiteStore {
    /// The spans that the column `span_ids` lists, in the latest runs that have some `calls`.
    async fn listed_spans(&self, filter: &Filter, calls: &str, span_ids: &str) -> Result<Option<(Query<'_>, Select)>> {
        let mut query = self.query();
        let sql = format!(
            "SELECT run_hash, xxh3(concat(run_id, '/', arrayJoin({span_ids})))
             FROM (SELECT run_hash, run_id, {span_ids} FROM {} ORDER BY minute DESC, started_at DESC LIMIT {RUNS})
             LIMIT {MAX_SPANS}",
            filter.runs(&mut query).and(format!("{calls} > 0"))
        );
        let (mut runs, listed): (Vec<u64>, Vec<u64>) = query.decode::<(u64, u64)>(&sql).await?.into_iter().unzip();
        if runs.is_empty() {
            return Ok(None);
        }
        runs.dedup();
        let mut query = self.query();
        let spans = query.records_of(runs).and(format!("part = 'span' AND {SPAN_KEY} IN {}", query.hashes(listed)));
        Ok(Some((query, spans)))
    }

    pub async fn approximate_senders(&self, filter: &Filter) -> Result<Vec<ApproximateSender>> {
        // A call without a caveat of its own is outnumbered by its wrapper.
        let by_sender = |calls: Select| {
            format!(
                "SELECT scope, if(why = 'none', 'low_count', why) AS caveat, count() AS calls
                 FROM (SELECT scope, toString(caveat) AS why FROM {calls})
                 GROUP BY scope, caveat
                 ORDER BY calls DESC, scope
                 LIMIT {MAX_FINDINGS}"
            )
        };
        let mut query = self.query();
        let runless =
            Filter { is_ai: None, ..filter.clone() }.spans(Some(""), &mut query).and(format!("{IS_APPROXIMATE} = 1"));
        let mut senders: Vec<ApproximateSender> = query.fetch(&by_sender(runless)).await?;
        if let Some((query, calls)) = self.listed_spans(filter, "approximate_calls", "approximate_span_ids").await? {
            senders.splice(..0, query.fetch(&by_sender(calls)).await?);
        }
        Ok(senders)
    }

    pub async fn calls_without_usage(&self, filter: &Filter) -> Result<Vec<CallsWithoutUsage>> {
        let Some((query, calls)) = self.listed_spans(filter, "unpriced_calls", "counted_span_ids").await? else {
            return Ok(Vec::new());
        };
        let calls = calls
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
