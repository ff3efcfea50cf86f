//! Spring AI 1's tool loop, where each round's span has the sum of all rounds so far.
//!
//! The rounds stand side by side with the tools between them. Only those tools tell it from version 2.

use foldhash::HashMap;

use super::call::Call;
use super::tree::Tree;
use crate::model::Facts;

/// The latest round of a loop.
struct Latest {
    position: usize,
    /// Without the rounds before it.
    own_input: u64,
    /// Before it began.
    tools_run: usize,
}

fn is_loop_s_tool(span: &Facts<'_>) -> bool {
    span.role.is_tool() && span.scope.starts_with("org.springframework") && span.name.starts_with("tool_call ")
}

/// `calls` are in start order. A loop becomes one call with its last round's counts and a request for each round.
pub fn undo_running_totals<'r, 'a>(calls: Vec<Call<'r, 'a>>, tree: &Tree<'r, 'a>) -> Vec<Call<'r, 'a>> {
    let mut tools: HashMap<&str, Vec<usize>> = HashMap::default();
    for (index, tool) in tree.spans.iter().enumerate().filter(|(_, span)| is_loop_s_tool(span)) {
        tools.entry(&tool.parent_span_id).or_default().push(index);
    }
    if tools.is_empty() {
        return calls;
    }
    let mut kept: Vec<Call<'r, 'a>> = Vec::with_capacity(calls.len());
    let mut loops: HashMap<&str, Latest> = HashMap::default();
    for call in calls {
        let (parent, usage) = (&*tree.spans[call.top].parent_span_id, call.span.usage);
        let Some(tools) = tools.get(parent) else {
            kept.push(call);
            continue;
        };
        let tools_run = tools.partition_point(|&tool| tool < call.top);
        if let Some(latest) = loops.get_mut(parent).filter(|latest| latest.tools_run < tools_run) {
            let so_far = &mut kept[latest.position];
            // Each round's prompt holds that of the round before.
            let own_input = usage.input.saturating_sub(so_far.span.usage.input);
            if own_input >= latest.own_input && usage.output > so_far.span.usage.output && call.model == so_far.model {
                (so_far.span, latest.own_input, latest.tools_run) = (call.span, own_input, tools_run);
                so_far.requests += call.requests;
                continue;
            }
        }
        loops.insert(parent, Latest { position: kept.len(), own_input: usage.input, tools_run });
        kept.push(call);
    }
    kept
}
