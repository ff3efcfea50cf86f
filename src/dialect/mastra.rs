//! Mastra's OpenTelemetry exporter. Its model, tool and agent spans are GenAI spans.

use super::Field::{Conversation, Marker, User};
use super::draft::Draft;
use super::{Dialect, Family, Side};
use crate::model::kind;

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        ("mastra.span.type", Marker),
        ("mastra.metadata.userId", User),
        ("mastra.metadata.resourceId", User),
        ("mastra.metadata.sessionId", Conversation),
        ("mastra.metadata.threadId", Conversation),
    ],
    prefixes: &[("mastra.metadata.", Family::Metadata), ("mastra.", Family::Marker)],
    refine,
    is_content,
    ..Dialect::EMPTY
};

/// Each span type has keys of its own for its content.
fn is_content(key: &str) -> bool {
    key.starts_with("mastra.") && (key.ends_with(".input") || key.ends_with(".output") || key == "mastra.metadata.body")
}

fn refine(draft: &mut Draft<'_, '_>) {
    let Some(span_type) = draft.text("mastra.span.type") else { return };
    for (side, suffix) in [(Side::Input, "input"), (Side::Output, "output")] {
        if !draft.has_content(side) {
            draft.move_to(side, &format!("mastra.{span_type}.{suffix}"));
        }
    }
    // The app's metadata is on the run's span. Below it, Mastra adds response headers and the like.
    let is_run = matches!(&*span_type, "agent_run" | "workflow_run");
    draft.span.metadata.retain(|(key, _)| is_run && key != "runId");
    if draft.span.facts.kind == kind::GENERIC
        && matches!(&*span_type, "workflow_run" | "workflow_step" | "model_generation")
    {
        draft.span.facts.set_kind(kind::CHAIN);
    }
}
