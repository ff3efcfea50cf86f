//! A span without a run as a model call, in SQL. Nothing assembles these, so each counts by itself, as in `Call`.

use crate::model::Facts;

/// 1 or 0, as are the next two.
pub(super) const IS_CALL: &str = "toUInt32(role IN ('call', 'wrapper') OR input_tokens + output_tokens > 0)";
pub(super) const IS_UNPRICED: &str = "toUInt32(
    cost_usd IS NULL AND (input_tokens + output_tokens > 0 OR (role IN ('call', 'wrapper') AND status != 'error'))
)";
/// The same as `Facts::caveat_on_cost`.
pub(super) const IS_APPROXIMATE: &str = "toUInt32(
    caveat != 'none' AND (caveat != 'no_cache_count' OR cache_saving_usd > 0) AND cost_usd IS NOT NULL AND NOT cost_stated
)";
/// A call, or anything else with a cost. The same as `is_billed`.
pub(super) const IS_BILLED: &str = "(role IN ('call', 'wrapper') OR input_tokens + output_tokens > 0 OR cost_stated)";

pub(super) fn is_billed(span: &Facts<'_>) -> bool {
    span.run_id.is_empty() && (span.role.is_model() || !span.usage.is_empty() || span.cost_stated)
}
