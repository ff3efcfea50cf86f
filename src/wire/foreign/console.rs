//! What the console exporters of OpenTelemetry's Python SDK print: a span or a log record. They leave out the scope.

use super::values::{LOGS, TRACES, any_value, attributes, list, member, request_of, text};
use crate::model::{Timestamp, Value};

pub(super) fn request<'a>(printed: &Value<'a>) -> Option<Value<'a>> {
    let resource = printed.get("resource")?;
    // Early versions print the attributes alone.
    let resource = attributes(resource.get("attributes").unwrap_or(resource).clone());
    if printed.get("start_time").is_some() {
        Some(request_of(TRACES, resource, Value::Null, span(printed, printed.get("context")?)))
    } else {
        printed.get("trace_id").map(|_| request_of(LOGS, resource, Value::Null, log(printed)))
    }
}

fn id<'a>(object: &Value<'_>, key: &str) -> Value<'a> {
    text(object, key).trim_start_matches("0x").to_owned().into()
}

fn time<'a>(object: &Value<'_>, key: &str) -> Value<'a> {
    Timestamp::parse(text(object, key)).map_or(Value::Null, |time| Value::Int(time.0))
}

fn span<'a>(span: &Value<'a>, context: &Value<'a>) -> Value<'a> {
    let event = |event: &Value<'a>| {
        Value::map([
            ("name", member(event, "name")),
            ("timeUnixNano", time(event, "timestamp")),
            ("attributes", attributes(member(event, "attributes"))),
        ])
    };
    let link = |link: &Value<'a>| {
        let context = member(link, "context");
        Value::map([
            ("traceId", id(&context, "trace_id")),
            ("spanId", id(&context, "span_id")),
            ("attributes", attributes(member(link, "attributes"))),
        ])
    };
    let status = member(span, "status");
    Value::map([
        ("traceId", id(context, "trace_id")),
        ("spanId", id(context, "span_id")),
        ("parentSpanId", id(span, "parent_id")),
        ("name", member(span, "name")),
        ("kind", text(span, "kind").replace("SpanKind.", "SPAN_KIND_").into()),
        ("startTimeUnixNano", time(span, "start_time")),
        ("endTimeUnixNano", time(span, "end_time")),
        ("attributes", attributes(member(span, "attributes"))),
        ("events", Value::List(list(span, "events").iter().map(event).collect())),
        ("links", Value::List(list(span, "links").iter().map(link).collect())),
        ("status", Value::map([("code", member(&status, "status_code")), ("message", member(&status, "description"))])),
    ])
}

fn log<'a>(log: &Value<'a>) -> Value<'a> {
    Value::map([
        ("traceId", id(log, "trace_id")),
        ("spanId", id(log, "span_id")),
        ("timeUnixNano", time(log, "timestamp")),
        ("observedTimeUnixNano", time(log, "observed_timestamp")),
        ("eventName", member(log, "event_name")),
        ("body", any_value(member(log, "body"))),
        ("attributes", attributes(member(log, "attributes"))),
    ])
}
