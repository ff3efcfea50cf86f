//! Failing the tool calls whose result says that they failed.

use crate::access::Site;
use crate::model::{Facts, Part, Status, Text};

/// The message of a call whose status is ours to decide, if it has failed.
pub(super) fn failure(site: &Site, facts: &Facts<'_>, result: &str) -> Option<String> {
    let is_tool_call = facts.part == Part::Span && facts.role.is_tool();
    (is_tool_call && (facts.status == Status::Ok || facts.failed_by_result))
        .then(|| site.failure_rules.failure(result))
        .flatten()
}

/// Returns whether that changed anything.
pub(super) fn set_outcome(facts: &mut Facts<'_>, error_message: &mut Text<'_>, failure: Option<String>) -> bool {
    if failure.is_some() == facts.failed_by_result {
        return false;
    }
    facts.failed_by_result = failure.is_some();
    facts.status = if facts.failed_by_result { Status::Error } else { Status::Ok };
    *error_message = failure.unwrap_or_default().into();
    true
}
