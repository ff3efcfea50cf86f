//! A run of 301 spans, in which one step is dear and two fail.

use serde_json::json;

use super::scripts::{GPT_5_MINI, SONNET};
use super::trace::{Call, Trace, message, tool_call};
use crate::model::Timestamp;

const STEPS: usize = 60;
const DEAR_STEP: usize = 37;
const FAILING_STEPS: [usize; 2] = [22, 53];

pub fn write(trace: &mut Trace<'_>, start: Timestamp) {
    let (root, mut now) = (trace.begin(None, start), start);
    let chain = json!({"openinference.span.kind": "CHAIN"});
    let task = message("user", "Check each product page for wrong prices and broken links.");
    let mut history = vec![message("system", "You audit a shop's catalogue, one page at a time."), task.clone()];
    for number in 1..=STEPS {
        let step = trace.begin(Some(root), now);
        now = trace.step(Some(step), now, "format_prompt", 2.0, &chain);
        let fetch = tool_call("fetch_page", &format!(r#"{{"page":{number}}}"#));
        let asked = json!({"role": "assistant", "parts": [fetch]});
        let call = Call {
            model: if number == DEAR_STEP { SONNET } else { GPT_5_MINI },
            history: &history,
            outcome: Ok(&asked),
            input_tokens: if number == DEAR_STEP { 48_000 } else { 1100 + 90 * number },
            cached_tokens: if number == 1 { 0 } else { 1000 + 90 * number },
            output_tokens: if number == DEAR_STEP { 1900 } else { 70 },
            finish_reason: "tool_call",
        };
        now = trace.call(step, now, &call);
        now = trace.step(Some(step), now, "parse_output", 1.0, &chain);
        let (tool, error) = (trace.begin(Some(step), now), format!("Page {number} answered 502"));
        let outcome = if FAILING_STEPS.contains(&number) { Err(&*error) } else { Ok(r#"{"problems":0}"#) };
        now = trace.after(now, 240.0);
        history.extend([asked.clone(), trace.end_tool(tool, now, &fetch, outcome)]);
        trace.end(step, &format!("step {number}"), now, &chain, None);
    }
    let fields = json!({
        "gen_ai.operation.name": "invoke_agent",
        "gen_ai.agent.name": "catalogue_audit",
        "gen_ai.input.messages": [task],
        "gen_ai.output.messages": [message("assistant", "58 pages are fine. Pages 22 and 53 could not be loaded.")],
        "deployment.environment.name": "production",
        "user.id": "nightly-job",
    });
    trace.end(root, "invoke_agent catalogue_audit", now, &fields, None);
}
