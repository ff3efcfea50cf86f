//! Traces in other tools' JSON, turned into OTLP's.

mod console;
mod jaeger;

use crate::model::{Text, Value};

/// One or more OTLP requests, if the document is of a kind that is known.
pub fn to_otlp<'a>(document: &Value<'a>) -> Option<Vec<Value<'a>>> {
    jaeger::requests(document).or_else(|| console::request(document).map(|request| vec![request]))
}

/// What a document that we cannot take seems to be.
pub fn describe(document: &Value<'_>) -> String {
    let has = |key: &str| document.entries().iter().any(|(name, _)| name == key);
    match () {
        () if has("resourceMetrics") || has("resource_metrics") => "metrics, which Spanloom does not store".into(),
        () if has("run_id") && has("started_at") => {
            "Spanloom's list of runs or spans, which is for reading; `spanloom export` writes what can be imported"
                .into()
        }
        () if has("traceId") && has("localEndpoint") => "Zipkin's JSON, which Spanloom does not read".into(),
        () => "JSON that is no OTLP, no download of Jaeger or Tempo, and no export".into(),
    }
}

fn member<'a>(object: &Value<'a>, key: &str) -> Value<'a> {
    object.get(key).cloned().unwrap_or_default()
}

fn list<'v, 'a>(object: &'v Value<'a>, key: &str) -> &'v [Value<'a>] {
    object.get(key).map_or(&[], Value::items)
}

fn text<'v>(object: &'v Value<'_>, key: &str) -> &'v str {
    object.get(key).and_then(Value::as_str).unwrap_or_default()
}

fn attribute<'a>(key: Text<'a>, value: Value<'a>) -> Value<'a> {
    Value::map([("key", key.into()), ("value", value)])
}

fn attributes<'a>(object: Value<'a>) -> Value<'a> {
    Value::List(object.into_entries().into_iter().map(|(key, value)| attribute(key, any_value(value))).collect())
}

fn any_value(value: Value<'_>) -> Value<'_> {
    let values = |list| Value::map([("values", list)]);
    Value::map([match value {
        Value::Null => return Value::Null,
        Value::Bool(_) => ("boolValue", value),
        Value::Int(_) => ("intValue", value),
        Value::Float(_) => ("doubleValue", value),
        Value::Text(_) => ("stringValue", value),
        Value::Bytes(_) => ("bytesValue", value),
        Value::List(items) => ("arrayValue", values(Value::List(items.into_iter().map(any_value).collect()))),
        Value::Map(_) => ("kvlistValue", values(attributes(value))),
    }])
}

/// The keys of a request's three nested lists.
const TRACES: [&str; 3] = ["resourceSpans", "scopeSpans", "spans"];
const LOGS: [&str; 3] = ["resourceLogs", "scopeLogs", "logRecords"];

fn request_of<'a>(keys: [&'static str; 3], resource: Value<'a>, scope: Value<'a>, record: Value<'a>) -> Value<'a> {
    let [resources, scopes, records] = keys;
    let of_scope = Value::map([("scope", scope), (records, Value::List(vec![record]))]);
    let resource = Value::map([("attributes", resource)]);
    Value::map([(
        resources,
        Value::List(vec![Value::map([("resource", resource), (scopes, Value::List(vec![of_scope]))])]),
    )])
}
