//! Reading the calls whose cost or outcome is ours to work out, in the order of the table's key.

use super::records::StoredRecords;
use super::scope::Query;
use super::select::Select;
use super::spans::raw_records_of_spans;
use crate::model::{Facts, Timestamp, id_hash};
use crate::store::client::codec::{Column, columns, read_all};
use crate::store::write::rows::{FACTS, PAYLOAD};
use crate::store::{Filter, Page, Position, Result, SiteStore, Table};

const CALLS_PER_PAGE: usize = 5000;
/// Anybody with the site id can make up names.
const MAX_MODELS: usize = 2000;
const IS_OURS_TO_PRICE: &str = "NOT cost_stated AND input_tokens + output_tokens > 0";
const MODEL_KEY: &str = "cityHash64(model, response_model, provider, service_tier)";

pub fn position_of(call: &Facts<'_>) -> Position {
    Position { value: id_hash(&call.run_id).cast_signed(), id: call.span_id.to_string() }
}

#[derive(Default)]
pub struct Calls {
    pub window: Filter,
    /// Only the calls that are ours to price, and whose `ModelUse::key` is among these. Otherwise all spans.
    pub models: Option<Vec<u64>>,
}

/// What decides which of a list's rates some calls get.
pub struct ModelUse {
    pub key: u64,
    pub model: String,
    pub response_model: String,
    pub provider: String,
    pub service_tier: String,
    pub first: Timestamp,
    pub last: Timestamp,
}
columns!(MODEL_USE: ModelUse {
    key as "model_key", model, response_model, provider, service_tier, first as "min(started_at)",
    last as "max(started_at)",
});

fn calls_to_price(Calls { window, models }: &Calls, query: &mut Query<'_>) -> Select {
    let of_models = models
        .as_ref()
        .map(|keys| format!("{IS_OURS_TO_PRICE} AND {MODEL_KEY} IN {}", query.hashes(keys.iter().copied())));
    window.spans(None, query).and_all(of_models)
}

impl SiteStore {
    /// The most called first.
    pub async fn models_in_use(&self) -> Result<Vec<ModelUse>> {
        let query = self.query();
        let calls = query.select_raw(Table::Spans).and(IS_OURS_TO_PRICE);
        let sql = format!(
            "WITH {MODEL_KEY} AS model_key
             SELECT {MODEL_USE}
             FROM {calls}
             GROUP BY model, response_model, provider, service_tier
             ORDER BY count() DESC
             LIMIT {MAX_MODELS}"
        );
        query.decode(&sql).await
    }

    pub async fn count_calls_to_price(&self, which: &Calls) -> Result<u64> {
        let mut query = self.query();
        let calls = calls_to_price(which, &mut query);
        query.count(&calls).await
    }

    pub async fn calls_to_price(&self, which: &Calls, after: Option<&Position>) -> Result<Page<Facts<'static>>> {
        self.calls_after(after, &|query| calls_to_price(which, query)).await
    }

    /// The tool calls whose sender reported no error.
    pub async fn calls_with_results(&self, after: Option<&Position>) -> Result<Page<Facts<'static>>> {
        let is_ours = "role IN ('tool', 'tool_client') AND output_bytes > 0 AND (status = 'ok' OR failed_by_result)";
        self.calls_after(after, &|query| Filter::default().spans(None, query).and(is_ours)).await
    }

    async fn calls_after(
        &self,
        after: Option<&Position>,
        select: &(dyn Fn(&mut Query<'_>) -> Select + Sync),
    ) -> Result<Page<Facts<'static>>> {
        let read = |store: Self, limit: usize| async move {
            let mut query = store.query();
            let mut calls = select(&mut query);
            if let Some(Position { value, id }) = after {
                let (run, span) = (value.cast_unsigned(), query.text(id));
                calls = calls.and(format!("run_hash >= {run} AND (run_hash > {run} OR span_id > {span})"));
            }
            let sql = format!("SELECT {FACTS} FROM {calls} ORDER BY run_hash, run_id, span_id LIMIT {}", limit + 1);
            let bytes = query.bytes(&sql, "RowBinary").await?;
            let calls = read_all::<Facts<'_>>(&bytes)?.into_iter().map(Facts::into_owned);
            Ok(Page::new(calls.collect(), limit, position_of))
        };
        self.fitting(CALLS_PER_PAGE, read).await
    }

    /// Those of these very versions that are still stored.
    pub async fn records_like(&self, calls: &[&Facts<'_>]) -> Result<StoredRecords> {
        let mut query = self.query();
        let spans = raw_records_of_spans(calls.iter().map(|call| (&*call.run_id, &*call.span_id)), &mut query);
        let versions = query.hashes(calls.iter().map(|call| call.version.0 ^ id_hash(&call.span_id)));
        let rows = spans.and(format!("part = 'span' AND bitXor(version, xxh3(span_id)) IN {versions}"));
        let sql =
            format!("SELECT {FACTS}, resource_metadata, {PAYLOAD} FROM {rows} LIMIT 1 BY run_id, span_id, version");
        query.bytes(&sql, "RowBinary").await.map(StoredRecords)
    }
}
