//! Logfire. Its model spans are GenAI spans, and every span's name is an unfilled template.

use super::Field::{Agent, ResponseId};
use super::draft::Draft;
use super::{Dialect, Side};
use crate::model::{Source, Span, Status, Value, kind};

pub(super) const DIALECT: Dialect = Dialect { scopes: &["logfire"], refine, ..Dialect::EMPTY };

const TEMPLATE: &str = "logfire.msg_template";

fn refine(draft: &mut Draft<'_, '_>) {
    if draft.span.facts.scope == "logfire.openai_agents" {
        read_agents_sdk(draft);
    } else if is_request_for_stream(draft) {
        draft.span.facts.set_kind(kind::CHAIN);
    }
    draft.read_usage("gen_ai.usage.raw");
    if let Some(filled) = draft.text("logfire.msg").filter(|_| draft.span.facts.name.contains('{')) {
        draft.span.facts.name = filled;
    }
}

/// The app's values fill the template, so a filled name is content.
pub fn unfill_name(span: &mut Span<'_>) {
    if span.facts.scope.starts_with("logfire") && span.attributes.iter().any(|(key, _)| key == "logfire.msg") {
        let template = span.attributes.iter().find(|(key, _)| key == TEMPLATE);
        let template = template.and_then(|(_, template)| template.as_label()).unwrap_or_default();
        let filled = std::mem::replace(&mut span.facts.name, template);
        // A tool without a name has its span's.
        if span.facts.tool_name == filled {
            span.facts.tool_name.clone_from(&span.facts.name);
        }
    }
}

/// It ends when the stream opens. A later span beside it has the response, and stands for the call.
fn is_request_for_stream(draft: &mut Draft<'_, '_>) -> bool {
    let facts = &draft.span.facts;
    facts.role.is_model()
        && facts.status == Status::Ok
        && facts.usage.is_empty()
        && draft.attribute("request_data").is_some()
        && draft.text("logfire.span_type").as_deref() == Some("span")
        && draft.value(ResponseId).is_none()
        && draft.attribute("response_data").is_none()
        && !facts.name.starts_with("Image")
        && !draft.has_content(Side::Output)
}

fn read_agents_sdk(draft: &mut Draft<'_, '_>) {
    let (template, name) = (draft.span.facts.name.clone(), draft.text("name"));
    if template.starts_with("OpenAI Agents trace") {
        let group = draft.text("group_id").filter(|id| id != "null");
        draft.span.facts.name_conversation(group, Source::SPAN);
        draft.span.facts.name_agent(name, Source::HINT);
        draft.span.facts.set_kind(kind::CHAIN);
        draft.add_metadata("metadata");
    } else if template.starts_with("Agent run") {
        draft.span.facts.name_agent(name, Source::SPAN);
        draft.span.facts.set_kind(kind::AGENT);
    } else if template.starts_with("Function:") {
        draft.span.facts.set_kind(kind::TOOL);
        draft.span.facts.tool_name = name.unwrap_or_default();
    } else if template.starts_with("Responses API") || template.starts_with("Chat completion") {
        draft.span.facts.set_kind(kind::LLM);
        draft.read_response("response");
        draft.move_to(Side::Input, "raw_input");
        let answer = draft.object("response").as_ref().and_then(|response| response.get("output")).map(Value::to_json);
        draft.span.output = answer.unwrap_or_default().into();
    } else if !draft.span.facts.role.is_model() {
        // Tasks and turns repeat the usage below them, and a turn's `agent_name` is not Pydantic AI's.
        draft.span.facts.set_kind(kind::CHAIN);
        draft.ignore(Agent);
    }
    if draft.span.error_message.is_empty() {
        let error = draft.object("error").unwrap_or_default();
        let message = error.at(&["data", "error"]).or(error.get("message")).and_then(Value::as_str);
        draft.span.error_message = message.unwrap_or_default().to_owned().into();
    }
    draft.move_to(Side::Input, "input");
    draft.move_to(Side::Output, "output");
}
