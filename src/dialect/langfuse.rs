//! Langfuse's SDKs.

use super::Field::{AgentHint, Conversation, ErrorMessage, Input, Marker, Model, Output, User};
use super::draft::Draft;
use super::provider_usage::{cost_from_details, usage_from_details};
use super::{Dialect, Family};
use crate::model::{Status, Usage, Value, kind};
use crate::wire::json;

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("langfuse.observation.type", Marker),
        ("langfuse.user.id", User),
        ("langfuse.session.id", Conversation),
        ("langfuse.trace.name", AgentHint),
        ("langfuse.observation.model.name", Model),
        ("langfuse.observation.status_message", ErrorMessage),
        ("langfuse.observation.input", Input),
        ("langfuse.trace.input", Input),
        ("langfuse.observation.output", Output),
        ("langfuse.trace.output", Output),
    ],
    prefixes: &[("langfuse.trace.metadata.", Family::Metadata), ("langfuse.", Family::Marker)],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    let observation = draft.text("langfuse.observation.type");
    // Langfuse stamps its trace keys on other libraries' spans too.
    if observation.is_some() {
        draft.span.metadata.iter_mut().for_each(|(_, value)| decode(value));
    }
    draft.add_metadata("langfuse.trace.metadata");
    match observation.as_deref() {
        Some("generation" | "embedding") => draft.span.facts.set_kind(kind::LLM),
        Some("tool") => draft.span.facts.set_kind(kind::TOOL),
        Some("retriever") => draft.span.facts.set_kind(kind::RETRIEVAL),
        Some("chain") => draft.span.facts.set_kind(kind::CHAIN),
        Some("agent") => {
            draft.span.facts.set_kind(kind::AGENT);
            draft.name_agent_after_span();
        }
        _ => {}
    }
    let usage = draft.object("langfuse.observation.usage_details").and_then(|details| usage(&details));
    draft.set_usage(usage);
    let cost = draft.object("langfuse.observation.cost_details").and_then(|details| cost_from_details(&details));
    draft.span.facts.state_cost(cost);
    if let Some(provider) = draft.text("langfuse.observation.metadata.ls_provider") {
        draft.span.facts.provider = provider.trim_matches('"').to_owned().into();
    }
    if draft.text("langfuse.observation.level").as_deref() == Some("ERROR") {
        draft.span.facts.status = Status::Error;
    }
}

/// Metadata values are JSON-encoded, text included.
fn decode(value: &mut Value<'_>) {
    if let Some(decoded) = value.as_str().and_then(|text| json::parse(text.as_bytes()).ok().map(Value::into_owned)) {
        *value = decoded;
    }
}

/// In Langfuse's own shape every `input_…` and `output_…` count is apart from `input` and `output`.
fn usage(details: &Value<'_>) -> Option<Usage> {
    let is_part = |key: &str, side: &str| {
        key.strip_prefix(side)
            .is_some_and(|rest| rest.starts_with('_') && !rest.starts_with("_tokens") && !rest.contains("modality"))
    };
    let has_parts = details.entries().iter().any(|(key, _)| is_part(key, "input") || is_part(key, "output"));
    if !has_parts || details.get("input").is_none() {
        return usage_from_details(details, Usage::default());
    }
    let sum = |wanted: &dyn Fn(&str) -> bool| {
        let counts = details.entries().iter().filter(|(key, _)| wanted(key)).filter_map(|(_, count)| count.as_tokens());
        counts.fold(0, u64::saturating_add)
    };
    // LangChain may give cache writes whole, by lifetime, or both.
    let by_lifetime = sum(&|key| key.contains("ephemeral"));
    let cache_write = sum(&|key| key.ends_with("cache_creation") || key.ends_with("cache_write")).max(by_lifetime);
    let is_write =
        |key: &str| key.contains("ephemeral") || key.ends_with("cache_creation") || key.ends_with("cache_write");
    let input = sum(&|key| key == "input" || (is_part(key, "input") && !is_write(key))).saturating_add(cache_write);
    let mut usage = Usage {
        input,
        output: sum(&|key| key == "output" || is_part(key, "output")),
        cache_read: sum(&|key| key.ends_with("cache_read") || key.ends_with("cached_tokens")),
        cache_write,
        cache_write_1h: sum(&|key| key.contains("ephemeral_1h")),
        reasoning: sum(&|key| key.contains("reasoning")),
        ..Usage::default()
    };
    // Some versions take nothing out of `input` and `output`; then those two make up the total.
    let (bare_input, bare_output) = (sum(&|key| key == "input"), sum(&|key| key == "output"));
    if sum(&|key| key == "total") == bare_input.saturating_add(bare_output) {
        (usage.input, usage.output) = (bare_input, bare_output);
    }
    Some(usage)
}
