//! Haystack. A model's name and usage are only in its output, so they need content tracing.

use super::Field::{Input, Output, ToolCallId, ToolName};
use super::draft::Draft;
use super::response::Response;
use super::{Dialect, Family};
use crate::model::{Source, Status, Value, kind};
use crate::wire::json;

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("haystack.tool.name", ToolName),
        ("haystack.tool.call.id", ToolCallId),
        ("haystack.pipeline.input_data", Input),
        ("haystack.component.input", Input),
        ("haystack.agent.input", Input),
        ("haystack.agent.step.llm.input", Input),
        ("haystack.agent.step.tool.input", Input),
        ("haystack.pipeline.output_data", Output),
        ("haystack.component.output", Output),
        ("haystack.agent.output", Output),
        ("haystack.agent.step.llm.output", Output),
        ("haystack.agent.step.tool.output", Output),
    ],
    prefixes: &[("haystack.", Family::Marker)],
    names: &["haystack."],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    let component = draft.text("haystack.component.type").unwrap_or_default();
    let is = |ending| component.ends_with(ending);
    let kind = match &*draft.span.facts.name {
        "haystack.agent.step.llm" => kind::LLM,
        "haystack.agent.step.tool" => kind::TOOL,
        "haystack.agent.run" => kind::AGENT,
        _ if is("Generator") => kind::LLM,
        _ if is("Agent") => kind::AGENT,
        _ if is("Retriever") || is("Ranker") => kind::RETRIEVAL,
        _ => kind::CHAIN,
    };
    draft.span.facts.set_kind(kind);
    if is("Agent") {
        let name = draft.text("haystack.component.name");
        draft.span.facts.name_agent(name, Source::SPAN);
    }
    if kind == kind::LLM || is("Embedder") {
        let output = draft.value(Output).and_then(Value::as_str).and_then(json::embedded);
        draft.add_response(output.as_ref().map(Response::of));
        // An embedder without usage runs locally.
        if !draft.bill.reported.is_empty() {
            draft.span.facts.set_kind(kind::LLM);
        }
    }
    if draft.attribute("haystack.tool.error") == Some(&Value::Bool(true)) {
        draft.span.facts.status = Status::Error;
    }
}
