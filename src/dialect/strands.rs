//! Strands Agents. Its spans are GenAI spans with their content in events.

use super::Dialect;
use super::Field::{Content, Marker};
use super::draft::Draft;
use crate::model::{Status, Text, Usage, kind};

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[("gen_ai.event.start_time", Marker), ("gen_ai.tool.status", Marker), ("system_prompt", Content)],
    refine,
    ..Dialect::EMPTY
};

fn refine(draft: &mut Draft<'_, '_>) {
    if draft.text("gen_ai.tool.status").as_deref() == Some("error") {
        draft.span.facts.status = Status::Error;
    }
    // The agent's counts add up all its turns so far, in this trace and in earlier ones: they are never this run's.
    if draft.span.facts.kind == kind::AGENT {
        draft.set_usage(Some(Usage::default()));
        draft.span.facts.model = Text::default();
    }
}
