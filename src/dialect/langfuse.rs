//! Langfuse's SDKs.

use foldhash::HashSet;

use super::Field::{
    AgentHint, Conversation, Environment, ErrorMessage, Input, Marker, Model, Output, PromptName, PromptVersion,
    Release, Tags, User,
};
use super::draft::Draft;
use super::provider_usage::{cost_from_details, total};
use super::response::Response;
use super::usage_parts::Parts;
use super::{Dialect, Family, entry};
use crate::model::{Status, Text, Usage, Value, kind};
use crate::wire::json;

const OF_TRACE: &str = "langfuse.trace.metadata.";
/// Further values stay as they were sent, which bounds the work.
const MAX_METADATA: usize = 256;

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("langfuse.environment", Environment),
        ("langfuse.observation.prompt.name", PromptName),
        ("langfuse.observation.prompt.version", PromptVersion),
        ("langfuse.release", Release),
        ("langfuse.trace.tags", Tags),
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
    prefixes: &[(OF_TRACE, Family::Metadata), ("langfuse.", Family::Marker)],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    let observation = draft.text("langfuse.observation.type");
    read_metadata(draft);
    match observation.as_deref() {
        Some("generation" | "embedding") => draft.span.facts.set_kind(kind::LLM),
        Some("tool") => draft.span.facts.set_kind(kind::TOOL),
        Some("retriever") => draft.span.facts.set_kind(kind::RETRIEVAL),
        Some("guardrail") => draft.span.facts.set_kind(kind::GUARDRAIL),
        Some("chain") => draft.span.facts.set_kind(kind::CHAIN),
        Some("agent") => {
            draft.span.facts.set_kind(kind::AGENT);
            draft.name_agent_after_span();
        }
        _ => {}
    }
    if let Some(details) = draft.object("langfuse.observation.usage_details") {
        let response = Response::of_usage(&details);
        let usage = own_usage(&details).unwrap_or(response.usage);
        // These are what the app says, and replace any other counts on the span.
        draft.set_usage((!usage.is_empty()).then(Usage::default));
        draft.add_response(Some(Response { usage, ..response }));
    }
    draft.read_settings("langfuse.observation.model.parameters");
    let cost = draft.object("langfuse.observation.cost_details").and_then(|details| cost_from_details(&details));
    draft.span.facts.state_cost(cost);
    if let Some(provider) = draft.text("langfuse.observation.metadata.ls_provider") {
        draft.span.facts.provider = provider.trim_matches('"').to_owned().into();
    }
    if draft.text("langfuse.observation.level").as_deref() == Some("ERROR") {
        draft.span.facts.status = Status::Error;
    }
}

/// Langfuse stamps its trace's on other libraries' spans too. An observation's own is the run's only at the root.
fn read_metadata(draft: &mut Draft<'_, '_>) {
    let is_root = entry::is_langfuse_root(draft.span) || draft.span.facts.parent_span_id.is_empty();
    for (key, value) in &draft.span.attributes {
        if let Some(name) = key.strip_prefix(OF_TRACE) {
            let own = draft.span.metadata.iter_mut().take(MAX_METADATA).find(|(own, _)| own == name);
            own.into_iter().for_each(|(_, own)| *own = decoded(value));
        }
    }
    draft.add_metadata("langfuse.trace.metadata");
    // A model call's metadata is its settings, which may hold content.
    if is_root && draft.attribute("langfuse.observation.model.name").is_none() {
        let own = draft.span.attributes.iter().filter_map(|(key, value)| {
            Some((Text::Owned(key.strip_prefix("langfuse.observation.metadata.")?.to_owned()), decoded(value)))
        });
        let of_trace = HashSet::from_iter(draft.span.metadata.iter().map(|(key, _)| key.clone()));
        draft.span.metadata.extend(own.filter(|(key, _)| !of_trace.contains(key)));
    }
}

/// Python's client encodes text too, and JavaScript's does not. So `1.10` is text, as no number is written so.
fn decoded<'a>(value: &Value<'a>) -> Value<'a> {
    let parse = |text: &str| {
        let parsed = json::parse_text(text).ok()?.into_owned();
        (parsed.as_f64().is_none() || text.starts_with('"') || parsed.to_json() == text).then_some(parsed)
    };
    value.as_str().and_then(parse).unwrap_or_else(|| value.clone())
}

/// In Langfuse's own shape, the `input_…` and `output_…` counts are mostly taken out of `input` and `output`.
fn own_usage(details: &Value<'_>) -> Option<Usage> {
    let is_part = |key: &str, side: &str| {
        key.strip_prefix(side).is_some_and(|rest| rest.starts_with('_') && !rest.starts_with("_tokens"))
    };
    details.get("input")?;
    details.entries().iter().find(|(key, _)| is_part(key, "input") || is_part(key, "output"))?;
    let sum = |wanted: &dyn Fn(&str) -> bool| {
        let counts = details.entries().iter().filter(|(key, _)| wanted(key)).filter_map(|(_, count)| count.as_tokens());
        counts.fold(0, u64::saturating_add)
    };
    let mut parts = Parts::of(details).usage();
    // Gemini's cached tokens are taken out of their medium too.
    parts.cache_read = parts.cache_read.max(sum(&|key| is_part(key, "cached_modality")));
    for medium in [&mut parts.audio, &mut parts.image, &mut parts.video] {
        medium.input = medium.input.saturating_add(medium.cache_read);
    }
    let bare = Usage { input: sum(&|key| key == "input"), output: sum(&|key| key == "output"), ..parts };
    // Writes come whole, by lifetime, or both, so they are added once.
    let is_write = |key: &str| ["ephemeral", "cache_creation", "cache_write"].iter().any(|word| key.contains(word));
    let is_input = |key: &str| {
        (is_part(key, "input") && !is_write(key)) || key == "cache_read_input_tokens" || is_part(key, "cached_modality")
    };
    let with = |wanted: &dyn Fn(&str) -> bool| Usage {
        input: bare.input.saturating_add(parts.cache_write).saturating_add(sum(&|key| is_input(key) && wanted(key))),
        output: bare.output.saturating_add(sum(&|key| is_part(key, "output") && wanted(key))),
        ..parts
    };
    // Python's handler leaves the priority tier's counts in, and some versions all. The total tells which.
    let readings = [with(&|key| !key.contains("priority")), bare, with(&|_| true)];
    let fitting = readings.iter().find(|usage| Some(usage.input.saturating_add(usage.output)) == total(details));
    Some(*fitting.unwrap_or(&readings[0]))
}
