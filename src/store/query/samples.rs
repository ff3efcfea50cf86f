//! Runs added up by conversation, for telling how much a figure varies. A run without one stands alone.

use super::columns::DURATION_MS;
use super::scope::Query;
use super::score_totals::{UNIT, judged_runs};
use super::sums::MODEL_SHARES;
use crate::model::id_hash;
use crate::statistics::means::Sum;
use crate::store::client::codec::{Column, columns};
use crate::store::{Filter, Result, ScoreTotals, SiteStore};

/// More would narrow no interval that matters. They are taken by their hashes, which is as good as at random.
pub(super) const MAX_UNITS: usize = 20_000;
const MAX_DURATIONS: usize = 50;

#[derive(Clone, Default)]
pub struct RunSample {
    pub runs: u64,
    pub failed_runs: u64,
    pub runs_with_errors: u64,
    /// Those whose calls all have a price, and their cost.
    pub priced_runs: u64,
    pub priced_cost_usd: f64,
    pub input_tokens: u64,
    pub output_tokens: u64,
    pub llm_calls: u64,
    pub tool_calls: u64,
    pub durations_ms: Vec<f32>,
}
columns!(RUN_SAMPLE: RunSample {
    runs as "count()",
    failed_runs as "countIf(status = 'error')",
    runs_with_errors as "countIf(status = 'error' OR error_count > 0)",
    priced_runs as "countIf(unpriced_calls = 0)",
    priced_cost_usd as "sumIf(ifNull(cost_usd, 0), unpriced_calls = 0)",
    input_tokens as "sum(input_tokens)",
    output_tokens as "sum(output_tokens)",
    llm_calls as "sum(llm_calls)",
    tool_calls as "sum(length(tool_names))",
    durations_ms as "took",
});

#[derive(Clone)]
pub struct ScoreSample {
    pub name: String,
    /// Of the runs and conversations that have a number.
    pub values: Sum,
    pub judged: u64,
    /// Once for each run or conversation that has it.
    pub labels: Vec<String>,
}
columns!(SCORE_SAMPLE: ScoreSample {
    name,
    values as "sum(ifNull(value, 0)), toFloat64(count(value))",
    judged as "count()",
    labels as "groupArrayArray(labels)",
});

impl SiteStore {
    pub async fn sample_runs(&self, filter: &Filter) -> Result<Vec<RunSample>> {
        let mut query = self.query();
        let sql = format!(
            "WITH
                 {UNIT} AS unit,
                 groupArraySampleIf({MAX_DURATIONS}, 1)(toFloat32({DURATION_MS}), status != 'running') AS took
             SELECT {RUN_SAMPLE} FROM {} GROUP BY unit ORDER BY unit LIMIT {MAX_UNITS}",
            billed_runs(filter, &mut query)
        );
        query.decode(&sql).await
    }

    /// For the names of these `totals`.
    pub async fn sample_scores(&self, filter: &Filter, totals: &[ScoreTotals]) -> Result<Vec<ScoreSample>> {
        if totals.is_empty() {
            return Ok(Vec::new());
        }
        let mut query = self.query();
        let sql = format!(
            "SELECT {SCORE_SAMPLE} FROM {} WHERE xxh3(name) IN {}
             GROUP BY name, unit ORDER BY unit LIMIT {MAX_UNITS} BY name",
            judged_runs(&filter.runs(&mut query), &query),
            query.hashes(totals.iter().map(|one| id_hash(&one.name))),
        );
        query.decode(&sql).await
    }
}

/// The filter's runs, to be added up. Where it names a model, their calls, tokens and cost are that model's alone.
fn billed_runs(filter: &Filter, query: &mut Query<'_>) -> String {
    let runs = filter.runs(query);
    let Some(model) = &filter.model else { return runs.to_string() };
    let own = MODEL_SHARES
        .map(|(whole, shares)| format!("t.{shares}[t.own] AS {whole}, arraySlice(t.{shares}, t.own, 1) AS {shares}"));
    format!(
        "(SELECT t.* EXCEPT (models, {}), arraySlice(t.models, t.own, 1) AS models, {} FROM {} AS t)",
        MODEL_SHARES.map(|(whole, shares)| format!("{whole}, {shares}")).join(", "),
        own.join(", "),
        runs.subquery(&format!("*, indexOf(models, {}) AS own", query.text(model))),
    )
}
