//! Reading another tool's JSON, and building OTLP's from it.

use crate::model::{Text, Value};

pub fn member<'a>(object: &Value<'a>, key: &str) -> Value<'a> {
    object.get(key).cloned().unwrap_or_default()
}

pub fn list<'v, 'a>(object: &'v Value<'a>, key: &str) -> &'v [Value<'a>] {
    object.get(key).map_or(&[], Value::items)
}

pub fn text<'v>(object: &'v Value<'_>, key: &str) -> &'v str {
    object.get(key).and_then(Value::as_str).unwrap_or_default()
}

pub fn attribute<'a>(key: Text<'a>, value: Value<'a>) -> Value<'a> {
    Value::map([("key", key.into()), ("value", value)])
}

pub fn attributes<'a>(object: Value<'a>) -> Value<'a> {
    Value::List(object.into_entries().into_iter().map(|(key, value)| attribute(key, any_value(value))).collect())
}

pub fn any_value(value: Value<'_>) -> Value<'_> {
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
pub const TRACES: [&str; 3] = ["resourceSpans", "scopeSpans", "spans"];
pub const LOGS: [&str; 3] = ["resourceLogs", "scopeLogs", "logRecords"];

pub fn request_of<'a>(keys: [&'static str; 3], resource: Value<'a>, scope: Value<'a>, record: Value<'a>) -> Value<'a> {
    let [resources, scopes, records] = keys;
    let of_scope = Value::map([("scope", scope), (records, Value::List(vec![record]))]);
    let resource = Value::map([("attributes", resource)]);
    Value::map([(
        resources,
        Value::List(vec![Value::map([("resource", resource), (scopes, Value::List(vec![of_scope]))])]),
    )])
}
