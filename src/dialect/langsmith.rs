//! LangSmith's SDK in its OpenTelemetry mode. Its model and tool spans are GenAI spans.

use super::Field::{Agent, Marker, Model, Provider};
use super::draft::Draft;
use super::{Dialect, Family};
use crate::model::{Text, Usage, kind};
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
const ADDED: [&str; 16] = [
    "_type", "model", "model_name", "stream", "streaming", "stop", "temperature", "max_tokens", "max_completion_tokens",
    "max_retries", "tools", "tool_choice", "invocation_params", "revision_id", "system", "instructions",
];

fn refine(draft: &mut Draft<'_, '_>) {
    let is_added = |key: &str| key.starts_with("LANGSMITH_") || key.starts_with("LANGCHAIN_") || ADDED.contains(&key);
    draft.span.metadata.retain(|(key, _)| !is_added(key));
    let kind = match draft.text("langsmith.span.kind").as_deref() {
        Some("llm" | "embedding") => kind::LLM,
        Some("tool") => kind::TOOL,
        Some("retriever") => kind::RETRIEVAL,
        Some(_) => kind::CHAIN,
        None => return,
    };
    draft.span.facts.set_kind(kind);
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
