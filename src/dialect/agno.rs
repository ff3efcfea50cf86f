//! Agno, through OpenInference.

use super::Dialect;
use super::bill::Cache;

pub(super) const DIALECT: Dialect = Dialect {
    scopes: &["openinference.instrumentation.agno"],
    refine: |draft| draft.bill.cache = Cache::AsProviderCounts,
    ..Dialect::EMPTY
};
