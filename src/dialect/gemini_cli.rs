//! The Gemini CLI. Its spans are GenAI spans with operations of its own.

use super::Dialect;
use super::Field::{Input, Operation, Output, ToolCallId};
use super::draft::Draft;
use crate::model::kind;

pub(super) const DIALECT: Dialect =
    Dialect { keys: &[("gen_ai.tool.call_id", ToolCallId)], scopes: &["gemini-cli"], refine, ..Dialect::EMPTY };

fn refine(draft: &mut Draft<'_, '_>) {
    let kind = match draft.label(Operation).as_deref() {
        Some("llm_call") => kind::LLM,
        Some("tool_call") => kind::TOOL,
        Some("agent_call") => kind::AGENT,
        Some("user_prompt" | "system_prompt") => kind::CHAIN,
        Some("schedule_tool_calls") => {
            // They repeat those of the tools below.
            draft.ignore(Input);
            draft.ignore(Output);
            kind::CHAIN
        }
        _ => return,
    };
    draft.span.facts.set_kind(kind);
    // Thoughts and the cache are only in a log record.
    draft.bill.is_low = kind == kind::LLM && !draft.bill.knows_cache;
}
