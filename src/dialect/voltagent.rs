//! VoltAgent. An agent's span has the usage of all its steps, and the model's span only that of the last.

use super::Dialect;
use super::Field::{
    CacheRead, Conversation, Input, InputTokens, Model, Output, OutputTokens, Reasoning, ToolCallId, TotalTokens,
};
use super::draft::Draft;
use crate::model::{Source, Usage, kind};

pub(super) const DIALECT: Dialect = Dialect {
    scopes: &["@voltagent/"],
    own_keys: &[
        ("conversation.id", Conversation),
        ("ai.model.name", Model),
        ("llm.model", Model),
        ("tool.call.id", ToolCallId),
        ("usage.prompt_tokens", InputTokens),
        ("llm.usage.prompt_tokens", InputTokens),
        ("usage.completion_tokens", OutputTokens),
        ("llm.usage.completion_tokens", OutputTokens),
        ("usage.total_tokens", TotalTokens),
        ("usage.cached_tokens", CacheRead),
        ("llm.usage.cached_tokens", CacheRead),
        ("usage.reasoning_tokens", Reasoning),
        ("input", Input),
        ("llm.messages", Input),
        ("output", Output),
    ],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    let is_title = draft.text("llm.operation").as_deref() == Some("generateTitle");
    let name = draft.text("subagent.name").or_else(|| draft.text("entity.name"));
    let (span_type, entity_type) = (draft.text("span.type"), draft.text("entity.type"));
    let facts = &mut draft.span.facts;
    match (span_type.as_deref(), entity_type.as_deref()) {
        (Some("llm"), _) => {
            facts.set_kind(kind::LLM);
            // A conversation's title is not in the agent's total.
            draft.set_usage((!is_title).then(Usage::default));
        }
        (Some("tool"), _) => facts.set_kind(kind::TOOL),
        (Some("retriever"), _) => facts.set_kind(kind::RETRIEVAL),
        (None, Some("agent")) => {
            facts.name_agent(name, Source::SPAN);
            if facts.usage.is_empty() { facts.set_kind(kind::AGENT) } else { facts.set_wrapper(kind::AGENT) }
        }
        (None, Some("workflow")) => {
            facts.name_agent(name, Source::HINT);
            facts.set_kind(kind::CHAIN);
        }
        _ => {}
    }
}
