//! OTLP spans in few words.

use std::sync::LazyLock;
use std::time::{SystemTime, UNIX_EPOCH};

pub use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest as Request;
use opentelemetry_proto::tonic::common::v1::{AnyValue, InstrumentationScope, KeyValue, any_value};
pub use opentelemetry_proto::tonic::trace::v1::Span;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Status};
use prost::Message;
use serde_json::{Value as Json, json};

pub const SECOND: u64 = 1_000_000_000;
/// What `call` costs: 1,000 tokens in at $2.50 a million, and 100 out at $10.
pub const CALL_COST: f64 = 0.0035;
/// When spans start unless told otherwise: on a whole minute, about an hour ago.
pub static START: LazyLock<u64> = LazyLock::new(|| (now() / (60 * SECOND) - 60) * 60 * SECOND);

pub fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_nanos() as u64
}

pub fn trace_id(trace: u64) -> String {
    format!("{trace:032x}")
}

pub fn run_id(trace: u64) -> String {
    uuid::Uuid::from_u128(trace.into()).to_string()
}

pub fn attributes(object: Json) -> Vec<KeyValue> {
    let pair = |(key, value): (&String, &Json)| {
        let value = match value {
            Json::Number(number) => number
                .as_i64()
                .map_or(any_value::Value::DoubleValue(number.as_f64().unwrap()), any_value::Value::IntValue),
            Json::Bool(flag) => any_value::Value::BoolValue(*flag),
            other => any_value::Value::StringValue(other.as_str().unwrap().to_owned()),
        };
        KeyValue { key: key.clone(), value: Some(AnyValue { value: Some(value) }), ..KeyValue::default() }
    };
    object.as_object().unwrap().iter().map(pair).collect()
}

/// A span of one second. A `parent` of 0 is none.
pub fn span(trace: u64, id: u64, parent: u64, name: &str) -> Span {
    let parent_span_id = if parent == 0 { Vec::new() } else { parent.to_be_bytes().into() };
    let ids = Span {
        trace_id: u128::from(trace).to_be_bytes().into(),
        span_id: id.to_be_bytes().into(),
        parent_span_id,
        ..Span::default()
    };
    Span { name: name.into(), ..ids }.during(*START, SECOND)
}

pub fn call(trace: u64, id: u64, parent: u64) -> Span {
    span(trace, id, parent, "chat").with(json!({
        "gen_ai.operation.name": "chat", "gen_ai.request.model": "gpt-4o", "gen_ai.usage.input_tokens": 1000, "gen_ai.usage.output_tokens": 100,
    }))
}

pub fn tool(trace: u64, id: u64, parent: u64, name: &str) -> Span {
    span(trace, id, parent, "execute_tool")
        .with(json!({"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": name}))
}

pub trait Building {
    fn with(self, more: Json) -> Self;
    fn during(self, start: u64, length: u64) -> Self;
    fn failed(self) -> Self;
}

impl Building for Span {
    fn with(mut self, more: Json) -> Self {
        self.attributes.extend(attributes(more));
        self
    }

    fn during(self, start: u64, length: u64) -> Self {
        Self { start_time_unix_nano: start, end_time_unix_nano: start + length, ..self }
    }

    fn failed(self) -> Self {
        Self { status: Some(Status { code: 2, message: "it broke".into() }), ..self }
    }
}

pub fn request(spans: &[Span]) -> Request {
    let scope_spans = vec![ScopeSpans { spans: spans.to_vec(), ..ScopeSpans::default() }];
    Request { resource_spans: vec![ResourceSpans { scope_spans, ..ResourceSpans::default() }] }
}

pub fn protobuf(spans: &[Span]) -> Vec<u8> {
    request(spans).encode_to_vec()
}

/// Each list under a scope of its own.
pub fn in_scopes(lists: &[&[Span]]) -> Vec<u8> {
    let scoped = |(number, spans): (usize, &&[Span])| ScopeSpans {
        scope: Some(InstrumentationScope { name: format!("library-{number}"), ..InstrumentationScope::default() }),
        spans: spans.to_vec(),
        ..ScopeSpans::default()
    };
    let scope_spans = lists.iter().enumerate().map(scoped).collect();
    Request { resource_spans: vec![ResourceSpans { scope_spans, ..ResourceSpans::default() }] }.encode_to_vec()
}

pub fn with_resource(spans: &[Span], resource: Json) -> Vec<u8> {
    let mut request = request(spans);
    request.resource_spans[0].resource.get_or_insert_default().attributes = attributes(resource);
    request.encode_to_vec()
}
