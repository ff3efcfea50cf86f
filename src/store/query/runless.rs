//! A span without a run as a model call, in SQL. Nothing assembles these, so each counts by itself, as in `Call`.

use crate::model::Facts;

/// 1 or 0, as is the next.
pub(super) const IS_CALL: &str = "toUInt32(role IN ('call', 'wrapper') OR input_tokens + output_tokens > 0)";
pub(super) const IS_UNPRICED: &str = "toUInt32(
    cost_usd IS NULL AND (input_tokens + output_tokens > 0 OR (role IN ('call', 'wrapper') AND status != 'error'))
)";
/// A call, or anything else with a cost. The same as `is_billed`.
pub(super) const IS_BILLED: &str = "(role IN ('call', 'wrapper') OR input_tokens + output_tokens > 0 OR cost_stated)";

pub(super) fn is_billed(span: &Facts<'_>) -> bool {
    span.run_id.is_empty() && (span.role.is_model() || !span.usage.is_empty() || span.cost_stated)
}
