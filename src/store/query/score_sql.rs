//! Scores as subqueries.
//!
//! A run has its own scores, its spans' and its conversation's. A conversation has its own and those of its runs.

use super::scope::Query;
use super::select::Select;
use crate::format::typed;
use crate::store::Table;

/// What one of the scores with some name must be.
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

/// The `target` of a conversation's own scores. That of a run's is its `run_hash`.
pub(super) fn conversation_target(conversation_id: &str) -> String {
    format!("bitNot(xxh3({conversation_id}))")
}

/// A row for each verdict in these rows of `scores`, with their `columns`, and `id`, `name`, `value` and `label`.
pub(super) fn verdicts_in(scores: &Select, columns: &str) -> String {
    format!(
        "(SELECT {columns}, v.id AS id, v.name AS name, v.value AS value, v.label AS label
          FROM {} ARRAY JOIN verdicts AS v)",
        scores.subquery(&format!("{columns}, verdicts"))
    )
}

/// `target`, `given_at`, `name`, `value` and `label` of all scores that are more than a comment. For joining to runs,
/// so retention needs no look.
pub(super) fn verdicts(query: &Query<'_>) -> String {
    let all = verdicts_in(&query.select_raw(Table::Scores).deduplicated(), "target, given_at");
    format!("(SELECT * FROM {all} WHERE value IS NOT NULL OR label != '')")
}

/// `target`, `name`, the mean as `value`, and the different `labels`, with one row for each target and name.
pub(super) fn by_target(query: &Query<'_>) -> String {
    format!(
        "(SELECT s.target AS target, s.name AS name, avg(s.value) AS value,
              groupUniqArrayIf(s.label, s.label != '') AS labels
          FROM {} AS s
          GROUP BY s.target, s.name)",
        verdicts(query)
    )
}

/// For a row with a run's columns: the list of the targets whose scores it has.
pub(super) fn targets_of_run() -> String {
    format!("[run_hash, {}]", conversation_target("conversation_id"))
}

/// Over a verdict's `value` and `label`.
pub(super) fn is_text(text: &str, query: &mut Query<'_>) -> String {
    let by_value = typed::signed(text).map_or("false".to_owned(), |number| format!("value = {}", query.number(number)));
    format!("ifNull(lowerUTF8(label) = lowerUTF8({}) OR {by_value}, false)", query.text(text))
}

impl ScoreTest {
    /// Over a verdict's `value` and `label`. That for `Absent` is the opposite's.
    pub(super) fn holds(&self, query: &mut Query<'_>) -> String {
        match self {
            Self::Any | Self::Absent => "true".to_owned(),
            Self::Compare(sign, number) => format!("ifNull(value {sign} {}, false)", query.number(*number)),
            Self::Is(text) => is_text(text, query),
        }
    }

    /// For a row of `runs` or `spans`.
    pub(super) fn on_run(&self, name: &str, query: &mut Query<'_>) -> String {
        self.or_opposite(self.finds_match(name, query))
    }

    fn finds_match(&self, name: &str, query: &mut Query<'_>) -> String {
        let (name, holds) = (query.text(name), self.holds(query));
        let targets = format!("SELECT target FROM {} WHERE name = {name} AND {holds}", verdicts(query));
        format!("(run_hash IN ({targets}) OR {} IN ({targets}))", conversation_target("conversation_id"))
    }

    fn or_opposite(&self, has: String) -> String {
        if *self == Self::Absent { format!("NOT {has}") } else { has }
    }
}
