//! What changed in cost between one period and the one before.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::stats::{Grouped, grouped, share};
use crate::model::Timestamp;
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

impl SiteStore {
    /// The greatest change first. The filter covers both periods, and the `gap` between them.
    pub async fn drivers(
        &self,
        filter: &Filter,
        gap: Range<Timestamp>,
        by: &Grouping,
        limit: usize,
    ) -> Result<Vec<Driver>> {
        let mut query = self.query();
        let Grouped { rows, key } = grouped(filter, Some(by), &mut query);
        let cost = format!("ifNull({}, 0)", share(Some(by), "cost_usd", "model_cost_usd"));
        let unpriced = share(Some(by), "unpriced_calls", "model_unpriced_calls");
        let approximate = share(Some(by), "approximate_calls", "model_approximate_calls");
        let is_later = format!("r.started_at >= {}", query.time(gap.end));
        let is_earlier = format!("r.started_at < {}", query.time(gap.start));
        let sql = format!(
            "SELECT
                 nullIf({key}, '') AS key,
                 round(cost_usd - previous_cost_usd, 10) AS change_usd,
                 sumIf({cost}, {is_later}) AS cost_usd,
                 sumIf({cost}, {is_earlier}) AS previous_cost_usd,
                 countIf(r.is_run AND {is_later}) AS runs,
                 countIf(r.is_run AND {is_earlier}) AS previous_runs,
                 sumIf({unpriced}, {is_later}) AS unpriced_calls,
                 sumIf({unpriced}, {is_earlier}) AS previous_unpriced_calls,
                 sumIf({approximate}, {is_later}) AS approximate_calls,
                 sumIf({approximate}, {is_earlier}) AS previous_approximate_calls
             FROM {rows}
             GROUP BY key
             ORDER BY abs(change_usd) DESC, runs DESC, key
             LIMIT {limit}"
        );
        query.fetch(&sql).await
    }
}
