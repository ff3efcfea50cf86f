//! A run from its records: the root, who it was for, and each call counted once. Pure.
//!
//! The result depends on the set of records alone. Every step is iterative and near-linear, so a run may be as
//! large or as deep as it likes.

mod asides;
mod call;
mod calls;
mod copies;
mod errors;
mod findings;
mod headline;
mod records;
mod rounds;
pub mod shared;
mod steps;
#[cfg(test)]
mod tests;
mod tools;
mod tree;

use std::collections::BTreeMap;

pub use errors::Origins;
pub use findings::input_hash;
pub use headline::ContentSource;
pub use records::{Records, join_content};
pub use steps::{OwnCall, own_calls};
pub use tree::Tree;

use self::call::Call;
use crate::model::names::listed_as;
use crate::model::{Facts, Origin, Part, Run, RunStatus, Status, kind};

/// A run but for its input and output, which are large: this says where they are.
#[derive(Debug, PartialEq)]
pub struct Assembly {
    pub run: Run,
    /// The spans whose usage is in the totals, sorted.
    pub counted_span_ids: Vec<String>,
    /// Those among them whose cost is approximate, likewise.
    pub approximate_span_ids: Vec<String>,
    pub input: Option<ContentSource>,
    pub output: Option<ContentSource>,
}

/// `None` while nothing makes the run appear: an SDK's spans and feedback wait for their run.
pub fn assemble(records: &Records<'_, '_>) -> Option<Assembly> {
    let spans = &records.spans;
    let declared = records.declarations.first().copied();
    let traced = spans.iter().find(|span| span.origin != Origin::Sdk).copied();
    let any = declared.or(traced)?;
    let tree = Tree::new(spans);
    let mut calls = calls::count(&tree);
    let shared_calls = shared::set_apart(&mut calls, records);
    let tool_calls = tools::calls(&tree);
    let mut run = Run {
        run_id: any.run_id.to_string(),
        trace_id: trace_id(spans),
        is_ai: declared.is_some() || spans.iter().any(|span| span.is_ai),
        span_count: spans.len() as u32,
        error_count: spans.iter().filter(|span| span.status == Status::Error).count() as u32,
        errors: errors::find(declared, &tree),
        findings: findings::find(&calls, &tool_calls, &tree),
        shared_calls,
        ..Run::default()
    };
    set_course(&mut run, records, &tree);
    add_up(&mut run, &calls);
    tools::list(&mut run, &tool_calls);
    let asides = asides::of(&tree);
    headline::name(&mut run, records, &tree, &asides);
    let sorted_ids = |wanted: fn(&Call<'_, '_>) -> bool| {
        let mut ids =
            Vec::from_iter(calls.iter().filter(|call| wanted(call)).map(|call| call.span.span_id.to_string()));
        ids.sort_unstable();
        ids
    };
    let (counted_span_ids, approximate_span_ids) = (sorted_ids(|_| true), sorted_ids(|call| call.is_approximate()));
    let (input, output) = headline::content(records, &tree, &asides);
    Some(Assembly { run, counted_span_ids, approximate_span_ids, input, output })
}

fn trace_id(spans: &[&Facts<'_>]) -> String {
    match spans.iter().find(|span| span.origin == Origin::Otlp) {
        Some(span) if span.trace_id.is_empty() => span.run_id.replace('-', ""),
        Some(span) => span.trace_id.to_string(),
        None => String::new(),
    }
}

/// Status and times: an SDK's word on them, or else the root's status over the extent of all spans.
fn set_course(run: &mut Run, records: &Records<'_, '_>, tree: &Tree<'_, '_>) {
    let everything = || records.spans.iter().chain(&records.declarations);
    let begun = records.declarations.iter().filter(|declared| declared.part == Part::RunDeclared);
    let start = begun.map(|declared| declared.started_at).min();
    run.started_at = start.or_else(|| everything().map(|record| record.started_at).min()).unwrap_or_default();
    run.ended_at = everything().map(|record| record.ended_at).max().unwrap_or_default();
    if let Some(declared) = records.declarations.first() {
        (run.status, run.root_seen) = (declared.status.into(), true);
        if declared.status != Status::Running {
            run.ended_at = declared.ended_at.max(run.started_at);
        }
    } else if let Some(root) = tree.root() {
        (run.status, run.root_seen) = (root.status.into(), root.parent_span_id.is_empty());
        if let Some(agent) = last_agent_in_workflow(tree).filter(|_| root.status != Status::Error) {
            run.status = agent.status.into();
        }
        // WhyOps events have no root above them and nothing marks their end: the latest one speaks for the run.
        let events = records.spans.iter().filter(|span| span.origin == Origin::WhyOps);
        if let Some(latest) = events.max_by_key(|span| span.ended_at).filter(|_| root.origin == Origin::WhyOps) {
            run.status = latest.status.into();
        }
        if !run.root_seen && awaits_parent(tree) {
            run.status = RunStatus::Running;
        }
    }
}

/// Whether a span lacks a parent that should come. One within an entry's time has lost its parent to a filter.
fn awaits_parent(tree: &Tree<'_, '_>) -> bool {
    let tops = || tree.spans.iter().zip(&tree.parents).filter(|(_, parent)| parent.is_none()).map(|(span, _)| span);
    let entries = || tops().filter(|top| !top.is_nested);
    let (from, to) = (entries().map(|entry| entry.started_at).min(), entries().map(|entry| entry.ended_at).max());
    tops().any(|top| from.zip(to).is_none_or(|(from, to)| !(from..=to).contains(&top.started_at)))
}

/// A trace of OpenAI's Agents SDK has no outcome of its own, whoever exports it: its last agent has.
fn last_agent_in_workflow<'r, 'a>(tree: &Tree<'r, 'a>) -> Option<&'r Facts<'a>> {
    let root = tree.root().filter(|root| asides::is_of_agents_sdk(root))?;
    let own = (0..tree.spans.len()).filter(|&span| tree.depths[span] > 0 && tree.tools_above[span].is_none());
    let agents = own.map(|span| tree.spans[span]).filter(|span| span.kind == kind::AGENT && span.scope == root.scope);
    agents.max_by_key(|agent| (agent.started_at, agent.status == Status::Error))
}

fn add_up(run: &mut Run, calls: &[Call<'_, '_>]) {
    let mut by_model: BTreeMap<&str, Vec<&Call<'_, '_>>> = BTreeMap::new();
    let listed = listed_as(calls.iter().map(|call| call.model));
    for call in calls {
        by_model.entry(listed(call.model)).or_default().push(call);
    }
    for (model, calls) in by_model {
        let tokens = |count: fn(&Facts<'_>) -> u64| calls.iter().map(|call| count(call.span)).sum::<u64>();
        run.models.push(model.to_owned());
        run.model_calls.push(calls.iter().map(|call| call.requests).sum());
        run.model_unpriced_calls.push(calls.iter().filter(|call| call.is_unpriced()).map(|call| call.requests).sum());
        run.model_approximate_calls
            .push(calls.iter().filter(|call| call.is_approximate()).map(|call| call.requests).sum());
        run.model_input_tokens.push(tokens(|span| span.usage.input));
        run.model_output_tokens.push(tokens(|span| span.usage.output));
        run.model_cached_tokens.push(tokens(|span| span.usage.cache_read));
        run.model_reasoning_tokens.push(tokens(|span| span.usage.reasoning));
        run.model_cost_usd.push(calls.iter().filter_map(|call| call.span.cost_usd).fold(0.0, |sum, cost| sum + cost));
    }
    run.llm_calls = run.model_calls.iter().sum();
    run.unpriced_calls = run.model_unpriced_calls.iter().sum();
    run.approximate_calls = run.model_approximate_calls.iter().sum();
    run.input_tokens = run.model_input_tokens.iter().sum();
    run.output_tokens = run.model_output_tokens.iter().sum();
    run.cached_input_tokens = run.model_cached_tokens.iter().sum();
    run.reasoning_tokens = run.model_reasoning_tokens.iter().sum();
    let is_known = run.unpriced_calls == 0 || calls.iter().any(|call| call.span.cost_usd.is_some());
    run.cost_usd = is_known.then(|| run.model_cost_usd.iter().fold(0.0, |sum, cost| sum + cost));
}
