//! Of the people who first took a step in a period, how many came back in each later one.

use serde::Deserialize;
use serde_json::json;

use super::compiler::{Compiler, MAX_GROUPS, NANOS, distinct_periods, key_cell};
use crate::format::table::Table;
use crate::pipe::{Period, Range, Retention};
use crate::store::Result;
use crate::store::query::columns::within;

/// Cohorts, where no range is given.
const USUAL_PERIODS: i64 = 12;
const MAX_LATER_PERIODS: i64 = 30;

#[derive(Deserialize)]
struct Cohort {
    /// Its period's.
    number: i64,
    key: Vec<String>,
    people: u64,
    /// The later periods in which anybody came back, counted from the cohort's, and how many did.
    returns: (Vec<i64>, Vec<u64>),
}

impl Compiler<'_> {
    pub(super) async fn retention(mut self, retention: &Retention) -> Result<Table> {
        let (pipeline, clock) = (self.pipeline, self.clock);
        let (period, zone) = (pipeline.period().unwrap_or(Period::Week), &clock.zone);
        let (current, mut range) = (period.number(clock.now, zone), pipeline.range);
        let last = range.to.map_or(current, |to| period.number(to.plus(-1), zone).min(current));
        range.from.get_or_insert(period.start(last + 1 - USUAL_PERIODS, zone));
        let sql = self.retention_sql(retention, period, range);
        let cohorts: Vec<Cohort> = self.query.fetch(&sql).await?;
        let later = 1..=cohorts.first().map_or(0, |oldest| (current - oldest.number).min(MAX_LATER_PERIODS));
        let heading = |offset: i64| format!("{}_{offset}", period.word());
        let row = |Cohort { number, key, people, returns: (offsets, counts) }: &Cohort| {
            let returned = |offset: i64| {
                let count =
                    offsets.iter().zip(counts).find(|(held, _)| **held == offset).map_or(0, |(_, count)| *count);
                json!((number + offset <= current).then_some(count))
            };
            let open = match current - number {
                ..=0 => Some("people".to_owned()),
                offset => later.contains(&offset).then(|| heading(offset)),
            };
            let start = [json!(period.label(*number, zone))].into_iter().chain(key.iter().map(|text| key_cell(text)));
            start.chain([json!(people)]).chain(later.clone().map(returned)).chain([json!(open)]).collect()
        };
        let keys = pipeline.by.iter().filter(|field| field.period().is_none()).map(|field| field.label.clone());
        let start = [period.word().to_owned()].into_iter().chain(keys).chain(["people".to_owned()]);
        let columns = start.chain(later.clone().map(heading)).chain(["open".to_owned()]).collect();
        Ok(Table { columns, rows: cohorts.iter().map(row).collect() })
    }

    /// A first step is the first ever, so all time is read. Each person is held in memory meanwhile, so one
    /// `stamp` says whether they started, when, and in its last bit whether that step fails the filters.
    fn retention_sql(&mut self, Retention { start, returning }: &Retention, period: Period, range: Range) -> String {
        let (is_start, is_return) = (self.step(start), self.step(returning));
        let others = self.pipeline.by.iter().filter(|field| field.period().is_none());
        let keys = Vec::from_iter(others.map(|field| self.single_key(field))).join(", ");
        let key = if keys.is_empty() { "emptyArrayString()" } else { "argMinIf(row_key, nanos, is_start)" };
        let (person, number, passes) = (self.person(), self.period_number(period), self.filters());
        format!(
            "SELECT number, key, count() AS people, sumMap(offsets, arrayMap(offset -> toUInt64(1), offsets)) AS returns
             FROM (
                 SELECT
                     minIf(toUInt64(nanos + 1) * 2 + (passes = 0), is_start) AS stamp,
                     toInt64(intDiv(stamp, 2)) - 1 AS started,
                     minIf(period, is_start) AS number,
                     {key} AS key,
                     arrayFilter(
                         offset -> offset BETWEEN 1 AND {MAX_LATER_PERIODS},
                         arrayMap(later -> later - number, {})
                     ) AS offsets
                 FROM (
                     SELECT
                         cityHash64({person}) AS who,
                         {NANOS} AS nanos,
                         {number} AS period,
                         {is_start} AS is_start,
                         {is_return} AS is_return,
                         {passes} AS passes,
                         CAST([{keys}] AS Array(String)) AS row_key
                     FROM ({}) AS r {}
                     WHERE r.distinct_id != '' AND ({is_start} OR {is_return})
                 )
                 GROUP BY who
                 HAVING stamp > 0 AND stamp % 2 = 0
             )
             WHERE {}
             GROUP BY number, key
             ORDER BY number, people DESC, key
             LIMIT {MAX_GROUPS}",
            distinct_periods("period", "is_return"),
            self.activity_of_steps(Range::default()),
            self.joins(),
            within("started", range),
        )
    }
}
