//! MLflow Tracing, which encodes every value as JSON. With its GenAI switch on, only the tags are its own.

use std::mem;

use super::Field::{Conversation, Input, Marker, Model, Output, Provider, User};
use super::draft::{Draft, unquoted};
use super::provider_usage::cost_from_details;
use super::usage_parts::Parts;
use super::{Dialect, Family};
use crate::model::names::label;
use crate::model::{Source, Usage, Value, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("mlflow.spanType", Marker),
        ("mlflow.llm.model", Model),
        ("mlflow.llm.provider", Provider),
        ("mlflow.spanInputs", Input),
        ("mlflow.spanOutputs", Output),
    ],
    prefixes: &[("mlflow.traceTag.mlflow.", Family::Marker), ("mlflow.traceTag.", Family::Metadata)],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    let Some(span_type) = draft.text("mlflow.spanType").map(unquoted) else { return };
    // LangChain's.
    draft.add_metadata("metadata");
    let agent = draft.span.metadata.iter().find(|(key, _)| key == "lc_agent_name").and_then(|(_, name)| label(name));
    let [user, conversation] = [User, Conversation].map(|field| draft.label(field).map(unquoted));
    let facts = &mut draft.span.facts;
    facts.name_agent(agent, Source::SPAN);
    facts.name_user(user, Source::SPAN);
    facts.name_conversation(conversation, Source::SPAN);
    (facts.model, facts.provider) = (unquoted(mem::take(&mut facts.model)), unquoted(mem::take(&mut facts.provider)));
    facts.set_kind(match &*span_type {
        "LLM" | "CHAT_MODEL" | "EMBEDDING" => kind::LLM,
        "TOOL" => kind::TOOL,
        "AGENT" => kind::AGENT,
        "RETRIEVER" | "RERANKER" => kind::RETRIEVAL,
        "UNKNOWN" => kind::GENERIC,
        _ => kind::CHAIN,
    });
    if facts.kind == kind::AGENT {
        draft.name_agent_after_span();
    }
    draft.set_usage(draft.object("mlflow.chat.tokenUsage").map(|usage| own_usage(&usage)));
    if draft.span.facts.role.is_model() {
        draft.read_response("mlflow.spanOutputs");
        // A call that failed has only this.
        if let Some(model) = draft.text("model").filter(|_| draft.span.facts.any_model().is_empty()) {
            draft.span.facts.model = unquoted(model);
        }
    }
    let estimate = draft.object("mlflow.llm.cost").and_then(|costs| cost_from_details(&costs));
    let facts = &mut draft.span.facts;
    facts.state_cost(estimate.filter(|&cost| cost > 0.0 && !facts.cost_stated));
    draft.unquote_content();
}

/// It has Anthropic's keys, but its input includes the cache.
fn own_usage(usage: &Value<'_>) -> Usage {
    let count = |key| usage.get(key).and_then(Value::as_tokens).unwrap_or(0);
    Usage { input: count("input_tokens"), output: count("output_tokens"), ..Parts::of(usage).usage() }
}
