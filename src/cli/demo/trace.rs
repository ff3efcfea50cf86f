//! Writing a trace in the GenAI conventions.

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span, Status};
use prost::Message;
use rand::RngExt;
use rand::rngs::StdRng;
use serde_json::{Value as Json, json};

use super::scripts::Model;
use crate::model::Timestamp;

pub struct Trace<'t> {
    pub random: &'t mut StdRng,
    spans: &'t mut Vec<Span>,
    id: [u8; 16],
}

/// A span that has begun.
#[derive(Clone, Copy)]
pub struct Open {
    id: u64,
    parent: Option<u64>,
    pub start: Timestamp,
}

pub struct Call<'c> {
    pub model: Model,
    pub history: &'c [Json],
    /// The answer, or an error.
    pub outcome: Result<&'c Json, &'c str>,
    pub input_tokens: usize,
    pub cached_tokens: usize,
    pub output_tokens: usize,
    pub finish_reason: &'static str,
}

impl<'t> Trace<'t> {
    pub fn new(random: &'t mut StdRng, spans: &'t mut Vec<Span>) -> Self {
        Self { id: random.random(), random, spans }
    }

    pub fn id(&self) -> String {
        hex::encode(self.id)
    }

    pub fn begin(&mut self, parent: Option<Open>, start: Timestamp) -> Open {
        Open { id: self.random.random(), parent: parent.map(|parent| parent.id), start }
    }

    pub fn end(&mut self, span: Open, name: &str, end: Timestamp, fields: &Json, error: Option<&str>) {
        self.spans.push(Span {
            trace_id: self.id.into(),
            span_id: span.id.to_be_bytes().into(),
            parent_span_id: span.parent.map(|parent| parent.to_be_bytes().into()).unwrap_or_default(),
            name: name.to_owned(),
            start_time_unix_nano: span.start.0.unsigned_abs(),
            end_time_unix_nano: end.0.unsigned_abs(),
            attributes: attributes(fields),
            status: error.map(|message| Status { code: 2, message: message.into() }),
            ..Span::default()
        });
    }

    /// Mostly near `usual`, with a long tail.
    pub fn after(&mut self, start: Timestamp, usual_millis: f64) -> Timestamp {
        let (spread, tail) = self.random.random::<(f64, f64)>();
        start.plus_millis(usual_millis * (0.6 + 0.6 * spread + 3.0 * tail.powi(12)))
    }

    /// A span with nothing below it. Returns when it ended, as does `call`.
    pub fn step(
        &mut self,
        parent: Option<Open>,
        start: Timestamp,
        name: &str,
        millis: f64,
        fields: &Json,
    ) -> Timestamp {
        let (span, end) = (self.begin(parent, start), self.after(start, millis));
        self.end(span, name, end, fields, None);
        end
    }

    pub fn call(&mut self, parent: Open, start: Timestamp, call: &Call<'_>) -> Timestamp {
        let Call { model, outcome, output_tokens, .. } = *call;
        let end = self.after(start, if outcome.is_ok() { 350.0 + 4.0 * output_tokens as f64 } else { 180.0 });
        let billed = |tokens: usize| outcome.is_ok().then_some(tokens);
        let reasoning_tokens = if model.name.starts_with("gpt-5") { output_tokens / 2 } else { 0 };
        let fields = json!({
            "gen_ai.operation.name": "chat",
            "gen_ai.provider.name": model.provider,
            "gen_ai.request.model": model.name,
            "gen_ai.input.messages": call.history,
            "gen_ai.output.messages": outcome.ok().map(|answer| [answer]),
            "gen_ai.response.finish_reasons": outcome.ok().map(|_| [call.finish_reason]),
            "gen_ai.usage.input_tokens": billed(call.input_tokens),
            "gen_ai.usage.output_tokens": billed(output_tokens),
            "gen_ai.usage.cache_read.input_tokens": billed(call.cached_tokens),
            "gen_ai.usage.reasoning.output_tokens": billed(reasoning_tokens),
        });
        let span = self.begin(Some(parent), start);
        self.end(span, &format!("chat {}", model.name), end, &fields, outcome.err());
        end
    }

    /// Returns what the model is told.
    pub fn end_tool(&mut self, span: Open, end: Timestamp, asked: &Json, outcome: Result<&str, &str>) -> Json {
        let name = asked["name"].as_str().unwrap_or_default();
        let fields = json!({
            "gen_ai.operation.name": "execute_tool",
            "gen_ai.tool.name": name,
            "gen_ai.tool.call.arguments": asked["arguments"],
            "gen_ai.tool.call.result": outcome.ok(),
        });
        self.end(span, &format!("execute_tool {name}"), end, &fields, outcome.err());
        let (Ok(response) | Err(response)) = outcome;
        json!({"role": "tool", "parts": [{"type": "tool_call_response", "name": name, "response": response}]})
    }

    /// Rewrites the messages of all its spans as Python's `json.dumps` would.
    pub fn escape_messages(&mut self) {
        let own = self.spans.iter_mut().rev().take_while(|span| span.trace_id == self.id);
        for attribute in own.flat_map(|span| &mut span.attributes).filter(|one| one.key.ends_with(".messages")) {
            if let Some(AnyValue { value: Some(any_value::Value::StringValue(text)) }) = &mut attribute.value {
                let escape = |unit: u16| match u8::try_from(unit).ok().filter(u8::is_ascii) {
                    Some(ascii) => char::from(ascii).to_string(),
                    None => format!("\\u{unit:04x}"),
                };
                *text = text.encode_utf16().map(escape).collect();
            }
        }
    }
}

pub fn message(role: &str, text: &str) -> Json {
    json!({"role": role, "parts": [{"type": "text", "content": text}]})
}

pub fn tool_call(name: &str, arguments: &str) -> Json {
    json!({"type": "tool_call", "name": name, "arguments": arguments})
}

pub fn request(spans: &[Span]) -> Vec<u8> {
    let resource =
        Resource { attributes: attributes(&json!({"service.name": "shop-assistant"})), ..Resource::default() };
    let scope_spans = vec![ScopeSpans { spans: spans.to_vec(), ..ScopeSpans::default() }];
    ExportTraceServiceRequest {
        resource_spans: vec![ResourceSpans { resource: Some(resource), scope_spans, ..ResourceSpans::default() }],
    }
    .encode_to_vec()
}

fn attributes(object: &Json) -> Vec<KeyValue> {
    let pair = |(key, value): (&String, &Json)| {
        let value = match (value.as_i64(), value.as_str()) {
            (Some(number), _) => any_value::Value::IntValue(number),
            (_, text) => any_value::Value::StringValue(text.map_or_else(|| value.to_string(), str::to_owned)),
        };
        KeyValue { key: key.clone(), value: Some(AnyValue { value: Some(value) }), ..KeyValue::default() }
    };
    object.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()).map(pair).collect()
}
