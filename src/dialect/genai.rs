//! OpenTelemetry's GenAI conventions, old and new. Their message events are read in `messages`.

use super::Field::{
    Agent, AgentHint, AskedTier, CacheRead, CacheWrite, Content, Conversation, Cost, FinishReason, Input, InputTokens,
    Model, Operation, Output, OutputTokens, PromptName, PromptVersion, Provider, Reasoning, ResponseId, ResponseModel,
    ServiceTier, Speed, ToolCallId, ToolName, TotalTokens, User,
};
use super::draft::Draft;
use super::flattened::move_list;
use super::response::Response;
use super::{Dialect, Family, Side};
use crate::model::{Text, Value, kind};
use crate::wire::json;

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("gen_ai.user.id", User),
        ("gen_ai.conversation.id", Conversation),
        ("gen_ai.agent.name", Agent),
        ("gen_ai.workflow.name", AgentHint),
        ("gen_ai.prompt.name", PromptName),
        ("gen_ai.prompt.version", PromptVersion),
        ("gen_ai.operation.name", Operation),
        ("gen_ai.request.model", Model),
        ("gen_ai.response.model", ResponseModel),
        ("gen_ai.provider.name", Provider),
        ("gen_ai.system", Provider),
        ("openai.response.service_tier", ServiceTier),
        ("gen_ai.openai.response.service_tier", ServiceTier),
        ("anthropic.response.service_tier", ServiceTier),
        ("gen_ai.response.service_tier", ServiceTier),
        ("openai.request.service_tier", AskedTier),
        ("gen_ai.openai.request.service_tier", AskedTier),
        ("gen_ai.request.service_tier", AskedTier),
        ("anthropic.usage.speed", Speed),
        ("gen_ai.usage.speed", Speed),
        ("anthropic.response.speed", Speed),
        ("gen_ai.response.speed", Speed),
        ("anthropic.request.speed", Speed),
        ("gen_ai.request.speed", Speed),
        ("gen_ai.response.id", ResponseId),
        ("gen_ai.response.finish_reasons", FinishReason),
        ("gen_ai.response.finish_reason", FinishReason),
        ("anthropic.message.stop_reason", FinishReason),
        ("gen_ai.tool.name", ToolName),
        ("gen_ai.tool.call.id", ToolCallId),
        ("gen_ai.usage.input_tokens", InputTokens),
        ("gen_ai.usage.prompt_tokens", InputTokens),
        ("gen_ai.response.input_tokens", InputTokens),
        ("gen_ai.response.prompt_tokens", InputTokens),
        ("gen_ai.usage.output_tokens", OutputTokens),
        ("gen_ai.usage.completion_tokens", OutputTokens),
        ("gen_ai.response.output_tokens", OutputTokens),
        ("gen_ai.response.completion_tokens", OutputTokens),
        ("gen_ai.usage.total_tokens", TotalTokens),
        ("gen_ai.usage.cache_read.input_tokens", CacheRead),
        ("gen_ai.usage.cache_creation.input_tokens", CacheWrite),
        ("gen_ai.usage.reasoning.output_tokens", Reasoning),
        ("gen_ai.usage.cost", Cost),
        ("gen_ai.usage.total_cost", Cost),
        ("gen_ai.input.messages", Input),
        ("gen_ai.tool.call.arguments", Input),
        ("gen_ai.retrieval.query.text", Input),
        ("gen_ai.prompt", Input),
        ("gen_ai.task.input", Input),
        ("gen_ai.workflow.input", Input),
        ("gen_ai.tool.input", Input),
        ("gen_ai.output.messages", Output),
        ("gen_ai.tool.call.result", Output),
        ("gen_ai.retrieval.documents", Output),
        ("gen_ai.completion", Output),
        ("gen_ai.task.output", Output),
        ("gen_ai.workflow.output", Output),
        ("gen_ai.tool.output", Output),
        ("gen_ai.system_instructions", Content),
    ],
    prefixes: &[
        ("gen_ai.prompt.", Family::Content),
        ("gen_ai.completion.", Family::Content),
        ("gen_ai.input.messages.", Family::Content),
        ("gen_ai.output.messages.", Family::Content),
        ("gen_ai.usage.", Family::Usage),
        ("anthropic.usage.", Family::Usage),
        ("gen_ai.", Family::Marker),
    ],
    refine,
    ..Dialect::EMPTY
};

/// Frameworks and placeholders that stand where the provider should.
#[rustfmt::skip]
const NOT_PROVIDERS: [&str; 8] = [
    "unknown", "_OTHER", "strands-agents", "langchain", "langgraph", "gcp.vertex.agent", "spring_ai",
    "microsoft.agent_framework",
];

/// Libraries' own words for a request to a model, which is billed whether or not it has tokens.
const OTHER_CALLS: [&str; 9] =
    ["chat.completions", "embedding", "image", "audio", "stt", "tts", "speech_to_text", "text_to_speech", "ocr"];

fn refine(draft: &mut Draft<'_, '_>) {
    let operation = draft.label(Operation);
    let facts = &mut draft.span.facts;
    if NOT_PROVIDERS.contains(&&*facts.provider) {
        facts.provider = Text::default();
    }
    let kind = match operation.as_deref() {
        Some("chat" | "text_completion" | "generate_content" | "embeddings" | "completion" | "responses") => kind::LLM,
        Some("execute_tool") => kind::TOOL,
        Some("invoke_agent") => kind::AGENT,
        Some("retrieval" | "retrieve") => kind::RETRIEVAL,
        Some("invoke_workflow" | "execute_task" | "agent_step" | "execute_event_loop_cycle") => kind::CHAIN,
        Some(operation) if OTHER_CALLS.contains(&operation) && !facts.any_model().is_empty() => kind::LLM,
        // The early conventions had no operation name, and libraries add their own.
        _ if !facts.any_model().is_empty() && (operation.is_none() || !facts.usage.is_empty()) => kind::LLM,
        None if !facts.tool_name.is_empty() => kind::TOOL,
        _ => kind::GENERIC,
    };
    if kind != kind::GENERIC {
        facts.set_kind(kind);
    }
    // Where the conventions ask for a list of messages, some put the whole response.
    let whole = draft.value(Output).and_then(Value::as_str).filter(|text| kind == kind::LLM && text.starts_with('{'));
    if let Some(whole) = whole.filter(|_| draft.key(Output).is_some_and(|key| key.starts_with("gen_ai."))) {
        draft.add_response(json::embedded(whole).as_ref().map(Response::of));
    }
    // Beside these, traceAI has only the first message under `input.value`.
    for (side, prefix) in [(Side::Input, "gen_ai.input.messages."), (Side::Output, "gen_ai.output.messages.")] {
        if draft.key(side.field()).is_none_or(|key| !key.starts_with("gen_ai.")) {
            move_list(draft, side, prefix);
        }
    }
    for (side, prefix) in [(Side::Input, "gen_ai.prompt."), (Side::Output, "gen_ai.completion.")] {
        if !draft.has_content(side) {
            move_list(draft, side, prefix);
        }
    }
}
