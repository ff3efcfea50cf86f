//! How many people had an event or a run in each day, week or month.

use serde::Deserialize;
use serde_json::json;

use super::compiler::{Compiler, MAX_GROUPS, distinct_periods};
use crate::format::table::Table;
use crate::pipe::{Period, Range};
use crate::store::Result;

/// The most periods that a column looks back over.
const LONGEST: i64 = 30;

/// The people who were active in a period, and next so many periods later.
#[derive(Deserialize)]
struct Visits {
    number: i64,
    /// At most `LONGEST`.
    gap: i64,
    people: u64,
}

impl Compiler<'_> {
    pub(super) async fn active_users(mut self) -> Result<Table> {
        let (period, clock, range) = (self.pipeline.period().unwrap_or(Period::Day), self.clock, self.pipeline.range);
        // Each column, and the periods that it looks back over.
        let (usual_periods, columns): (_, &[(&str, i64)]) = match period {
            Period::Day => (30, &[("dau", 1), ("wau", 7), ("mau", LONGEST)]),
            Period::Week => (12, &[("wau", 1)]),
            _ => (12, &[("mau", 1)]),
        };
        let number = |at| period.number(at, &clock.zone);
        let last = number(range.to.map_or(clock.now, |to| to.plus(-1).min(clock.now)));
        let first = range.from.map_or(last + 1 - usual_periods, number).max(last + 1 - i64::from(MAX_GROUPS));
        let looked_back = columns.iter().map(|(_, periods)| *periods).max().unwrap_or(1);
        let [from, to] = [first + 1 - looked_back, last + 1].map(|number| Some(period.start(number, &clock.zone)));
        let sql = self.visits_sql(period, Range { from, to });
        let visits: Vec<Visits> = self.query.fetch(&sql).await?;
        let row = |at: i64| {
            let recent = &visits[visits.partition_point(|visits| visits.number <= at - LONGEST)..];
            let active = |periods: i64| {
                // Each person counts by their latest visit up to then.
                let so_far = recent.iter().take_while(|visits| visits.number <= at);
                let latest = so_far.filter(|visits| at < visits.number + visits.gap.min(periods));
                json!(latest.map(|visits| visits.people).sum::<u64>())
            };
            let (label, is_open) = (period.label(at, &clock.zone), at == number(clock.now));
            [json!(label)]
                .into_iter()
                .chain(columns.iter().map(|(_, periods)| active(*periods)))
                .chain([json!(is_open)])
                .collect()
        };
        let headings = [period.word()].into_iter().chain(columns.iter().map(|(name, _)| *name)).chain(["open"]);
        Ok(Table::new(&Vec::from_iter(headings), (first..=last).map(row)))
    }

    fn visits_sql(&mut self, period: Period, range: Range) -> String {
        let (person, number, passes) = (self.person(), self.period_number(period), self.filters());
        format!(
            "SELECT number, least(next - number, {LONGEST}) AS gap, count() AS people
             FROM (
                 SELECT arraySort({}) AS numbers
                 FROM ({}) AS r {}
                 WHERE r.distinct_id != '' AND {passes}
                 GROUP BY cityHash64({person})
             )
             ARRAY JOIN numbers AS number, arrayPushBack(arrayPopFront(numbers), numbers[-1] + {LONGEST}) AS next
             GROUP BY number, gap
             ORDER BY number",
            distinct_periods(&number, "true"),
            self.activity(range),
            self.joins(),
        )
    }
}
