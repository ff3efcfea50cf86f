//! RubyLLM's instrumentation. Its spans are GenAI spans, but the library takes the cache out of every provider's input.

use super::Dialect;
use super::bill::Cache;

pub(super) const DIALECT: Dialect = Dialect {
    scopes: &["OpenTelemetry::Instrumentation::RubyLLM"],
    refine: |draft| draft.bill.cache = Cache::LeftOut,
    ..Dialect::EMPTY
};
