//! Listing scores.

use serde::Deserialize;

use super::columns::nanos;
use super::page::page_sql;
use super::score_sql::verdicts_in;
use super::select::Select;
use crate::model::{Timestamp, Version, id_hash};
use crate::store::write::scores::conversation_target;
use crate::store::{Page, Position, Result, SiteStore, Table};

#[derive(Clone, Debug, Deserialize)]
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
    /// These two are its record's.
    pub part_id: String,
    pub version: Version,
}

#[derive(Default)]
pub struct ScoreQuery {
    pub id: Option<String>,
    pub run_id: Option<String>,
    pub conversation_id: Option<String>,
    pub name: Option<String>,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

/// A row for each, with the fields of `StoredScore`, `target`, and its version as the number `rank`.
fn stored(scores: &Select) -> String {
    let columns =
        "target, part_id, version, run_id, span_id, conversation_id, given_at, source, author, comment, details";
    format!(
        "(SELECT s.* EXCEPT version, s.version AS rank, toString(s.version) AS version,
              toUnixTimestamp64Nano(s.given_at) AS time
          FROM {} AS s)",
        verdicts_in(scores, columns)
    )
}

impl SiteStore {
    /// Up to `limit` for each run and each conversation, without their metadata: first those from a page, then from
    /// keys, then the newest.
    pub async fn scores_on(
        &self,
        run_ids: &[&str],
        conversation_ids: &[&str],
        limit: usize,
        max_comment_chars: usize,
    ) -> Result<Vec<StoredScore>> {
        let mut query = self.query();
        let conversations = conversation_ids.iter().map(|id| conversation_target(id));
        let targets = query.hashes(run_ids.iter().map(|id| id_hash(id)).chain(conversations));
        let sql = format!(
            "SELECT * REPLACE (leftUTF8(comment, {max_comment_chars}) AS comment, '' AS details)
             FROM {}
             ORDER BY source = 'page' DESC, bitAnd(rank, {}) DESC, time DESC, id DESC
             LIMIT {limit} BY target",
            stored(&query.select_raw(Table::Scores).deduplicated().and(format!("target IN {targets}"))),
            Version::SECRET_BIT,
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
            let target = wanted.run_id.as_deref().map(id_hash);
            let target = target.or(wanted.conversation_id.as_deref().map(conversation_target));
            let scores = query.select(Table::Scores).and_all(target.map(|target| format!("target = {target}")));
            let texts = [
                ("id", &wanted.id),
                ("run_id", &wanted.run_id),
                ("conversation_id", &wanted.conversation_id),
                ("name", &wanted.name),
            ];
            let mut conditions = vec![format!("time >= {}", wanted.from.unwrap_or_default().0)];
            conditions.extend(wanted.to.map(|to| format!("time < {}", to.0)));
            conditions.extend(texts.map(|(column, text)| query.equals_given(column, text.as_deref())));
            let key = ["time", "concat(run_id, conversation_id, id)"];
            let (is_after, order) = page_sql(key, false, after, limit, &mut query);
            let (scores, is_wanted) = (stored(&scores), conditions.join(" AND "));
            let sql = format!("SELECT * FROM {scores} WHERE {is_wanted} AND {is_after} {order}");
            let position = |last: &StoredScore| Position {
                value: last.time.0,
                id: [&*last.run_id, &last.conversation_id, &last.id].concat(),
            };
            Ok(Page::new(query.fetch(&sql).await?, limit, position))
        };
        self.fitting(limit, read).await
    }
}
