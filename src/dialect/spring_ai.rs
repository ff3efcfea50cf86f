//! Spring AI. Its model spans are GenAI spans. The running totals of version 1 are undone in `assemble`.

use super::Field::{Content, Conversation, Input, Output, ToolCallId, ToolName};
use super::bill::Cache;
use super::draft::Draft;
use super::{Dialect, Family};
use crate::model::kind;

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("spring.ai.chat.client.conversation.id", Conversation),
        ("spring.ai.tool.definition.name", ToolName),
        ("spring.ai.tool.call.id", ToolCallId),
        ("spring.ai.tool.call.arguments", Input),
        ("spring.ai.chat.client.user.text", Input),
        ("spring.ai.tool.call.result", Output),
        ("spring.ai.chat.client.system.text", Content),
    ],
    prefixes: &[("spring.ai.", Family::Marker)],
    scopes: &["org.springframework"],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    draft.bill.cache = Cache::AsProviderCounts;
    let kind = match draft.text("spring.ai.kind").as_deref() {
        Some("tool_call") => kind::TOOL,
        Some("vector_store") => kind::RETRIEVAL,
        Some("chat_client" | "advisor") => kind::CHAIN,
        _ => return,
    };
    draft.span.facts.set_kind(kind);
}
