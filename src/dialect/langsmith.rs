//! LangSmith's SDK in its OpenTelemetry mode. Its model and tool spans are GenAI spans.

use super::Field::{Agent, Marker, Model, Provider};
use super::draft::Draft;
use super::{Dialect, Family};
use crate::model::{Status, Text, Usage, Value, kind};
use crate::wire::json;

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("langsmith.span.kind", Marker),
        ("langsmith.metadata.lc_agent_name", Agent),
        // `gen_ai.system` is only a guess from the model's name.
        ("langsmith.metadata.ls_provider", Provider),
        ("langsmith.metadata.ls_model_name", Model),
        (USAGE, Marker),
    ],
    prefixes: &[("langsmith.metadata.", Family::Metadata)],
    refine,
    ..Dialect::EMPTY
};

const USAGE: &str = "langsmith.metadata.usage_metadata";
/// What the SDK mixes into the app's metadata, beside its own environment variables.
#[rustfmt::skip]
const ADDED: [&str; 17] = [
    "_type", "model", "model_name", "stream", "streaming", "stop", "temperature", "max_tokens", "max_completion_tokens",
    "max_retries", "tools", "tool_choice", "invocation_params", "revision_id", "system", "instructions", "model_kwargs",
];

fn refine(draft: &mut Draft<'_, '_>) {
    let is_added = |key: &str| key.starts_with("LANGSMITH_") || key.starts_with("LANGCHAIN_") || ADDED.contains(&key);
    draft.span.metadata.retain(|(key, _)| !is_added(key));
    let kind = match draft.text("langsmith.span.kind").as_deref() {
        Some("llm") if is_from_langchain_s_cache(draft) => kind::CHAIN,
        Some("llm" | "embedding") => kind::LLM,
        Some("tool") => kind::TOOL,
        Some("retriever") => kind::RETRIEVAL,
        Some(_) => kind::CHAIN,
        None => return,
    };
    draft.span.facts.set_kind(kind);
    read_failure(draft);
    if kind == kind::LLM {
        draft.read_usage(USAGE);
        // Any of the call's parameters may be among it, and the nested ones hold content.
        draft.span.metadata.retain(|(_, value)| !value.as_str().is_some_and(json::is_document));
    } else {
        // Any step that passes a model's message on gets that message's counts.
        draft.set_usage(Some(Usage::default()));
        draft.bill.reported = Usage::default();
        draft.span.facts.model = Text::default();
    }
}

/// LangChain repeats the first answer's counts, and marks them with a cost of zero.
fn is_from_langchain_s_cache(draft: &Draft<'_, '_>) -> bool {
    draft.text("langsmith.metadata.ls_integration").as_deref() == Some("langchain_chat_model")
        && draft.object(USAGE).is_some_and(|usage| usage.get("total_cost").and_then(Value::as_cost) == Some(0.0))
}

/// A span that was sent while it ran keeps the status OK, so only the event shows that it failed.
fn read_failure(draft: &mut Draft<'_, '_>) {
    let Some(thrown) = draft.exception_message().and_then(Value::as_str) else { return };
    let message = thrown.split("Traceback (most recent call last)").next().unwrap_or(thrown);
    draft.span.error_message = message.trim().to_owned().into();
    draft.span.facts.status = Status::Error;
}
