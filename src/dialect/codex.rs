//! The Codex CLI. A turn names the model, and the responses below it have the counts.

use super::Field::{CacheRead, InputTokens, OutputTokens, TotalTokens};
use super::draft::Draft;
use super::{Dialect, Family};
use crate::model::{Source, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("codex.turn.token_usage.input_tokens", InputTokens),
        ("codex.turn.token_usage.output_tokens", OutputTokens),
        ("codex.turn.token_usage.cached_input_tokens", CacheRead),
        ("codex.turn.token_usage.total_tokens", TotalTokens),
        ("codex.usage.total_tokens", TotalTokens),
    ],
    prefixes: &[("codex.turn.token_usage.", Family::Usage), ("codex.usage.", Family::Usage)],
    scopes: &["codex_", "codex-"],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    // Rust's `tracing` numbers the operating system's threads under the same key.
    let thread = draft.text("thread.id").filter(|id| id.parse::<u64>().is_err());
    let conversation = draft.text("conversation.id").or(thread);
    let (model, tool, call_id) = (draft.text("model"), draft.text("tool_name"), draft.text("call_id"));
    let is_turn = draft.key(InputTokens).is_some_and(|key| key.starts_with("codex.turn."));
    let facts = &mut draft.span.facts;
    facts.name_conversation(conversation, Source::SPAN);
    if is_turn {
        facts.set_wrapper(kind::AGENT);
        facts.model = model.unwrap_or_default();
    } else if !facts.usage.is_empty() {
        facts.set_kind(kind::LLM);
    } else if let (Some(tool), Some(call_id)) = (tool, call_id) {
        facts.set_kind(kind::TOOL);
        (facts.tool_name, facts.call_id) = (tool, call_id);
    }
}
