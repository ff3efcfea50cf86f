//! The calls that a run's transcript shows.

use foldhash::HashSet;

use super::tree::Tree;
use super::{Records, asides, calls, tools};
use crate::model::{Facts, Status};

pub struct OwnCall<'r, 'a> {
    pub span: &'r Facts<'a>,
    /// A model's input repeats all that came before, so it is read only where that may not be known otherwise.
    pub needs_input: bool,
}

/// The agent's own calls of models and tools, each once and in start order. Guardrails, and what a tool did inside,
/// are left out.
pub fn own_calls<'r, 'a>(records: &'r Records<'r, 'a>) -> Vec<OwnCall<'r, 'a>> {
    let tree = Tree::new(&records.spans);
    let of_models = calls::count(&tree).into_iter().filter(|call| call.requests > 0).map(|call| call.span);
    let counted: HashSet<&str> = of_models.chain(tools::calls(&tree)).map(|span| &*span.span_id).collect();
    let asides = asides::of(&tree);
    let is_own = |index: &usize| {
        tree.tools_above[*index].is_none() && !asides[*index] && counted.contains(&*tree.spans[*index].span_id)
    };
    let mut spans = Vec::from_iter((0..tree.spans.len()).filter(is_own).map(|index| tree.spans[index]));
    spans.retain(|span| span.role.is_tool() || !span.is_embedding());
    // Where a clock is coarse, a quick tool starts with the call that follows it.
    spans.sort_by_key(|span| (span.started_at, span.ended_at));
    let is_told = |span: &Facts<'_>| span.output_bytes > 0 || span.status == Status::Error;
    let (mut own, mut is_known, mut has_tool_run) = (Vec::new(), false, false);
    for span in spans {
        own.push(OwnCall { span, needs_input: span.role.is_tool() || !(is_known && has_tool_run) });
        has_tool_run = span.role.is_tool();
        is_known = is_told(span) && (is_known || !has_tool_run);
    }
    own
}
