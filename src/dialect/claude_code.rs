//! Claude Code, and the Claude Agent SDK, which runs it.

use super::Dialect;
use super::Field::{
    CacheRead, CacheWrite, ErrorMessage, Input, InputTokens, Model, Output, OutputTokens, ResponseId, Speed,
    ToolCallId, ToolName,
};
use super::bill::Cache;
use super::draft::Draft;
use crate::model::{Status, Text, Value, kind};

pub(super) const DIALECT: Dialect = Dialect {
    names: &["claude_code."],
    own_keys: &[
        ("model", Model),
        ("speed", Speed),
        ("request_id", ResponseId),
        ("input_tokens", InputTokens),
        ("output_tokens", OutputTokens),
        ("cache_read_tokens", CacheRead),
        ("cache_creation_tokens", CacheWrite),
        ("tool_name", ToolName),
        ("tool_use_id", ToolCallId),
        ("error", ErrorMessage),
        ("user_prompt", Input),
        ("tool_input", Input),
        ("full_command", Input),
        ("file_path", Input),
        ("response.model_output", Output),
    ],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    if draft.key(InputTokens) == Some("input_tokens") {
        draft.bill.cache = Cache::LeftOut;
    }
    if draft.value(Input).and_then(Value::as_str) == Some("<REDACTED>") {
        draft.ignore(Input);
    }
    let failed = draft.attribute("success") == Some(&Value::Bool(false));
    let facts = &mut draft.span.facts;
    match facts.name.strip_prefix("claude_code.").unwrap_or_default() {
        "interaction" => facts.set_kind(kind::AGENT),
        "llm_request" => facts.set_kind(kind::LLM),
        "tool" => facts.set_kind(kind::TOOL),
        // The wait for permission and the execution are stages of one tool call.
        _ => {
            facts.set_kind(kind::GENERIC);
            facts.tool_name = Text::default();
        }
    }
    if failed {
        facts.status = Status::Error;
    }
}
