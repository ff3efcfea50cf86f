//! Each sender's other cases: failures, streams, other providers.

use super::*;
use crate::privacy::AllowList;

#[test]
fn bare_keys_mean_nothing_outside_their_scope() {
    let bare = json!({"input": "a", "output": "b", "name": "n", "entity.type": "agent"});
    check("x", bare.clone(), json!({"kind": "generic", "input": "", "is_ai": false}));
    check_in("@voltagent/core", "x", bare, json!({"kind": "agent", "input": "a", "is_ai": true}));
    for scope in ["logfire", "org.springframework.boot", "opentelemetry.instrumentation.botocore", "codex_exec"] {
        check_in(scope, "GET", json!({"http.route": "/"}), json!({"is_ai": false}));
    }
}

#[test]
fn coding_agents() {
    let stage = json!({"gen_ai.tool.name": "Bash", "success": false, "error": "exit 1"});
    check("claude_code.tool.execution", stage, json!({"kind": "generic", "tool": "", "status": "error"}));
    check("claude_code.interaction", json!({"user_prompt": "<REDACTED>"}), json!({"input": ""}));
    let counts = json!({"input_tokens": 900, "output_tokens": 5, "cache_read_tokens": 70, "cache_creation_tokens": 30});
    check("claude_code.llm_request", counts, json!({"usage": [1000, 5, 70, 30, 0]}));

    let tool = json!({"tool_name": "shell", "call_id": "c1", "thread.id": 12});
    check_in("codex_exec", "shell", tool, json!({"kind": "tool", "tool": "shell", "conversation": ""}));
    check_in("codex_exec", "handle_responses", json!({"tool_name": "shell"}), json!({"kind": "generic"}));

    let failed = json!({"gen_ai.operation.name": "llm_call", "gen_ai.request.model": "gemini-2.5-pro"});
    check_in("gemini-cli", "llm_call", failed, json!({"kind": "llm"}));
}

#[test]
fn langsmith_counts_only_model_runs_and_keeps_only_the_app_s_metadata() {
    let run = |kind| {
        json!({
            "langsmith.span.kind": kind, "gen_ai.system": "deepseek", "langsmith.metadata.ls_provider": "ollama",
            "gen_ai.usage.input_tokens": 9, "langsmith.metadata.plan": "pro", "langsmith.metadata.stream": false,
            "langsmith.metadata.LANGSMITH_TRACING": "true",
        })
    };
    check("x", run("llm"), json!({"usage": [9, 0, 0, 0, 0], "provider": "ollama", "metadata": {"plan": "pro"}}));
    let predicted =
        json!({"langsmith.span.kind": "llm", "langsmith.metadata.prediction": r#"{"content": "Dear Ada"}"#});
    check("x", predicted, json!({"metadata": {}}));
    check("x", run("parser"), json!({"kind": "chain", "usage": [0, 0, 0, 0, 0]}));
}

#[test]
fn logfire_s_filled_name_is_content() {
    let attributes = json!({
        "logfire.msg_template": "asked {question}", "logfire.msg": "asked about Lisbon",
        "gen_ai.operation.name": "execute_tool",
    });
    let mut span = map_and_price(sent("logfire", "asked {question}", &attributes));
    assert_eq!(span.facts.name, "asked about Lisbon");
    AllowList::new(&[]).unwrap().span(&mut span);
    assert_eq!([span.facts.name, span.facts.tool_name], ["asked {question}"; 2]);
}

#[test]
fn logfire_s_refused_request_is_a_call_and_its_request_for_a_stream_is_not() {
    let attributes = json!({"gen_ai.operation.name": "chat", "request_data": "{}", "logfire.span_type": "span"});
    let mut span = sent("logfire.anthropic", "Message", &attributes);
    check_span(&map_and_price(span.clone()), &json!({"is_call": false}));
    span.facts.status = crate::model::Status::Error;
    check_span(&map_and_price(span), &json!({"is_call": true}));
}

#[test]
fn mlflow_s_values_are_decoded() {
    let usage = json!({"input_tokens": 900, "output_tokens": 5, "cache_creation_input_tokens": 30,
                       "cache_creation_input_tokens_above_1hr": 20});
    check(
        "Messages.create",
        json!({
            "mlflow.spanType": "\"CHAT_MODEL\"", "mlflow.llm.model": "\"claude-haiku-4-5\"", "user.id": "\"ada\"",
            "mlflow.chat.tokenUsage": usage.to_string(), "mlflow.spanOutputs": "\"caf\\u00e9\"",
            "mlflow.traceTag.plan": "pro", "mlflow.traceTag.mlflow.traceName": "n",
        }),
        json!({"model": "claude-haiku-4-5", "user": "ada", "usage": [900, 5, 0, 30, 0], "hour": 20, "output": "café",
               "metadata": {"plan": "pro"}}),
    );
}

#[test]
fn genkit_s_plugins_count_as_their_providers_do() {
    let model = |name, usage: Json| {
        let output = json!({"usage": usage}).to_string();
        json!({"genkit:metadata:subtype": "model", "genkit:name": name, "genkit:output": output})
    };
    let gemini = json!({"inputTokens": 90, "outputTokens": 5, "thoughtsTokens": 3, "totalTokens": 98,
                        "cachedContentTokens": 40, "inputImages": 2, "inputAudioFiles": 1});
    let expected = json!({"usage": [90, 8, 40, 0, 3], "image": [0, 0, 0], "audio": [0, 0, 0]});
    check("x", model("googleai/gemini-2.5-flash", gemini), expected);
    let claude = json!({"inputTokens": 90, "outputTokens": 5, "custom": {"cache_read_input_tokens": 10}});
    check("x", model("anthropic/claude-haiku-4-5", claude), json!({"usage": [100, 5, 10, 0, 0]}));
}

#[test]
fn haystack_s_components_outside_an_agent() {
    let component = |class, output: Json| {
        json!({
            "haystack.component.type": class,
            "haystack.component.output": output.to_string(),
        })
    };
    let meta = json!({"model": "m", "usage": {"prompt_tokens": 9, "completion_tokens": 2}});
    let name = "haystack.component.run";
    let call = json!({"kind": "llm", "model": "m", "usage": [9, 2, 0, 0, 0]});
    check(name, component("OpenAIGenerator", json!({"replies": ["hi"], "meta": [meta]})), call.clone());
    check(name, component("OpenAITextEmbedder", json!({"meta": meta})), call);
    check(name, component("SentenceTransformersTextEmbedder", json!({})), json!({"is_call": false}));
    check(name, component("AnswerBuilder", json!({"meta": meta})), json!({"usage": [0, 0, 0, 0, 0]}));
    check("haystack.agent.step.tool", json!({"haystack.tool.error": true}), json!({"kind": "tool", "status": "error"}));
}

#[test]
fn llamaindex_s_stream_is_a_call_without_usage() {
    let mut span = sent("llamaindex.opentelemetry.tracer", "Ollama.astream_chat", &json!({}));
    let start = json!({"messages": "[1]", "model_dict.model_name": "qwen3", "model_dict.class_name": "Ollama_llm"});
    span.events.push(value(&json!({"name": "LLMChatStartEvent", "attributes": start})));
    let expected =
        json!({"kind": "llm", "model": "qwen3", "provider": "ollama", "input": "[1]", "usage": [0, 0, 0, 0, 0]});
    check_span(&map_and_price(span), &expected);

    let step = json!({"llamaindex.step.input_summary": "ToolCall(tool_name='find', tool_kwargs={'a': 1})"});
    check_in("llamaindex.opentelemetry.tracer", "FunctionTool.acall", step, json!({"tool": "find"}));
    let query = json!({"openinference.span.kind": "CHAIN", "input.value": "Why?"});
    check_in("openinference.instrumentation.llama_index", "Engine.query", query, json!({"input": "Why?"}));
}

#[test]
fn usage_is_read_from_a_python_repr() {
    let repr = "R(text=' usage=Usage(input_tokens=1)', usage=CompletionUsage(prompt_tokens=90, \
                prompt_tokens_details=Details(audio_tokens=None, cached_tokens=40), completion_tokens=5), id='x')";
    for scope in ["openinference.instrumentation.dspy", "openinference.instrumentation.smolagents"] {
        let call = |output: &str| json!({"openinference.span.kind": "LLM", "output.value": output});
        check_in(scope, "x", call(repr), json!({"usage": [90, 5, 40, 0, 0]}));
        check_in(scope, "x", call(&repr[..100]), json!({"usage": [0, 0, 0, 0, 0]}));
    }
}

#[test]
fn openlit_s_gemini_output_lacks_the_thoughts_and_its_calls_are_no_tools() {
    check_in(
        "openlit.instrumentation.google_ai_studio",
        "chat",
        json!({"gen_ai.operation.name": "chat", "gen_ai.tool.name": "a, b", "gen_ai.usage.input_tokens": 9,
               "gen_ai.usage.output_tokens": 50, "gen_ai.usage.reasoning_tokens": 7}),
        json!({"usage": [9, 57, 0, 0, 7], "tool": ""}),
    );
}

#[test]
fn speech_is_a_call_even_without_tokens() {
    let attributes = json!({"gen_ai.operation.name": "stt", "gen_ai.request.model": "nova-3", "transcript": "Hello"});
    check_in("pipecat", "stt", attributes, json!({"is_call": true, "input": "Hello"}));
}

#[test]
fn failures_that_have_no_status_or_no_message() {
    let mut root = sent("langsmith", "x", &json!({"langsmith.span.kind": "chain"}));
    let message = "ValueError('no')\n\nTraceback (most recent call last):\n  File";
    root.events.push(value(&json!({"name": "exception", "attributes": {"exception.message": message}})));
    check_span(&map_and_price(root), &json!({"status": "error", "error": "ValueError('no')"}));

    let error = json!({"error": r#"{"message":"Error in agent run","data":{"error":"boom"}}"#});
    check_in("logfire.openai_agents", "Agent run: {name!r}", error, json!({"error": "boom"}));

    let call = json!({"mlflow.spanType": r#""CHAT_MODEL""#, "model": r#""gpt-5""#});
    check("x", call, json!({"model": "gpt-5"}));
}

#[test]
fn answers_from_a_framework_s_cache() {
    let call = |usage| {
        json!({
            "langsmith.span.kind": "llm", "langsmith.metadata.ls_integration": "langchain_chat_model",
            "gen_ai.usage.input_tokens": 9, "langsmith.metadata.usage_metadata": usage,
        })
    };
    check("x", call(r#"{"input_tokens":9}"#), json!({"is_call": true, "usage": [9, 0, 0, 0, 0]}));
    check("x", call(r#"{"input_tokens":9,"total_cost":0}"#), json!({"is_call": false, "usage": [0, 0, 0, 0, 0]}));

    // DSPy marks nothing, and the repeated id is all that shows it.
    let answer = "Response(\n text=' id=\'no\'',\n usage=Usage(input_tokens=9),\n id='resp_1',\n)";
    let call = json!({"openinference.span.kind": "LLM", "output.value": answer});
    check_in("openinference.instrumentation.dspy", "LM.__call__", call, json!({"id": "resp_1"}));
}

#[test]
fn placeholders_are_not_names() {
    check(
        "x",
        json!({"user.id": "u", "session.id": "[Scrubbed due to 'session']"}),
        json!({"user": "u", "conversation": ""}),
    );
    let call = json!({
        "gen_ai.provider.name": "anthropic",
        "gen_ai.request.model": "anthropic",
        "gen_ai.response.model": "claude",
    });
    check_in("openlit.instrumentation.langchain", "chat", call, json!({"model": "claude"}));
    for (service, expected) in [("default", ""), ("langsmith", ""), ("unknown_service:node", ""), ("shop", "shop")] {
        assert_eq!(Resource::new(vec![("service.name".into(), service.into())]).facts.service, expected);
    }
}
