//! One turn of a script as a trace.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rand::RngExt;
use serde_json::{Value as Json, json};

use super::scripts::{BE_BRIEF, DEAR_MODEL, Quirk, SMALL_MODEL, Script, ToolUse, habit_of};
use super::trace::{Call, Open, Trace, message, tool_call};
use crate::format::zone::Zone;
use crate::model::Timestamp;

const PHOTO: &[u8] = include_bytes!("tent.png");
const RATE_LIMIT: &str = "429: the rate limit was reached; try again in § ms";

pub struct Turn<'t> {
    pub script: &'t Script,
    pub turn: usize,
    pub order: u32,
    pub user: String,
    pub plan: &'t str,
    pub conversation_id: &'t str,
    pub at: Timestamp,
}

impl Turn<'_> {
    /// Returns whether the user got an answer.
    pub fn write(&self, trace: &mut Trace<'_>) -> bool {
        let (script, exchange) = (self.script, &self.script.turns[self.turn]);
        let root = trace.begin(None, self.at);
        let begun = trace.after(self.at, 12.0);
        let agent = trace.begin(Some(root), begun);
        let mut history = self.history();
        let (input, mut now) = (json!(history), begun);
        if !exchange.tools.is_empty() {
            let calls =
                Vec::from_iter(exchange.tools.iter().map(|tool| tool_call(tool.name, &self.fill(tool.arguments))));
            let asked = json!({"role": "assistant", "parts": calls});
            now = self.call(trace, agent, now, &history, Ok(&asked));
            history.push(asked);
            for tool in exchange.tools {
                now = self.use_tool(trace, agent, now, tool, &mut history);
            }
        }
        // Half of the calls that meet the rate limit get through at the second attempt.
        let (refusal, refusals) = (self.fill(RATE_LIMIT), [2, 1].get(trace.random.random_range(0..40)).copied());
        for _ in 0..refusals.unwrap_or(0) {
            now = self.call(trace, agent, now, &history, Err(&refusal)).plus_millis(400.0);
        }
        let answer = message("assistant", &self.fill(exchange.answer));
        let error = (refusals == Some(2)).then(|| format!("Gave up after 2 attempts: {refusal}"));
        if error.is_none() {
            now = self.call(trace, agent, now, &history, Ok(&answer));
        }
        let fields = json!({
            "gen_ai.operation.name": "invoke_agent",
            "gen_ai.agent.name": script.agent,
            "gen_ai.conversation.id": self.conversation_id,
            "gen_ai.input.messages": input,
            "gen_ai.output.messages": error.is_none().then_some([answer]),
            "user.id": self.user,
            "trodo.metadata.plan": self.plan,
            "gen_ai.prompt.name": script.agent,
            "gen_ai.prompt.version": if self.has_new_prompt() { "v4" } else { "v3" },
        });
        trace.end(agent, &format!("invoke_agent {}", script.agent), now, &fields, error.as_deref());
        let fields = json!({
            "http.request.method": "POST",
            "http.route": "/api/chat",
            "http.response.status_code": if error.is_none() { 200 } else { 500 },
            "deployment.environment.name": if self.order.is_multiple_of(11) { "staging" } else { "production" },
        });
        let end = trace.after(now, 6.0);
        trace.end(root, "POST /api/chat", end, &fields, error.as_deref());
        if script.quirk == Quirk::Escapes {
            trace.escape_messages();
        }
        error.is_none()
    }

    fn fill(&self, text: &str) -> String {
        text.replace('§', &self.order.to_string())
    }

    fn has_new_prompt(&self) -> bool {
        self.order.is_multiple_of(3)
    }

    /// Up to this turn's question.
    fn history(&self) -> Vec<Json> {
        let mut system = self.script.system.to_owned();
        if self.script.quirk == Quirk::Uncached {
            let table =
                |week| format!("\n- sales_week_{week}: one row for each order line, with product, price and region");
            system.extend((1..=104).map(table));
        }
        if self.has_new_prompt() {
            system += &format!("\n{BE_BRIEF}");
        }
        let mut history = vec![message("system", &system)];
        for exchange in &self.script.turns[..=self.turn] {
            history.push(message("user", &self.fill(exchange.question)));
            history.push(message("assistant", &self.fill(exchange.answer)));
        }
        history.pop();
        if let (Quirk::Photo, Some(parts)) = (self.script.quirk, history[1]["parts"].as_array_mut()) {
            parts.push(json!({"type": "blob", "mime_type": "image/png", "content": BASE64_STANDARD.encode(PHOTO)}));
        }
        history
    }

    fn call(
        &self,
        trace: &mut Trace<'_>,
        parent: Open,
        start: Timestamp,
        history: &[Json],
        outcome: Result<&Json, &str>,
    ) -> Timestamp {
        let quirk = self.script.quirk;
        let [day, today] = [self.at, Timestamp::now()].map(|at| Zone::local().to_clock(at).0 / Timestamp::DAY);
        let is_dear = quirk == Quirk::DearYesterday && day + 1 == today;
        let is_answer = history.last().is_some_and(|last| last["role"] == "tool");
        let is_cut_off = quirk == Quirk::CutOff && is_answer && !self.has_new_prompt() && self.order.is_multiple_of(2);
        let instructions = if quirk == Quirk::Uncached { 3200 } else { 900 };
        let call = Call {
            model: if is_dear { DEAR_MODEL } else { self.script.model },
            history,
            outcome,
            input_tokens: instructions + 260 * history.len() + self.order as usize % 500,
            cached_tokens: if history.len() > 2 && quirk != Quirk::Uncached { 1024 } else { 0 },
            output_tokens: trace.random.random_range(60..if self.has_new_prompt() { 160 } else { 480 }),
            finish_reason: if is_cut_off { "length" } else { "stop" },
        };
        trace.call(parent, start, &call)
    }

    /// Returns when it ended.
    fn use_tool(
        &self,
        trace: &mut Trace<'_>,
        parent: Open,
        start: Timestamp,
        tool: &ToolUse,
        history: &mut Vec<Json>,
    ) -> Timestamp {
        let (habit, arguments) = (habit_of(tool.name), self.fill(tool.arguments));
        let (span, error) = (trace.begin(Some(parent), start), self.fill(habit.error));
        let outcome = if trace.random.random_bool(habit.error_rate) { Err(&*error) } else { Ok(tool.result) };
        let end = if tool.name.starts_with("search_") && outcome.is_ok() {
            let fields = json!({"gen_ai.operation.name": "retrieval", "gen_ai.retrieval.query.text": arguments});
            let found = trace.step(Some(span), start, "retrieval index", habit.millis, &fields);
            let ranking = Call {
                model: SMALL_MODEL,
                history: &[message("user", &format!("Pick the best match for {arguments}"))],
                outcome: Ok(&message("assistant", tool.result)),
                input_tokens: 1400,
                cached_tokens: 0,
                output_tokens: 40,
                finish_reason: "stop",
            };
            trace.call(span, found, &ranking)
        } else {
            trace.after(start, habit.millis)
        };
        history.push(trace.end_tool(span, end, &tool_call(tool.name, &arguments), outcome));
        end
    }
}
