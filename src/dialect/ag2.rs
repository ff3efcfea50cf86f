//! AG2. Its spans are GenAI spans with each provider's own counts.

use super::Dialect;
use super::bill::Cache;

pub(super) const DIALECT: Dialect = Dialect {
    scopes: &["opentelemetry.instrumentation.ag2"],
    refine: |draft| draft.bill.cache = Cache::AsProviderCounts,
    ..Dialect::EMPTY
};
