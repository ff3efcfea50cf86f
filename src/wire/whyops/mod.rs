//! WhyOps's manual events. Each is kept as it was sent, and also becomes a span: a trace is a run.

mod spans;
mod steps;

pub use spans::records;
pub use steps::Steps;

use super::{FieldError, Fields};
use crate::model::text::quoted;
use crate::model::{Facts, Origin, Part, Span, Text, Timestamp, Value, derived_id, random_id};

pub const TOOL_REQUEST: &str = "tool_call_request";
pub const TOOL_RESPONSE: &str = "tool_call_response";
/// Each event type and the metadata that it requires.
pub const EVENT_TYPES: [(&str, &[&str]); 10] = [
    ("user_message", &[]),
    ("llm_response", &["model", "provider"]),
    ("llm_thinking", &[]),
    ("embedding_request", &[]),
    ("embedding_response", &["model", "provider"]),
    ("tool_call", &[]),
    (TOOL_REQUEST, &["tool"]),
    (TOOL_RESPONSE, &["tool"]),
    ("tool_result", &[]),
    ("error", &[]),
];

#[derive(Clone, Debug)]
pub struct Event<'a> {
    /// The same for an event that is sent again.
    pub id: String,
    pub event_type: &'static str,
    pub trace_id: Text<'a>,
    pub agent_name: Text<'a>,
    pub span_id: Option<Text<'a>>,
    pub step_id: Option<u32>,
    pub parent_step_id: Option<u32>,
    pub timestamp: Timestamp,
    pub external_user_id: Option<Text<'a>>,
    pub content: Value<'a>,
    pub metadata: Value<'a>,
}

fn limited<'a>(fields: &mut Fields<'a>, name: &str, max_chars: usize) -> Result<Option<Text<'a>>, FieldError> {
    match fields.label(name)? {
        Some(label) if label.chars().count() > max_chars => {
            Err(fields.error(name, format!("is longer than the limit of {max_chars} characters")))
        }
        label => Ok(label),
    }
}

fn step(fields: &mut Fields<'_>, name: &str) -> Result<Option<u32>, FieldError> {
    match fields.count(name, u32::MAX.into())? {
        Some(0) => Err(fields.error(name, "must be 1 or more")),
        step => Ok(step.map(|step| step as u32)),
    }
}

/// One event, or two for the combined `tool_call`. `forced_type` is for the route that sets the type itself.
pub fn events<'a>(
    mut fields: Fields<'a>,
    forced_type: Option<&str>,
    header_user: Option<&str>,
    now: Timestamp,
) -> Result<Vec<Event<'a>>, FieldError> {
    let fingerprint = fields.fingerprint();
    let sent_type = fields.label("eventType")?;
    let name = forced_type.or(sent_type.as_deref()).ok_or_else(|| fields.missing("eventType"))?;
    let Some(&(event_type, required)) = EVENT_TYPES.iter().find(|(known, _)| *known == name) else {
        let known = EVENT_TYPES.map(|(known, _)| known).join(", ");
        return Err(fields.error("eventType", format!("must be one of {known}, not {}", quoted(name))));
    };
    let metadata = fields.object("metadata")?;
    if let Some(key) = required.iter().find(|key| metadata.peek(key).and_then(Value::as_label).is_none()) {
        return Err(FieldError { message: format!("is required for {event_type}"), ..metadata.missing(key) });
    }
    let trace_id = limited(&mut fields, "traceId", 128)?.ok_or_else(|| fields.missing("traceId"))?;
    let (span_id, timestamp) = (limited(&mut fields, "spanId", 128)?, fields.time("timestamp")?);
    let id = match limited(&mut fields, "idempotencyKey", 128)? {
        Some(key) => derived_id(&[&trace_id, &key]),
        // A tool may well be called twice alike, and nothing here tells that from a retry.
        None if event_type.starts_with("tool_call") && span_id.is_none() && timestamp.is_none() => random_id(),
        None => derived_id(&[event_type, &fingerprint]),
    };
    let event = Event {
        id,
        event_type,
        trace_id,
        agent_name: limited(&mut fields, "agentName", 255)?.ok_or_else(|| fields.missing("agentName"))?,
        span_id,
        step_id: step(&mut fields, "stepId")?,
        parent_step_id: step(&mut fields, "parentStepId")?,
        timestamp: timestamp.unwrap_or(now),
        external_user_id: limited(&mut fields, "externalUserId", 255)?
            .or(header_user.map(|user| user.to_owned().into())),
        content: fields.value("content")?.unwrap_or_default(),
        metadata: Value::Map(metadata.rest().into_iter().chain(fields.rest()).collect()),
    };
    Ok(if event_type == "tool_call" { split(event) } else { vec![event] })
}

fn split(combined: Event<'_>) -> Vec<Event<'_>> {
    let span_id = combined.span_id.clone().or_else(|| Some(combined.id.clone().into()));
    let calls =
        ["toolCalls", "tool_calls"].iter().find_map(|key| combined.content.get(key)).cloned().unwrap_or_default();
    let latency = combined.metadata.get("latencyMs").and_then(Value::as_f64).unwrap_or(0.0).max(0.0);
    let request = Event {
        id: derived_id(&[&combined.id, TOOL_REQUEST]),
        event_type: TOOL_REQUEST,
        span_id: span_id.clone(),
        timestamp: combined.timestamp.plus_millis(-latency),
        content: Value::map([("toolCalls", calls)]),
        ..combined.clone()
    };
    let step_id = combined.step_id.map(|step| step.saturating_add(1));
    vec![request, Event { event_type: TOOL_RESPONSE, span_id, step_id, parent_step_id: combined.step_id, ..combined }]
}

impl Event<'_> {
    pub fn tool(&self) -> String {
        let calls = ["toolCalls", "tool_calls"].iter().find_map(|key| self.content.get(key));
        let call = calls.and_then(|calls| calls.items().first());
        let named = call.and_then(|call| call.get("name").or(call.at(&["function", "name"])));
        self.metadata.get("tool").or(named).and_then(Value::as_label).unwrap_or("tool".into()).into_owned()
    }
}

/// An agent's prompt and tools. The record's `span_id` is the agent's id, and its `part_id` that of this version.
pub fn agent_version(mut fields: Fields<'_>, now: Timestamp) -> Result<Span<'_>, FieldError> {
    let name = limited(&mut fields, "agentName", 255)?.ok_or_else(|| fields.missing("agentName"))?;
    let definition = fields.object("metadata")?.fingerprint();
    let facts = Facts {
        span_id: derived_id(&[&name]).into(),
        part: Part::AgentVersion,
        part_id: derived_id(&[&name, &definition]).into(),
        origin: Origin::WhyOps,
        agent_name: name,
        started_at: now,
        ended_at: now,
        ..Facts::default()
    };
    Ok(Span { facts, input: definition.into(), ..Span::default() })
}
