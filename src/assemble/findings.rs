//! What is wasteful or broken in a run although no error says so. A missed finding is better than a false one.

use std::cmp::Reverse;

use foldhash::HashMap;
use memchr::memmem;
use xxhash_rust::xxh3::xxh3_64;

use super::call::Call;
use super::tree::Tree;
use crate::model::text::shorten;
use crate::model::{Facts, Finding, FindingKind, Role, Status, Timestamp, kind};

const REPEATS: usize = 3;
const MAX_REPEATED_TOOLS: usize = 3;
/// About the 1,024 tokens that two prompts must share before a provider caches them.
const PROMPT_START_BYTES: usize = 4096;
/// The low bits of a long prompt's hash, which are of its end.
const END_BITS: u32 = 10;
/// Providers cache prompts from about 1,000 tokens, and some only from 4,000.
const LONG_PROMPT_TOKENS: u64 = 2000;
/// The shortest that providers keep a prompt.
const CACHE_LIFE: i64 = 300 * Timestamp::SECOND;
/// Clients back off for less.
const RETRY_WITHIN: i64 = 120 * Timestamp::SECOND;
/// Among so many calls after a failed one, its retry is looked for.
const RETRY_CANDIDATES: usize = 16;
/// Whoever redacts makes different inputs look the same.
const MASKS: [&str; 3] = ["redacted", "REDACTED", "[Scrubbed"];

/// For `Facts::input_hash`, of the input as it is stored. A long prompt is known by its start and its end alone.
pub fn input_hash(role: Role, input: &str) -> u32 {
    let hash = |bytes: &[u8]| xxh3_64(bytes) as u32;
    let bytes = input.as_bytes();
    let whole = match role {
        // The start of a long prompt is instructions, which stay the same with or without a mask in them.
        Role::Call if bytes.len() >= PROMPT_START_BYTES => {
            let [start, end] = [&bytes[..PROMPT_START_BYTES], &bytes[bytes.len() - PROMPT_START_BYTES..]].map(hash);
            start << END_BITS | end >> (u32::BITS - END_BITS)
        }
        Role::Call | Role::Tool | Role::ToolClient if !is_masked(input) => hash(bytes),
        _ => return 0,
    };
    whole.max(1)
}

/// Also for none at all, and for a stand-in such as `<masked>` or `[object Object]`.
fn is_masked(input: &str) -> bool {
    let bare = input.trim_matches(['"', '*']);
    let is_stand_in = |inner: &str| inner.chars().all(|letter| letter.is_ascii_alphabetic() || letter == ' ');
    bare.is_empty()
        || bare.strip_prefix(['<', '[']).and_then(|rest| rest.strip_suffix(['>', ']'])).is_some_and(is_stand_in)
        || MASKS.iter().any(|mask| memmem::find(input.as_bytes(), mask.as_bytes()).is_some())
}

/// Both lists are in start order.
pub(super) fn find(calls: &[Call<'_, '_>], tool_calls: &[&Facts<'_>], tree: &Tree<'_, '_>) -> Vec<Finding> {
    let mut findings = repeated_tools(tool_calls);
    findings.extend(cut_off(calls, tree));
    findings.extend(retried(calls, tree));
    findings.extend(cache_misses(calls));
    findings
}

fn finding(kind: FindingKind, spans: &[&Facts<'_>]) -> Option<Finding> {
    let first = spans.first()?;
    let (span_id, place) = (first.span_id.to_string(), shorten(first.subject(), 100));
    Some(Finding { kind, span_id, place, count: spans.len() as u32, cost_usd: None })
}

fn repeated_tools(calls: &[&Facts<'_>]) -> Vec<Finding> {
    if calls.len() < REPEATS {
        return Vec::new();
    }
    let mut alike: HashMap<_, Vec<_>> = HashMap::default();
    for &call in calls.iter().filter(|call| call.input_hash != 0) {
        alike.entry((&call.tool_name, call.input_hash, call.input_bytes)).or_default().push(call);
    }
    let mut repeated: Vec<_> = alike.into_values().filter(|calls| calls.len() >= REPEATS).collect();
    repeated.sort_by_key(|calls| (Reverse(calls.len()), calls[0].started_at, &calls[0].span_id));
    repeated.iter().take(MAX_REPEATED_TOOLS).filter_map(|calls| finding(FindingKind::RepeatedTool, calls)).collect()
}

fn cut_off(calls: &[Call<'_, '_>], tree: &Tree<'_, '_>) -> Option<Finding> {
    // A limit of one token is a probe or a classifier, and is meant.
    let is_cut_off = |span: &&Facts<'_>| span.is_cut_off && span.usage.output != 1;
    let any_report = tree.spans.iter().copied().find(is_cut_off)?;
    let reports = calls.iter().filter_map(|call| [call.span, tree.spans[call.top]].into_iter().find(is_cut_off));
    finding(FindingKind::CutOff, &Vec::from_iter(reports)).or_else(|| finding(FindingKind::CutOff, &[any_report]))
}

fn retried(calls: &[Call<'_, '_>], tree: &Tree<'_, '_>) -> Option<Finding> {
    tree.spans.iter().find(|span| span.status == Status::Error)?;
    let requests: Vec<_> = calls.iter().map(|call| call.span).filter(|span| span.role == Role::Call).collect();
    let mut retried: Vec<_> = followed_by_retry(&requests).collect();
    // A provider's client retries inside one call, which shows where its HTTP requests are traced.
    let mut attempts: HashMap<usize, Vec<&Facts<'_>>> = HashMap::default();
    for (&span, parent) in tree.spans.iter().zip(&tree.parents).filter(|(span, _)| span.kind == kind::GENERIC) {
        if let Some(call) = parent.filter(|&parent| tree.spans[parent].role == Role::Call) {
            attempts.entry(call).or_default().push(span);
        }
    }
    for (call, attempts) in attempts {
        retried.extend(followed_by_retry(&attempts).map(|_| tree.spans[call]));
    }
    retried.sort_by_key(|span| (span.started_at, &span.span_id));
    finding(FindingKind::Retried, &retried)
}

fn followed_by_retry<'r, 'a>(requests: &[&'r Facts<'a>]) -> impl Iterator<Item = &'r Facts<'a>> {
    let failed = requests.iter().enumerate().filter(|(_, request)| request.status == Status::Error);
    let has_retry = |(index, failed): &(usize, &&Facts<'_>)| {
        requests[index + 1..].iter().take(RETRY_CANDIDATES).any(|later| is_retry(failed, later))
    };
    failed.filter(has_retry).map(|(_, failed)| *failed)
}

fn is_retry(failed: &Facts<'_>, later: &Facts<'_>) -> bool {
    let is_same_request = match failed.input_hash {
        0 => failed.parent_span_id == later.parent_span_id && failed.name == later.name && failed.model == later.model,
        hash => hash == later.input_hash,
    };
    is_same_request && failed.input_bytes == later.input_bytes && follows(failed, later, RETRY_WITHIN)
}

/// Some senders round their times to the millisecond.
fn follows(earlier: &Facts<'_>, later: &Facts<'_>, within: i64) -> bool {
    (earlier.ended_at.plus_millis(-1.0)..=earlier.ended_at.plus(within)).contains(&later.started_at)
}

fn cache_misses(calls: &[Call<'_, '_>]) -> Option<Finding> {
    let has_missed = |call: &Call<'_, '_>| {
        let is_long = call.span.usage.input >= LONG_PROMPT_TOKENS && call.span.role == Role::Call;
        is_long && call.span.cache_saving_usd > 0.0 && !call.lacks_cache_count() && !call.is_approximate()
    };
    calls.iter().skip(1).find(|call| has_missed(call))?;
    let mut latest: HashMap<_, &Facts<'_>> = HashMap::default();
    let (mut missed, mut cost_usd) = (Vec::new(), 0.0);
    for call in calls.iter().filter(|call| call.span.input_hash != 0 && call.span.usage.input > 0) {
        let span = call.span;
        let earlier = latest.insert((call.model, span.input_hash >> END_BITS), span);
        if let Some(earlier) = earlier.filter(|earlier| has_missed(call) && follows(earlier, span, CACHE_LIFE)) {
            // Only what the earlier call sent can have been cached.
            cost_usd += span.cache_saving_usd * (earlier.usage.input as f64 / span.usage.input as f64).min(1.0);
            missed.push(span);
        }
    }
    Some(Finding { cost_usd: Some(cost_usd), ..finding(FindingKind::CacheMiss, &missed)? })
}
