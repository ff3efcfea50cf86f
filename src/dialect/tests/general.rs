//! The rules for any sender.

use super::*;
use crate::model::{Caveat, Status};

fn with(mut attributes: Json, more: Json) -> Json {
    attributes.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    attributes
}

fn call(model: &str, [input, output]: [u64; 2], more: Json) -> Json {
    let counts = json!({"gen_ai.usage.input_tokens": input, "gen_ai.usage.output_tokens": output});
    with(with(json!({"gen_ai.operation.name": "chat", "gen_ai.request.model": model}), counts), more)
}

#[test]
fn ordinary_spans_gain_no_call_tool_user_or_cost() {
    for attributes in [
        json!({"span.type": "web", "http.route": "/", "thread.id": 14, "http.request.header.user_id": "7"}),
        json!({"span.type": "sql", "db.session.id": "s1", "db.user.id": "app", "db.query.input": "x"}),
        json!({"orm.span.type": "model", "orm.model": "User", "cloud.provider": "aws", "speed": "fast"}),
        json!({"app.span.kind": "chat", "target_user_id": "u2", "messaging.message.conversation_id": "c"}),
        json!({"ci.span.type": "task", "tool": "gradle", "cost": 3, "usage": r#"{"cpu": 1, "total": 4}"#}),
        json!({"messaging.system": "kafka", "bill.model": "gpt-5", "bill.input_tokens": 9, "bill.output_tokens": 2}),
        json!({"db.query.parameter.input_tokens": 9, "db.query.parameter.output_tokens": 2, "job.args.user_id": 7}),
        json!({"auth.input_tokens": "a,b", "oauth.result": "ok", "metadata": r#"{"access_tokens": 2}"#}),
    ] {
        let expected = json!({"kind": "generic", "is_call": false, "is_ai": false, "usage": [0, 0, 0, 0, 0]});
        check("GET /", attributes, with(expected, json!({"user": "", "conversation": "", "metadata": {}})));
    }
}

#[test]
fn a_key_s_ending_gives_the_kind_the_ids_and_the_content() {
    let attributes = json!({
        "acme.span.kind": "TOOL_CALL", "acme.userId": 7, "acme.thread_id": "t", "acme.tool.args": "[1]",
        "acme.output": r#"{"type": "text", "value": "found"}"#, "acme.is_error": true, "acme.tokens.input": 3,
    });
    let expected = json!({"kind": "tool", "tool": "find", "user": "7", "conversation": "t", "status": "error"});
    check("find", attributes, with(expected, json!({"input": "[1]", "output": "found"})));
    let attributes =
        json!({"acme.span.type": "agent", "user.id": "known", "acme.user_id": "guess", "gen_ai.user.id": "null"});
    check("desk.agent", attributes, json!({"kind": "agent", "agent": "desk", "user": "known"}));
    let metadata = json!({"session_id": "s", "plan": "pro", "question": "Where is my order today?"}).to_string();
    let expected = json!({"conversation": "s", "metadata": {"session_id": "s", "plan": "pro"}});
    check("x", json!({"acme.span.type": "agent", "metadata": metadata}), expected);
}

#[test]
fn usage_is_found_under_a_prefix_in_json_and_in_text() {
    let usage = json!({"prompt_tokens": 90, "completion_tokens": 5, "prompt_tokens_details": {"cached_tokens": 40}});
    for found in [
        json!({"acme.usage.promptTokens": 90, "acme.usage.completionTokens": "5", "acme.usage.cachedTokens": 40}),
        json!({"acme.metrics": usage.to_string()}),
        json!({"acme.reply": json!({"usage": usage}).to_string()}),
        json!({"acme.usage": usage.to_string().replace('"', "'")}),
        json!({"acme.output": "R(text='hi', usage=Usage(input_tokens=90, output_tokens=5, cached_tokens=40))"}),
    ] {
        let attributes = with(json!({"acme.span.type": "llm", "acme.model": "gpt-5"}), found.clone());
        check("x", attributes, json!({"usage": [90, 5, 40, 0, 0], "model": "gpt-5"}));
        check("x", call("gpt-5", [90, 5], found.clone()), json!({"usage": [90, 5, 40, 0, 0]}));
        check("x", call("gpt-5", [91, 5], found), json!({"usage": [91, 5, 0, 0, 0]}));
    }
    let several = json!({
        "acme.span.type": "llm", "acme.budget.input_tokens": 900, "acme.budget.output_tokens": 900,
        "acme.step.input_tokens": 7, "acme.step.output_tokens": 7, "acme.usage.input_tokens": 90,
        "acme.usage.output_tokens": 5,
    });
    check("x", several, json!({"usage": [90, 5, 0, 0, 0]}));
    let earlier = json!({"acme.span.type": "llm", "acme.request": json!({"usage": usage}).to_string()});
    check("x", earlier, json!({"usage": [0, 0, 0, 0, 0]}));
}

#[test]
fn usage_that_is_plainly_incomplete_has_a_caveat_and_other_usage_has_none() {
    let (gpt, claude, none) = ("gpt-5", "claude-haiku-4-5", json!({}));
    let total = |tokens: u64| json!({"gen_ai.usage.total_tokens": tokens});
    let said = "These are many more words than three tokens could ever hold.";
    for (scope, attributes, expected) in [
        ("acme", call(gpt, [2000, 9], none.clone()), Caveat::NoCacheCount),
        ("acme", call(gpt, [900, 9], none.clone()), Caveat::None),
        ("acme", call(gpt, [2000, 9], json!({"gen_ai.usage.cached_tokens": 0})), Caveat::None),
        ("pydantic-ai", call(gpt, [2000, 9], none.clone()), Caveat::None),
        ("acme", call("text-embedding-3-small", [2000, 0], none.clone()), Caveat::None),
        ("acme", call(gpt, [900, 0], none.clone()), Caveat::LowCount),
        ("acme", call(gpt, [900, 3], json!({"gen_ai.completion": said})), Caveat::LowCount),
        ("acme", call(gpt, [900, 3], json!({"gen_ai.completion.0.content": said})), Caveat::LowCount),
        ("acme", call(gpt, [2000, 9], json!({"gen_ai.usage.cache_ttl": 300})), Caveat::NoCacheCount),
        ("acme", call(gpt, [100, 10], total(1134)), Caveat::None),
        ("acme", call(claude, [100, 10], total(1134)), Caveat::Unsplit),
        ("acme", call(gpt, [0, 0], total(500)), Caveat::Unsplit),
        ("acme", call(claude, [900, 9], json!({"gen_ai.usage.cache_read_input_tokens": 100})), Caveat::Unsplit),
        ("acme", call(claude, [90, 9], json!({"gen_ai.usage.cache_read_input_tokens": 100})), Caveat::None),
    ] {
        assert_eq!(map_and_price(sent(scope, "x", &attributes)).facts.caveat, expected, "{attributes}");
    }
}

#[test]
fn an_exception_that_steers_a_run_is_no_failure_and_a_real_one_beside_it_is() {
    let pause = "langgraph.errors.GraphInterrupt";
    for (message, thrown, expected) in [
        ("", &[pause][..], ["ok", ""]),
        ("ParentCommand: Command(goto='b')", &[], ["ok", ""]),
        ("(Interrupt(value='Sure?'),)", &[], ["ok", ""]),
        ("GraphInterrupt()", &["ValueError", pause], ["error", "ValueError"]),
        ("ConnectionError: no store", &[pause], ["error", "ConnectionError: no store"]),
        ("ApprovalRequired", &[], ["error", "ApprovalRequired"]),
        ("Cannot resume after GraphInterrupt", &[], ["error", "Cannot resume after GraphInterrupt"]),
    ] {
        let mut span = sent("", "x", &json!({}));
        (span.facts.status, span.error_message) = (Status::Error, message.into());
        let event = |name| value(&json!({"name": "exception", "attributes": {"exception.type": name}}));
        span.events = thrown.iter().map(event).collect();
        check_span(&map_and_price(span), &json!({"status": expected[0], "error": expected[1]}));
    }
}

#[test]
fn making_an_agent_is_no_run_of_it() {
    let attributes = json!({"gen_ai.operation.name": "create_agent", "gen_ai.request.model": "gpt-5"});
    check("create_agent desk", attributes, json!({"is_ai": false, "is_call": false}));
}

#[test]
fn langfuse_s_metadata_is_decoded_on_any_span_and_a_version_stays_text() {
    let attributes = json!({
        "langfuse.trace.metadata.tier": r#""pro""#, "langfuse.trace.metadata.v": "1.10",
        "langfuse.trace.metadata.n": "3", "langfuse.observation.metadata.step": "plan",
    });
    check("x", attributes.clone(), json!({"metadata": {"tier": "pro", "v": "1.10", "n": 3, "step": "plan"}}));
    let mut below = sent("", "x", &attributes);
    below.facts.parent_span_id = "1".into();
    check_span(&map_and_price(below), &json!({"metadata": {"tier": "pro", "v": "1.10", "n": 3}}));
}

#[test]
fn a_tier_is_billed_at_its_own_rates_or_marked() {
    let priced = |model: &str, more: Json| {
        let (mut facts, list) = (mapped("x", &call(model, [1000, 100], more)).facts, Default::default());
        facts.started_at = crate::model::Timestamp::parse("2026-12-01").unwrap();
        let cost = crate::price::cost(&facts, &[], &list);
        crate::price::apply(&mut facts, cost, &[], &list);
        ((cost.unwrap() * 1e6).round(), facts.caveat)
    };
    let response =
        json!({"usage": {"input_tokens": 1000, "output_tokens": 100, "speed": "fast", "service_tier": "standard"}});
    assert_eq!(priced("claude-opus-5", json!({"shipping.speed": "fast"})), (7500.0, Caveat::None));
    for fast in [json!({"anthropic.usage.speed": "fast"}), json!({"gen_ai.completion": response.to_string()})] {
        assert_eq!(priced("claude-opus-5", fast), (15_000.0, Caveat::None));
    }
    let tier = |name: &str| json!({"openai.response.service_tier": name});
    assert_eq!(priced("gpt-5", tier("flex")), (1125.0, Caveat::None));
    assert_eq!(priced("gpt-5", tier("ultrafast")), (2250.0, Caveat::UnknownTier));
    assert_eq!(priced("openai/gpt-5:completions", json!({})), (2250.0, Caveat::None));
}
