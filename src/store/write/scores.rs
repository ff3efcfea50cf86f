//! A score's record as a row of `scores`. `ingest::batch::scores` says which of its fields holds what.

use crate::model::{Facts, Record, Score, SiteId, Value, id_hash};
use crate::store::client::codec::{Column, tuple, write_text};
use crate::wire::json;

pub(super) const SCORE_ROW: &str = "site_id, target, version, run_hash, given_at, received_at, verdicts, part_id, \
                                    run_id, span_id, conversation_id, distinct_id, source, author, comment, details";

struct Verdict {
    id: String,
    name: String,
    value: Option<f64>,
    label: String,
}
tuple!(Verdict { id, name, value, label });

/// The same as `score_sql::conversation_target`.
pub fn conversation_target(conversation_id: &str) -> u64 {
    !id_hash(conversation_id)
}

fn text<'v>(object: &'v Value<'_>, key: &str) -> &'v str {
    object.get(key).and_then(Value::as_str).unwrap_or_default()
}

pub(super) fn write_score(site: &SiteId, Record { facts, payload }: &Record<'_>, out: &mut Vec<u8>) {
    let [given, notes] = [&facts.metadata, &payload.attributes].map(|text| json::parse_deep(text).unwrap_or_default());
    let (verdicts, conversation_id, source, author) = if facts.kind == Score::KIND {
        (of_score(facts, &given), &*facts.conversation_id, text(&given, "source"), text(&given, "author"))
    } else {
        (of_feedback(facts, &notes), "", Score::FEEDBACK, "")
    };
    let run_hash = id_hash(&facts.run_id);
    let is_of_conversation = facts.run_id.is_empty() && facts.kind == Score::KIND;
    write_text(site.as_str(), out);
    (if is_of_conversation { conversation_target(conversation_id) } else { run_hash }, facts.version).write(out);
    (run_hash, facts.started_at, facts.received_at, verdicts).write(out);
    let (comment, details) = (text(&notes, "comment"), notes.get("attributes").map(Value::to_json).unwrap_or_default());
    let ids = [&*facts.part_id, &facts.run_id, &facts.span_id, conversation_id, &facts.distinct_id];
    ids.into_iter().chain([source, author, comment, &details]).for_each(|text| write_text(text, out));
}

fn of_score(facts: &Facts<'_>, given: &Value<'_>) -> Vec<Verdict> {
    if given.get("is_blank") == Some(&Value::Bool(true)) {
        return Vec::new();
    }
    let (value, label) = (given.get("value").and_then(Value::as_f64), text(given, "label").to_owned());
    vec![Verdict { id: facts.call_id.to_string(), name: facts.name.to_string(), value, label }]
}

fn of_feedback(facts: &Facts<'_>, notes: &Value<'_>) -> Vec<Verdict> {
    let verdict = |name: &str, value, label: &str| Verdict {
        id: format!("{}/{name}", facts.part_id),
        name: name.to_owned(),
        value,
        label: label.to_owned(),
    };
    let satisfaction = match text(notes, "satisfaction") {
        "" => None,
        word @ ("positive" | "negative") => Some(verdict("satisfaction", Some(f64::from(word == "positive")), word)),
        word => Some(verdict("satisfaction", None, word)),
    };
    let rating = notes.get("rating").and_then(Value::as_f64).map(|rating| verdict("rating", Some(rating), ""));
    let verdicts = Vec::from_iter(satisfaction.into_iter().chain(rating));
    if verdicts.is_empty() { vec![verdict("comment", None, "")] } else { verdicts }
}
