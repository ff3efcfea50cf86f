//! OpenLLMetry, Traceloop's instrumentations. Their model spans are GenAI spans.

use super::Field::{
    AgentHint, Conversation, Input, Marker, Output, PromptName, PromptVersion, Reasoning, TotalTokens, User,
};
use super::draft::Draft;
use super::{Dialect, Family};
use crate::model::{Source, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("traceloop.span.kind", Marker),
        ("llm.request.type", Marker),
        ("traceloop.association.properties.user_id", User),
        ("traceloop.association.properties.session_id", Conversation),
        ("traceloop.workflow.name", AgentHint),
        ("traceloop.prompt.key", PromptName),
        ("traceloop.prompt.version", PromptVersion),
        ("llm.usage.total_tokens", TotalTokens),
        ("llm.usage.reasoning_tokens", Reasoning),
        ("traceloop.entity.input", Input),
        ("traceloop.entity.output", Output),
    ],
    prefixes: &[("traceloop.association.properties.", Family::Metadata)],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    let (span_kind, entity) = (draft.text("traceloop.span.kind"), draft.text("traceloop.entity.name"));
    let is_request = draft.attribute("llm.request.type").is_some();
    let facts = &mut draft.span.facts;
    match span_kind.as_deref() {
        Some("agent") => {
            facts.set_kind(kind::AGENT);
            facts.name_agent(entity, Source::SPAN);
        }
        Some("tool") => {
            facts.set_kind(kind::TOOL);
            if facts.tool_name.is_empty() {
                facts.tool_name = entity.unwrap_or_default();
            }
        }
        Some("workflow" | "task") => facts.set_kind(kind::CHAIN),
        _ if is_request => facts.set_kind(kind::LLM),
        _ => {}
    }
}
