//! The one reader of usage that stands where no dialect looks: under another prefix, in an event, in JSON, in a Python
//! object's text, or in a log record. It knows the providers' own spellings, and adds details only where totals agree.

use std::sync::LazyLock;

use memchr::memmem::Finder;
use xxhash_rust::xxh3::xxh3_64;

use super::bill::Bill;
use super::draft::Draft;
use super::hints::Hint;
use super::provider_usage::{INPUT_COUNTS, plain_counts, total};
use super::response::Response;
use super::unknown::NOT_BILLED;
use super::usage_parts::Parts;
use super::{flattened, python};
use crate::model::names::id;
use crate::model::text::{has_part, words_of_key};
use crate::model::{Facts, Part, Role, Span, Text, USAGE_KEY, Usage, Value, derived_id};
use crate::wire::json;
use crate::wire::otlp::LogRecord;

/// How many attributes, and how many events, are looked at.
const MAX_VISITS: usize = 256;
/// How many texts of one span are parsed.
const MAX_TEXTS: usize = 4;
/// What was sent to a model may hold earlier responses, with their usage.
const REQUEST_WORDS: [&str; 7] = ["nput", "rompt", "essages", "equest", "aram", "args", "istory"];
const RUNNING_TOTALS: [&str; 4] = ["session", "conversation", "cumulative", "aggregated"];

type Entries<'e, 'a> = &'e [(Text<'a>, Value<'a>)];

/// Gives a call the usage that it lacks, or the details of the counts that it has.
pub(super) fn complete(draft: &mut Draft<'_, '_>) {
    let facts = &draft.span.facts;
    let is_claude = has_part(facts.any_model(), "claude");
    let may_lack_writes = facts.usage.cache_write == 0 && is_claude;
    let may_be_fast = is_claude && has_part(facts.any_model(), "opus");
    if draft.bill.knows_cache && !draft.bill.is_low && !may_lack_writes && !may_be_fast {
        return;
    }
    let mut stated = draft.span.facts.usage;
    stated.merge(draft.bill.reported);
    let (attributes, is_known) = (&draft.span.attributes, |key: &str| draft.knows_as_usage(key));
    let flat = counts_among(attributes, &is_known).into_iter().chain(counts_in_events(&draft.span.events));
    let flat = flat.map(|(key, counts)| (key, Response::of_usage(&counts)));
    let texts = attributes.iter().take(MAX_VISITS).map(|(key, value)| (&**key, value));
    let output = Value::from(&*draft.span.output);
    let texts =
        texts.chain([(&*draft.span.facts.output_key, &output)]).filter(|(key, value)| may_hold_usage(key, value));
    let in_texts =
        texts.take(MAX_TEXTS).filter_map(|(key, value)| Some((key.to_owned(), in_text(value, stated, &draft.bill)?)));
    let found = Vec::from_iter(flat.chain(in_texts).filter(|(_, found)| !found.usage.is_empty()));
    let first = if stated.is_empty() { found.first().map(|(_, first)| first.usage) } else { Some(stated) };
    // Of several sets of counts, the one that is taken may not be the bill.
    if let Some(first) = first.filter(|_| stated.is_empty()) {
        let has_counts = |event: &&Value<'_>| {
            event.get("attributes").is_some_and(|own| own.entries().iter().any(|(key, _)| has_part(key, "okens")))
        };
        draft.bill.is_unsplit |= draft.span.events.iter().filter(has_counts).nth(1).is_some()
            || found.iter().any(|(_, other)| other.is_one_of_many || !agree(first, other.usage));
    }
    for (key, response) in found.into_iter().filter(|(_, found)| first.is_some_and(|first| agree(first, found.usage))) {
        draft.bill.is_low &= !response.knows_cache;
        draft.bill.is_unsplit |= response.is_unsplit || (response.has_added_cache && !is_claude);
        draft.usage_key.get_or_insert(key);
        draft.add_response(Some(response));
    }
}

/// Whether it is a provider's response with its usage.
pub(super) fn is_response(output: &Value<'_>) -> bool {
    let object = output.as_str().filter(|_| may_hold_usage("", output)).and_then(json::embedded);
    object.is_some_and(|object| !Response::of(&object).usage.is_empty())
}

/// Either may leave out the cache or the reasoning.
fn agree(stated: Usage, found: Usage) -> bool {
    [0, found.cached()].contains(&stated.input.abs_diff(found.input))
        && [0, found.reasoning].contains(&stated.output.abs_diff(found.output))
}

/// The counts that share a prefix with a count of input, as one object, and that prefix.
fn counts_among<'a>(entries: Entries<'_, 'a>, is_known: &dyn Fn(&str) -> bool) -> Option<(String, Value<'a>)> {
    let entries = &entries[..entries.len().min(MAX_VISITS)];
    let prefixes =
        entries.iter().filter(|(key, _)| key.ends_with("okens") || key.ends_with("ount")).filter_map(|(key, value)| {
            let (prefix, last) = key.split_at(key.rfind(['.', ':']).map_or(0, |dot| dot + 1));
            let is_billed =
                || !words_of_key(prefix).any(|word| NOT_BILLED.contains(&word) || RUNNING_TOTALS.contains(&word));
            (INPUT_COUNTS.contains(&last) && value.as_f64().is_some() && !is_known(key) && is_billed())
                .then_some(prefix)
        });
    let prefix = prefixes.min_by_key(|prefix| !has_part(prefix, "sage"))?;
    let is_count = |(key, value): &&(Text<'a>, Value<'a>)| {
        key.strip_prefix(prefix).is_some_and(|rest| {
            matches!(rest, "speed" | "service_tier")
                || ((has_part(rest, "oken") || has_part(rest, "web_search")) && value.as_f64().is_some())
        })
    };
    let counts = flattened::nest(&Vec::from_iter(entries.iter().filter(is_count).cloned()), prefix);
    plain_counts(&counts).map(|_| (format!("{prefix}*"), counts))
}

/// Of the last event that has any, since a stream's counts grow.
pub(super) fn counts_in_events<'a>(events: &[Value<'a>]) -> Option<(String, Value<'a>)> {
    events.iter().rev().take(MAX_VISITS).find_map(|event| {
        let (_, counts) = counts_among(event.get("attributes")?.entries(), &|_| false)?;
        Some((format!("the event {}", event.get("name")?.as_str()?), counts))
    })
}

fn may_hold_usage(key: &str, value: &Value<'_>) -> bool {
    static TOKEN: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new("oken"));
    let has_counts = |text: &str| {
        let is_of_key = |place: usize| matches!(text.as_bytes()[..place], [.., b'_', b't'] | [.., b'T']);
        TOKEN.find_iter(text.as_bytes()).any(is_of_key)
    };
    let is_request =
        || key.rsplit(['.', ':']).take(1).any(|last| REQUEST_WORDS.iter().any(|word| has_part(last, word)));
    match value {
        Value::Text(text) => text.len() > "input_tokens".len() && has_counts(text) && !is_request(),
        other => !other.entries().is_empty() && !is_request(),
    }
}

fn in_text(value: &Value<'_>, stated: Usage, bill: &Bill) -> Option<Response> {
    let Some(text) = value.as_str() else { return in_object(value, stated, bill) };
    match json::embedded(text) {
        Some(object) => in_object(&object, stated, bill),
        None => {
            python::usage_in_repr(text).or_else(|| in_object(&json::embedded(&python::as_json(text)?)?, stated, bill))
        }
    }
}

fn in_object(object: &Value<'_>, stated: Usage, bill: &Bill) -> Option<Response> {
    let whole = Response::of(object);
    if !whole.usage.is_empty() {
        return Some(Response { is_one_of_many: object.items().len() > 1, ..whole });
    }
    if let Some((_, counts)) = counts_among(object.entries(), &|_| false).filter(|(prefix, _)| prefix != "*") {
        return Some(Response::of_usage(&counts));
    }
    if plain_counts(object).is_some() {
        return Some(Response::of_usage(object));
    }
    // The cache alone. Only the span's total can show whether its input has that.
    let parts = Parts::of(object).usage();
    let usage = Usage { input: stated.input.saturating_add(parts.cached()), output: stated.output, ..parts };
    let found = if bill.total_tokens == usage.input.checked_add(usage.output) {
        Response { usage, knows_cache: true, ..Response::default() }
    } else {
        Response { usage: stated, is_unsplit: true, ..Response::default() }
    };
    (parts.cached() > stated.cached()).then_some(found)
}

/// By which a call and a log record meet. The counts are as both were sent.
fn key(conversation_id: &str, [input, output]: [u64; 2]) -> Text<'static> {
    format!("{USAGE_KEY}{:016x}", xxh3_64(format!("{conversation_id} {input} {output}").as_bytes())).into()
}

/// Lets a log record complete the call later. `counts` are its input and output as they were sent.
pub(super) fn await_log(facts: &mut Facts<'_>, counts: [Option<u64>; 2]) {
    let can_be_found = facts.role == Role::Call && facts.call_id.is_empty() && !facts.conversation_id.is_empty();
    if let ([Some(input), Some(output)], true) = (counts, can_be_found && facts.caveat.if_any().is_some()) {
        facts.call_id = key(&facts.conversation_id, [input, output]);
    }
}

/// A record that has only the usage, if the log record has a call's counts and its session.
pub fn usage_of_log(log: &LogRecord<'_>) -> Option<Span<'static>> {
    let members = || log.attributes.iter().chain(log.body.entries());
    let (_, counts) =
        [&log.attributes, log.body.entries()].into_iter().find_map(|own| counts_among(own, &|_| false))?;
    let is_session = |(key, value): &&(Text<'_>, Value<'_>)| Hint::of(key, value) == Some(Hint::Conversation);
    let session = members().filter(is_session).find_map(|(_, value)| id(value))?;
    let (key, time) = (key(&session, plain_counts(&counts)?), log.time()?);
    let Response { mut usage, knows_cache: true, .. } = Response::of_usage(&counts) else { return None };
    // Gemini's total has what its own tools found.
    usage.input = usage.input.max(total(&counts).unwrap_or(0).saturating_sub(usage.output));
    let facts = Facts {
        part: Part::Content,
        role: Role::Call,
        // No span has this run id, so no run appears.
        run_id: key.clone(),
        part_id: derived_id(&[&counts.to_json(), &time.0.to_string()]).into(),
        call_id: key,
        usage,
        started_at: time,
        ended_at: time,
        ..Facts::default()
    };
    Some(Span { facts, ..Span::default() })
}
