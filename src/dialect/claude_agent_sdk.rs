//! The Claude Agent SDK, through OpenInference. One agent's span has the usage of a whole turn.

use super::Dialect;
use super::draft::Draft;
use crate::model::kind;

pub(super) const DIALECT: Dialect =
    Dialect { scopes: &["openinference.instrumentation.claude_agent_sdk"], refine, ..Dialect::EMPTY };

/// Some versions add up each stream's first event, which counts at most so many tokens.
const FIRST_EVENT_TOKENS: u64 = 8;

fn refine(draft: &mut Draft<'_, '_>) {
    let messages = draft.span.attributes.iter().filter(|(key, _)| key.ends_with(".message.role")).count() as u64;
    let facts = &mut draft.span.facts;
    if facts.kind == kind::AGENT && !facts.usage.is_empty() {
        facts.set_wrapper(kind::AGENT);
        draft.bill.is_low = facts.usage.output <= FIRST_EVENT_TOKENS * (1 + messages);
    }
}
