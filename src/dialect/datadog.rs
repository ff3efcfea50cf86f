//! Datadog's tracers, exporting OTLP. Their model spans use GenAI keys with Datadog's own operation names.

use super::Field::{Content, Model, Operation, ResponseId, ResponseModel};
use super::draft::Draft;
use super::{Dialect, Family, Side};
use crate::model::{Source, Value, kind};
use crate::wire::{MAX_DEPTH, json};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("openai.request.model", Model),
        ("anthropic.request.model", Model),
        ("google_genai.request.model", Model),
        ("litellm.request.model", Model),
        ("openai.response.model", ResponseModel),
        ("openai.response.id", ResponseId),
        (EVENT, Content),
    ],
    prefixes: &[("_dd.llmobs.", Family::Marker)],
    refine,
    ..Dialect::EMPTY
};

/// With LLM Observability on, the span's content and tags, as MessagePack.
const EVENT: &str = "_llmobs";
const OWN_TAGS: [&str; 13] = [
    "ml_app",
    "agent_service",
    "version",
    "env",
    "service",
    "source",
    "ddtrace.version",
    "language",
    "session_id",
    "integration",
    "decorator",
    "error",
    "error_type",
];

fn refine(draft: &mut Draft<'_, '_>) {
    let operation = draft.label(Operation).or_else(|| draft.text("_dd.llmobs.span_kind"));
    let name = draft.text("operation.name");
    let facts = &mut draft.span.facts;
    match operation.as_deref() {
        Some("llm" | "embedding") => facts.set_kind(kind::LLM),
        None if !facts.model.is_empty() => facts.set_kind(kind::LLM),
        Some("workflow" | "task") => facts.set_kind(kind::CHAIN),
        Some("tool") => {
            facts.set_kind(kind::TOOL);
            facts.tool_name = name.unwrap_or_default();
        }
        Some("agent") => {
            facts.set_kind(kind::AGENT);
            facts.name_agent(name, Source::SPAN);
        }
        _ => {}
    }
    read_event(draft);
}

/// Moves the content out, and leaves the rest as a readable attribute.
fn read_event(draft: &mut Draft<'_, '_>) {
    let Some(index) = draft.position(EVENT) else { return };
    let Value::Bytes(packed) = &draft.span.attributes[index].1 else { return };
    let Some(Value::Map(mut event)) = unpack(packed) else { return };
    for (key, value) in &mut event {
        let Value::Map(members) = value else { continue };
        if key == "tags" {
            draft.span.metadata.extend(members.iter().filter(|(tag, _)| !OWN_TAGS.contains(&&**tag)).cloned());
        } else if key == "meta" {
            for (name, content) in members.extract_if(.., |(name, _)| name == "input" || name == "output") {
                let side = if name == "input" { Side::Input } else { Side::Output };
                *draft.content(side) = match content.entries() {
                    [] => continue,
                    [(_, only)] => only.clone().into_text(),
                    _ => content.into_text(),
                };
            }
        }
    }
    draft.span.attributes[index].1 = Value::Map(event);
}

/// By way of JSON, whose reader bounds the number of values.
fn unpack(packed: &[u8]) -> Option<Value<'static>> {
    let mut reader = rmp_serde::Deserializer::from_read_ref(packed);
    reader.set_max_depth(MAX_DEPTH);
    let mut text = Vec::new();
    serde_transcode::transcode(&mut reader, &mut serde_json::Serializer::new(&mut text)).ok()?;
    json::parse(&text).ok().map(Value::into_owned)
}
