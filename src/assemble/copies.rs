//! Merges the reports of one call that two instrumentations made side by side, or on separate branches.
//!
//! One instrumentation never reports a call twice under one name, so such equal calls always stay apart, and each call
//! takes at most one report from each other scope.

use foldhash::HashMap;

use super::call::Call;
use super::tree::Tree;
use crate::model::Facts;

/// Bounds the work for each report, whatever a sender arranges.
const MAX_CANDIDATES: usize = 128;
/// A library that counts a stream's tokens itself may be off by so many.
const OUTPUT_TOLERANCE: u64 = 4;

/// No request to a model is answered so soon.
const INSTANT_MS: f64 = 5.0;

/// Leaves out the siblings that only repeat a call's model and counts. `calls` are in start order, and stay so.
pub fn drop_echoes<'r, 'a>(calls: Vec<Call<'r, 'a>>, tree: &Tree<'r, 'a>) -> Vec<Call<'r, 'a>> {
    if calls.len() < 2 {
        return calls;
    }
    let mut kept: Vec<Call<'r, 'a>> = Vec::with_capacity(calls.len());
    let mut latest: HashMap<_, usize> = HashMap::default();
    for mut call in calls {
        let usage = tree.spans[call.top].usage;
        let alike = (tree.parents[call.top], usage.input, usage.output);
        match latest.get(&alike).map(|&earlier| &mut kept[earlier]) {
            Some(earlier) if echoes(&call, earlier, tree) => earlier.learn_from(call),
            Some(earlier) if echoes(earlier, &call, tree) => {
                std::mem::swap(earlier, &mut call);
                earlier.learn_from(call);
            }
            _ => {
                latest.extend((call.requests == 1 && !usage.is_empty()).then_some((alike, kept.len())));
                kept.push(call);
            }
        }
    }
    kept
}

/// For siblings with equal counts. Two real calls have the same name, or each takes a time of its own.
fn echoes(copy: &Call<'_, '_>, call: &Call<'_, '_>, tree: &Tree<'_, '_>) -> bool {
    let (span, real) = (tree.spans[copy.top], tree.spans[call.top]);
    let is_bare = span.input_bytes + span.output_bytes == 0 && copy.response_id.is_empty();
    let is_note = span.duration_ms() < real.duration_ms() / 10.0 && (span.duration_ms() < INSTANT_MS || is_bare);
    let is_same_time = (span.started_at, span.ended_at) == (real.started_at, real.ended_at);
    let is_same_id = !copy.response_id.is_empty() && copy.response_id == call.response_id;
    let is_repeat = span.name != real.name
        && (is_note
            || (span.scope == real.scope
                && (is_same_id || is_same_time && span.input_hash == real.input_hash && span.input_hash != 0)));
    is_repeat && call.may_be_same_model(copy) && !call.has_other_id(copy)
}

/// Likewise in start order.
pub fn merge<'r, 'a>(calls: Vec<Call<'r, 'a>>, tree: &Tree<'r, 'a>) -> Vec<Call<'r, 'a>> {
    if calls.iter().flat_map(|call| &call.scopes).all(|scope| *scope == calls[0].scopes[0]) {
        return calls;
    }
    let by_id = |call: &Call<'r, 'a>| (!call.response_id.is_empty()).then_some(Key::Id(call.response_id));
    let calls = merge_by(calls, tree, by_id, |_, _| true);
    let same_call = |earlier: &Call<'r, 'a>, later: &Call<'r, 'a>| overlap_as_one(earlier, later, tree);
    let calls = merge_by(calls, tree, |call| Some(Key::Input(call.span.usage.input)), same_call);
    // Some libraries leave the cache out of the input without a sign of it.
    let uncached =
        |call: &Call<'r, 'a>| Some(Key::Input(call.span.usage.input.saturating_sub(call.span.usage.cached())));
    let calls = merge_by(calls, tree, uncached, same_call);
    // And some report a stream without its usage.
    let one_lacks_usage = |earlier: &Call<'r, 'a>, later: &Call<'r, 'a>| {
        earlier.span.usage.is_empty() != later.span.usage.is_empty() && same_call(earlier, later)
    };
    merge_by(calls, tree, |_| Some(Key::Any), one_lacks_usage)
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key<'r> {
    Id(&'r str),
    Input(u64),
    Any,
}

fn merge_by<'r, 'a>(
    calls: Vec<Call<'r, 'a>>,
    tree: &Tree<'r, 'a>,
    key: impl Fn(&Call<'r, 'a>) -> Option<Key<'r>>,
    same_call: impl Fn(&Call<'r, 'a>, &Call<'r, 'a>) -> bool,
) -> Vec<Call<'r, 'a>> {
    let mut merged: Vec<Call<'r, 'a>> = Vec::with_capacity(calls.len());
    let mut buckets: HashMap<Key<'r>, Vec<usize>> = HashMap::default();
    // For each bucket and scope, how many calls at the front can take no report from that scope any more.
    let mut passed: HashMap<(Key<'r>, &str), usize> = HashMap::default();
    for call in calls {
        let Some(key) = key(&call).filter(|_| call.requests == 1) else {
            merged.push(call);
            continue;
        };
        let bucket = buckets.entry(key).or_default();
        let is_open = |earlier: &Call<'r, 'a>| {
            let still_running =
                matches!(key, Key::Id(_)) || tree.spans[earlier.top].ended_at > tree.spans[call.top].started_at;
            still_running && !earlier.scopes.iter().any(|scope| call.scopes.contains(scope))
        };
        let passed = passed.entry((key, call.scopes[0])).or_insert(0);
        *passed +=
            bucket[*passed..].iter().take(MAX_CANDIDATES).take_while(|&&earlier| !is_open(&merged[earlier])).count();
        let front = bucket[*passed..].iter().take(MAX_CANDIDATES);
        let back = bucket[*passed..].iter().skip(MAX_CANDIDATES).rev().take(MAX_CANDIDATES);
        let original = front.chain(back).copied().find(|&earlier| {
            let earlier = &merged[earlier];
            is_open(earlier)
                && !tree.is_above(earlier.top, call.top)
                && !tree.is_above(call.top, earlier.top)
                && same_call(earlier, &call)
        });
        match original {
            Some(original) => merged[original].absorb(call),
            None => {
                bucket.push(merged.len());
                merged.push(call);
            }
        }
    }
    merged
}

/// For two reports that overlap in time and have no response id in common.
fn overlap_as_one(earlier: &Call<'_, '_>, later: &Call<'_, '_>, tree: &Tree<'_, '_>) -> bool {
    let (one, other) = (earlier.span, later.span);
    let in_two_tools = match (tree.tools_above[earlier.top], tree.tools_above[later.top]) {
        (Some(first), Some(second)) => first != second && tree.spans[first].tool_name != tree.spans[second].tool_name,
        _ => false,
    };
    let agree = if one.usage.is_empty() || other.usage.is_empty() {
        // With no counts to go by, only the same stretch of time under the same model's name will do.
        let (outer, inner) = (tree.spans[earlier.top], tree.spans[later.top]);
        let coincide = inner.ended_at <= outer.ended_at && inner.duration_ms() >= 0.8 * outer.duration_ms();
        coincide && one.status == other.status && !earlier.model.is_empty() && !later.model.is_empty()
    } else {
        let visible = |span: &Facts<'_>| span.usage.output.saturating_sub(span.usage.reasoning);
        one.usage.output.abs_diff(other.usage.output).min(visible(one).abs_diff(visible(other))) <= OUTPUT_TOLERANCE
    };
    agree && !in_two_tools && !earlier.has_other_id(later) && earlier.may_be_same_model(later)
}
