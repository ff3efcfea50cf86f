//! Listing scores, and adding them up.

use serde::Deserialize;

use super::columns::nanos;
use super::page::page_sql;
use super::scope::Query;
use super::score_sql::{Detail, by_run, scores};
use crate::model::{Timestamp, id_hash};
use crate::store::{Filter, Page, Position, Result, SiteStore, Table};

const MAX_NAMES: usize = 20;
const MAX_LABELS: usize = 6;

#[derive(Debug, Deserialize)]
pub struct StoredScore {
    pub id: String,
    pub name: String,
    pub run_id: String,
    pub span_id: String,
    pub conversation_id: String,
    pub value: Option<f64>,
    pub label: String,
    pub comment: String,
    /// A JSON object, or empty where it was not asked for.
    pub details: String,
    pub source: String,
    pub author: String,
    #[serde(deserialize_with = "nanos")]
    pub time: Timestamp,
}

#[derive(Default)]
pub struct ScoreQuery {
    pub run_id: Option<String>,
    pub conversation_id: Option<String>,
    pub name: Option<String>,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

/// Over the runs that have a score of this name. One with several counts by their mean and its latest label.
#[derive(Debug, Deserialize)]
pub struct ScoreTotals {
    pub name: String,
    pub runs: u64,
    pub mean: Option<f64>,
    /// Buckets by their number from 0, the runs with a value in each, and the sum of those.
    pub values: (Vec<u32>, Vec<u64>, Vec<f64>),
    /// The most frequent ones.
    #[serde(default)]
    pub labels: Vec<LabelTotals>,
}

#[derive(Debug, Deserialize)]
pub struct LabelTotals {
    name: String,
    pub label: String,
    pub runs: u64,
    /// Buckets, and the runs in each.
    pub counts: (Vec<u32>, Vec<u64>),
}

impl ScoreTotals {
    /// `None` if the label may be among those that were left out.
    pub fn share_of(&self, label: &str) -> Option<f64> {
        let runs = self.labels.iter().find(|one| one.label == label).map(|one| one.runs);
        runs.or((self.labels.len() < MAX_LABELS).then_some(0)).map(|runs| runs as f64 / self.runs as f64)
    }
}

impl SiteStore {
    /// Up to `limit` for each run, without their metadata: first those from the page, then from keys, then the newest.
    pub async fn scores_on(
        &self,
        run_ids: &[&str],
        limit: usize,
        max_comment_chars: usize,
    ) -> Result<Vec<StoredScore>> {
        let mut query = self.query();
        let records = query.raw_records_of(run_ids.iter().map(|id| id_hash(id)));
        let sql = format!(
            "SELECT * REPLACE (leftUTF8(comment, {max_comment_chars}) AS comment, '' AS details)
             FROM {}
             ORDER BY source = 'page' DESC, is_trusted DESC, time DESC, id DESC
             LIMIT {limit} BY run_hash",
            scores(records, Detail::Whole)
        );
        query.fetch(&sql).await
    }

    /// Newest first.
    pub async fn scores(
        &self,
        wanted: &ScoreQuery,
        after: Option<&Position>,
        limit: usize,
    ) -> Result<Page<StoredScore>> {
        let read = |store: Self, limit| async move {
            let mut query = store.query();
            let records = match (&wanted.run_id, &wanted.conversation_id) {
                (Some(run_id), _) => query.records_of([id_hash(run_id)]),
                (None, Some(_)) => query.records_of([id_hash("")]),
                (None, None) => query.select(Table::Spans),
            };
            let texts =
                [("run_id", &wanted.run_id), ("conversation_id", &wanted.conversation_id), ("name", &wanted.name)];
            let mut conditions = vec![format!("time >= {}", wanted.from.unwrap_or_default().0)];
            conditions.extend(wanted.to.map(|to| format!("time < {}", to.0)));
            conditions.extend(texts.map(|(column, text)| query.equals_given(column, text.as_deref())));
            let key = ["time", "concat(run_id, conversation_id, id)"];
            let (is_after, order) = page_sql(key, false, after, limit, &mut query);
            let (scores, is_wanted) = (scores(records, Detail::Whole), conditions.join(" AND "));
            let sql = format!("SELECT * FROM {scores} WHERE {is_wanted} AND {is_after} {order}");
            let position = |last: &StoredScore| Position {
                value: last.time.0,
                id: [&*last.run_id, &last.conversation_id, &last.id].concat(),
            };
            Ok(Page::new(query.fetch(&sql).await?, limit, position))
        };
        self.fitting(limit, read).await
    }

    /// The 20 most frequent names among the runs that meet the filter. A bucket lasts from its start to the next.
    pub async fn score_totals(&self, filter: &Filter, starts: &[Timestamp]) -> Result<Vec<ScoreTotals>> {
        let later = Vec::from_iter(starts.iter().skip(1).map(|start| start.0).chain([i64::MAX]));
        let bucket = format!("toUInt32(arrayCount(start -> start <= toUnixTimestamp64Nano(started_at), {later:?}))");
        let scored = |query: &mut Query<'_>| {
            let runs = format!("SELECT run_hash, {bucket} AS bucket FROM {}", filter.runs(query));
            format!("({runs}) AS r JOIN {} AS s ON s.run_hash = r.run_hash", by_run(filter.from, query))
        };
        let mut query = self.query();
        let sql = format!(
            "SELECT
                 s.name AS name, count() AS runs, round(avg(s.value), 10) AS mean,
                 sumMap([r.bucket], [toUInt64(s.value IS NOT NULL)], [ifNull(s.value, 0)]) AS `values`
             FROM {}
             GROUP BY name
             ORDER BY runs DESC, name
             LIMIT {MAX_NAMES}",
            scored(&mut query)
        );
        let mut totals: Vec<ScoreTotals> = query.fetch(&sql).await?;
        if totals.is_empty() {
            return Ok(totals);
        }
        let mut query = self.query();
        let sql = format!(
            "SELECT s.name AS name, s.label AS label, count() AS runs, sumMap([r.bucket], [toUInt64(1)]) AS counts
             FROM {}
             WHERE s.label != '' AND xxh3(s.name) IN {}
             GROUP BY name, label
             ORDER BY runs DESC, label
             LIMIT {MAX_LABELS} BY name",
            scored(&mut query),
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
