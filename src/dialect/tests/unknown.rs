//! Senders that no dialect knows, and a site's own lookups for them.

use super::*;

#[track_caller]
fn check_likely(attributes: Json, expected: Json) {
    assert_eq!(json!(likely_keys(value(&attributes).entries())), expected);
    check("x", attributes, json!({"is_call": !expected.is_null(), "is_ai": !expected.is_null()}));
}

#[test]
fn a_span_with_a_model_and_counts_looks_like_a_call() {
    check_likely(
        json!({"acme.model": "gpt-5", "acme.tokens_in": 9, "acme.tokensOut": "2", "acme.max_output_tokens": 100}),
        json!({"model": "acme.model", "input_tokens": "acme.tokens_in", "output_tokens": "acme.tokensOut"}),
    );
    let usage = json!({"prompt_tokens": 9, "completion_tokens": 2, "prompt_tokens_details": {"cached_tokens": 4}});
    check_likely(
        json!({"llm.response": json!({"usage": usage}).to_string()}),
        json!({
            "input_tokens": "llm.response.usage.prompt_tokens", "output_tokens": "llm.response.usage.completion_tokens",
            "cached_input_tokens": "llm.response.usage.prompt_tokens_details.cached_tokens", "output": "llm.response",
        }),
    );
    check_likely(json!({"engine": "GPT-4o mini", "tokens_used": 500}), json!({"model": "engine"}));
    check_likely(json!({"in_tok": 9, "out_tok": 2}), json!({"input_tokens": "in_tok", "output_tokens": "out_tok"}));
    check_likely(
        json!({"model": "m", "prompt": "Hi there", "completion": "Hello"}),
        json!({"model": "model", "input": "prompt", "output": "completion"}),
    );
}

#[test]
fn other_spans_with_such_words_do_not() {
    for attributes in [
        json!({"device.model": "Pixel", "http.response.status_code": 200, "cpu.usage": 0.5}),
        json!({"router.model": "gpt-5", "max_tokens": 100}),
        json!({"prisma.model": "User", "auth.token.expires_in": 3600, "auth.token": "abc"}),
        json!({"context.input_tokens": 900}),
        json!({"device.model": "SM-G991B", "auth.token.ttl": 3600, "otp.token": "123456"}),
        json!({"model": "Chat", "token_count": 1100}),
        json!({"network.usage.in": 100, "network.usage.out": 5}),
        json!({"swap.token_in": 100, "swap.token_out": 95}),
        json!({"tokenizer.model": "gpt-4o", "chunk.tokens": 512}),
    ] {
        check_likely(attributes, Json::Null);
    }
}

#[test]
fn only_so_much_of_an_attribute_s_json_is_searched() {
    let counts = [("input_tokens".to_owned(), json!(9)), ("output_tokens".to_owned(), json!(2))];
    for (padding, is_call) in [(200, true), (300, false)] {
        let members = (0..padding).map(|number| (number.to_string(), json!(1))).chain(counts.clone());
        check("x", json!({"usage": Json::from_iter(members).to_string()}), json!({"is_call": is_call}));
    }
}

#[test]
fn a_site_s_lookups_make_calls_and_tools_of_its_own_spans() {
    let fields = [
        (OwnField::InputTokens, "{a.usage.in}"),
        (OwnField::OutputTokens, "{a.usage.out}"),
        (OwnField::Model, "{a.engine}"),
        (OwnField::ToolName, "{a.skill}"),
        (OwnField::Input, "{a.asked}"),
    ];
    let lookups = Lookups { user: None, fields: fields.map(|(field, text)| (field, text.parse().unwrap())).into() };
    let check_own = |attributes: Json, expected: Json| {
        let mut span = sent("acme", "x", &attributes);
        map(&mut span, &Resource::default(), &lookups);
        check_span(&span, &expected);
    };
    let long = "word ".repeat(1000);
    check_own(
        json!({"a.usage": r#"{"in": 9, "out": 2}"#, "a.engine": "m", "a.skill": "asked for", "a.asked": long}),
        json!({"kind": "llm", "usage": [9, 2, 0, 0, 0], "model": "m", "tool": "", "input": long, "is_ai": true}),
    );
    check_own(json!({"a.skill": "find", "a.engine": "m"}), json!({"kind": "tool", "tool": "find", "model": ""}));
    check_own(json!({"a.usage.in": "many"}), json!({"kind": "generic", "is_ai": false}));
    check_own(json!({"gen_ai.request.model": "alias", "a.engine": "m"}), json!({"model": "m"}));
}
