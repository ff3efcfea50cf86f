//! The JSON that Jaeger's pages download. What Jaeger made into tags of a span's own fields is turned back.

use super::values::{TRACES, any_value, attribute, list, member, request_of, text};
use crate::model::Value;

const KIND: &str = "span.kind";
const STATUS: &str = "otel.status_code";
const MESSAGE: &str = "otel.status_description";
const FAILED: &str = "error";
const TRACE_STATE: &str = "w3c.tracestate";
const SCOPE_NAME: [&str; 2] = ["otel.scope.name", "otel.library.name"];
const SCOPE_VERSION: [&str; 2] = ["otel.scope.version", "otel.library.version"];
/// The field of a log that names its event.
const EVENT: &str = "event";

/// One for each span. The document is an answer with `data`, or one trace.
pub(super) fn requests<'a>(document: &Value<'a>) -> Option<Vec<Value<'a>>> {
    let traces = document.get("data").map_or(std::slice::from_ref(document), Value::items);
    if !traces.iter().any(|trace| trace.get("traceID").is_some() && trace.get("spans").is_some()) {
        return None;
    }
    Some(traces.iter().flat_map(|trace| list(trace, "spans").iter().map(|span| request(trace, span))).collect())
}

fn request<'a>(trace: &Value<'a>, span: &Value<'a>) -> Value<'a> {
    let process = span.get("process").or(trace.at(&["processes", text(span, "processID")])).unwrap_or(&Value::Null);
    let mut resource = attributes(list(process, "tags"), |_| true);
    resource.extend(process.get("serviceName").map(|name| attribute("service.name".into(), any_value(name.clone()))));
    let tags = list(span, "tags");
    let scope = Value::map([("name", tag(tags, &SCOPE_NAME)), ("version", tag(tags, &SCOPE_VERSION))]);
    request_of(TRACES, Value::List(resource), scope, record(span, tags))
}

fn record<'a>(span: &Value<'a>, tags: &[Value<'a>]) -> Value<'a> {
    let references = list(span, "references");
    let in_trace = references.iter().filter(|one| id(one, "traceID", 32) == id(span, "traceID", 32));
    let parent = in_trace.min_by_key(|one| text(one, "refType") != "CHILD_OF");
    let link = |one| Value::map([("traceId", id(one, "traceID", 32)), ("spanId", id(one, "spanID", 16))]);
    let links = references.iter().filter(|one| Some(*one) != parent).map(link);
    let event = |log: &Value<'a>| {
        let fields = list(log, "fields");
        Value::map([
            ("name", tag(fields, &[EVENT])),
            ("timeUnixNano", nanos(&[member(log, "timestamp")])),
            ("attributes", Value::List(attributes(fields, |key| key != EVENT))),
        ])
    };
    let has_failed = [Value::Bool(true), "true".into()].contains(&tag(tags, &[FAILED]));
    let status = if has_failed { "error".into() } else { tag(tags, &[STATUS]) };
    let is_attribute = |key: &str| {
        let is_field = [&[KIND, STATUS, MESSAGE, TRACE_STATE][..], &SCOPE_NAME, &SCOPE_VERSION].concat().contains(&key);
        !is_field && (key != FAILED || !has_failed)
    };
    Value::map([
        ("traceId", id(span, "traceID", 32)),
        ("spanId", id(span, "spanID", 16)),
        ("parentSpanId", parent.map_or_else(|| id(span, "parentSpanID", 16), |parent| id(parent, "spanID", 16))),
        ("traceState", tag(tags, &[TRACE_STATE])),
        ("name", member(span, "operationName")),
        ("kind", tag(tags, &[KIND])),
        ("startTimeUnixNano", nanos(&[member(span, "startTime")])),
        ("endTimeUnixNano", nanos(&[member(span, "startTime"), member(span, "duration")])),
        ("attributes", Value::List(attributes(tags, is_attribute))),
        ("events", Value::List(list(span, "logs").iter().map(event).collect())),
        ("links", Value::List(links.collect())),
        ("status", Value::map([("code", status), ("message", tag(tags, &[MESSAGE]))])),
    ])
}

/// Jaeger leaves out leading zeros.
fn id<'a>(object: &Value<'_>, key: &str, digits: usize) -> Value<'a> {
    format!("{:0>digits$}", text(object, key)).into()
}

/// The sum of these microseconds.
fn nanos<'a>(parts: &[Value<'_>]) -> Value<'a> {
    let micros: Option<f64> = parts.iter().map(Value::as_f64).sum();
    micros.map_or(Value::Null, |micros| Value::Int((micros as i64).saturating_mul(1000)))
}

fn tag<'a>(tags: &[Value<'a>], keys: &[&str]) -> Value<'a> {
    tags.iter().find(|tag| keys.contains(&text(tag, "key"))).map(|tag| member(tag, "value")).unwrap_or_default()
}

fn attributes<'a>(tags: &[Value<'a>], is_wanted: impl Fn(&str) -> bool) -> Vec<Value<'a>> {
    let convert = |tag: &Value<'a>| {
        let value = tag.entries().iter().find(|(key, _)| key == "value").map(|(_, value)| value.clone());
        let value = match (text(tag, "type"), value.unwrap_or_default()) {
            // A large one comes as text.
            ("int64", value) => Value::map([("intValue", value)]),
            ("float64", value) => Value::map([("doubleValue", value)]),
            ("binary", value) => Value::map([("bytesValue", value)]),
            (_, value) => any_value(value),
        };
        attribute(member(tag, "key").into_text(), value)
    };
    tags.iter().filter(|tag| is_wanted(text(tag, "key"))).map(convert).collect()
}
