//! Spans that people append by hand.

use serde_json::json;

use crate::harness::{Collector, assert_has};

const APPEND: &str = "/api/sdk/spans/append";

#[test]
fn timestamp_duration_and_usage_are_read() {
    let collector = Collector::start();
    let site = collector.site();
    let usage =
        json!({"prompt_tokens": 1000, "completion_tokens": 100, "prompt_tokens_details": {"cached_tokens": 400}});
    let typed = json!({
        "user_id": "ada", "model": "gpt-4o", "timestamp": "2026-11-02T10:00:00Z", "duration": "1.5s", "usage": usage,
    });
    assert_eq!(site.post(APPEND, typed).json().get("warning"), None);
    site.put(
        APPEND,
        json!({"user_id": "ada", "tool": "df", "timestamp": 1_793_000_000, "duration": 20, "usage": {"total": 9}}),
    );
    let spans = &site.get("/api/v1/spans")["spans"];
    let call = json!({"duration_ms": 1500.0, "input_tokens": 1000, "cached_input_tokens": 400, "cost_usd": 0.003});
    assert_has(spans, json!([call, {"kind": "tool", "duration_ms": 20.0, "input_tokens": null}]));
    assert!(spans[0]["started_at"].as_str().unwrap().starts_with("2026-11-02T10:00:00"));
}

#[test]
fn a_key_that_looks_like_a_field_is_stored_with_a_warning() {
    let collector = Collector::start();
    let site = collector.site();
    let append = |key: &str, value| site.post(APPEND, json!({"tool": "t", "user_id": "ada", key: value}));
    for (key, value, warning) in [
        ("latency", json!(12), "did you mean `duration_ms`"),
        ("promptTokens", json!(12), "did you mean `usage`"),
        ("ouput", json!("text"), "did you mean `output`"),
        ("timestamp", json!("yesterday"), "`timestamp` is not a time"),
        ("duration", json!("a while"), "`duration` is not milliseconds"),
        ("usage", json!(12), "`usage` is not an object"),
    ] {
        append(key, value).assert_says(200, warning);
    }
    for key in ["plan", "temperature", "host", "tools", "inputTokens"] {
        assert_eq!(append(key, json!(1)).json().get("warning"), None, "{key}");
    }
    assert_eq!(site.get("/api/v1/spans")["spans"].as_array().unwrap().len(), 11);
}
