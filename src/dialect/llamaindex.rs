//! LlamaIndex, through its own exporter or through OpenInference. Spans are named `Class.method`.

use super::Field::{Input, Output};
use super::draft::Draft;
use super::response::Response;
use super::{Dialect, flattened};
use crate::model::names::label;
use crate::model::{Text, Value, kind};
use crate::wire::json;

const OWN_EXPORTER: &str = "llamaindex.opentelemetry";

pub(super) const DIALECT: Dialect =
    Dialect { scopes: &[OWN_EXPORTER, "openinference.instrumentation.llama_index"], refine, ..Dialect::EMPTY };

/// What a workflow's steps are called with. They show as Python objects, not as what was asked.
const WORKFLOW_ARGUMENTS: [&str; 4] = ["ctx", "ev", "init_state", "start_event"];

fn refine(draft: &mut Draft<'_, '_>) {
    if draft.span.facts.scope.starts_with(OWN_EXPORTER) {
        return read_own(draft);
    }
    let facts = &mut draft.span.facts;
    // OpenInference gives a model's helper methods the kind of its calls.
    let method = facts.name.rsplit_once('.').map_or("", |(_, method)| method);
    if facts.role.is_model() && facts.usage.is_empty() && method.starts_with("_prepare") {
        facts.set_kind(kind::CHAIN);
        draft.ignore(Input);
        draft.ignore(Output);
    }
    if draft.span.facts.kind == kind::CHAIN {
        let arguments = draft.object("input.value").unwrap_or_default();
        if WORKFLOW_ARGUMENTS.iter().any(|name| arguments.get(name).is_some()) {
            draft.ignore(Input);
            draft.ignore(Output);
        }
    }
}

fn read_own(draft: &mut Draft<'_, '_>) {
    let step = draft.attribute("llamaindex.step.input_summary").and_then(Value::as_str);
    let tool = step.and_then(|step| Some(step.strip_prefix("ToolCall(tool_name='")?.split_once('\'')?.0.to_owned()));
    let facts = &mut draft.span.facts;
    match facts.name.split_once('.') {
        Some((class, "call" | "acall")) if class.ends_with("Tool") => {
            facts.set_kind(kind::TOOL);
            facts.tool_name = tool.unwrap_or_default().into();
        }
        Some((_, "retrieve" | "aretrieve")) => facts.set_kind(kind::RETRIEVAL),
        _ => facts.set_kind(kind::CHAIN),
    }
    // A step's output is a Python object.
    draft.ignore(Output);
    read_call(draft);
}

/// A model call has a start event and, unless it is streamed, an end event.
fn read_call(draft: &mut Draft<'_, '_>) {
    let event = |names: [&str; 3]| {
        let is_named =
            |event: &&Value<'_>| event.get("name").and_then(Value::as_str).is_some_and(|n| names.contains(&n));
        draft.span.events.iter().find(is_named).and_then(|event| event.get("attributes"))
    };
    let Some(start) = event(["LLMChatStartEvent", "LLMCompletionStartEvent", "EmbeddingStartEvent"]) else { return };
    let end = event(["LLMChatEndEvent", "LLMCompletionEndEvent", "EmbeddingEndEvent"]).unwrap_or(&Value::Null);
    let model = start.get("model_dict.model_name").or(start.get("model_dict.model")).and_then(label);
    // Such as `openai_llm` or `Ollama_llm`.
    let provider = start.get("model_dict.class_name").and_then(label);
    let provider = provider.map(|class| class.to_ascii_lowercase().trim_end_matches("_llm").to_owned());
    let response = Response::of(&flattened::nest(end.entries(), "response."));
    let input = start.get("messages").or(start.get("prompt")).cloned().unwrap_or_default().into_text();
    let blocks = end.get("response.message.blocks").and_then(Value::as_str).and_then(json::embedded);
    let message = blocks.map(|blocks| Value::map([("role", "assistant".into()), ("blocks", blocks)]).to_json().into());
    let output: Option<Text<'_>> = message.or_else(|| Some(end.get("response.text")?.clone().into_text()));

    (draft.span.input, draft.span.output) = (input, output.unwrap_or_default());
    let facts = &mut draft.span.facts;
    facts.set_kind(kind::LLM);
    (facts.model, facts.provider) = (model.unwrap_or_default(), provider.unwrap_or_default().into());
    draft.add_response(Some(response));
}
