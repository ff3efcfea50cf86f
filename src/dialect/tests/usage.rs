//! Usage as billed, from providers' responses and from attributes.

use super::*;

/// The same response gives the same bill, whichever library passes it on.
#[track_caller]
fn check_response(response: Json, expected: Json) {
    let langchain = json!({"generations": [[{"message": {"kwargs": {"id": "lc_1", "response_metadata": response}}}]]});
    for attributes in [
        json!({"openinference.span.kind": "LLM", "output.value": response.to_string()}),
        json!({"gen_ai.operation.name": "chat", "gen_ai.completion": langchain.to_string()}),
        json!({"mlflow.spanType": "\"LLM\"", "mlflow.spanOutputs": response.to_string()}),
        json!({"genkit:metadata:subtype": "model", "genkit:output": json!({"raw": response}).to_string()}),
    ] {
        check("x", attributes, expected.clone());
    }
}

#[test]
fn openai_s_responses() {
    let details = json!({"cached_tokens": 64, "audio_tokens": 90, "cached_tokens_details": {"audio_tokens": 50}});
    check_response(
        json!({"id": "resp_1", "usage": {
            "input_tokens": 200, "output_tokens": 30, "input_token_details": details,
            "output_token_details": {"text_tokens": 10, "audio_tokens": 20},
        }}),
        json!({"id": "resp_1", "usage": [200, 30, 64, 0, 0], "audio": [90, 50, 20], "tier": ""}),
    );
    let search = |action| json!({"type": "web_search_call", "action": {"type": action}});
    check_response(
        json!({
            "service_tier": "flex", "output": [search("search"), search("open_page"), search("search")],
            "usage": {"input_tokens": 9, "output_tokens": 3, "input_tokens_details": {"image_tokens": 4}},
        }),
        json!({"searches": 2, "tier": "flex", "image": [4, 0, 0]}),
    );
}

#[test]
fn anthropic_s_and_bedrock_s_responses() {
    check_response(
        json!({"usage": {
            "input_tokens": 900, "output_tokens": 30, "cache_read_input_tokens": 100, "cache_creation_input_tokens": 50,
            "cache_creation": {"ephemeral_5m_input_tokens": 10, "ephemeral_1h_input_tokens": 40},
            "server_tool_use": {"web_search_requests": 2, "web_fetch_requests": 7}, "service_tier": "batch",
        }}),
        json!({"usage": [1050, 30, 100, 50, 0], "hour": 40, "searches": 2, "tier": "batch"}),
    );
    check_response(
        json!({"usage": {
            "inputTokens": 900, "outputTokens": 30, "totalTokens": 980, "cacheWriteInputTokens": 50,
            "cacheDetails": [{"ttl": "1h", "inputTokens": 50}],
        }}),
        json!({"usage": [950, 30, 0, 50, 0], "hour": 50}),
    );
    // Haystack renames the counts, and LiteLLM converts them.
    let mut usage = json!({"prompt_tokens": 900, "completion_tokens": 30, "cache_read_input_tokens": 100});
    check_response(json!({"usage": usage}), json!({"usage": [1000, 30, 100, 0, 0]}));
    usage["total_tokens"] = 930.into();
    check_response(json!({"usage": usage}), json!({"usage": [900, 30, 100, 0, 0]}));
}

#[test]
fn gemini_s_responses() {
    let audio = |count: u32| json!([{"modality": "TEXT", "tokenCount": 5}, {"modality": "AUDIO", "tokenCount": count}]);
    for (model, searches) in [("gemini-2.5-flash", 1), ("gemini-3-flash-preview", 2)] {
        check_response(
            json!({
                "modelVersion": model, "candidates": [{"groundingMetadata": {"webSearchQueries": ["a", "b"]}}],
                "usageMetadata": {
                    "promptTokenCount": 500, "candidatesTokenCount": 20, "thoughtsTokenCount": 7,
                    "toolUsePromptTokenCount": 80, "cachedContentTokenCount": 100, "totalTokenCount": 607,
                    "promptTokensDetails": audio(400), "cacheTokensDetails": audio(95), "trafficType": "ON_DEMAND_FLEX",
                },
            }),
            json!({"usage": [580, 27, 100, 0, 7], "audio": [400, 95, 0], "searches": searches, "tier": "flex"}),
        );
    }
}

#[test]
fn other_shapes_of_usage() {
    let compaction = json!({"type": "compaction", "input_tokens": 900, "output_tokens": 30});
    let message = json!({"type": "message", "input_tokens": 100, "output_tokens": 10});
    for (usage, expected) in [
        (
            json!({"inputTokens": {"total": 100, "noCache": 60, "cacheRead": 40}, "outputTokens": {"total": 10}}),
            [100, 10, 40, 0, 0],
        ),
        (
            json!({
                "total_input_tokens": 100,
                "total_output_tokens": 10,
                "total_thought_tokens": 5,
                "total_tokens": 115,
            }),
            [100, 15, 0, 0, 5],
        ),
        (json!({"billed_units": {"input_tokens": 10, "output_tokens": 5}, "cached_tokens": 900}), [10, 5, 0, 0, 0]),
        (json!({"input_tokens": 100, "output_tokens": 10, "iterations": [compaction, message]}), [1000, 40, 0, 0, 0]),
    ] {
        check_response(json!({"usage": usage}), json!({"usage": expected}));
    }
}

#[test]
fn a_gateway_s_cost_includes_what_the_user_s_own_key_was_billed() {
    let upstream = json!({"upstream_inference_cost": 2.0});
    for (mut usage, cost) in [
        (json!({"cost": 2.0, "is_byok": false, "cost_details": upstream}), json!(2.0)),
        (json!({"cost": 2.0, "cost_details": upstream}), json!(2.0)),
        (json!({"cost": 0.125, "is_byok": true, "cost_details": upstream}), json!(2.125)),
        (json!({"cost": 0, "is_byok": true}), Json::Null),
        (json!({"cost": {"request_cost": 0.25, "total_cost": 0.5}}), json!(0.5)),
        (json!({"cost_in_usd_ticks": 2_500_000_000u64}), json!(0.25)),
    ] {
        usage["prompt_tokens"] = 5.into();
        check_response(json!({"usage": usage}), json!({"stated_cost": cost}));
    }
    let metadata = json!({"gateway": {"cost": "0", "marketCost": "0.5"}, "openai": {"serviceTier": "priority"}});
    let version_7 = json!({"gen_ai.operation.name": "chat", "ai.response.providerMetadata": metadata.to_string()});
    check("chat", version_7, json!({"stated_cost": 0.5, "tier": "priority"}));
    check("chat", json!({"gen_ai.usage.input_tokens": 5, "gen_ai.usage.cost": 0}), json!({"stated_cost": null}));
}

#[test]
fn what_the_model_wrote_is_not_taken_for_usage() {
    let written = json!({"usage": {"input_tokens": 999, "output_tokens": 999}});
    check_response(
        json!({"content": [{"type": "tool_use", "input": written}], "usage": {"input_tokens": 5, "output_tokens": 2}}),
        json!({"usage": [5, 2, 0, 0, 0]}),
    );
    let answer = json!({"openinference.span.kind": "LLM", "output.value": r#"{"id": "jane", "model": "Tesla"}"#});
    check("x", answer, json!({"model": "", "id": ""}));
}

#[test]
fn attributes_name_the_parts_in_many_spellings() {
    check(
        "x",
        json!({
            "gen_ai.usage.input_tokens": 900, "gen_ai.usage.output_tokens": 90, "gen_ai.usage.input_cached_tokens": 40,
            "gen_ai.usage.details.input_audio_tokens": 300, "gen_ai.usage.audio.cache_read.input_tokens": 30,
            "gen_ai.usage.details.image_candidates_tokens": 80, "gen_ai.usage.details.web_search_requests": 1,
            "anthropic.usage.cache_creation.ephemeral_1h_input_tokens": 6, "gen_ai.usage.input_audio_seconds": 700,
            "gen_ai.usage.cache_read_cost": 77, "gen_ai.usage.non_cached_input_tokens": 854,
        }),
        json!({"usage": [900, 90, 40, 6, 0], "audio": [300, 30, 0], "image": [0, 0, 80], "hour": 6, "searches": 1}),
    );
}

#[test]
fn the_tier_that_was_served_beats_the_one_asked_for() {
    let call = |asked, served| json!({"openai.request.service_tier": asked, "openai.response.service_tier": served});
    check("x", call("priority", "default"), json!({"tier": ""}));
    check("x", call("flex", ""), json!({"tier": "flex"}));
    check("x", call("auto", "priority"), json!({"tier": "priority"}));
}

#[test]
fn tokens_that_are_only_in_a_total_are_kept() {
    for (model, input, output, usage) in [
        ("gemini-2.5-pro", 100, 10, [100, 50, 0, 0, 40]),
        ("grok-4", 100, 10, [100, 50, 0, 0, 0]),
        ("claude-haiku-4-5", 100, 10, [140, 10, 0, 0, 0]),
        ("gpt-5", 100, 0, [100, 50, 0, 0, 0]),
        ("gpt-5", 0, 0, [150, 0, 0, 0, 0]),
    ] {
        let attributes = json!({
            "gen_ai.request.model": model, "gen_ai.usage.input_tokens": input, "gen_ai.usage.output_tokens": output,
            "gen_ai.usage.total_tokens": 150,
        });
        check("x", attributes, json!({"usage": usage}));
    }
}

#[test]
fn whether_input_has_the_cache_depends_on_sender_and_provider() {
    for (scope, provider, model, input) in [
        ("opentelemetry.instrumentation.botocore.bedrock-runtime", "aws.bedrock", "amazon.nova-pro-v1:0", 1000),
        ("openlit.instrumentation.anthropic", "anthropic", "claude-haiku-4-5", 1000),
        ("openlit.instrumentation.langchain", "anthropic", "claude-haiku-4-5", 900),
        ("openinference.instrumentation.agno", "AwsBedrock", "anthropic.claude-haiku-4-5", 1000),
        ("openinference.instrumentation.agno", "VertexAI", "claude-haiku-4-5", 1000),
        ("openinference.instrumentation.agno", "OpenRouter", "anthropic/claude-haiku-4.5", 900),
        ("org.springframework.boot", "openai", "gpt-5", 900),
        ("pipecat", "anthropic", "claude-haiku-4-5", 1000),
        ("OpenTelemetry::Instrumentation::RubyLLM", "openai", "gpt-5", 1000),
        ("com.anthropic.sdk.python", "anthropic", "claude-haiku-4-5", 900),
    ] {
        let attributes = json!({
            "gen_ai.provider.name": provider, "gen_ai.request.model": model, "gen_ai.usage.input_tokens": 900,
            "gen_ai.usage.cache_read.input_tokens": 100,
        });
        check_in(scope, "chat", attributes, json!({"usage": [input, 0, 100, 0, 0]}));
    }
}

#[test]
fn langfuse_s_keys_name_tiers_and_media() {
    let flex = json!({
        "input": 0,
        "output": 0,
        "total": 150,
        "input_flex": 60,
        "input_flex_cache_read": 40,
        "output_flex": 50,
    });
    let gemini = json!({"input": 0, "output": 9, "input_modality_AUDIO": 70, "cached_modality_AUDIO": 30});
    for (details, expected) in [
        (flex, json!({"usage": [100, 50, 40, 0, 0], "tier": "flex"})),
        (gemini, json!({"usage": [100, 9, 30, 0, 0], "audio": [100, 30, 0]})),
        (
            json!({"input": 10, "output": 5, "output_audio": 20}),
            json!({"usage": [10, 25, 0, 0, 0], "audio": [0, 0, 20]}),
        ),
    ] {
        check("x", json!({"langfuse.observation.usage_details": details.to_string()}), expected);
    }
}
