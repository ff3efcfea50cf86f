//! OpenTelemetry's botocore instrumentation. Its Bedrock spans are GenAI spans with Bedrock's own input count.

use super::Dialect;
use super::bill::Cache;

pub(super) const DIALECT: Dialect = Dialect {
    scopes: &["opentelemetry.instrumentation.botocore"],
    refine: |draft| draft.bill.cache = Cache::LeftOut,
    ..Dialect::EMPTY
};
