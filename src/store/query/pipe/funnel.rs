//! How many people took each step, in order and within a window from the first.
//!
//! A person's rows become one sorted list of stamps: the time in microseconds, and below it a bit for each step that
//! the row is. For each step in turn, every place in the list then gets the start of the latest attempt that takes the
//! step there. That is linear in the rows, however often somebody starts again.

use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::compiler::{Compiler, MAX_GROUPS, NANOS, key_cell};
use crate::format::table::Table;
use crate::model::Timestamp;
use crate::pipe::{Funnel, Range};
use crate::store::Result;
use crate::store::query::columns::within;

const EXCLUDED_BIT: usize = Funnel::MAX_STEPS;
const TIME_SHIFT: usize = EXCLUDED_BIT + 1;
/// So that one id with very many events cannot fail the query.
const MAX_ROWS_OF_PERSON: u32 = 1_000_000;
const COLUMNS: [&str; 6] = ["step", "people", "conversion", "from_previous", "median_seconds", "open"];

#[derive(Deserialize)]
struct Group {
    key: Vec<String>,
    /// For each step, as is the next.
    people: Vec<u64>,
    median_seconds: Vec<Option<f64>>,
    last_entry_micros: i64,
}

impl Compiler<'_> {
    pub(super) async fn funnel(mut self, funnel: &Funnel) -> Result<Table> {
        let (pipeline, clock, sql) = (self.pipeline, self.clock, self.funnel_sql(funnel));
        let mut rows = Vec::new();
        for Group { key, people, median_seconds, last_entry_micros } in self.query.fetch(&sql).await? {
            let last_entry = Timestamp(0).plus((last_entry_micros - 1) * 1000);
            let end = pipeline.period().and_then(|period| period.around(last_entry, &clock.zone).to);
            let is_open = end.unwrap_or(last_entry).plus(funnel.window) > clock.now;
            for (index, step) in funnel.steps.iter().enumerate() {
                let share_of = |earlier: usize| (people[earlier] > 0).then(|| rounded(people[index], people[earlier]));
                let figures = [
                    json!(step.to_string()),
                    json!(people[index]),
                    json!(share_of(0)),
                    json!(index.checked_sub(1).and_then(share_of)),
                    json!(median_seconds[index].filter(|_| index > 0)),
                    Json::Bool(is_open),
                ];
                rows.push(key.iter().map(|text| key_cell(text)).chain(figures).collect());
            }
        }
        Ok(Table { columns: [pipeline.columns(), COLUMNS.map(String::from).into()].concat(), rows })
    }

    fn funnel_sql(&mut self, funnel: &Funnel) -> String {
        let (steps, window) = (0..funnel.steps.len(), funnel.window / 1000);
        let mut people = format!(
            "SELECT *, arrayMap(stamp -> if(bitTest(stamp, 0), {}, 0), stamps) AS starts0 FROM ({})",
            micros("stamp"),
            self.stamps(funnel)
        );
        for step in steps.clone().skip(1) {
            let (before, time) = (step - 1, micros("stamp"));
            people = format!(
                "WITH
                     arrayMap((start, stamp) -> if(start = 0 AND bitTest(stamp, {EXCLUDED_BIT}), -1, start),
                         starts{before}, stamps) AS marked{step},
                     arrayPopBack(arrayPushFront(arrayFill(start -> start != 0, marked{step}), 0)) AS under_way{step}
                 SELECT *, arrayMap(
                     (start, stamp) ->
                         if(bitTest(stamp, {step}) AND start > 0 AND {time} - start <= {window}, start, 0),
                     under_way{step}, stamps
                 ) AS starts{step}
                 FROM ({people})"
            );
        }
        let each = |write: &dyn Fn(usize) -> String| Vec::from_iter(steps.clone().map(write)).join(", ");
        let place = |step| format!("arrayFirstIndex(start -> start > 0, starts{step})");
        let is_series =
            self.pipeline.top.is_none() && self.pipeline.by.first().is_some_and(|first| first.period().is_some());
        let (key, grouping) = match (self.pipeline.by.is_empty(), is_series) {
            (true, _) => ("emptyArrayString()", ""),
            (false, true) => ("entry_key", "GROUP BY key ORDER BY key"),
            (false, false) => ("entry_key", "GROUP BY key ORDER BY count() DESC, key"),
        };
        let entry_key = match self.pipeline.by[..] {
            [] => "''",
            _ => "entries[indexOf(arrayMap(entry -> entry.1, entries), entered)].2",
        };
        format!(
            "SELECT
                 {key} AS key,
                 [{}] AS people,
                 [{}] AS median_seconds,
                 max(entered) AS last_entry_micros
             FROM (
                 SELECT
                     [{}] AS first_starts,
                     [{}] AS first_arrivals,
                     arrayLast(start -> start > 0, first_starts) AS entered,
                     {entry_key} AS entry_key
                 FROM ({people})
             )
             {grouping}
             LIMIT {}",
            each(&|step| format!("countIf(first_starts[{}] > 0)", step + 1)),
            each(&|step| {
                let [start, arrival] = ["first_starts", "first_arrivals"].map(|list| format!("{list}[{}]", step + 1));
                format!("round(quantileExactInclusiveIf(0.5)(({arrival} - {start}) / 1e6, {start} > 0), 3)")
            }),
            each(&|step| format!("starts{step}[{}]", place(step))),
            each(&|step| micros(&format!("stamps[{}]", place(step)))),
            self.pipeline.top.unwrap_or(MAX_GROUPS).min(MAX_GROUPS),
        )
    }

    /// A row for each person who enters: their `stamps`, and the time and key of their `entries`.
    fn stamps(&mut self, Funnel { steps, excluded, window }: &Funnel) -> String {
        let range = self.pipeline.range;
        let mut bits = Vec::from_iter(steps.iter().map(|step| self.step(step)).enumerate());
        let relevant = Vec::from_iter(bits.iter().map(|(_, condition)| condition.clone()));
        bits[0].1 = format!("({} AND {} AND {})", bits[0].1, within(NANOS, range), self.filters());
        let excluded = Vec::from_iter(excluded.iter().map(|step| self.step(step)));
        bits.extend((!excluded.is_empty()).then(|| (EXCLUDED_BIT, format!("({})", excluded.join(" OR ")))));
        let mask = Vec::from_iter(bits.iter().map(|(bit, condition)| format!("if({condition}, {}, 0)", 1 << bit)));
        let keys = Vec::from_iter(self.pipeline.by.iter().map(|field| self.single_key(field)));
        let entries = match keys[..] {
            [] => String::new(),
            _ => format!(
                ", arraySort(groupArrayIf({MAX_ROWS_OF_PERSON})(({}, row_key), bitTest(stamp, 0))) AS entries",
                micros("stamp")
            ),
        };
        let (person, rows) =
            (self.person(), self.activity_of_steps(Range { to: range.to.map(|to| to.plus(*window)), ..range }));
        format!(
            "SELECT arraySort(groupArray({MAX_ROWS_OF_PERSON})(stamp)) AS stamps {entries}
             FROM (
                 SELECT
                     cityHash64({person}) AS who,
                     bitShiftLeft(toUInt64(intDiv({NANOS}, 1000) + 1), {TIME_SHIFT}) + toUInt64({}) AS stamp,
                     [{}] AS row_key
                 FROM ({rows}) AS r {}
                 WHERE r.distinct_id != '' AND ({})
             )
             GROUP BY who
             HAVING arrayExists(held -> bitTest(held, 0), stamps)",
            mask.join(" + "),
            keys.join(", "),
            self.joins(),
            [relevant, excluded].concat().join(" OR "),
        )
    }
}

/// The time in a stamp. It is one more than the row's, since 0 means none.
fn micros(stamp: &str) -> String {
    format!("toInt64(bitShiftRight({stamp}, {TIME_SHIFT}))")
}

fn rounded(part: u64, whole: u64) -> f64 {
    (part as f64 / whole as f64 * 1e4).round() / 1e4
}
