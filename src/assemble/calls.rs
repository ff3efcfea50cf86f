//! Finds a run's model calls among the spans that report them, where one is above another.
//!
//! Working upward, each reporting span meets the calls found below it. It repeats them, sums them up, or is a call
//! of its own. A tool span lets nothing through: a call below it is always new to the spans above.

use std::mem;

use super::call::{Call, note_omitted_zeros};
use super::tree::Tree;
use super::{copies, rounds};
use crate::model::{Role, Status, kind};

/// The calls below a span that a span above may still repeat, and their sums.
#[derive(Default)]
struct Below<'r, 'a> {
    calls: Vec<Call<'r, 'a>>,
    input: u64,
    output: u64,
    requests: u32,
    any_succeeded: bool,
    any_cost: bool,
    any_incomplete: bool,
}

impl<'r, 'a> Below<'r, 'a> {
    fn of(call: Call<'r, 'a>) -> Self {
        Self {
            input: call.span.usage.input,
            output: call.span.usage.output,
            requests: call.requests,
            any_succeeded: call.span.status != Status::Error,
            any_cost: call.span.cost_usd.is_some(),
            any_incomplete: !call.is_complete(),
            calls: vec![call],
        }
    }

    fn add(&mut self, mut other: Self) {
        // Moving the shorter list keeps a deep run from costing its size at every level.
        if other.calls.len() > self.calls.len() {
            mem::swap(&mut self.calls, &mut other.calls);
        }
        self.calls.append(&mut other.calls);
        self.input += other.input;
        self.output += other.output;
        self.requests += other.requests;
        self.any_succeeded |= other.any_succeeded;
        self.any_cost |= other.any_cost;
        self.any_incomplete |= other.any_incomplete;
    }

    /// What stands for these calls and the span above them together.
    fn under(mut self, mut outer: Call<'r, 'a>, settled: &mut Vec<Call<'r, 'a>>) -> Self {
        let usage = outer.span.usage;
        if self.requests == 0 {
            settled.extend(self.calls.into_iter().filter(|_| outer.requests > 0 || !outer.span.cost_stated));
            return Self::of(outer);
        }
        // An agent's total stands for the calls that cannot be priced alone. Any others are not in it.
        let is_agent_s_total = outer.span.role == Role::Wrapper && outer.span.kind == kind::AGENT && !usage.is_empty();
        if is_agent_s_total && self.any_incomplete {
            let (complete, incomplete): (Vec<_>, Vec<_>) = self.calls.into_iter().partition(Call::is_complete);
            settled.extend(complete);
            outer.requests = incomplete.iter().map(|inner| inner.requests).sum();
            return Self::of(outer);
        }
        let inner_has_usage = self.input + self.output > 0;
        if !inner_has_usage && !usage.is_empty() && (self.any_succeeded || outer.span.role == Role::Call) {
            outer.requests = self.requests;
            self.calls.into_iter().for_each(|inner| outer.absorb(inner));
            return Self::of(outer);
        }
        if outer.span.role != Role::Call {
            // A total that the sender states is better than no cost at all.
            if outer.span.cost_stated && !self.any_cost && !usage.is_empty() {
                outer.requests = self.requests;
                return Self::of(outer);
            }
            let has_more = usage.input > self.input && usage.output > self.output && !self.any_incomplete;
            if let Some(inner) = self.calls.last_mut().filter(|_| outer.span.role == Role::Wrapper && has_more) {
                inner.is_outnumbered = true;
            }
            return self;
        }
        let sums_them = usage.input == self.input && usage.output == self.output;
        if self.calls.len() > 1 && sums_them {
            return self;
        }
        // Only so many are compared, to stay linear. Copies of a call are close together in the tree.
        if let Some(position) = self.calls.iter().take(64).position(|inner| repeats(&outer, inner)) {
            let inner = self.calls.swap_remove(position);
            if self.calls.is_empty() {
                outer.absorb(inner);
                return Self::of(outer);
            }
            outer.top = inner.top;
            outer.absorb(inner);
            self.calls.push(outer);
            return self;
        }
        let covers_them = usage.input > self.input && usage.output >= self.output;
        let alike = |inner: &Call<'_, '_>| outer.may_be_same_model(inner) && !outer.has_other_id(inner);
        if usage.is_empty() || (covers_them && self.calls.iter().take(64).all(alike)) {
            return self;
        }
        settled.append(&mut self.calls);
        Self::of(outer)
    }
}

/// Whether a call and one reported below it are the same request.
fn repeats(outer: &Call<'_, '_>, inner: &Call<'_, '_>) -> bool {
    let (above, below) = (outer.span, inner.span);
    if above.usage.is_empty() || below.usage.is_empty() {
        return above.usage.is_empty() && (above.status == below.status || !below.usage.is_empty());
    }
    if !outer.response_id.is_empty() && outer.response_id == inner.response_id {
        return true;
    }
    // Two libraries may number a response differently, and one library never does.
    if outer.has_other_id(inner) && above.scope == below.scope {
        return false;
    }
    let same_input = above.usage.input == below.usage.input;
    let same_output = above.usage.output == below.usage.output && above.usage.output > 0;
    (same_input && same_output)
        || ((same_input || same_output) && outer.may_be_same_model(inner) && !outer.has_other_id(inner))
}

pub fn count<'r, 'a>(tree: &Tree<'r, 'a>) -> Vec<Call<'r, 'a>> {
    let mut below: Vec<Below<'r, 'a>> = tree.spans.iter().map(|_| Below::default()).collect();
    let mut settled = Vec::new();
    for &index in tree.order.iter().rev() {
        let span = tree.spans[index];
        let mut found = mem::take(&mut below[index]);
        if span.role.is_model() || !span.usage.is_empty() || span.cost_stated {
            if span.role.is_tool() && span.usage.is_empty() {
                // What a tool itself costs comes on top of the calls that it makes.
                settled.push(Call::new(span, index));
            } else {
                found = found.under(Call::new(span, index), &mut settled);
            }
        }
        match tree.parents[index] {
            Some(parent) if !span.role.is_tool() => below[parent].add(found),
            _ => settled.append(&mut found.calls),
        }
    }
    settled.sort_unstable_by_key(|call| call.top);
    let mut calls = copies::merge(copies::drop_echoes(rounds::undo_running_totals(settled, tree), tree), tree);
    note_omitted_zeros(&mut calls);
    calls
}
