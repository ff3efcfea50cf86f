//! OpenInference, the conventions of Arize Phoenix's instrumentations.

use super::Field::{
    Agent, CacheRead, CacheWrite, Content, Cost, FinishReason, Input, InputTokens, Marker, Model, Output, OutputTokens,
    PromptVersion, Provider, Reasoning, ResponseModel, Tags, ToolCallId, ToolName, TotalTokens,
};
use super::draft::Draft;
use super::flattened::move_list;
use super::{Dialect, Family, Side};
use crate::model::{Role, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("openinference.span.kind", Marker),
        ("agent.name", Agent),
        ("llm.prompt_template.version", PromptVersion),
        ("tag.tags", Tags),
        ("llm.request.model_name", Model),
        ("llm.model_name", Model),
        ("embedding.model_name", Model),
        ("reranker.model_name", Model),
        ("llm.response.model_name", ResponseModel),
        ("llm.provider", Provider),
        ("llm.system", Provider),
        ("llm.finish_reason", FinishReason),
        ("tool.name", ToolName),
        ("tool.id", ToolCallId),
        ("tool_call.id", ToolCallId),
        ("llm.token_count.prompt", InputTokens),
        ("llm.token_count.completion", OutputTokens),
        ("llm.token_count.total", TotalTokens),
        ("llm.token_count.prompt_details.cache_read", CacheRead),
        ("llm.token_count.prompt_details.cache_input", CacheRead),
        ("llm.token_count.prompt_details.cache_write", CacheWrite),
        ("llm.token_count.completion_details.reasoning", Reasoning),
        ("llm.cost.total", Cost),
        ("input.value", Input),
        ("reranker.query", Input),
        ("output.value", Output),
        // For some providers this repeats the whole request or response.
        ("llm.invocation_parameters", Content),
        ("llm.function_call", Content),
    ],
    prefixes: &[
        ("llm.token_count.", Family::Usage),
        ("llm.input_messages.", Family::Content),
        ("llm.output_messages.", Family::Content),
        ("llm.prompt", Family::Content),
        ("llm.choices", Family::Content),
        ("embedding.embeddings.", Family::Content),
        ("retrieval.documents.", Family::Content),
        ("reranker.input_documents.", Family::Content),
        ("reranker.output_documents.", Family::Content),
    ],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    let Some(span_kind) = draft.text("openinference.span.kind") else { return };
    draft.add_metadata("metadata");
    match span_kind.to_ascii_uppercase().as_str() {
        "LLM" | "EMBEDDING" => draft.span.facts.set_kind(kind::LLM),
        "TOOL" => draft.span.facts.set_kind(kind::TOOL),
        "RETRIEVER" | "RERANKER" => {
            draft.span.facts.set_kind(kind::RETRIEVAL);
            move_list(draft, Side::Output, "retrieval.documents.");
        }
        "AGENT" => {
            draft.span.facts.set_kind(kind::AGENT);
            draft.name_agent_after_span();
        }
        "GUARDRAIL" => draft.span.facts.set_kind(kind::GUARDRAIL),
        "CHAIN" => draft.span.facts.set_kind(kind::CHAIN),
        _ => {}
    }
    if draft.span.facts.role != Role::Call {
        return;
    }
    // The response has the id that tells copies of a call apart, and usage that outlives the attribute limit.
    draft.read_response("output.value");
    draft.read_settings("llm.invocation_parameters");
    // The numbered messages are the tidier form, unless the SDK's attribute limit cut them short.
    let cut_short = draft.span.otel.iter().any(|(key, _)| key == "dropped_attributes_count");
    for (side, prefix) in [(Side::Input, "llm.input_messages."), (Side::Output, "llm.output_messages.")] {
        if !cut_short || !draft.has_content(side) {
            move_list(draft, side, prefix);
        }
    }
}
