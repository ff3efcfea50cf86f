//! Adding up scores. Each run or conversation that was judged counts once: by the mean of its numbers, and for each of
//! its labels.

use serde::Deserialize;

use super::scope::Query;
use super::score_sql::{by_target, targets_of_run};
use super::select::Select;
use crate::model::{Timestamp, id_hash};
use crate::store::{Filter, Result, SiteStore, Table};

const MAX_NAMES: usize = 20;
const MAX_LABELS: usize = 6;

#[derive(Debug, Deserialize)]
pub struct ScoreTotals {
    pub name: String,
    pub runs: u64,
    pub conversations: u64,
    pub mean: Option<f64>,
    /// Whether all its numbers are 0 or 1.
    pub is_binary: bool,
    /// Buckets by their number from 0, how many have a value in each, and the sum of those.
    pub values: (Vec<u32>, Vec<u64>, Vec<f64>),
    /// The most frequent ones.
    #[serde(default)]
    pub labels: Vec<LabelTotals>,
    has_labels: bool,
}

#[derive(Debug, Deserialize)]
pub struct LabelTotals {
    name: String,
    pub label: String,
    pub runs: u64,
    pub conversations: u64,
    /// Buckets, and how many have it in each.
    pub counts: (Vec<u32>, Vec<u64>),
}

impl ScoreTotals {
    pub fn judged(&self) -> u64 {
        self.runs + self.conversations
    }

    /// `None` if the label may be among those that were left out.
    pub fn share_of(&self, label: &str) -> Option<f64> {
        let count = self.labels.iter().find(|one| one.label == label).map(|one| one.runs + one.conversations);
        count.or((self.labels.len() < MAX_LABELS).then_some(0)).map(|count| count as f64 / self.judged() as f64)
    }
}

/// For a run, its conversation or else itself. Runs of one conversation are no independent samples.
pub(super) const UNIT: &str = "if(conversation_id = '', run_hash, xxh3(conversation_id))";

/// A row for each name on each of the runs, and on each of their conversations: `name`, `value`, `labels`, `is_run`,
/// `started_at` and `unit`.
pub(super) fn judged_runs(runs: &Select, query: &Query<'_>) -> String {
    format!(
        "(SELECT s.name AS name, s.value AS value, s.labels AS labels, t.is_run AS is_run, t.first AS started_at,
              t.unit AS unit
          FROM (
              SELECT own_target, any(own_target = run_hash) AS is_run, min(started_at) AS first, any({UNIT}) AS unit
              FROM (SELECT run_hash, conversation_id, started_at, arrayJoin({}) AS own_target FROM {})
              WHERE own_target IN {}
              GROUP BY own_target
          ) AS t
          JOIN {} AS s ON s.target = t.own_target)",
        targets_of_run(),
        runs,
        query.select_raw(Table::Scores).subquery("target"),
        by_target(query),
    )
}

impl SiteStore {
    /// The 20 most frequent names among the runs that meet the filter. A bucket lasts from its start to the next.
    pub async fn score_totals(&self, filter: &Filter, starts: &[Timestamp]) -> Result<Vec<ScoreTotals>> {
        self.add_up_scores(&|query| judged_runs(&filter.runs(query), query), starts).await
    }

    /// `judged` gives rows as `judged_runs` does.
    pub(super) async fn add_up_scores(
        &self,
        judged: &(dyn Fn(&mut Query<'_>) -> String + Sync),
        starts: &[Timestamp],
    ) -> Result<Vec<ScoreTotals>> {
        if !self.contents().await?.has_scores {
            return Ok(Vec::new());
        }
        let later = Vec::from_iter(starts.iter().skip(1).map(|start| start.0).chain([i64::MAX]));
        let bucket = format!("toUInt32(arrayCount(start -> start <= toUnixTimestamp64Nano(j.started_at), {later:?}))");
        let counts = "countIf(j.is_run) AS runs, count() - runs AS conversations";
        let mut query = self.query();
        let sql = format!(
            "SELECT
                 j.name AS name, {counts}, round(avg(j.value), 10) AS mean,
                 toBool(ifNull(min(j.value = 0 OR j.value = 1), 0)) AS is_binary,
                 toBool(max(notEmpty(j.labels))) AS has_labels,
                 sumMap([{bucket}], [toUInt64(j.value IS NOT NULL)], [ifNull(j.value, 0)]) AS `values`
             FROM {} AS j
             GROUP BY name
             ORDER BY count() DESC, name
             LIMIT {MAX_NAMES}",
            judged(&mut query)
        );
        let mut totals: Vec<ScoreTotals> = query.fetch(&sql).await?;
        if !totals.iter().any(|one| one.has_labels) {
            return Ok(totals);
        }
        let mut query = self.query();
        let sql = format!(
            "SELECT j.name AS name, label, {counts}, sumMap([{bucket}], [toUInt64(1)]) AS counts
             FROM {} AS j
             ARRAY JOIN j.labels AS label
             WHERE xxh3(j.name) IN {}
             GROUP BY name, label
             ORDER BY count() DESC, label
             LIMIT {MAX_LABELS} BY name",
            judged(&mut query),
            query.hashes(totals.iter().map(|one| id_hash(&one.name)))
        );
        for label in query.fetch::<LabelTotals>(&sql).await? {
            if let Some(of_name) = totals.iter_mut().find(|one| one.name == label.name) {
                of_name.labels.push(label);
            }
        }
        Ok(totals)
    }
}
