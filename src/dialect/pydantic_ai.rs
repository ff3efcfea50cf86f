//! Pydantic AI. Its model and tool spans are GenAI spans.

use super::Field::{Agent, Content, Cost, Input, Output};
use super::draft::Draft;
use super::{Dialect, Family};
use crate::model::{Value, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("agent_name", Agent),
        ("operation.cost", Cost),
        ("tool_arguments", Input),
        ("final_result", Output),
        ("tool_response", Output),
        ("pydantic_ai.all_messages", Content),
        ("pydantic_ai.instructions", Content),
        ("all_messages_events", Content),
        ("model_request_parameters", Content),
    ],
    prefixes: &[("pydantic_ai.", Family::Marker)],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    if draft.attribute("agent_name").is_none() {
        return;
    }
    draft.span.facts.set_kind(kind::AGENT);
    draft.add_metadata("metadata");
    // The messages hold earlier turns and this turn's answers too. The input is the question that began this turn.
    let first_new = draft.attribute("pydantic_ai.new_message_index").and_then(Value::as_count).unwrap_or(0);
    let messages = draft.object("pydantic_ai.all_messages").unwrap_or_default();
    let mut this_turn = messages.items().iter().skip(first_new as usize);
    let question = this_turn.find(|message| message.get("role").and_then(Value::as_str) == Some("user"));
    if let Some(input) = question.map(|question| format!("[{}]", question.to_json())) {
        draft.span.input = input.into();
    }
}
