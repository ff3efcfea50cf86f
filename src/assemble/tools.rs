//! A run's tool calls, each once.

use foldhash::HashMap;

use super::tree::Tree;
use crate::model::names::listed_as;
use crate::model::{Facts, Role, Run, Status};

/// In start order.
pub fn calls<'r, 'a>(tree: &Tree<'r, 'a>) -> Vec<&'r Facts<'a>> {
    let mut first_scope: HashMap<(&str, &str), &str> = HashMap::default();
    let mut calls = Vec::new();
    for (index, span) in tree.spans.iter().enumerate().filter(|(_, span)| span.role.is_tool()) {
        let repeats_outer = tree.tools_above[index].is_some_and(|outer| is_same_call(tree.spans[outer], span));
        // Models reuse call ids from turn to turn, so an id alone proves nothing within one instrumentation.
        let repeats_other = !span.call_id.is_empty()
            && *first_scope.entry((&span.call_id, &span.tool_name)).or_insert(&span.scope) != span.scope;
        if !repeats_outer && !repeats_other {
            calls.push(*span);
        }
    }
    calls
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
    outer.tool_name == inner.tool_name && if both_have_ids { outer.call_id == inner.call_id } else { seen_again }
}
