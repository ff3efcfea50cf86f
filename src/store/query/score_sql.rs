//! Scores as subqueries. They are records of their runs; `ingest::batch::scores` says which column holds what.

use super::columns::received_for_runs_from;
use super::scope::Query;
use super::select::Select;
use crate::model::{Timestamp, Version};
use crate::store::Table;

/// What one of a run's scores with some name must be.
#[derive(Clone, Debug, PartialEq)]
pub enum ScoreTest {
    Any,
    /// No score has the name.
    Absent,
    /// Its label, or its value where the text is a number.
    Is(String),
    /// One of `<`, `<=`, `>` and `>=`.
    Compare(&'static str, f64),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Detail {
    /// Spares reading `attributes`, which is large in the spans that lie between.
    Verdicts,
    Whole,
}

/// The current scores among these rows of `spans`. Trodo's feedback gives up to two.
pub(super) fn scores(records: Select, detail: Detail) -> String {
    let records = records.and("part = 'feedback' AND NOT superseded");
    let (scores, feedback) = (records.clone().and("kind = 'score'"), records.and("kind != 'score'"));
    let attributes = if detail == Detail::Whole { "attributes" } else { "'' AS attributes" };
    let notes =
        "JSONExtractString(f.attributes, 'comment') AS comment, JSONExtractRaw(f.attributes, 'attributes') AS details";
    let target = "f.run_hash AS run_hash, f.run_id AS run_id, toUnixTimestamp64Nano(f.started_at) AS time";
    let secret = Version::SECRET_BIT;
    format!(
        "(SELECT
              {target}, {notes}, f.span_id AS span_id, f.conversation_id AS conversation_id, f.call_id AS id,
              CAST(f.name AS String) AS name,
              JSONExtract(f.metadata, 'value', 'Nullable(Float64)') AS value,
              JSONExtractString(f.metadata, 'label') AS label,
              JSONExtractString(f.metadata, 'source') AS source, bitAnd(f.version, {secret}) != 0 AS is_trusted,
              JSONExtractString(f.metadata, 'author') AS author
          FROM (
              SELECT run_hash, run_id, started_at, span_id, conversation_id, call_id, name, metadata, version,
                  {attributes}
              FROM {scores}
              ORDER BY version DESC
              LIMIT 1 BY run_hash, part_id
          ) AS f
          WHERE JSONExtractBool(f.metadata, 'is_blank') = 0
          UNION ALL
          SELECT
              {target}, {notes}, '', '', concat(f.part_id, '/', given.1),
              given.1, given.2, given.3, 'feedback', 0, ''
          FROM (
              SELECT
                  run_hash, run_id, started_at, part_id, attributes,
                  JSONExtractString(attributes, 'satisfaction') AS word,
                  JSONExtract(attributes, 'rating', 'Nullable(Float64)') AS rating
              FROM {feedback}
              ORDER BY version DESC
              LIMIT 1 BY run_hash, part_id
          ) AS f
          ARRAY JOIN arrayFilter(
              (candidate, is_given) -> is_given,
              [
                  ('satisfaction', multiIf(f.word = 'positive', 1., f.word = 'negative', 0., NULL), f.word),
                  ('rating', f.rating, ''),
                  ('comment', NULL, '')
              ],
              [f.word != '', f.rating IS NOT NULL, f.word = '' AND f.rating IS NULL]
          ) AS given)"
    )
}

/// Those of the runs that start at `from` or later.
fn since(from: Option<Timestamp>, query: &mut Query<'_>) -> String {
    scores(query.select_raw(Table::Spans).and(received_for_runs_from(from, query)), Detail::Verdicts)
}

/// `run_hash`, `name`, `value` and `label`, with one row for each run and name.
pub(super) fn by_run(from: Option<Timestamp>, query: &mut Query<'_>) -> String {
    format!(
        "(SELECT
              s.run_hash AS run_hash, s.name AS name, avg(s.value) AS value,
              argMaxIf(s.label, (s.time, s.id), s.label != '') AS label
          FROM {} AS s
          WHERE s.run_id != '' AND (s.value IS NOT NULL OR s.label != '')
          GROUP BY s.run_hash, s.name)",
        since(from, query)
    )
}

impl ScoreTest {
    /// For a row of `runs` or `spans`. A conversation's score counts for each of its runs.
    pub(super) fn sql(&self, name: &str, from: Option<Timestamp>, query: &mut Query<'_>) -> String {
        let holds = match self {
            Self::Any | Self::Absent => "(value IS NOT NULL OR label != '')".to_owned(),
            Self::Compare(sign, number) => format!("value {sign} {}", query.number(*number)),
            Self::Is(text) => {
                let number = text.parse().ok().filter(|number: &f64| number.is_finite());
                let by_value = number.map_or("false".to_owned(), |number| format!("value = {}", query.number(number)));
                format!("(lowerUTF8(label) = lowerUTF8({}) OR {by_value})", query.text(text))
            }
        };
        let matching = format!("{} WHERE name = {} AND {holds}", since(from, query), query.text(name));
        let targets = format!("SELECT if(run_id = '', bitNot(xxh3(conversation_id)), run_hash) FROM {matching}");
        let has = format!("(run_hash IN ({targets}) OR bitNot(xxh3(conversation_id)) IN ({targets}))");
        if *self == Self::Absent { format!("NOT {has}") } else { has }
    }
}
