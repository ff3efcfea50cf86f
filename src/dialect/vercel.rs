//! The Vercel AI SDK: versions 4 to 6, and 7 with `LegacyOpenTelemetry`. Version 7's own spans are GenAI spans.

use super::Field::{
    Agent, AgentHint, CacheRead, CacheWrite, Content, Conversation, Input, InputTokens, Marker, Model, Output,
    OutputTokens, Provider, Reasoning, ResponseId, ResponseModel, ToolCallId, ToolName, TotalTokens, User,
};
use super::draft::Draft;
use super::provider_usage::{breakdown, usage_from_details};
use super::{Dialect, Family};
use crate::model::{Role, Usage, Value, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("ai.telemetry.metadata.userId", User),
        ("ai.settings.context.userId", User),
        ("ai.telemetry.metadata.sessionId", Conversation),
        ("ai.settings.context.sessionId", Conversation),
        ("ai.telemetry.metadata.agentName", Agent),
        ("ai.settings.context.agentName", Agent),
        ("ai.telemetry.functionId", AgentHint),
        ("ai.operationId", Marker),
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

fn refine(draft: &mut Draft<'_, '_>) {
    let id = draft.text("ai.operationId").unwrap_or_else(|| draft.span.facts.name.clone());
    let Some(operation) = id.strip_prefix("ai.").and_then(|id| id.split([' ', ':']).next()) else { return };
    let facts = &mut draft.span.facts;
    if operation == "toolCall" {
        facts.set_kind(kind::TOOL);
    } else if WRAPPERS.contains(&operation) {
        facts.set_kind(kind::LLM);
        facts.role = Role::Wrapper;
    } else if operation.split_once(".do").is_some_and(|(wrapper, _)| WRAPPERS.contains(&wrapper)) {
        facts.set_kind(kind::LLM);
    }
    if facts.role.is_model() {
        read_provider_metadata(draft);
    }
}

/// Before version 6, cached and reasoning tokens are mostly in here, and the counts are the provider's raw ones.
fn read_provider_metadata(draft: &mut Draft<'_, '_>) {
    let metadata = draft.object("ai.response.providerMetadata").unwrap_or_default();
    let providers = || metadata.entries().iter().map(|(_, provider)| provider);
    let cost = providers().find_map(|provider| provider.at(&["usage", "cost"]).or(provider.get("cost"))?.as_cost());
    let tier = providers().find_map(|provider| provider.get("serviceTier")?.as_str()).map(str::to_owned);
    let usage = billed_usage(draft, &metadata);
    draft.span.facts.usage = usage;
    draft.span.facts.state_cost(cost);
    draft.span.facts.service_tier = tier.unwrap_or_default().into();
}

fn billed_usage(draft: &Draft<'_, '_>, metadata: &Value<'_>) -> Usage {
    let stated = draft.span.facts.usage;
    if stated.is_empty() {
        return stated;
    }
    let raw = metadata.entries().iter().find_map(|(name, provider)| match &**name {
        "anthropic" => provider.get("usage"),
        _ => provider.get("usageMetadata"),
    });
    let raw = raw.and_then(|raw| usage_from_details(raw, stated));
    if draft.span.attributes.iter().any(|(key, _)| key.starts_with("ai.usage.inputTokenDetails.")) {
        return Usage { cache_write_1h: raw.map_or(0, |raw| raw.cache_write_1h), ..stated };
    }
    // A wrapper's counts may be the sum of its steps, while its metadata is the last step's.
    if let Some(raw) = raw.filter(|_| draft.span.facts.role == Role::Call) {
        return raw;
    }
    let mut usage = stated;
    for extra in metadata.entries().iter().map(|(_, provider)| breakdown(provider)) {
        usage.cache_read = usage.cache_read.max(extra.cache_read);
        usage.cache_write = usage.cache_write.max(extra.cache_write);
        usage.reasoning = usage.reasoning.max(extra.reasoning);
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
