//! One turn of a script as a trace in the GenAI conventions.

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span, Status};
use prost::Message;
use rand::RngExt;
use rand::rngs::StdRng;
use serde_json::{Value as Json, json};

use super::scripts::Script;
use crate::model::Timestamp;

pub struct Turn<'t> {
    pub script: &'t Script,
    pub turn: usize,
    pub order: u32,
    pub user: String,
    pub plan: &'t str,
    pub conversation_id: &'t str,
    pub at: Timestamp,
}

struct Writer<'w> {
    random: &'w mut StdRng,
    spans: &'w mut Vec<Span>,
    trace_id: [u8; 16],
}

/// Returns the trace id.
pub fn write(of: &Turn<'_>, random: &mut StdRng, spans: &mut Vec<Span>) -> String {
    let mut writer = Writer { trace_id: random.random(), random, spans };
    writer.agent(of);
    hex::encode(writer.trace_id)
}

pub fn health_check(at: Timestamp, random: &mut StdRng) -> Span {
    let ids = Span {
        trace_id: random.random::<[u8; 16]>().into(),
        span_id: random.random::<[u8; 8]>().into(),
        ..Span::default()
    };
    Span {
        name: "GET /health".into(),
        start_time_unix_nano: at.0.unsigned_abs(),
        end_time_unix_nano: at.plus_millis(1.2).0.unsigned_abs(),
        ..ids
    }
}

pub fn request(spans: &[Span]) -> Vec<u8> {
    let resource =
        Resource { attributes: attributes(json!({"service.name": "shop-assistant"})), ..Resource::default() };
    let scope_spans = vec![ScopeSpans { spans: spans.to_vec(), ..ScopeSpans::default() }];
    ExportTraceServiceRequest {
        resource_spans: vec![ResourceSpans { resource: Some(resource), scope_spans, ..ResourceSpans::default() }],
    }
    .encode_to_vec()
}

fn attributes(object: Json) -> Vec<KeyValue> {
    let pair = |(key, value): (&String, &Json)| {
        let value = match (value.as_i64(), value.as_str()) {
            (Some(number), _) => any_value::Value::IntValue(number),
            (_, text) => any_value::Value::StringValue(text.map_or_else(|| value.to_string(), str::to_owned)),
        };
        KeyValue { key: key.clone(), value: Some(AnyValue { value: Some(value) }), ..KeyValue::default() }
    };
    object.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()).map(pair).collect()
}

fn message(role: &str, text: &str) -> Json {
    json!({"role": role, "parts": [{"type": "text", "content": text}]})
}

impl Writer<'_> {
    /// `ids` are the span's and its parent's.
    fn span(
        &mut self,
        ids: (u64, Option<u64>),
        name: String,
        (start, end): (Timestamp, Timestamp),
        fields: Json,
        error: Option<&str>,
    ) {
        self.spans.push(Span {
            trace_id: self.trace_id.into(),
            span_id: ids.0.to_be_bytes().into(),
            parent_span_id: ids.1.map(|parent| parent.to_be_bytes().into()).unwrap_or_default(),
            name,
            start_time_unix_nano: start.0.unsigned_abs(),
            end_time_unix_nano: end.0.unsigned_abs(),
            attributes: attributes(fields),
            status: error.map(|message| Status { code: 2, message: message.into() }),
            ..Span::default()
        });
    }

    /// Mostly near `usual`, with a long tail.
    fn after(&mut self, start: Timestamp, usual_millis: f64) -> Timestamp {
        start.plus_millis(
            usual_millis * (0.6 + 0.6 * self.random.random::<f64>() + 3.0 * self.random.random::<f64>().powi(12)),
        )
    }

    fn agent(&mut self, of: &Turn<'_>) {
        let (script, fill) = (of.script, |text: &str| text.replace('§', &of.order.to_string()));
        let exchange = &script.turns[of.turn];
        let (root, agent) = self.random.random();
        let earlier = script.turns[..of.turn]
            .iter()
            .flat_map(|turn| [message("user", &fill(turn.question)), message("assistant", &fill(turn.answer))]);
        let mut history: Vec<_> = [message("system", script.system)]
            .into_iter()
            .chain(earlier)
            .chain([message("user", &fill(exchange.question))])
            .collect();
        let (input, begun) = (json!(history), self.after(of.at, 12.0));
        let mut now = begun;
        if !exchange.tools.is_empty() {
            let calls: Vec<_> = exchange
                .tools
                .iter()
                .map(|(name, arguments, _)| json!({"type": "tool_call", "name": name, "arguments": fill(arguments)}))
                .collect();
            let asked = json!({"role": "assistant", "parts": calls});
            let asked_at = self.call(agent, now, (script.provider, script.model), &history, Ok(&asked));
            history.push(asked);
            for (name, arguments, result) in exchange.tools {
                let (end, result) = self.tool(agent, asked_at, name, &fill(arguments), result);
                history.push(json!({"role": "tool", "parts": [{"type": "tool_call_response", "name": name, "response": result}]}));
                now = now.max(end);
            }
        }
        let answer = message("assistant", &fill(exchange.answer));
        let outcome =
            if self.random.random_bool(0.025) { Err("429: the model's rate limit was reached") } else { Ok(&answer) };
        now = self.call(agent, now, (script.provider, script.model), &history, outcome);
        let fields = json!({
            "gen_ai.operation.name": "invoke_agent", "gen_ai.agent.name": script.agent, "user.id": of.user, "gen_ai.conversation.id": of.conversation_id,
            "trodo.metadata.plan": of.plan, "trodo.metadata.prompt_version": if of.order.is_multiple_of(3) { "v4" } else { "v3" },
            "gen_ai.input.messages": input, "gen_ai.output.messages": outcome.ok().map(|answer| [answer]),
        });
        self.span((agent, Some(root)), format!("invoke_agent {}", script.agent), (begun, now), fields, outcome.err());
        let end = self.after(now, 6.0);
        let fields = json!({"http.request.method": "POST", "http.route": "/api/chat", "http.response.status_code": if outcome.is_ok() { 200 } else { 500 }});
        self.span((root, None), "POST /api/chat".into(), (of.at, end), fields, outcome.err());
    }

    /// Returns when it ended.
    fn call(
        &mut self,
        parent: u64,
        start: Timestamp,
        (provider, model): (&str, &str),
        history: &[Json],
        outcome: Result<&Json, &str>,
    ) -> Timestamp {
        let (input, output) =
            (900 + 260 * history.len() + self.random.random_range(0..900), self.random.random_range(60..420));
        let end = self.after(start, if outcome.is_ok() { 350.0 + 4.0 * f64::from(output) } else { 180.0 });
        let billed = |tokens: usize| outcome.is_ok().then_some(tokens);
        let fields = json!({
            "gen_ai.operation.name": "chat", "gen_ai.provider.name": provider, "gen_ai.request.model": model,
            "gen_ai.input.messages": history, "gen_ai.output.messages": outcome.ok().map(|answer| [answer]),
            "gen_ai.usage.input_tokens": billed(input), "gen_ai.usage.output_tokens": billed(output as usize),
            "gen_ai.usage.cache_read.input_tokens": billed(if history.len() > 2 { 1024 } else { 0 }),
            "gen_ai.usage.reasoning.output_tokens": billed(if model.starts_with("gpt-5") { output as usize / 2 } else { 0 }),
        });
        let id = self.random.random();
        self.span((id, Some(parent)), format!("chat {model}"), (start, end), fields, outcome.err());
        end
    }

    /// Returns when it ended, and what the model is told.
    fn tool<'r>(
        &mut self,
        parent: u64,
        start: Timestamp,
        name: &str,
        arguments: &str,
        result: &'r str,
    ) -> (Timestamp, &'r str) {
        let (id, mut end) = (self.random.random(), self.after(start, 260.0));
        let error = self.random.random_bool(0.03).then_some("The upstream service timed out");
        if name.starts_with("search_") && error.is_none() {
            let (search, found) = (self.random.random(), end);
            self.span(
                (search, Some(id)),
                "retrieval index".into(),
                (start, found),
                json!({"gen_ai.operation.name": "retrieval", "gen_ai.retrieval.query.text": arguments}),
                None,
            );
            let prompt = [message("user", &format!("Pick the best match for {arguments}"))];
            end = self.call(id, found, ("openai", "gpt-4o-mini"), &prompt, Ok(&message("assistant", result)));
        }
        let fields = json!({"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": name, "gen_ai.tool.call.arguments": arguments, "gen_ai.tool.call.result": error.is_none().then_some(result)});
        self.span((id, Some(parent)), format!("execute_tool {name}"), (start, end), fields, error);
        (end, error.unwrap_or(result))
    }
}
