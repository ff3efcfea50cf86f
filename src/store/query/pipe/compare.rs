//! A mean for each group, and whether it differs from the first group's by more than chance.

use serde::Deserialize;
use serde_json::json;

use super::compiler::Compiler;
use crate::format::table::Table;
use crate::pipe::Field;
use crate::statistics::means::{self, ALPHA_OF_SCORES, Sum, Verdict};
use crate::store::Result;
use crate::store::query::samples::MAX_UNITS;
use crate::store::query::score_sql::conversation_target;

/// The largest groups are compared.
const MAX_GROUPS: u32 = 10;
const COLUMNS: [&str; 5] = ["conversations", "difference", "low", "high", "verdict"];

#[derive(Deserialize)]
struct Group {
    key: String,
    mean: f64,
    units: u64,
    samples: Vec<Sum>,
}

impl Compiler<'_> {
    pub(super) async fn compare(mut self, measured: &Field, by: &Field) -> Result<Table> {
        let (columns, sql) = (self.pipeline.columns(), self.compare_sql(measured, by));
        let mut groups: Vec<Group> = self.query.fetch(&sql).await?;
        groups.sort_by(|one, other| alphanumeric_sort::compare_str(&one.key, &other.key));
        let mut samples = groups.iter().flat_map(|group| &group.samples);
        let is_share = samples.all(|(sum, count)| sum.fract() == 0.0 && (0.0..=*count).contains(sum));
        let rounded = |number: f64| (number * 1e10).round() / 1e10;
        let row = |(index, Group { key, mean, units, samples }): (usize, &Group)| {
            let difference = (index > 0).then(|| mean - groups[0].mean);
            let alpha = ALPHA_OF_SCORES / (groups.len() - 1) as f64;
            let interval =
                difference.and_then(|by| means::interval([&groups[0].samples, samples], by, is_share, alpha));
            let figures = [difference, interval.map(|bounds| bounds.low), interval.map(|bounds| bounds.high)];
            let figures = figures.map(|figure| json!(figure.map(rounded)));
            let verdict = json!(difference.map(|_| Verdict::of(interval)));
            [json!(key), json!(rounded(*mean)), json!(units)].into_iter().chain(figures).chain([verdict]).collect()
        };
        let columns = [columns, COLUMNS.map(String::from).into()].concat();
        Ok(Table { columns, rows: groups.iter().enumerate().map(row).collect() })
    }

    fn compare_sql(&mut self, measured: &Field, by: &Field) -> String {
        let (rows, key, passes) = (self.rows(), self.key(by), self.filters());
        let [sum, count] = ["sum", "count"].map(|function| self.aggregate(function, measured, "true"));
        format!(
            "SELECT
                 toString(own_key) AS key, sum(own_sum) / sum(own_count) AS mean, count() AS units,
                 groupArraySample({MAX_UNITS}, 1)((assumeNotNull(own_sum), toFloat64(own_count))) AS samples
             FROM (
                 SELECT {key} AS own_key, {sum} AS own_sum, {count} AS own_count
                 FROM ({rows}) AS r {}
                 WHERE {}
                 GROUP BY own_key, if(r.conversation_id = '', r.run_hash, {})
             )
             WHERE own_count > 0 AND own_key IS NOT NULL
             GROUP BY key
             ORDER BY units DESC, key
             LIMIT {}",
            self.joins_and_shares(),
            [vec![passes], std::mem::take(&mut self.key_conditions)].concat().join(" AND "),
            conversation_target("r.conversation_id"),
            self.pipeline.top.unwrap_or(MAX_GROUPS).min(MAX_GROUPS),
        )
    }
}
