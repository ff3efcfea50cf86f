//! A run's tool calls, each once.

use foldhash::HashMap;

use super::tree::Tree;
use crate::model::names::listed_as;
use crate::model::{Facts, Role, Run, Status};

/// Among so many calls before a report, the one that it repeats is looked for.
const MAX_CANDIDATES: usize = 32;

/// In start order.
pub fn calls<'r, 'a>(tree: &Tree<'r, 'a>) -> Vec<&'r Facts<'a>> {
    let mut first_scope: HashMap<(&str, &str), &str> = HashMap::default();
    // Each with whether a second report has come.
    let mut calls: Vec<(usize, bool)> = Vec::new();
    for (index, span) in tree.spans.iter().enumerate().filter(|(_, span)| span.role.is_tool()) {
        let repeats_outer = tree.tools_above[index].is_some_and(|outer| is_same_call(tree.spans[outer], span));
        // Models reuse call ids from turn to turn, so an id alone proves nothing within one instrumentation.
        let repeats_other = !span.call_id.is_empty()
            && *first_scope.entry((&span.call_id, &span.tool_name)).or_insert(&span.scope) != span.scope;
        if repeats_outer || repeats_other {
            continue;
        }
        let recent = calls.len().saturating_sub(MAX_CANDIDATES);
        let mut open = calls[recent..].iter_mut().filter(|(earlier, is_repeated)| {
            let first = tree.spans[*earlier];
            !is_repeated
                && first.scope != span.scope
                && !has_other_id(first, span)
                && (is_same_tool(first, span) || is_same_tool(span, first))
        });
        match open.find(|(earlier, _)| is_request(*earlier, tree) || span.ended_at <= tree.spans[*earlier].ended_at) {
            Some(call) => *call = (if is_request(call.0, tree) { index } else { call.0 }, true),
            None => calls.push((index, false)),
        }
    }
    calls.sort_unstable();
    calls.into_iter().map(|(index, _)| tree.spans[index]).collect()
}

/// Whether it only notes that the model above it asked for the tool.
fn is_request(index: usize, tree: &Tree<'_, '_>) -> bool {
    let (span, is_in_call) = (tree.spans[index], |parent: usize| tree.spans[parent].role == Role::Call);
    tree.parents[index].is_some_and(is_in_call)
        && span.output_bytes == 0
        && span.status == Status::Ok
        && span.duration_ms() < 1.0
}

fn has_other_id(one: &Facts<'_>, other: &Facts<'_>) -> bool {
    !one.call_id.is_empty() && !other.call_id.is_empty() && one.call_id != other.call_id
}

/// An MCP client puts the server's name before the tool's, as in `mcp__shop__find`.
fn is_same_tool(outer: &Facts<'_>, inner: &Facts<'_>) -> bool {
    outer.tool_name.strip_suffix(&*inner.tool_name).is_some_and(|prefix| {
        let may_be_alike = outer.input_hash == inner.input_hash || outer.input_hash.min(inner.input_hash) == 0;
        let is_of_mcp = inner.name.contains("tools/call") && prefix.ends_with(['_', '-']);
        prefix.is_empty() || prefix.ends_with("__") || (prefix.ends_with(['.', '/', ':']) && may_be_alike) || is_of_mcp
    })
}

pub fn list(run: &mut Run, calls: &[&Facts<'_>]) {
    let listed = listed_as(calls.iter().map(|call| &*call.tool_name));
    let mut by_name: Vec<_> = calls.iter().map(|call| (listed(&call.tool_name), call)).collect();
    by_name.sort_by_key(|(name, _)| *name);
    for (name, call) in by_name {
        run.tool_names.push(name.to_owned());
        run.tool_ms.push((call.status != Status::Running).then(|| call.duration_ms() as f32));
        run.tool_failed.push(call.status == Status::Error);
    }
}

/// A tool span inside one of the same name is the same call seen again, unless the tool called itself.
fn is_same_call(outer: &Facts<'_>, inner: &Facts<'_>) -> bool {
    let both_have_ids = !outer.call_id.is_empty() && !inner.call_id.is_empty();
    let seen_again = outer.scope != inner.scope || outer.role == Role::ToolClient || inner.role == Role::ToolClient;
    let is_stage = inner.input_bytes + inner.output_bytes == 0 && outer.input_bytes + outer.output_bytes > 0;
    is_same_tool(outer, inner) && if both_have_ids { outer.call_id == inner.call_id } else { seen_again || is_stage }
}
