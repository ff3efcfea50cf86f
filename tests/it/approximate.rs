//! Costs that may differ from the bill, and what the general rules guess.

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, Span, call, span};
use crate::harness::{Collector, Reply, Site, assert_has, each};

fn long_call(trace: u64, id: u64, parent: u64, more: Json) -> Span {
    let counts =
        json!({"gen_ai.request.model": "gpt-4o", "gen_ai.usage.input_tokens": 4000, "gen_ai.usage.output_tokens": id});
    let who = json!({"gen_ai.operation.name": "chat", "user.id": "ada", "session.id": "c"});
    span(trace, id, parent, "chat").with(counts).with(who).with(more)
}

fn spans_of(site: &Site, trace: u64) -> Json {
    site.get(&format!("/api/v1/runs/{}/spans", spans::run_id(trace)))["spans"].take()
}

#[test]
fn a_call_without_a_cache_count_is_marked_wherever_its_cost_is_read() {
    let collector = Collector::start();
    let site = collector.site();
    let hit = json!({"gen_ai.usage.cache_read.input_tokens": 2048});
    site.export(&[long_call(1, 1, 0, json!({}))]);
    // Its other call shows that this sender reports the cache.
    site.export(&[span(2, 1, 0, "agent"), long_call(2, 2, 1, json!({})), long_call(2, 3, 1, hit)]);
    let by_hand = json!({"model": "gpt-4o", "distinct_id": "ada", "input_tokens": 4000, "output_tokens": 5});
    site.put("/api/sdk/spans/append", by_hand);
    site.run_shows(1, json!({"approximate_calls": 1, "unpriced_calls": 0, "cost_usd": 0.01001}));
    site.run_shows(2, json!({"approximate_calls": 0, "llm_calls": 2}));
    assert_eq!(
        [1, 2].map(|run| each(&spans_of(&site, run), "approximate")),
        [json!(["no_cache_count"]), json!([null, null, null])]
    );

    let all = "from=2020-01-01";
    assert_has(
        &site.get(&format!("/api/v1/stats?{all}&group_by=model")),
        json!({"totals": {"approximate_calls": 2}, "groups": [{"approximate_calls": 2}]}),
    );
    assert_has(&site.get("/api/v1/users"), json!({"users": [{"approximate_calls": 2}]}));
    assert_has(
        &site.get(&format!("/api/v1/conversations?{all}")),
        json!({"conversations": [{"approximate_calls": 1}]}),
    );
    assert_eq!(site.rows("runs | sum approximate_calls by model"), json!([["gpt-4o", 1]]));
    let shown = collector.run(&["runs", "--site", &site.id]).unwrap();
    assert_eq!(shown.matches("~$0.0100").count(), 1, "{shown}");
    let senders = &site.get("/api/v1/diagnosis")["approximate_senders"];
    assert!(each(senders, "caveat").as_array().unwrap().contains(&json!("no_cache_count")), "{senders}");
}

#[test]
fn reprice_applies_a_new_lookup_to_stored_spans_and_a_span_names_its_keys() {
    let collector = Collector::start();
    let site = collector.site();
    let own =
        json!({"acme.engine": "gpt-4o", "acme.tokens_in": 100, "acme.tokens_out": 10, "acme.asked": "Any tents?"});
    site.export(&[span(1, 1, 0, "ask").with(own).with(json!({"acme.user_id": "ada"}))]);
    site.run_shows(1, json!({"unpriced_calls": 1, "distinct_id": "ada"}));
    let lookups = json!({
        "model": "{acme.engine}", "input_tokens": "{acme.tokens_in}", "output_tokens": "{acme.tokens_out}",
        "input": "{acme.asked}",
    });
    collector.admin(Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"field_lookup": lookups})).json(200);
    let reprice =
        || collector.admin(Method::POST, &format!("/api/v1/reprice?site_id={}", site.id), Json::Null).json(200);
    assert_has(&reprice(), json!({"remapped": 1, "changed": 1}));
    site.run_shows(1, json!({"unpriced_calls": 0, "cost_usd": 0.00035, "input": "Any tents?"}));
    assert_has(&reprice(), json!({"remapped": 0, "changed": 0}));
    let detail = site.get(&format!("/api/v1/spans/0000000000000001?run_id={}", spans::run_id(1)));
    let sources =
        json!({"distinct_id": "acme.user_id", "input": "acme.asked", "input_tokens": "the site's field_lookup"});
    assert_has(&detail["sources"], sources);
}

#[test]
fn a_guessed_user_holds_only_in_an_ai_run_and_keeps_nobody_s_run_from_erasure() {
    let collector = Collector::start();
    let site = collector.site();
    let request = |trace| span(trace, 1, 0, "POST /chat").with(json!({"app.user_id": "row-7"}));
    site.export(&[request(1), span(1, 2, 1, "SELECT").with(json!({"db.user_id": "app"}))]);
    site.export(&[request(2), call(2, 2, 1)]);
    site.export(&[request(3), call(3, 2, 1).with(json!({"user.id": "ada"}))]);
    for (trace, user) in [(1, Json::Null), (2, json!("row-7")), (3, json!("ada"))] {
        site.run_shows(trace, json!({"distinct_id": user}));
    }
    assert_eq!(each(&spans_of(&site, 1), "distinct_id"), json!([null, null]));
    collector.forget(&site, "ada");
    assert_eq!(site.read(&format!("/api/v1/runs/{}", spans::run_id(3))).status, 404);
}

#[test]
fn any_path_that_ends_like_otlp_s_is_taken() {
    let collector = Collector::start();
    let site = collector.site();
    for (trace, prefix) in (1..).zip(["/tracer", "/api/otel", "/runs/x", "/v1/traces"]) {
        let body = spans::protobuf(&[call(trace, 1, 0)]);
        Reply::of(site.protobuf(&format!("{prefix}/v1/traces"), body)).assert_says(200, "");
        site.run_shows(trace, json!({"llm_calls": 1}));
    }
}
