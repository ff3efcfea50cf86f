//! Huge counts, names and profiles are kept, and cost no reader or other sender anything.

use serde_json::json;

use crate::harness::spans::{self, Building, call, span};
use crate::harness::{Collector, Reply, assert_has};

#[test]
fn token_counts_beyond_32_bits_count_in_full_or_are_called_unknown() {
    let collector = Collector::start();
    let site = collector.site();
    let using = |trace, id, input: u64| {
        span(trace, id, 0, "chat").with(json!({"gen_ai.request.model": "gpt-4o", "gen_ai.usage.input_tokens": input}))
    };
    // Apart, so that the run is also read back.
    site.export(&[using(1, 1, 1 << 32)]);
    site.run_shows(1, json!({"input_tokens": 1_u64 << 32}));
    site.export(&[using(1, 2, 5_000_000_000), call(1, 3, 0)]);
    let total = (1_u64 << 32) + 5_000_001_000;
    let run = site.run_shows(1, json!({"input_tokens": total}));
    assert!((run["cost_usd"].as_f64().unwrap() - (total as f64 * 2.5e-6 + 0.001)).abs() < 1e-6, "{run}");
    assert_eq!(collector.database().sql("SELECT sum(input_tokens) FROM agent_spans"), json!([[total]]));

    let sent = json!({"model": "gpt-4o", "distinct_id": "u", "output_tokens": 5_000_000_000_u64});
    site.put("/api/sdk/spans/append", sent);
    assert_has(&site.get("/api/v1/spans?runless=true"), json!({"spans": [{"output_tokens": 5_000_000_000_u64}]}));

    Reply::of(site.protobuf("/v1/traces", spans::protobuf(&[using(2, 1, 1 << 62)]))).assert_says(200, "a trillion");
    site.run_shows(2, json!({"llm_calls": 1, "unpriced_calls": 1, "cost_usd": null}));
    let sent = json!({"model": "gpt-4o", "distinct_id": "u", "usage_details": {"input": 1e30}});
    site.post("/api/sdk/spans/append", sent).assert_says(200, "a trillion");
}
