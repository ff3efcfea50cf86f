//! What a WhyOps event is stored as.

use super::{Event, TOOL_REQUEST, TOOL_RESPONSE};
use crate::model::{Facts, Origin, Part, Source, Span, Status, Text, Value, canonical_run_id, kind};

/// The event itself and its span. A tool's request and response give the same span, and the response's copy stands.
pub fn records(event: Event<'_>) -> Vec<Span<'_>> {
    let mut shared = Facts {
        run_id: canonical_run_id(&event.trace_id).into(),
        origin: Origin::WhyOps,
        scope: "whyops".into(),
        name: event.event_type.into(),
        started_at: event.timestamp,
        ended_at: event.timestamp,
        ..Facts::default()
    };
    shared.name_agent(Some(event.agent_name.clone()), Source::SPAN);
    shared.name_user(event.external_user_id.clone(), Source::SPAN);
    let span = span(&event, shared.clone());
    let mut records = vec![as_sent(&event, shared)];
    if event.event_type == TOOL_REQUEST && !span.input.is_empty() {
        // In case the response does not repeat the arguments.
        let facts = Facts { part: Part::Content, part_id: event.id.into(), ..span.facts.clone() };
        let calls = if span.input.starts_with('[') { span.input.to_string() } else { format!("[{}]", span.input) };
        records.push(Span { facts, input: calls.into(), ..Span::default() });
    }
    records.push(span);
    records
}

fn as_sent<'a>(event: &Event<'a>, shared: Facts<'a>) -> Span<'a> {
    let step = |step: Option<u32>| step.map_or(Value::Null, |step| Value::Int(step.into()));
    let is_tool = matches!(event.event_type, TOOL_REQUEST | TOOL_RESPONSE);
    let facts = Facts {
        part: Part::Event,
        part_id: event.id.clone().into(),
        trace_id: event.trace_id.clone(),
        call_id: event.span_id.clone().unwrap_or_else(|| event.id.clone().into()),
        tool_name: if is_tool { event.tool().into() } else { Text::default() },
        ..shared
    };
    // The metadata can hold the system prompt, so it is stored as content is.
    let attributes =
        Value::map([("stepId", step(event.step_id)), ("parentStepId", step(event.parent_step_id))]).into_entries();
    Span {
        facts,
        input: event.content.to_json().into(),
        output: event.metadata.to_json().into(),
        attributes,
        ..Span::default()
    }
}

fn span<'a>(event: &Event<'a>, shared: Facts<'a>) -> Span<'a> {
    let Event { content, metadata, .. } = event;
    let member = |keys: &[&str]| keys.iter().find_map(|key| content.get(key)).cloned().map(Value::into_text);
    let whole = || if *content == Value::Map(Vec::new()) { Text::default() } else { content.clone().into_text() };
    let label = |key: &str| metadata.get(key).and_then(Value::as_label).unwrap_or_default();
    let mut span = Span { facts: Facts { span_id: event.id.clone().into(), ..shared }, ..Span::default() };
    let facts = &mut span.facts;
    facts.started_at =
        event.timestamp.plus_millis(-metadata.get("latencyMs").and_then(Value::as_f64).unwrap_or(0.0).max(0.0));
    facts.set_kind(kind::GENERIC);
    match event.event_type {
        "user_message" | "embedding_request" => span.input = member(&["messages", "input"]).unwrap_or_else(whole),
        "llm_response" | "embedding_response" => {
            facts.set_kind(kind::LLM);
            (facts.model, facts.provider) = (label("model"), label("provider"));
            span.output = member(&["content", "toolCalls"]).unwrap_or_else(whole);
        }
        TOOL_REQUEST | TOOL_RESPONSE => {
            facts.set_kind(kind::TOOL);
            facts.span_id = event.span_id.clone().unwrap_or(facts.span_id.clone());
            (facts.tool_name, facts.name) = (event.tool().into(), event.tool().into());
            span.input = member(&["toolCalls", "tool_calls"]).unwrap_or_default();
            if event.event_type == TOOL_REQUEST {
                facts.status = Status::Running;
            } else {
                span.output = member(&["toolResults", "tool_results", "result"]).unwrap_or_else(whole);
            }
        }
        "error" => {
            facts.status = Status::Error;
            span.error_message = member(&["message"]).unwrap_or_else(whole);
            span.attributes.extend(content.entries().iter().filter(|(key, _)| key != "message").cloned());
        }
        _ => span.output = member(&["thinking"]).unwrap_or_else(whole),
    }
    let renamed = metadata.entries().iter().cloned().map(|(key, value)| match &*key {
        "usage" => ("usage_details".into(), value),
        "systemPrompt" => ("gen_ai.system_instructions".into(), value),
        _ => (key, value),
    });
    span.attributes.extend(renamed);
    span
}
