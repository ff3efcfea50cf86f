//! Scores that come over OTLP: `gen_ai.evaluation.result` and OpenInference's annotations.

use std::collections::BTreeMap;

use crate::model::{Facts, Score, Span, Text, Timestamp, Value, derived_id};
use crate::wire::otlp::LogRecord;
use crate::wire::scores::is_fit;

const EVENT: &str = "gen_ai.evaluation.result";
const PREFIX: &str = "gen_ai.evaluation.";
const NAME: &str = "gen_ai.evaluation.name";
const SOURCE: &str = "otlp";

type Members<'m, 'a> = &'m [(Text<'a>, Value<'a>)];

/// `None` if the record is no evaluation, and otherwise its score or the reason for declining it.
pub fn score_of_log(log: &LogRecord<'_>) -> Option<Result<Score, &'static str>> {
    let has = |wanted: &str| log.attributes.iter().find(|(key, _)| key == wanted);
    let is_named_so = has("event.name").is_some_and(|(_, name)| name.as_str() == Some(EVENT));
    if log.event_name != EVENT && !is_named_so && has(NAME).is_none() {
        return None;
    }
    let judged = log.locate().map_err(|_| "an evaluation needs a time, and the trace and span id of what it judges");
    Some(judged.and_then(|facts| {
        let members = [&log.attributes, log.body.entries()].concat();
        evaluation(&members, &facts, &facts.span_id, facts.started_at)
            .ok_or("an evaluation needs gen_ai.evaluation.name, and a score, label, explanation or error")
    }))
}

/// Those in a mapped span's events and attributes, which keep them too.
pub fn scores_of_span(Span { facts, attributes, events, .. }: &Span<'_>) -> Vec<Score> {
    let mut scores = Vec::new();
    for event in events.iter().filter(|event| event.get("name").and_then(Value::as_str) == Some(EVENT)) {
        let time = event.get("time").and_then(Value::as_str).and_then(Timestamp::parse).unwrap_or(facts.ended_at);
        let members = event.get("attributes").map_or(&[][..], Value::entries);
        scores.extend(evaluation(members, facts, &facts.span_id, time));
    }
    let mut annotations: BTreeMap<&str, Vec<(&str, &Value<'_>)>> = BTreeMap::new();
    for (key, value) in attributes {
        if key == NAME {
            // A span that is itself the evaluation judges its parent.
            scores.extend(evaluation(attributes, facts, &facts.parent_span_id, facts.ended_at));
        } else if let Some((annotation, field)) = annotation_key(key) {
            annotations.entry(annotation).or_default().push((field, value));
        }
    }
    scores.extend(annotations.into_iter().filter_map(|(key, fields)| annotation(key, &fields, facts)));
    scores.iter_mut().for_each(|score| score.distinct_id = facts.distinct_id.to_string());
    scores
}

fn text(value: Option<&Value<'_>>) -> String {
    value.filter(|value| !value.is_blank()).map(|value| value.clone().into_text().into_owned()).unwrap_or_default()
}

fn number(value: Option<&Value<'_>>) -> Option<f64> {
    if let Value::Bool(is_true) = value? { Some(f64::from(*is_true)) } else { value?.as_f64().filter(|n| is_fit(*n)) }
}

fn evaluation(members: Members<'_, '_>, facts: &Facts<'_>, span_id: &str, time: Timestamp) -> Option<Score> {
    const READ: [&str; 4] = ["name", "score.value", "score.label", "explanation"];
    let find = |wanted: &str| members.iter().find(|(key, _)| key.strip_prefix(PREFIX) == Some(wanted));
    let [name, value, label, explanation] = READ.map(|field| find(field).map(|(_, value)| value));
    let failure = members.iter().find(|(key, _)| key == "error.type").map(|(_, kind)| text(Some(kind)));
    let is_further = |key: &str| key.strip_prefix(PREFIX).map_or(key == "error.type", |field| !READ.contains(&field));
    let mut score = Score {
        name: text(name),
        run_id: facts.run_id.to_string(),
        span_id: span_id.to_owned(),
        value: number(value),
        label: text(label),
        comment: text(explanation),
        metadata: Value::Map(members.iter().filter(|(key, _)| is_further(key)).cloned().collect()).to_json(),
        source: SOURCE,
        time: Some(time),
        ..Score::default()
    };
    if let Some(kind) = failure.filter(|_| score.is_blank()) {
        score.comment = format!("The evaluator failed: {kind}");
    }
    score.id = derived_id(&[span_id, &score.name, &time.0.to_string()]);
    Some(score).filter(|score| !score.name.is_empty() && !score.is_blank())
}

/// `trace.annotations.0.annotation.score` is the field `score` of `trace.annotations.0`.
fn annotation_key(key: &str) -> Option<(&str, &str)> {
    let list = key.strip_prefix("trace.").or_else(|| key.strip_prefix("session.")).unwrap_or(key);
    let item = match list {
        _ if list.starts_with("annotations.") => ".annotation.",
        _ if list.starts_with("evaluations.") => ".evaluation.",
        _ => return None,
    };
    key.split_once(item)
}

fn annotation(key: &str, fields: &[(&str, &Value<'_>)], facts: &Facts<'_>) -> Option<Score> {
    let get = |wanted: &str| fields.iter().find(|(field, _)| *field == wanted).map(|(_, value)| *value);
    let further = ["annotator_kind", "identifier", "metadata"].map(|field| Some((field, get(field)?.clone())));
    let mut score = Score {
        name: text(get("name")),
        value: number(get("score")),
        label: text(get("label")),
        comment: text(get("explanation")),
        metadata: Value::map(further.into_iter().flatten()).to_json(),
        source: SOURCE,
        time: Some(facts.ended_at),
        ..Score::default()
    };
    match key.split('.').next() {
        Some("session") if !facts.conversation_id.is_empty() => {
            score.conversation_id = facts.conversation_id.to_string()
        }
        Some("session" | "trace") => score.run_id = facts.run_id.to_string(),
        _ => (score.run_id, score.span_id) = (facts.run_id.to_string(), facts.span_id.to_string()),
    }
    // Without an identifier, each place in a list is a score of its own.
    let identifier = Some(text(get("identifier"))).filter(|identifier| !identifier.is_empty());
    score.id =
        derived_id(&[&score.span_id, &score.name, &identifier.unwrap_or_else(|| format!("{}{key}", facts.span_id))]);
    Some(score).filter(|score| !score.name.is_empty() && !score.is_blank())
}
