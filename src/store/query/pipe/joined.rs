//! What fields need from other tables than their row's: scores, and the attributes of spans.
//!
//! A conversation's row has its scores' target as `run_hash`, under which it also finds what belongs to its runs.

use super::compiler::Compiler;
use crate::pipe::{Range, Source, Test};
use crate::store::query::attributes::{MAX_VALUES_OF_RUN, attribute_values, records_of_runs_in};
use crate::store::query::score_sql::{conversation_target, is_text, verdicts};

/// The number of a name's columns in the join.
fn place(names: &mut Vec<String>, name: &str) -> usize {
    names.iter().position(|known| known == name).unwrap_or_else(|| {
        names.push(name.to_owned());
        names.len() - 1
    })
}

/// A conversation that has the score itself is not judged by its runs' too.
fn part_mean(index: usize) -> String {
    format!("if(part_target = whole_target AND whole_mean{index} IS NOT NULL, NULL, part_mean{index})")
}

impl Compiler<'_> {
    /// Joins a row's own scores as `part…`, and its conversation's as `whole…`.
    pub(super) fn score_joins(&mut self) -> String {
        let names = Vec::from_iter(std::mem::take(&mut self.scores).iter().map(|name| self.query.text(name)));
        if names.is_empty() {
            return String::new();
        }
        let wanted = format!(
            "(SELECT target AS run_hash, name, value, label FROM {} WHERE name IN ({}))",
            verdicts(&self.query),
            names.join(", ")
        );
        let by_name = |rows: &str, side: &str| {
            let columns = names.iter().enumerate().map(|(index, name)| {
                format!(
                    "groupArrayIf((value, label), name = {name}) AS {side}{index},
                     avgIf(value, name = {name}) AS {side}_mean{index}"
                )
            });
            let columns = Vec::from_iter(columns).join(", ");
            format!("(SELECT run_hash AS {side}_target, {columns} FROM {rows} GROUP BY run_hash) AS of_{side}")
        };
        format!(
            " LEFT JOIN {} ON part_target = r.run_hash LEFT JOIN {} ON whole_target = {}",
            by_name(&self.also_by_conversation(&wanted, "name, value, label"), "part"),
            by_name(&wanted, "whole"),
            conversation_target("r.conversation_id"),
        )
    }

    /// All of the row's scores with this name, as pairs of a value and a label.
    fn verdicts(&mut self, name: &str) -> String {
        format!("arrayConcat(part{0}, whole{0})", place(&mut self.scores, name))
    }

    /// The row's mean, or else its conversation's.
    pub(super) fn score(&mut self, name: &str) -> String {
        let index = place(&mut self.scores, name);
        format!("coalesce({}, whole_mean{index})", part_mean(index))
    }

    /// An aggregate: the mean of each run and conversation that was judged, once, however many rows it has.
    pub(super) fn judged(&mut self, name: &str, among: &str) -> String {
        let index = place(&mut self.scores, name);
        let part = part_mean(index);
        let pairs = format!(
            "arrayFilter((pair, is_judged) -> is_judged,
                 [(part_target, ifNull({part}, 0)), (whole_target, ifNull(whole_mean{index}, 0))],
                 [{among} AND {part} IS NOT NULL, {among} AND whole_mean{index} IS NOT NULL]
             )"
        );
        format!("arrayMap(pair -> toNullable(pair.2), groupUniqArrayArray({pairs}))")
    }

    /// The row's different labels, or else its mean.
    pub(super) fn score_texts(&mut self, name: &str) -> String {
        let labels = format!("arrayFilter(label -> label != '', arrayMap(one -> one.2, {}))", self.verdicts(name));
        format!("if(empty({labels}), [ifNull(toString({}), '')], arraySort(arrayDistinct({labels})))", self.score(name))
    }

    /// As a filter does, it holds if it does for any of the row's scores.
    pub(super) fn score_test(&mut self, name: &str, test: &Test) -> String {
        let holds = match test {
            Test::Compare(sign, number) => format!("ifNull(value {sign} {}, false)", self.query.number(*number)),
            Test::OneOf(texts) => Vec::from_iter(texts.iter().map(|text| is_text(text, &mut self.query))).join(" OR "),
            Test::Contains(part) => format!("positionCaseInsensitiveUTF8(label, {}) > 0", self.query.text(part)),
            Test::Exists => "true".to_owned(),
        };
        let all = self.verdicts(name);
        format!("arrayExists((value, label) -> {holds}, arrayMap(one -> one.1, {all}), arrayMap(one -> one.2, {all}))")
    }

    pub(super) fn attribute_join(&mut self) -> String {
        let keys = std::mem::take(&mut self.attributes);
        if keys.is_empty() {
            return String::new();
        }
        // The other sources look beyond their range.
        let range = if self.pipeline.source == Source::Runs { self.pipeline.range } else { Range::default() };
        let lists = Vec::from_iter(keys.iter().map(|key| attribute_values(key, &mut self.query))).join(", ");
        let spans = records_of_runs_in(range, &mut self.query).and("run_id != ''");
        let rows = format!(
            "(SELECT * FROM {} WHERE arrayExists(list -> notEmpty(list), found))",
            spans.subquery(&format!("run_hash, [{lists}] AS found"))
        );
        let gathered = (0..keys.len())
            .map(|index| format!("groupUniqArrayArray({MAX_VALUES_OF_RUN})(found[{}]) AS attribute{index}", index + 1));
        format!(
            " LEFT JOIN (SELECT run_hash AS attributed, {} FROM {} GROUP BY run_hash) AS of_spans
              ON attributed = r.run_hash",
            Vec::from_iter(gathered).join(", "),
            self.also_by_conversation(&rows, "found"),
        )
    }

    /// Its different values on the row's spans.
    pub(super) fn attribute(&mut self, key: &str) -> String {
        format!("emptyArrayToSingle(arraySort(attribute{}))", place(&mut self.attributes, key))
    }

    /// `rows` have `run_hash` and the `columns`. Where the query has conversations, each is repeated for its run's.
    fn also_by_conversation(&self, rows: &str, columns: &str) -> String {
        if !self.has_conversations {
            return rows.to_owned();
        }
        let runs = self.runs(Range::default()).and("conversation_id != ''");
        format!(
            "(SELECT holder AS run_hash, {columns}
              FROM (
                  SELECT arrayJoin(if(c.whole = 0, [o.run_hash], [o.run_hash, c.whole])) AS holder, {columns}
                  FROM (SELECT run_hash AS own, {} AS whole FROM {runs}) AS c
                  RIGHT JOIN {rows} AS o ON o.run_hash = c.own
              ))",
            conversation_target("conversation_id")
        )
    }
}
