//! Where a run's errors began. A failure climbs the tree, and each span on its way reports it again.

use std::borrow::Cow;
use std::cmp::Reverse;

use foldhash::HashMap;

use super::tree::Tree;
use crate::model::error_pattern::masked;
use crate::model::text::shorten;
use crate::model::{Facts, Role, RunError, Status, Timestamp};

/// Different ones that a run keeps as they are. Further ones are counted under their patterns.
const MAX_MESSAGES: usize = 20;
/// Beyond these, all are counted as one.
const MAX_ERRORS: usize = 120;
const FURTHER: (&str, &str) = ("(several)", "Further errors of a run that has too many different ones");
const PLACE_CHARS: usize = 100;
/// A message of these alone says only that something failed.
const VAGUE_WORDS: &str =
    "a an the in error exception failed failure occurred unknown internal server http status run agent task";

pub struct Origins {
    /// For each span, whether an error began there.
    pub is_origin: Vec<bool>,
    of_root: Option<usize>,
}

impl Origins {
    pub fn of(tree: &Tree<'_, '_>) -> Self {
        let spans = tree.spans;
        let mut is_origin = vec![false; spans.len()];
        // For each span: the latest origin below it, and when the last call below it that went well began.
        let mut latest_below: Vec<Option<usize>> = vec![None; spans.len()];
        let mut last_success = vec![Timestamp::default(); spans.len()];
        for &index in tree.order.iter().rev() {
            let (span, below) = (spans[index], latest_below[index]);
            let unrecovered = below.filter(|&below| last_success[index] < spans[below].ended_at);
            let is_explained = below.is_some_and(|below| repeats(span, spans[below]))
                || unrecovered.is_some_and(|below| detail(span) <= detail(spans[below]).min(Detail::Vague));
            if span.status == Status::Error && !is_explained {
                is_origin[index] = true;
                match unrecovered {
                    // A model call that failed last is what ended the run, whatever was said of it above.
                    Some(below) if spans[below].role.is_model() && detail(spans[below]) == Detail::Specific => {}
                    Some(below) if detail(spans[below]) < Detail::Specific && tree.parents[below] == Some(index) => {
                        (is_origin[below], latest_below[index]) = (false, Some(index));
                    }
                    _ => latest_below[index] = Some(index),
                }
            }
            if let Some(parent) = tree.parents[index] {
                let candidates = latest_below[parent].into_iter().chain(latest_below[index]);
                latest_below[parent] = candidates.max_by_key(|&origin| (spans[origin].ended_at, origin));
                let own = (span.role != Role::Plain && span.status == Status::Ok).then_some(span.started_at);
                last_success[parent] = last_success[parent].max(last_success[index]).max(own.unwrap_or_default());
            }
        }
        let failed_root = tree.order.first().filter(|&&root| spans[root].status == Status::Error);
        Self { is_origin, of_root: failed_root.and_then(|&root| latest_below[root]) }
    }
}

/// How much a failed span says of the cause.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Detail {
    None,
    /// Such as `500` or `Agent run failed`.
    Vague,
    Specific,
}

fn detail(span: &Facts<'_>) -> Detail {
    let message = span.error_preview.trim();
    let mut words = message.split(|letter: char| !letter.is_alphabetic()).filter(|word| !word.is_empty());
    let is_vague = |word: &str| VAGUE_WORDS.split(' ').any(|vague| vague.eq_ignore_ascii_case(word));
    match message {
        "" => Detail::None,
        _ if words.all(is_vague) || message.starts_with("ExceptionGroup") => Detail::Vague,
        _ => Detail::Specific,
    }
}

/// Frameworks put their own words around a message.
fn repeats(outer: &Facts<'_>, inner: &Facts<'_>) -> bool {
    let [above, below] = [outer, inner].map(|span| span.error_preview.trim());
    let are_specific = || detail(outer) == Detail::Specific && detail(inner) == Detail::Specific;
    (above.contains(below) || below.contains(above)) && are_specific()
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
        match origins.iter().position(|origin| repeats(declared, origin) || detail(declared) < Detail::Specific) {
            Some(cause) => origins[..=cause].rotate_right(1),
            None => errors.push(error("", &declared.agent_name, declared.error_preview.trim())),
        }
    }
    let mut positions: HashMap<(&str, Cow<'_, str>), usize> = HashMap::default();
    for origin in origins {
        let mut key = (origin.subject(), Cow::from(origin.error_preview.trim()));
        if errors.len() >= MAX_MESSAGES && !positions.contains_key(&key) {
            key.1 = masked(&key.1).into();
        }
        if errors.len() >= MAX_ERRORS && !positions.contains_key(&key) {
            key = (FURTHER.0, FURTHER.1.into());
        }
        let position = *positions.entry(key).or_insert_with_key(|(place, message)| {
            errors.push(RunError { count: 0, ..error(&origin.span_id, place, message) });
            errors.len() - 1
        });
        errors[position].count += 1;
    }
    errors
}

fn error(span_id: &str, place: &str, message: &str) -> RunError {
    RunError { span_id: span_id.to_owned(), place: shorten(place, PLACE_CHARS), message: message.to_owned(), count: 1 }
}
