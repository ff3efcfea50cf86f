//! An agent loop that sends its whole chat with every call.

use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue};
use opentelemetry_proto::tonic::trace::v1::Span;
use rand::RngExt;
use rand::rngs::StdRng;
use serde_json::{Value as Json, json};

use crate::text::Grammar;

const CALLS: u64 = 40;
pub const SPANS_PER_RUN: usize = CALLS as usize + 1;
pub const SYSTEM_PROMPT_BYTES: usize = 9000;
/// Each step adds a tool's result or a question, and the answer to it.
const ASKED_BYTES: usize = 2400;
const ANSWER_BYTES: usize = 600;
const STEP_NANOS: u64 = 200_000_000;

/// The calls in order, and then their root.
pub fn run(system_prompt: &str, user: u32, start: u64, grammar: &Grammar, random: &mut StdRng) -> Vec<Span> {
    let root = Span {
        trace_id: random.random::<[u8; 16]>().into(),
        span_id: random.random::<[u8; 8]>().into(),
        name: "invoke_agent researcher".into(),
        start_time_unix_nano: start,
        end_time_unix_nano: start + CALLS * STEP_NANOS,
        attributes: vec![
            text("gen_ai.operation.name", "invoke_agent"),
            text("gen_ai.agent.name", "researcher"),
            text("user.id", format!("user-{user}")),
        ],
        ..Span::default()
    };
    let mut chat = vec![message("system", system_prompt)];
    let mut spans = Vec::new();
    for step in 0..CALLS {
        chat.push(message("user", &grammar.paragraph(ASKED_BYTES, random)));
        let input = json!(chat).to_string();
        let answer = message("assistant", &grammar.paragraph(ANSWER_BYTES, random));
        spans.push(Span {
            trace_id: root.trace_id.clone(),
            span_id: random.random::<[u8; 8]>().into(),
            parent_span_id: root.span_id.clone(),
            name: "chat gpt-4o".into(),
            start_time_unix_nano: start + step * STEP_NANOS,
            end_time_unix_nano: start + (step + 1) * STEP_NANOS,
            attributes: vec![
                text("gen_ai.operation.name", "chat"),
                text("gen_ai.provider.name", "openai"),
                text("gen_ai.request.model", "gpt-4o"),
                text("gen_ai.response.id", format!("resp_{:016x}", random.random::<u64>())),
                attribute("gen_ai.usage.input_tokens", Value::IntValue(input.len() as i64 / 4)),
                attribute("gen_ai.usage.output_tokens", Value::IntValue(ANSWER_BYTES as i64 / 4)),
                text("gen_ai.input.messages", input),
                text("gen_ai.output.messages", json!([answer]).to_string()),
            ],
            ..Span::default()
        });
        chat.push(answer);
    }
    spans.push(root);
    spans
}

fn message(role: &str, content: &str) -> Json {
    json!({"role": role, "parts": [{"type": "text", "content": content}]})
}

fn text(key: &str, value: impl Into<String>) -> KeyValue {
    attribute(key, Value::StringValue(value.into()))
}

fn attribute(key: &str, value: Value) -> KeyValue {
    KeyValue { key: key.into(), value: Some(AnyValue { value: Some(value) }), ..KeyValue::default() }
}
