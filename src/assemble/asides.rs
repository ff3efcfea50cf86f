//! The spans of a run's guardrails. What they ask and answer is about the conversation, and no part of it.

use foldhash::HashMap;

use super::tree::Tree;
use crate::model::{Facts, kind};

pub(super) fn is_of_agents_sdk(span: &Facts<'_>) -> bool {
    span.scope.ends_with("openai_agents") || span.scope.ends_with("openai-agents")
}

/// For each span, whether it is a guardrail or below one. None is, in a run that calls no other model.
pub(super) fn of(tree: &Tree<'_, '_>) -> Vec<bool> {
    let mut is_aside = vec![false; tree.spans.len()];
    // For each parent, its agent that ends last among those so far.
    let mut running: HashMap<usize, &Facts<'_>> = HashMap::default();
    for &index in &tree.order {
        let (span, Some(parent)) = (tree.spans[index], tree.parents[index]) else { continue };
        is_aside[index] = is_aside[parent]
            || span.kind == kind::GUARDRAIL
            || (!span.role.is_tool() && span.name.contains("uardrail"));
        // OpenAI's Agents SDK runs one agent at a time, so one that runs within another's time is its guardrail.
        if span.kind == kind::AGENT && is_of_agents_sdk(span) {
            let longest = running.entry(parent).or_insert(span);
            is_aside[index] |= longest.started_at < span.started_at && span.ended_at < longest.ended_at;
            if span.ended_at > longest.ended_at {
                *longest = span;
            }
        }
    }
    if !tree.spans.iter().zip(&is_aside).any(|(span, is_aside)| span.role.is_model() && !is_aside) {
        is_aside.fill(false);
    }
    is_aside
}
