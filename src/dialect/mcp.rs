//! The Model Context Protocol's SDKs and conventions.

use super::Field::{Input, Marker, Output, ToolName};
use super::draft::Draft;
use super::{Dialect, Family};
use crate::model::{Role, Status, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("mcp.method.name", Marker),
        ("mcp.tool.name", ToolName),
        ("mcp.request.arguments", Input),
        ("mcp.response.value", Output),
    ],
    prefixes: &[("mcp.request.argument.", Family::Content)],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    if draft.text("mcp.method.name").as_deref() != Some("tools/call") {
        return;
    }
    let failed = draft.attribute("error.type").is_some();
    let is_client = draft.span.otel.iter().any(|(key, value)| key == "kind" && value.as_str() == Some("client"));
    let facts = &mut draft.span.facts;
    let names_no_tool = facts.tool_name.is_empty();
    facts.set_kind(kind::TOOL);
    if is_client || names_no_tool {
        facts.role = Role::ToolClient;
    }
    if let Some((_, tool)) = facts.name.split_once("tools/call ").filter(|_| names_no_tool) {
        facts.tool_name = tool.to_owned().into();
    }
    if failed {
        facts.status = Status::Error;
    }
}
