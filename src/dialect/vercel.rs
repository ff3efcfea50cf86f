//! The Vercel AI SDK: versions 4 to 6, and 7 with `LegacyOpenTelemetry`. Version 7's own spans are GenAI spans.

use super::Field::{
    Agent, AgentHint, CacheRead, CacheWrite, Content, Conversation, FinishReason, Input, InputTokens, Marker, Model,
    Output, OutputTokens, Provider, Reasoning, ResponseId, ResponseModel, ToolCallId, ToolName, TotalTokens, User,
};
use super::draft::Draft;
use super::provider_usage::{gateway_cost, usage_from_details};
use super::response::tier_in;
use super::usage_parts::Parts;
use super::{Dialect, Family};
use crate::model::{Role, Usage, Value, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("ai.response.finishReason", FinishReason),
        ("ai.finishReason", FinishReason),
        ("ai.telemetry.metadata.userId", User),
        ("ai.settings.context.userId", User),
        ("ai.telemetry.metadata.sessionId", Conversation),
        ("ai.settings.context.sessionId", Conversation),
        ("ai.telemetry.metadata.agentName", Agent),
        ("ai.settings.context.agentName", Agent),
        ("ai.telemetry.functionId", AgentHint),
        ("ai.operationId", Marker),
        (PROVIDER_METADATA, Marker),
        ("ai.model.id", Model),
        ("ai.response.model", ResponseModel),
        ("ai.model.provider", Provider),
        ("ai.response.id", ResponseId),
        ("ai.toolCall.name", ToolName),
        ("ai.toolCall.id", ToolCallId),
        ("ai.usage.inputTokens", InputTokens),
        ("ai.usage.promptTokens", InputTokens),
        ("ai.usage.tokens", InputTokens),
        ("ai.usage.outputTokens", OutputTokens),
        ("ai.usage.completionTokens", OutputTokens),
        ("ai.usage.totalTokens", TotalTokens),
        ("ai.usage.inputTokenDetails.cacheReadTokens", CacheRead),
        ("ai.usage.cachedInputTokens", CacheRead),
        ("ai.usage.inputTokenDetails.cacheWriteTokens", CacheWrite),
        ("ai.usage.outputTokenDetails.reasoningTokens", Reasoning),
        ("ai.usage.reasoningTokens", Reasoning),
        ("ai.prompt", Input),
        ("ai.prompt.messages", Input),
        ("ai.toolCall.args", Input),
        ("ai.toolCall.input", Input),
        ("ai.value", Input),
        ("ai.values", Input),
        ("ai.documents", Input),
        ("ai.response.text", Output),
        ("ai.response.object", Output),
        ("ai.response.toolCalls", Output),
        ("ai.toolCall.result", Output),
        ("ai.toolCall.output", Output),
        ("ai.embedding", Output),
        ("ai.embeddings", Output),
        ("ai.ranking", Output),
        ("ai.response.reasoning", Content),
        ("ai.response.files", Content),
    ],
    prefixes: &[("ai.telemetry.metadata.", Family::Metadata), ("ai.settings.context.", Family::Metadata)],
    names: &["ai."],
    refine,
    ..Dialect::EMPTY
};

const WRAPPERS: [&str; 7] =
    ["generateText", "streamText", "generateObject", "streamObject", "embed", "embedMany", "rerank"];

const PROVIDER_METADATA: &str = "ai.response.providerMetadata";

fn refine(draft: &mut Draft<'_, '_>) {
    let id = draft.text("ai.operationId").unwrap_or_else(|| draft.span.facts.name.clone());
    let operation = id.strip_prefix("ai.").and_then(|id| id.split([' ', ':']).next());
    let facts = &mut draft.span.facts;
    match operation {
        Some("toolCall") => facts.set_kind(kind::TOOL),
        Some(wrapper) if WRAPPERS.contains(&wrapper) => facts.set_wrapper(kind::LLM),
        Some(call) if call.split_once(".do").is_some_and(|(wrapper, _)| WRAPPERS.contains(&wrapper)) => {
            facts.set_kind(kind::LLM);
        }
        _ => {}
    }
    if !facts.role.is_model() {
        return;
    }
    let metadata = draft.object(PROVIDER_METADATA).unwrap_or_default();
    let providers = || metadata.entries().iter().map(|(_, provider)| provider);
    let cost = providers().find_map(|provider| gateway_cost(provider.get("usage").unwrap_or(provider)));
    let tier = providers().find_map(|provider| tier_in(provider).or_else(|| tier_in(raw_usage(provider)?)));
    let mut usage = draft.span.facts.usage;
    if !usage.is_empty() {
        providers().for_each(|provider| usage.merge(Parts::of(provider).usage()));
        // From version 6 on, the counts are the billed ones.
        let has_details = draft.span.attributes.iter().any(|(key, _)| key.starts_with("ai.usage.inputTokenDetails."));
        if operation.is_some() && !has_details {
            usage = older_usage(draft, &metadata, usage);
        }
    }
    draft.span.facts.usage = usage;
    draft.span.facts.state_cost(cost);
    draft.bill.served_tier = tier.or(draft.bill.served_tier);
}

fn raw_usage<'v, 'a>(provider: &'v Value<'a>) -> Option<&'v Value<'a>> {
    provider.get("usageMetadata").or(provider.get("usage"))
}

/// Before version 6, the counts are the provider's raw ones.
fn older_usage(draft: &Draft<'_, '_>, metadata: &Value<'_>, mut usage: Usage) -> Usage {
    let raw = metadata.entries().iter().find_map(|(name, provider)| match &**name {
        "anthropic" => provider.get("usage"),
        _ => provider.get("usageMetadata"),
    });
    // A wrapper's counts may be the sum of its steps, while its metadata is the last step's.
    let raw = raw.filter(|_| draft.span.facts.role == Role::Call);
    if let Some(raw) = raw.and_then(|raw| usage_from_details(raw, usage)) {
        return raw;
    }
    // Object calls have no token details in any version; there the user agent tells the version.
    let agent = draft.text("ai.request.headers.user-agent").unwrap_or_default();
    let version =
        agent.split(' ').find_map(|product| product.strip_prefix("ai/")?.split('.').next()?.parse::<u32>().ok());
    let provider = &draft.span.facts.provider;
    if (provider.contains("anthropic") || provider.contains("bedrock")) && version.is_none_or(|major| major < 6) {
        usage.add_cache_to_input();
    }
    usage
}
