//! Google's Agent Development Kit. Its spans are GenAI spans.

use super::Field::{Conversation, Input, Output};
use super::draft::Draft;
use super::{Dialect, Family, Side};
use crate::model::{Text, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("gcp.vertex.agent.session_id", Conversation),
        ("gcp.vertex.agent.llm_request", Input),
        ("gcp.vertex.agent.tool_call_args", Input),
        ("gcp.vertex.agent.data", Input),
        ("gcp.vertex.agent.llm_response", Output),
        ("gcp.vertex.agent.tool_response", Output),
    ],
    prefixes: &[("gcp.vertex.agent.", Family::Marker)],
    names: &["execute_tool (merged)"],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    // The summary of parallel tool calls is not one itself.
    if draft.span.facts.tool_name == "(merged tools)" {
        draft.span.facts.set_kind(kind::GENERIC);
        draft.span.facts.tool_name = Text::default();
    }
    if draft.span.facts.role.is_tool() {
        // A tool span also has the model keys, holding `{}`.
        draft.move_to(Side::Input, "gcp.vertex.agent.tool_call_args");
        draft.move_to(Side::Output, "gcp.vertex.agent.tool_response");
    } else if draft.span.facts.role.is_model() {
        // Only the response has media, and in older versions cached and thought tokens.
        draft.read_response("gcp.vertex.agent.llm_response");
    }
}
