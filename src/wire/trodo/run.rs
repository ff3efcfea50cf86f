use std::iter::once;

use super::{span, status, status_of, times};
use crate::model::{Facts, Origin, Part, Source, Span, Status, Timestamp, Value, canonical_run_id, derived_id};
use crate::wire::product::profile_update;
use crate::wire::{Decoded, FieldError, Fields, Item};

/// The SDK's own totals cover only what one process still held, so they are recomputed.
const TOTALS: [&str; 6] =
    ["total_tokens_in", "total_tokens_out", "total_cost", "span_count", "tool_count", "error_count"];

type Parts<'a> = Box<dyn Iterator<Item = Decoded<'a>> + 'a>;

/// `{run, spans?}`, `{run_id, spans}`, `{run_id, feedback}` or `{spans}`.
pub fn batch_item(mut fields: Fields<'_>, now: Timestamp) -> Result<Parts<'_>, FieldError> {
    if fields.peek("run").is_some() {
        return run_with_spans(fields, Status::Ok, now);
    }
    let run_id = fields.label("run_id")?;
    if fields.peek("feedback").is_some() {
        let run_id = run_id.ok_or_else(|| fields.missing("run_id"))?;
        return Ok(Box::new(once(feedback(fields.object("feedback")?, &run_id, now))));
    }
    if fields.peek("spans").is_none() {
        return Err(FieldError { message: "or run or feedback is required".into(), ..fields.missing("spans") });
    }
    let spans = fields.objects("spans")?;
    Ok(Box::new(spans.map(move |item| Ok(vec![span(item?, run_id.as_deref(), now)?.into()]))))
}

/// `{run, spans?}`, or the run's own fields beside `spans`.
pub fn run_with_spans(mut body: Fields<'_>, default_status: Status, now: Timestamp) -> Result<Parts<'_>, FieldError> {
    let spans = body.objects("spans")?;
    let mut fields = if body.peek("run").is_some() { body.object("run")? } else { body };
    let run_id = fields.required("run_id")?;
    let run = run(fields, &run_id, default_status, now);
    Ok(Box::new(once(run).chain(spans.map(move |item| Ok(vec![span(item?, Some(&run_id), now)?.into()])))))
}

/// Has no id of its own, so the same body sent again is the same record.
fn record<'a>(fields: &Fields<'a>, part: Part, run_id: &str, now: Timestamp) -> Span<'a> {
    let facts = Facts {
        run_id: canonical_run_id(run_id).into(),
        part,
        part_id: derived_id(&[&fields.fingerprint()]).into(),
        origin: Origin::Sdk,
        started_at: now,
        ended_at: now,
        ..Facts::default()
    };
    Span { facts, ..Span::default() }
}

pub(super) fn run<'a>(mut fields: Fields<'a>, run_id: &str, default_status: Status, now: Timestamp) -> Decoded<'a> {
    let mut record = record(&fields, Part::RunDeclared, run_id, now);
    let facts = &mut record.facts;
    (facts.started_at, facts.ended_at) = times(&mut fields, now)?;
    facts.status = status(&mut fields)?.unwrap_or(default_status);
    facts.parent_run_id = fields.label("parent_run_id")?.map(|id| canonical_run_id(&id)).unwrap_or_default().into();
    facts.name_agent(fields.label("agent_name")?, Source::DECLARED);
    facts.name_user(fields.label("distinct_id")?, Source::DECLARED);
    facts.name_conversation(fields.label("conversation_id")?, Source::DECLARED);
    let user = fields.object("user")?;
    let changes = if facts.distinct_id.is_empty() {
        Vec::new()
    } else {
        profile_update(user, &facts.distinct_id, Some(&[run_id, &facts.part_id]))?
    };
    record.input = fields.text("input")?;
    Ok(once(with_outcome(record, fields)?).chain(changes).collect())
}

pub fn end<'a>(mut fields: Fields<'a>, run_id: &str, now: Timestamp) -> Decoded<'a> {
    let mut record = record(&fields, Part::RunEnded, run_id, now);
    let ended_at = fields.time("ended_at")?.unwrap_or(now);
    (record.facts.started_at, record.facts.ended_at) = (ended_at, ended_at);
    // The caller may use any word. It stays among the attributes, and a run that has ended is not running.
    let said =
        fields.peek("status").and_then(Value::as_str).and_then(status_of).filter(|status| *status != Status::Running);
    record.facts.status =
        said.unwrap_or(if fields.peek("error_summary").is_some() { Status::Error } else { Status::Ok });
    Ok(vec![with_outcome(record, fields)?])
}

fn with_outcome<'a>(mut record: Span<'a>, mut fields: Fields<'a>) -> Result<Item<'a>, FieldError> {
    record.output = fields.text("output")?;
    record.error_message = fields.text("error_summary")?;
    record.metadata = fields.object("metadata")?.rest();
    record.attributes = fields.object("attributes")?.rest();
    record.attributes.extend(fields.rest().into_iter().filter(|(key, _)| !TOTALS.contains(&&**key)));
    Ok(record.into())
}

pub fn feedback<'a>(mut fields: Fields<'a>, run_id: &str, now: Timestamp) -> Decoded<'a> {
    let mut record = record(&fields, Part::Feedback, run_id, now);
    let satisfaction = fields.label("satisfaction")?.map_or(Value::Null, Value::Text);
    let rating = fields.number("rating")?.map_or(Value::Null, |rating| {
        if rating.fract() == 0.0 { Value::Int(rating as i64) } else { Value::Float(rating) }
    });
    let comment = fields.value("comment")?.map_or(Value::Null, |comment| Value::Text(comment.into_text()));
    if [&satisfaction, &rating, &comment].iter().all(|value| value.is_blank()) {
        return Err(FieldError {
            message: "or rating or comment is required".into(),
            ..fields.missing("satisfaction")
        });
    }
    record.facts.name_user(fields.label("distinct_id")?, Source::SPAN);
    let mut attributes = fields.object("attributes")?.rest();
    attributes.extend(fields.object("metadata")?.rest());
    attributes.extend(fields.rest());
    let members = [
        ("satisfaction", satisfaction),
        ("rating", rating),
        ("comment", comment),
        ("attributes", Value::Map(attributes)),
    ];
    record.attributes = Value::map(members).into_entries();
    Ok(vec![record.into()])
}
