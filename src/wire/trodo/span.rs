use super::typed::has_counts;
use super::{status, times};
use crate::model::{
    Facts, Origin, Source, Span, Status, Text, Timestamp, Usage, Value, canonical_run_id, kind, random_id,
};
use crate::wire::{FieldError, Fields};

/// The SDK's bridge writes an OpenTelemetry span id as a UUID that starts so.
const BRIDGED: &str = "00000000-0000-0000-";

/// A bridged span gets its OpenTelemetry id back, so that it is one span with the copy that came by OTLP.
pub fn canonical_span_id(id: Text<'_>) -> Text<'_> {
    let digits = id.strip_prefix(BRIDGED).map(|rest| rest.replace('-', ""));
    digits
        .filter(|digits| is_otel_id(digits) && digits.bytes().filter(|&digit| digit != b'0').count() > 4)
        .map_or(id, Text::Owned)
}

fn is_otel_id(id: &str) -> bool {
    id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// A span of `run_id`, or else of the run that it names itself, or else a runless one.
pub fn span<'a>(mut fields: Fields<'a>, run_id: Option<&str>, now: Timestamp) -> Result<Span<'a>, FieldError> {
    let own_run_id = fields.label("run_id")?;
    let (started_at, ended_at) = times(&mut fields, now)?;
    let mut span = Span { input: fields.text("input")?, output: fields.text("output")?, ..Span::default() };
    span.error_message = fields.text("error_message")?;
    if span.error_message.is_empty() {
        span.error_message =
            fields.value("error")?.filter(|error| *error != Value::Bool(false)).unwrap_or_default().into_text();
    }
    let span_id = fields.label("span_id")?.map_or_else(|| random_id().into(), canonical_span_id);
    span.facts = Facts {
        run_id: run_id.or(own_run_id.as_deref()).map(canonical_run_id).unwrap_or_default().into(),
        scope: if is_otel_id(&span_id) { "trodo-bridge" } else { "trodo-sdk" }.into(),
        span_id,
        origin: Origin::Sdk,
        parent_span_id: fields.label("parent_span_id")?.map(canonical_span_id).unwrap_or_default(),
        name: fields.text("name")?,
        status: status(&mut fields)?.unwrap_or(if span.error_message.is_empty() { Status::Ok } else { Status::Error }),
        started_at,
        ended_at,
        model: fields.label("model")?.unwrap_or_default(),
        provider: fields.label("provider")?.unwrap_or_default(),
        tool_name: fields.any_label(&["tool_name", "tool"])?.unwrap_or_default(),
        ..Facts::default()
    };
    let facts = &mut span.facts;
    facts.usage.input = fields.count("input_tokens", Usage::MAX_TOKENS)?.unwrap_or(0);
    facts.usage.output = fields.count("output_tokens", Usage::MAX_TOKENS)?.unwrap_or(0);
    facts.state_cost(cost(&mut fields)?);
    facts.name_user(fields.any_label(&["distinct_id", "user_id"])?, Source::SPAN);
    facts.name_conversation(fields.any_label(&["conversation_id", "session_id"])?, Source::SPAN);
    facts.name_agent(fields.label("agent_name")?, Source::SPAN);
    let has_usage = fields.peek("usage").is_some_and(has_counts);
    match fields.label("kind")? {
        Some(word) => facts.set_kind(
            [kind::LLM, kind::TOOL]
                .into_iter()
                .find(|known| known.eq_ignore_ascii_case(&word))
                .map_or(word, Text::from),
        ),
        None if !facts.model.is_empty() || (has_usage && facts.tool_name.is_empty()) => facts.set_kind(kind::LLM),
        None if !facts.tool_name.is_empty() || facts.run_id.is_empty() => facts.set_kind(kind::TOOL),
        None => {}
    }
    fill_names(facts);
    if facts.run_id.is_empty() {
        fill_runless(facts, &fields)?;
    }
    span.attributes = fields.object("attributes")?.rest();
    for (name, key) in
        [("client_label", "mcp_client_label"), ("usage_details", "usage_details"), ("cost_details", "cost_details")]
    {
        span.attributes.extend(fields.value(name)?.map(|value| (key.into(), value)));
    }
    span.attributes.extend(fields.rest());
    Ok(span)
}

fn cost(fields: &mut Fields<'_>) -> Result<Option<f64>, FieldError> {
    let name = if fields.peek("cost").is_some() { "cost" } else { "cost_usd" };
    let cost = fields.number(name)?.map(|cost| Value::Float(cost).as_cost());
    cost.map(|cost| cost.ok_or_else(|| fields.error(name, "must be an amount in dollars, not below zero"))).transpose()
}

fn fill_names(facts: &mut Facts<'_>) {
    if facts.name.is_empty() {
        facts.name =
            if facts.tool_name.is_empty() { facts.model.clone() } else { format!("tool.{}", facts.tool_name).into() };
    }
    if facts.role.is_tool() && facts.tool_name.is_empty() {
        facts.tool_name = facts.name.strip_prefix("tool.").unwrap_or(&facts.name).to_owned().into();
    }
}

fn fill_runless(facts: &mut Facts<'_>, fields: &Fields<'_>) -> Result<(), FieldError> {
    if facts.distinct_id.is_empty() {
        return Err(FieldError {
            message: "is required for a span without a run_id".into(),
            ..fields.missing("distinct_id")
        });
    }
    if facts.name.is_empty() {
        return Err(FieldError { message: "or name is required".into(), ..fields.missing("tool_name") });
    }
    facts.name_agent(Some("MCP".into()), Source::SPAN);
    facts.name_conversation(Some(random_id().into()), Source::SPAN);
    Ok(())
}
