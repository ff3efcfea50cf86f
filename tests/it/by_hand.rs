//! Spans that people append by hand.

use serde_json::json;

use crate::harness::spans::{Building, call};
use crate::harness::{Collector, assert_has, each};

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
    assert_eq!(site.post(APPEND, typed).json(200).get("warning"), None);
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
        ("duration", json!(1e300), "`duration` is not milliseconds"),
        ("usage", json!({"tokens_in": 12}), "`usage` has no `input_tokens`"),
    ] {
        append(key, value).assert_says(200, warning);
    }
    for key in ["plan", "temperature", "host", "mode", "tools", "inputTokens"] {
        assert_eq!(append(key, json!(1)).json(200).get("warning"), None, "{key}");
    }
    assert_eq!(site.get("/api/v1/spans")["spans"].as_array().unwrap().len(), 13);
}

#[test]
fn a_call_without_a_run_counts_for_its_user_and_its_site() {
    let collector = Collector::start();
    let site = collector.site();
    site.export(&[call(1, 1, 0).with(json!({"user.id": "ada", "gen_ai.usage.cost": 1.0}))]);
    let priced =
        json!({"span_id": "1", "user_id": "bo", "model": "gpt-4o", "input_tokens": 1000, "output_tokens": 100});
    let others = json!([
        {"user_id": "bo", "model": "ours", "input_tokens": 7},
        {"user_id": "bo", "model": "gpt-4o", "error": "refused"},
        {"user_id": "ada", "tool": "geocode", "cost_usd": 0.5},
        {"user_id": "ada", "tool": "free"},
    ]);
    [priced.clone(), priced, others].into_iter().for_each(|spans| site.put(APPEND, spans));

    let all = json!({"runs": 1, "spans": 1, "failed_runs": 0, "llm_calls": 4, "unpriced_calls": 1, "cost_usd": 1.5035});
    let of_bo = json!({"runs": 0, "llm_calls": 3, "input_tokens": 1007, "cost_usd": 0.0035, "p50_ms": null});
    let by_user = site.get("/api/v1/stats?group_by=user&interval=week");
    assert_has(&by_user, json!({"totals": all, "groups": [{"key": "ada", "cost_usd": 1.5}, of_bo]}));
    let weeks = each(&by_user["series"], "llm_calls");
    assert_eq!(weeks.as_array().unwrap().iter().map(|calls| calls.as_u64().unwrap()).sum::<u64>(), 4);
    assert_has(&site.get("/api/v1/stats?model=ours")["totals"], json!({"llm_calls": 1, "cost_usd": null}));
    let models = each(&site.get("/api/v1/stats?group_by=model&distinct_id=bo")["groups"], "key");
    assert_eq!(models, json!(["gpt-4o", "ours"]));
    assert_has(&site.get("/api/v1/users/bo")["totals"], of_bo);
    let users = site.get("/api/v1/users?q=bo");
    assert_has(&users, json!({"users": [{"runs": 0, "cost_usd": 0.0035, "unpriced_calls": 1}]}));
    let counted =
        format!("SELECT countIf(counted), sumIf(cost_usd, counted) FROM agent_spans WHERE site_id = '{}'", site.id);
    assert_has(&collector.database().sql(&counted), json!([[5, 1.5035]]));
}
