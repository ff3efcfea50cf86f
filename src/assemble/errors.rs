//! Where a run's errors began. A failure climbs the tree, and each span on its way reports it again.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::tree::Tree;
use crate::model::text::shorten;
use crate::model::{Facts, RunError, Status};

/// Different ones that a run keeps.
const MAX_ERRORS: usize = 20;
const PLACE_CHARS: usize = 100;

pub struct Origins {
    /// For each span, whether an error began there.
    pub is_origin: Vec<bool>,
    of_root: Option<usize>,
}

impl Origins {
    pub fn of(tree: &Tree<'_, '_>) -> Self {
        let spans = tree.spans;
        let mut is_origin = vec![false; spans.len()];
        let mut latest_below: Vec<Option<usize>> = vec![None; spans.len()];
        for &index in tree.order.iter().rev() {
            let span = spans[index];
            let below = latest_below[index];
            if span.status == Status::Error && !below.is_some_and(|below| passes_on(span, spans[below])) {
                // One that did not say why is explained by this one.
                if let Some(silent) = below.filter(|&below| is_silent(spans[below])) {
                    is_origin[silent] = tree.parents[silent] != Some(index);
                }
                (is_origin[index], latest_below[index]) = (true, Some(index));
            }
            if let Some(parent) = tree.parents[index] {
                let candidates = latest_below[parent].into_iter().chain(latest_below[index]);
                latest_below[parent] = candidates.max_by_key(|&origin| (spans[origin].ended_at, origin));
            }
        }
        let failed_root = tree.order.first().filter(|&&root| spans[root].status == Status::Error);
        Self { is_origin, of_root: failed_root.and_then(|&root| latest_below[root]) }
    }
}

/// A server's span has at most a status code.
fn is_silent(span: &Facts<'_>) -> bool {
    !span.error_preview.contains(char::is_alphabetic)
}

/// Frameworks put their own words around a message, or leave it out.
fn passes_on(outer: &Facts<'_>, inner: &Facts<'_>) -> bool {
    let [above, below] = [outer, inner].map(|span| span.error_preview.trim());
    let repeats = !is_silent(inner) && (above.contains(below) || below.contains(above));
    repeats || (is_silent(outer) && (above.is_empty() || !below.is_empty()))
}

/// `declared` is an SDK's last word on the run.
pub(super) fn find(declared: Option<&Facts<'_>>, tree: &Tree<'_, '_>) -> Vec<RunError> {
    let failed = declared.filter(|declared| declared.status == Status::Error);
    if failed.is_none() && tree.spans.iter().all(|span| span.status != Status::Error) {
        return Vec::new();
    }
    let Origins { is_origin, of_root } = Origins::of(tree);
    // An SDK's spans have no root: its own word stands for one.
    let of_root = of_root.filter(|_| declared.is_none());
    let mut origins: Vec<_> = (0..tree.spans.len()).filter(|&span| is_origin[span]).collect();
    origins.sort_by_key(|&span| Reverse((Some(span) == of_root, tree.spans[span].ended_at, span)));
    let mut origins: Vec<_> = origins.into_iter().map(|span| tree.spans[span]).collect();

    let mut errors = Vec::new();
    if let Some(declared) = failed {
        match origins.iter().position(|origin| passes_on(declared, origin)) {
            Some(cause) => origins[..=cause].rotate_right(1),
            None => errors.push(error("", &declared.agent_name, declared)),
        }
    }
    let mut positions: HashMap<(&str, &str), usize> = HashMap::default();
    for origin in origins {
        let key = (origin.subject(), origin.error_preview.trim());
        if let Some(&position) = positions.get(&key) {
            errors[position].count += 1;
        } else if errors.len() < MAX_ERRORS {
            positions.insert(key, errors.len());
            errors.push(error(&origin.span_id, origin.subject(), origin));
        }
    }
    errors
}

fn error(span_id: &str, place: &str, record: &Facts<'_>) -> RunError {
    let message = record.error_preview.trim().to_owned();
    RunError { span_id: span_id.to_owned(), place: shorten(place, PLACE_CHARS), message, count: 1 }
}
