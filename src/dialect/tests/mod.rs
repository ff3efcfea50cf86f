//! What the captures do not show: other providers, older versions, and the conventions' remaining keys.

mod first_contact;
mod general;
mod senders;
mod unknown;
mod usage;

use proptest::prelude::*;
use serde_json::{Value as Json, json};

use super::registry::{DIALECTS, RULES};
use super::*;
use crate::model::{Medium, Span, Value};
use crate::testing::{any_json, assert_has, map_and_price, mapped, seeded, sent, value};
use crate::transcript::{self, MessagePart, Side};

#[track_caller]
fn check(name: &str, attributes: Json, expected: Json) {
    check_span(&mapped(name, &attributes), &expected);
}

#[track_caller]
fn check_in(scope: &str, name: &str, attributes: Json, expected: Json) {
    check_span(&map_and_price(sent(scope, name, &attributes)), &expected);
}

/// `usage` is input, output, cache read, cache write and reasoning. A medium is input, cache read and output.
#[track_caller]
fn check_span(span: &Span<'_>, expected: &Json) {
    let (facts, usage) = (&span.facts, span.facts.usage);
    let medium = |medium: Medium| [medium.input, medium.cache_read, medium.output];
    let actual = json!({
        "name": facts.name, "kind": facts.kind, "is_call": facts.role.is_model(), "is_ai": facts.is_ai,
        "status": facts.status, "model": facts.any_model(), "provider": facts.provider, "id": facts.call_id,
        "tool": facts.tool_name, "user": facts.distinct_id, "conversation": facts.conversation_id,
        "agent": facts.agent_name, "input": span.input, "output": span.output, "error": span.error_message,
        "usage": [usage.input, usage.output, usage.cache_read, usage.cache_write, usage.reasoning],
        "audio": medium(usage.audio), "image": medium(usage.image), "hour": usage.cache_write_1h,
        "searches": usage.web_searches, "tier": facts.service_tier, "cut_off": facts.is_cut_off,
        "environment": facts.environment,
        "stated_cost": facts.cost_usd.filter(|_| facts.cost_stated),
        "metadata": Value::Map(span.metadata.clone()).to_serde(),
        "attributes": Value::Map(span.attributes.clone()).to_serde(),
    });
    assert_has(&actual, expected);
}

#[test]
fn no_key_belongs_to_two_dialects() {
    assert_eq!(RULES.keys.len(), DIALECTS.iter().map(|dialect| dialect.keys.len()).sum::<usize>());
    assert!(DIALECTS.len() <= u64::BITS as usize, "a span notes its dialects in 64 bits");
}

#[test]
fn content_moves_and_everything_else_stays() {
    check(
        "ai.generateText",
        json!({
            "ai.prompt": "hi",
            "ai.response.text": "",
            "ai.response.toolCalls": "[1]",
            "ai.model.id": "m",
            "ai.model.provider": "p",
            "mine": [1],
        }),
        json!({"kind": "llm", "input": "hi", "output": "[1]", "model": "m", "provider": "p",
               "attributes": {"ai.response.text": "", "ai.model.id": "m", "ai.model.provider": "p", "mine": [1]}}),
    );
    check(
        "x",
        json!({"gen_ai.task.input": "same", "traceloop.entity.input": "same"}),
        json!({"input": "same", "attributes": {}}),
    );
}

#[test]
fn identities_come_from_any_type_and_common_aliases() {
    check(
        "x",
        json!({"ai.telemetry.metadata.userId": 42, "ai.telemetry.metadata.tier": 1.5}),
        json!({"user": "42", "metadata": {"tier": 1.5}}),
    );
    check(
        "x",
        json!({"trodo.distinct_id": "t", "user.id": "u", "trodo.metadata.a.b": true}),
        json!({"user": "t", "metadata": {"a.b": true}}),
    );
    check(
        "x",
        json!({"traceloop.association.properties.chat_id": "c", "traceloop.association.properties.ls_x": 1}),
        json!({"conversation": "c", "metadata": {"chat_id": "c"}}),
    );
    check(
        "GET /",
        json!({"enduser.id": "u", "session.id": "s"}),
        json!({"user": "u", "conversation": "s", "is_ai": false, "kind": "generic"}),
    );
    check("x", json!({"user.id": "u".repeat(2000)}), json!({"user": ""}));
}

#[test]
fn vercel_counts_become_billed_counts_for_each_provider() {
    let call = |provider: &str, metadata: Json, more: Json| {
        let mut attributes =
            json!({"ai.model.provider": provider, "ai.response.providerMetadata": metadata.to_string()});
        attributes.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        attributes
    };
    let (name, old) =
        ("ai.generateText.doGenerate", json!({"ai.usage.promptTokens": 500, "ai.usage.completionTokens": 20}));
    let gemini = json!({
        "google": {
            "usageMetadata": {
                "promptTokenCount": 500,
                "candidatesTokenCount": 20,
                "thoughtsTokenCount": 7,
                "cachedContentTokenCount": 100,
            },
        },
    });
    check(name, call("google.generative-ai", gemini, old.clone()), json!({"usage": [500, 27, 100, 0, 7]}));
    let bedrock = json!({"bedrock": {"usage": {"cacheReadInputTokens": 100, "cacheWriteInputTokens": 30}}});
    check(name, call("amazon-bedrock", bedrock.clone(), old.clone()), json!({"usage": [630, 20, 100, 30, 0]}));
    let object_call_in_6 = json!({
        "ai.usage.promptTokens": 630,
        "ai.usage.completionTokens": 20,
        "ai.request.headers.user-agent": "ai/6.0.1",
    });
    check(
        "ai.generateObject.doGenerate",
        call("amazon-bedrock", bedrock, object_call_in_6),
        json!({"usage": [630, 20, 100, 30, 0]}),
    );
    check(
        name,
        call("deepseek.chat", json!({"deepseek": {"promptCacheHitTokens": 64}}), old.clone()),
        json!({"usage": [500, 20, 64, 0, 0]}),
    );
    check(
        name,
        call("openrouter", json!({"openrouter": {"usage": {"cost": 0.25}}}), old),
        json!({"stated_cost": 0.25}),
    );
    let stream = json!({
        "ai.usage.inputTokens": 500,
        "ai.usage.outputTokens": 20,
        "ai.usage.reasoningTokens": 7,
        "ai.usage.totalTokens": 527,
    });
    check(
        "ai.streamText.doStream",
        call("google.vertex.chat", json!({}), stream),
        json!({"usage": [500, 27, 0, 0, 7]}),
    );
}

#[test]
fn counts_that_prove_an_omission_are_mended() {
    let call = |input: u32, cached: u32, total: Json| {
        json!({"gen_ai.request.model": "m", "gen_ai.usage.input_tokens": input, "gen_ai.usage.output_tokens": "9",
               "gen_ai.usage.cache_read_input_tokens": cached, "gen_ai.usage.total_tokens": total})
    };
    check("x", call(10, 100, Json::Null), json!({"kind": "llm", "usage": [110, 9, 100, 0, 0]}));
    check("x", call(200, 100, json!(309)), json!({"usage": [300, 9, 100, 0, 0]}));
    check("x", call(200, 100, json!(209)), json!({"usage": [200, 9, 100, 0, 0]}));
    check(
        "x",
        json!({"gen_ai.usage.input_tokens": -5, "gen_ai.usage.output_tokens": 1e30, "gen_ai.usage.cost": -1}),
        json!({"usage": [0, u64::MAX, 0, 0, 0], "stated_cost": null}),
    );
}

#[test]
fn langfuse_usage_has_many_shapes() {
    let generation = |details: Json| {
        json!({
            "langfuse.observation.type": "generation",
            "langfuse.observation.usage_details": details.to_string(),
        })
    };
    for (details, usage) in [
        (
            json!({"input": 10, "output": 5, "input_cache_read": 100, "input_cache_creation": 30, "total": 145}),
            [140, 5, 100, 30, 0],
        ),
        (json!({"input": 140, "output": 5, "input_cache_read": 100, "total": 145}), [140, 5, 100, 0, 0]),
        (json!({"input": 10, "output": 5, "input_cached_tokens": 4, "output_reasoning_tokens": 2}), [14, 7, 4, 0, 2]),
        (json!({"input": 200, "output": 5, "cache_read_input_tokens": 100}), [300, 5, 100, 0, 0]),
        (
            json!({"input_tokens": 200, "output_tokens": 5, "input_tokens_details": {"cached_tokens": 100}}),
            [200, 5, 100, 0, 0],
        ),
    ] {
        check("x", generation(details), json!({"kind": "llm", "usage": usage}));
    }
    check(
        "x",
        json!({"langfuse.observation.cost_details": r#"{"input": 0.25, "output": 0.5}"#}),
        json!({"stated_cost": 0.75}),
    );
}

#[test]
fn litellm_states_zero_for_what_it_cannot_price() {
    check("chat", json!({"litellm.cost.total": 0.0}), json!({"stated_cost": null}));
    check("chat", json!({"litellm.cost.total": 0.0, "litellm.cache_hit": true}), json!({"stated_cost": 0.0}));
}

#[test]
fn numbered_messages_are_put_in_numeric_order() {
    check(
        "x",
        json!({
            "gen_ai.prompt.10.content": "c",
            "gen_ai.prompt.2.content": "b",
            "gen_ai.prompt.2.role": "user",
            "gen_ai.prompt.name": "n",
        }),
        json!({
            "input": r#"[{"content":"b","role":"user"},{"content":"c"}]"#,
            "attributes": {"gen_ai.prompt.name": "n"},
        }),
    );
}

#[test]
fn older_forms_of_tool_spans_are_read() {
    let adk = json!({
        "gen_ai.operation.name": "execute_tool",
        "gen_ai.tool.name": "t",
        "gcp.vertex.agent.llm_request": "{}",
        "gcp.vertex.agent.tool_call_args": "[1]",
    });
    check("execute_tool t", adk, json!({"kind": "tool", "tool": "t", "input": "[1]"}));
    check(
        "running tool",
        json!({"gen_ai.tool.name": "t", "tool_arguments": "[1]", "tool_response": "2"}),
        json!({"kind": "tool", "input": "[1]", "output": "2"}),
    );
    check(
        "MCP send tools/call find",
        json!({"mcp.method.name": "tools/call"}),
        json!({"kind": "tool", "tool": "find"}),
    );
}

#[test]
fn each_library_s_messages_read_as_one_chat() {
    for text in [
        json!({"system": "s", "prompt": "question"}),
        json!([{"role": "assistant", "content": "earlier"}, {"role": "user", "parts": [
            {"type": "text", "content": "question"},
        ]}]),
        json!({"contents": [{"role": "user", "parts": [{"text": "question"}]}]}),
        json!({"inputs": {"messages": [{"id": ["langchain", "HumanMessage"], "kwargs": {"content": "question"}}]}}),
        json!({"messages": [{"type": "human", "data": {"content": "question", "additional_kwargs": {}}}]}),
        json!([{"role": "user", "content": "question"}, {"role": "user", "content": [{"toolResult": {
            "content": "r",
        }}]}]),
        json!({"args": ["question"], "kwargs": {}}),
        json!([{"role": "user", "blocks": [{"block_type": "text", "text": "question"}]}]),
        json!({"desk": {"messages": [{"role": "user", "content": [{"text": "question"}]}]}}),
    ] {
        assert_eq!(transcript::gist(&text.to_string(), Side::Question), "question", "{text}");
    }
    let call =
        || vec![MessagePart::ToolCall { id: String::new(), name: "find".into(), arguments: r#"{"a":1}"#.into() }];
    for text in [
        json!([{"toolName": "find", "input": {"a": 1}}]),
        json!({"message": {"role": "model", "content": [{"toolRequest": {"name": "find", "input": {"a": 1}}}]}}),
        json!({
            "replies": [{"role": "assistant", "content": [{"tool_call": {
                "tool_name": "find",
                "arguments": {"a": 1},
            }}]}],
        }),
        json!({
            "choices": [{"message": {
                "role": "assistant",
                "tool_calls": [{"function": {"name": "find", "arguments": "{\"a\":1}"}}],
            }}],
        }),
    ] {
        assert_eq!(
            transcript::messages(&text.to_string()),
            [transcript::Message { role: "assistant".into(), parts: call() }],
            "{text}"
        );
        assert_eq!(transcript::gist(&text.to_string(), Side::Answer), "Calls find");
    }
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn any_values_under_known_keys_map_without_losing_other_attributes(
        pairs in prop::collection::vec((any::<prop::sample::Index>(), any_json(), any::<bool>()), 0..12),
        name in "|ai.generateText.doGenerate|raw_gen_ai_request|claude_code.tool|haystack.agent.step.llm",
        scope in prop::sample::select(RULES.scopes.iter().map(|(scope, _)| *scope).chain([""]).collect::<Vec<_>>()),
    ) {
        let tables = DIALECTS.iter().flat_map(|dialect| dialect.keys).map(|(key, _)| *key);
        let others = [
            "ai.response.providerMetadata",
            "langfuse.observation.usage_details",
            "llm.x.usage",
            "gen_ai.prompt.0.a",
            "gen_ai.prompt.0",
            "metadata",
        ];
        let keys: Vec<_> = tables.chain(others.into_iter().cycle().take(60)).collect();
        let attributes: serde_json::Map<_, _> = pairs
            .into_iter()
            .map(|(key, json, as_text)| {
                ((*key.get(&keys)).to_owned(), if as_text { json.to_string().into() } else { json })
            })
            .collect();
        let span = map_and_price(sent(scope, &name, &attributes.clone().into()));
        for (key, json) in attributes.iter().filter(|(key, _)| !matches!(meaning(key), Meaning::Content)) {
            prop_assert!(span.attributes.contains(&(key.into(), value(json))), "{key} is gone");
        }
        prop_assert!(span.facts.usage.cached() <= span.facts.usage.input);
        prop_assert!(transcript::Said::read(&span.input, Side::Question, false).preview(&span.input, Side::Question).chars().count() <= 301);
    }
}

#[test]
fn an_answer_is_cut_off_only_where_the_response_says_so() {
    let cases = [
        ("gen_ai.response.finish_reasons", json!(["length"]), true),
        ("gen_ai.response.finish_reasons", json!(r#"["MAX_TOKENS"]"#), true),
        ("gen_ai.response.finish_reasons", json!(["stop"]), false),
        ("ai.response.finishReason", json!("length"), true),
        ("gen_ai.completion.0.finish_reason", json!("length"), true),
        ("gen_ai.output.messages", json!(r#"[{"role":"assistant","finish_reason":"length"}]"#), true),
        ("gen_ai.completion", json!(r#"{"incomplete_details": {"reason": "max_output_tokens"}}"#), true),
        ("gen_ai.output.messages", json!(r#"[{"content":"It says \"finish_reason\":\"length\""}]"#), false),
        ("gen_ai.completion", json!(r#"Check for "finish_reason":"length"."#), false),
    ];
    for (key, value, is_cut_off) in cases {
        check("chat", json!({"gen_ai.operation.name": "chat", key: value}), json!({"cut_off": is_cut_off}));
    }
}

#[test]
fn the_environment_is_the_span_s_or_else_its_resource_s() {
    let resource = Resource::new(vec![("deployment.environment.name".into(), "production".into())]);
    for (attributes, expected) in [(json!({}), "production"), (json!({"langfuse.environment": "test"}), "test")] {
        let mut span = sent("", "x", &attributes);
        map(&mut span, &resource, &Lookups::default());
        check_span(&span, &json!({"environment": expected}));
    }
}
