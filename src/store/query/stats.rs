//! Totals over runs and over the calls that have none: whole, by group, or over time.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::cells::{RUNS, Split, UNPRICED_CALLS};
use super::scope::Query;
use super::summed::Summed;
use super::sums::{SAMPLE_SIZE, percentiles};
use crate::model::Timestamp;
use crate::store::client::codec::{Column, tuple};
use crate::store::{Filter, Grouping, Result, SiteStore, StoreError};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Totals {
    pub runs: u64,
    pub spans: u64,
    pub failed_runs: u64,
    /// Runs that failed or have a span that did.
    pub runs_with_errors: u64,
    pub llm_calls: u64,
    pub tool_calls: u64,
    pub unpriced_calls: u64,
    /// Those whose cost may differ from the bill, as their usage is incomplete.
    pub approximate_calls: u64,
    pub input_tokens: u64,
    pub output_tokens: u64,
    pub cached_input_tokens: u64,
    pub reasoning_tokens: u64,
    /// Null where there are calls and none has a price.
    pub cost_usd: Option<f64>,
    /// Of finished runs' durations.
    pub p50_ms: Option<f64>,
    pub p95_ms: Option<f64>,
    pub p99_ms: Option<f64>,
}

/// A group's value, empty for the runs that have none, and its totals.
pub type Keyed = (String, Totals);

/// A group's totals, whole and for each stretch of time.
pub struct Series {
    pub group: Keyed,
    pub stretches: Vec<Totals>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RunCounts {
    pub agent_runs: u64,
    pub traces_without_ai_spans: u64,
}

/// Of one cell or of several.
struct Figures {
    counts: Vec<u64>,
    cost: f64,
    percentiles: Vec<f64>,
}
tuple!(Figures { counts, cost, percentiles });

impl Totals {
    pub fn is_empty(&self) -> bool {
        self.runs == 0 && self.llm_calls == 0 && self.cost_usd == Some(0.0)
    }

    pub fn none() -> Self {
        Self { cost_usd: Some(0.0), ..Self::default() }
    }
}

impl RunCounts {
    pub fn all(&self) -> u64 {
        self.agent_runs + self.traces_without_ai_spans
    }
}

impl Figures {
    fn totals(self) -> Result<Totals> {
        let [runs, failed_runs, runs_with_errors, spans, tool_calls, ref billed @ ..] = self.counts[..] else {
            return Err(StoreError::misfit());
        };
        let [llm_calls, unpriced_calls, approximate_calls, input_tokens, output_tokens, cached, reasoning] = *billed
        else {
            return Err(StoreError::misfit());
        };
        let [p50_ms, p95_ms, p99_ms] =
            [0, 1, 2].map(|index| self.percentiles.get(index).copied().filter(|ms| !ms.is_nan()));
        Ok(Totals {
            runs,
            spans,
            failed_runs,
            runs_with_errors,
            llm_calls,
            tool_calls,
            unpriced_calls,
            approximate_calls,
            input_tokens,
            output_tokens,
            cached_input_tokens: cached,
            reasoning_tokens: reasoning,
            cost_usd: (unpriced_calls == 0 || self.cost != 0.0).then_some(self.cost),
            p50_ms,
            p95_ms,
            p99_ms,
        })
    }
}

/// The `Figures` of the cells `c`.
fn sum_of_cells() -> String {
    let durations = format!("groupArraySortedArray({SAMPLE_SIZE})(c.durations)");
    format!("sumForEach(c.counts) AS counts, sum(c.cost) AS cost, {}", percentiles(&durations))
}

/// What follows `ORDER BY`.
fn most_expensive(limit: usize) -> String {
    format!("cost DESC, cost = 0 AND {UNPRICED_CALLS} > 0, {RUNS} DESC, key LIMIT {limit}")
}

impl SiteStore {
    pub async fn totals(&self, filter: &Filter) -> Result<Totals> {
        Ok(self.totals_over_time(filter, &[]).await?.group.1)
    }

    /// The most expensive groups first.
    pub async fn totals_by(&self, filter: &Filter, by: &Grouping, limit: usize) -> Result<Vec<Keyed>> {
        Ok(self.groups_over_time(filter, by, &[], limit).await?.into_iter().map(|series| series.group).collect())
    }

    /// Both of the above.
    pub async fn totals_and_groups(
        &self,
        filter: &Filter,
        by: &Grouping,
        limit: usize,
    ) -> Result<(Totals, Vec<Keyed>)> {
        if by.may_overlap() {
            return tokio::try_join!(self.totals(filter), self.totals_by(filter, by, limit));
        }
        let statement = |cells: &str| {
            format!(
                "SELECT if(is_group, c.key, '') AS key, {} FROM {cells} AS c ARRAY JOIN [false, true] AS is_group
                 GROUP BY is_group, key
                 ORDER BY is_group, {}",
                sum_of_cells(),
                most_expensive(limit + 1)
            )
        };
        let split = Split { filter, by: Some(by), starts: &[], has_durations: true };
        let rows = self.read_cells::<(String, Figures)>(split, &statement).await?;
        let mut rows = rows.into_iter().map(|(key, figures)| Ok((key, figures.totals()?)));
        let whole = rows.next().transpose()?.map_or_else(Totals::none, |(_, totals)| totals);
        Ok((whole, rows.collect::<Result<_>>()?))
    }

    /// A stretch lasts from one of the `starts` to the next.
    pub async fn totals_over_time(&self, filter: &Filter, starts: &[Timestamp]) -> Result<Series> {
        let none = || Series { group: (String::new(), Totals::none()), stretches: vec![Totals::none(); starts.len()] };
        Ok(self.add_up(Split { filter, by: None, starts, has_durations: true }, 1).await?.pop().unwrap_or_else(none))
    }

    /// Likewise for each of the most expensive groups.
    pub async fn groups_over_time(
        &self,
        filter: &Filter,
        by: &Grouping,
        starts: &[Timestamp],
        limit: usize,
    ) -> Result<Vec<Series>> {
        self.add_up(Split { filter, by: Some(by), starts, has_durations: true }, limit).await
    }

    async fn add_up(&self, split: Split<'_>, limit: usize) -> Result<Vec<Series>> {
        let order = most_expensive(limit);
        let statement = |cells: &str| match split.starts {
            [] => format!(
                "SELECT key, counts, cost, {}, emptyArrayUInt8() FROM {cells} ORDER BY {order}",
                percentiles("durations")
            ),
            _ => format!(
                "SELECT key, {}, groupArray((c.start, c.counts, c.cost, {}))
                 FROM {cells} AS c GROUP BY key ORDER BY {order}",
                sum_of_cells(),
                percentiles("c.durations"),
            ),
        };
        let series = |(key, whole, cells): (String, Figures, Vec<(Timestamp, Figures)>)| {
            let mut stretches = vec![Totals::none(); split.starts.len()];
            for (start, cell) in cells {
                if let Ok(index) = split.starts.binary_search(&start) {
                    stretches[index] = cell.totals()?;
                }
            }
            Ok(Series { group: (key, whole.totals()?), stretches })
        };
        self.read_cells(split, &statement).await?.into_iter().map(series).collect()
    }

    pub async fn count_runs(&self, filter: &Filter) -> Result<RunCounts> {
        let statement = |summed: &Summed, query: &mut Query<'_>| {
            let runs = filter.runs(query).and_all(summed.spares());
            let sums = summed.groups(filter, &["runs"], query);
            let of_sums = sums.map(|sums| format!("UNION ALL SELECT is_ai, sum(runs) FROM {sums} GROUP BY is_ai"));
            format!("SELECT is_ai, count() FROM {runs} GROUP BY is_ai {}", of_sums.unwrap_or_default())
        };
        let counts: Vec<(bool, u64)> = self.read_with(self.summed(filter, &[]).await?, &statement).await?;
        let of = |wanted| counts.iter().filter(|(is_ai, _)| *is_ai == wanted).map(|(_, count)| count).sum();
        Ok(RunCounts { agent_runs: of(true), traces_without_ai_spans: of(false) })
    }
}
