//! What changed in cost between one period and the one before.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::cells::{APPROXIMATE_CALLS, RUNS, Split, UNPRICED_CALLS};
use crate::model::Timestamp;
use crate::store::client::codec::{Column, tuple};
use crate::store::{Filter, Grouping, Result, SiteStore};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Driver {
    /// Null for the runs that have no value.
    pub key: Option<String>,
    /// Of the calls that have a price, as are the next two.
    pub change_usd: f64,
    pub cost_usd: f64,
    pub previous_cost_usd: f64,
    pub runs: u64,
    pub previous_runs: u64,
    pub unpriced_calls: u64,
    pub approximate_calls: u64,
    pub previous_unpriced_calls: u64,
    pub previous_approximate_calls: u64,
}
tuple!(Driver {
    key,
    cost_usd,
    previous_cost_usd,
    runs,
    previous_runs,
    unpriced_calls,
    previous_unpriced_calls,
    approximate_calls,
    previous_approximate_calls,
    change_usd
});

impl SiteStore {
    /// The greatest change first. The filter covers both periods, and the `gap` between them.
    pub async fn drivers(
        &self,
        filter: &Filter,
        gap: Range<Timestamp>,
        by: &Grouping,
        limit: usize,
    ) -> Result<Vec<Driver>> {
        let in_both = |name, figure| {
            let [later, earlier] = [format!("c.start >= {}", gap.end.0), format!("c.start < {}", gap.start.0)];
            format!("sumIf(c.{figure}, {later}) AS {name}, sumIf(c.{figure}, {earlier}) AS previous_{name}")
        };
        let figures =
            [("cost_usd", "cost"), ("runs", RUNS), ("unpriced", UNPRICED_CALLS), ("approximate", APPROXIMATE_CALLS)];
        let figures = figures.map(|(name, figure)| in_both(name, figure)).join(", ");
        let statement = |cells: &str| {
            format!(
                "SELECT nullIf(c.key, '') AS named, {figures}, round(cost_usd - previous_cost_usd, 10) AS change_usd
                 FROM {cells} AS c
                 GROUP BY named
                 ORDER BY abs(change_usd) DESC, runs DESC, named
                 LIMIT {limit}"
            )
        };
        let starts = [Timestamp(0), gap.start.max(Timestamp(0)), gap.end];
        self.read_cells(Split { filter, by: Some(by), starts: &starts, has_durations: false }, &statement).await
    }
}
