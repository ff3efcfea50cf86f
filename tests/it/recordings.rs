//! What the published Trodo, WhyOps and WireLog clients really sent, replayed.

use serde_json::{Value as Json, json};

use crate::harness::recording::{recorded, send};
use crate::harness::{Collector, Site, assert_has, each};

const NEW: &str = "trodo-python-2.26.2";
const OLD: &str = "trodo-python-2.4.0";

fn replay<'r>(collector: &Collector, requests: impl Iterator<Item = &'r Json>) -> Site {
    let site = collector.site();
    for request in requests {
        let reply = send(collector, &site, request);
        assert!((200..300).contains(&reply.status), "{}: {}", request["path"], reply.text());
        if let Some(items) = request["body"]["items"].as_array() {
            assert_eq!(reply.json(200), json!({"results": vec![json!({"status": 200}); items.len()]}));
        }
    }
    site
}

/// Oldest first, each whole.
fn runs(site: &Site) -> Json {
    let ids = each(&site.get("/api/v1/runs?order=asc")["runs"], "run_id");
    let path = |id: &Json| format!("/api/v1/runs/{}", id.as_str().unwrap().replace('/', "%2F"));
    ids.as_array().unwrap().iter().map(|id| site.get(&path(id))).collect()
}

fn tracing_scenarios(client: &str) -> Vec<(&'static str, Json)> {
    let is_new = client == NEW;
    let failure = json!({"agent_name": "anonymous-failure", "status": "error"});
    let support = json!({
        "agent_name": "support",
        "distinct_id": "ada@example.com",
        "conversation_id": "conv-1",
        "status": "ok",
        "root_seen": true,
        "span_count": 9,
        "llm_calls": 3,
        "tool_names": ["charge", "lookup_order"],
        "error_count": 1,
        "input_tokens": 140,
        "output_tokens": 38,
        "cached_input_tokens": if is_new { 68 } else { 0 },
        "metadata": {"tier": "pro", "flags": {"beta": true}, "attempt": 2},
        "feedback": [{}, {}],
        "cost_usd": 0.0021 + (if is_new { 7.0 * 0.15 + 4.0 * 0.075 } else { 11.0 * 0.15 } + 5.0 * 0.6 + 9.0 * 3.0 + 3.0 * 15.0) / 1e6,
    });
    let (nested, raw) = (
        json!({"agent_name": "orchestrator", "span_count": 2, "parent_run_id": null}),
        json!({"agent_name": "with-raw-otel"}),
    );
    let mut scenarios = vec![
        (
            "runs",
            json!([support, {"status": "error", "error_summary": "no such order"}, {"agent_name": "orchestrator"}, {"agent_name": "researcher"}, {"agent_name": "decorated"}]),
        ),
        (
            "long_run",
            json!([
                {"agent_name": "nightly", "status": "ok", "span_count": 3, "input_tokens": 50, "cost_usd": 0.001, "metadata": {
                    "channel": "cron",
                    "finished": true,
                }},
                {"run_id": "job 7/a", "agent_name": "own-id", "status": "error", "error_summary": "timed out"},
            ]),
        ),
        ("propagation", json!([{"agent_name": "caller", "span_count": 2, "tool_names": ["summarise"]}])),
        (
            "out_of_order",
            json!([{"agent_name": "flushed-early", "span_count": 2, "input_tokens": 5, "feedback": [{"rating": 1}]}]),
        ),
        ("mcp", json!([])),
        ("large_body", json!([{"agent_name": "large", "span_count": 0}])),
        ("otel_bridge", json!([{"agent_name": "bridged", "span_count": 2, "llm_calls": 1, "input_tokens": 8}])),
        (
            "otlp_existing_provider",
            if is_new {
                json!([{"agent_name": "under-http-span", "distinct_id": "ada@example.com", "span_count": 4, "input": "hi", "llm_calls": 1, "feedback": [
                    {"rating": 5},
                ]}])
            } else {
                json!([{"agent_name": "under-http-span", "span_count": 4, "input_tokens": 8, "feedback": [
                    {"rating": 5},
                ]}])
            },
        ),
    ];
    if is_new {
        let support = json!({
            "agent_name": "support",
            "span_count": 9,
            "input_tokens": 131,
            "cost_usd": 0.002_104_35,
            "tool_calls": 2,
            "feedback": [{}, {}],
        });
        scenarios.extend([
            ("otlp", json!([support, failure, nested, {"agent_name": "with-raw-otel", "span_count": 4, "input_tokens": 8}, {"agent_name": "support-bot"}])),
            ("batch_fallback", json!([{"agent_name": "fallback", "span_count": 2, "feedback": [{"rating": 5}]}])),
            ("drop_report", json!([{"agent_name": "kept"}])),
        ]);
    } else {
        let support = json!({"agent_name": "support", "span_count": 1, "llm_calls": 0, "feedback": [{}, {}]});
        scenarios.push(("otlp", json!([support, failure, {"agent_name": "orchestrator"}, {"agent_name": "researcher"}, raw, {"input_tokens": 8}])));
    }
    scenarios
}

#[test]
fn trodo_s_tracing_scenarios_replay_in_order_reversed_and_repeated() {
    let collector = Collector::start();
    let mut replayed = Vec::new();
    for (client, (scenario, expected)) in [NEW, OLD]
        .into_iter()
        .flat_map(|client| tracing_scenarios(client).into_iter().map(move |scenario| (client, scenario)))
    {
        let requests = recorded(client, scenario);
        let sites = [
            replay(&collector, requests.iter()),
            replay(&collector, requests.iter().rev()),
            replay(&collector, requests.iter().chain(&requests)),
        ];
        replayed.extend(sites.map(|site| (scenario, site, expected.clone())));
    }
    collector.settle();
    for (scenario, site, expected) in replayed {
        let runs = runs(&site);
        assert_has(&json!({scenario: runs}), json!({scenario: expected}));
        if scenario == "runs" {
            assert_eq!(runs[3]["parent_run_id"], runs[2]["run_id"]);
        } else if scenario == "mcp" {
            assert_has(
                &site.get("/api/agentic/mcp/activity?window_days=36500"),
                json!({"tools": [{"tool": "search", "calls": 2, "errors": 1, "error_rate": 0.5}]}),
            );
        }
    }
    assert_eq!(collector.metric(r#"spans_refused_total{reason="sdk_queue_full"}"#), 4.0);
}

#[test]
fn trodo_s_other_features_are_declined_with_a_sentence() {
    let collector = Collector::start();
    let site = collector.site();
    for request in
        recorded(NEW, "prompts_datasets_experiments").iter().filter(|request| request["path"] != "/api/sdk/batch")
    {
        send(&collector, &site, request).assert_says(404, "Spanloom does not have");
    }
}

#[test]
fn trodo_s_people_scenarios_replay() {
    let collector = Collector::start();
    for client in [NEW, OLD] {
        let site = replay(&collector, recorded(client, "events").iter());
        let wallet = json!({"wallet_address": "0x00000000000000000000000000000000000000ab"});
        site.shows(
            "/api/v1/users/anon-1",
            json!({
                "distinct_id": "ada@example.com",
                "aliases": ["anon-1"],
                "properties": wallet,
                "totals": {"events": 4},
            }),
        );
        assert_has(
            &site.get("/api/v1/events?name=server_error"),
            json!({
                "events": [{"distinct_id": "server_global", "category": "error"}, {"properties": {
                    "error_type": "KeyError",
                }}],
            }),
        );

        let site = replay(&collector, recorded(client, "bulk_events").iter());
        assert_eq!(
            site.query("tick | count, sum event_properties.n", "json").json(200)["rows"],
            json!([{"count": 3, "sum_event_properties.n": 3}])
        );

        let requests = recorded(client, "people");
        let properties = json!({
            "plan": "pro",
            "seats": 3,
            "signup": "2026-01-04",
            "logins": 1,
            "tags": ["b"],
            "$transactions": [{"amount": 49.5}],
        });
        assert_has(
            &replay(&collector, requests[..8].iter()).get("/api/v1/users/ada@example.com"),
            json!({"properties": properties}),
        );
        assert_eq!(replay(&collector, requests.iter()).read("/api/v1/users/ada@example.com").status, 404);

        let requests = recorded(client, "groups");
        let site = replay(&collector, requests[..13].iter());
        assert_eq!(
            site.get("/api/v1/users/ada@example.com")["groups"],
            json!({"active_team": ["team-a"], "team": ["team-a", "team-c"]})
        );
        let team = site.shows(
            "/api/v1/groups/team/team-a",
            json!({"totals": {"events": 1}, "members": [{"distinct_id": "ada@example.com"}]}),
        );
        assert_eq!(team["properties"], json!({"name": "Team A", "regions": ["eu"], "notes": ["renewed"], "seats": 2}));
        send(&collector, &site, &requests[13]).json(200);
        assert_eq!(site.get("/api/v1/groups/team/team-a")["properties"], json!({}));
    }
    let site = replay(&collector, recorded(NEW, "people").iter().chain(&recorded(NEW, "runs")));
    assert_eq!(
        site.get("/api/v1/users/bob@example.com")["properties"],
        json!({"plan": "free", "last_location_city": "Pune", "source": "ads"})
    );
    assert_eq!(
        site.get("/api/v1/users/ada@example.com")["properties"],
        json!({"plan": "pro", "last_location_country": "India", "signup": "2026-01-04"})
    );
}

#[test]
fn whyops_s_scenarios_replay() {
    let collector = Collector::start();
    let requests = recorded("whyops-0.1.1", "all_events");
    let totals = json!({
        "run_id": "conversation-1",
        "agent_name": "support",
        "span_count": 9,
        "llm_calls": 3,
        "tool_names": ["lookup_order"],
        "input_tokens": 123,
        "cached_input_tokens": 64,
        "error_count": 1,
    });
    for site in [replay(&collector, requests.iter()), replay(&collector, requests.iter().chain(&requests))] {
        site.shows(
            "/api/v1/runs/conversation-1",
            json!({
                "status": "error",
                "output": "Shipped.",
                "input": r#"[{"role":"user","content":"Where is order 42?"}]"#,
            }),
        );
        site.shows("/api/v1/runs/conversation-1", totals.clone());
        assert_has(
            &site.get("/api/v1/spans?tool_name=lookup_order"),
            json!({"spans": [{"status": "ok", "duration_ms": 91, "output": r#"{"state":"shipped"}"#}]}),
        );
        assert_eq!(
            each(&site.get("/api/events?traceId=conversation-1")["events"], "stepId"),
            json!([1, 2, 3, 4, 5, 6, 7, 8, 9, 10])
        );
    }
    replay(&collector, requests.iter().rev()).shows("/api/v1/runs/conversation-1", totals);

    let requests = recorded("whyops-0.1.1", "options_async");
    let site = replay(&collector, requests.iter().chain(&requests));
    let events =
        site.get(&format!("/api/events?traceId={}&include=content", requests[1]["body"]["traceId"].as_str().unwrap()));
    let first = json!({
        "spanId": "s-1",
        "stepId": 2,
        "parentStepId": 1,
        "timestamp": "2026-01-04T12:00:00Z",
        "content": {"messages": [{"content": "hi"}]},
    });
    assert_has(&events, json!({"events": [first, {"stepId": 3, "parentStepId": 2}]}));
    replay(&collector, recorded("whyops-0.1.1", "init_missing").iter())
        .shows("/api/v1/stats", json!({"totals": {"runs": 1}}));
}

#[test]
fn wirelog_s_scenarios_replay() {
    let collector = Collector::start();
    let site = replay(&collector, recorded("wirelog-0.3.0", "direct").iter());
    let properties = json!({"email": "ada@example.com", "plan": "pro", "seats": 3, "source": "ads", "logins": 1});
    assert_has(
        &site.get("/api/v1/users/device-1"),
        json!({"distinct_id": "ada@example.com", "properties": properties, "totals": {"events": 2}}),
    );
    assert_eq!(
        site.query("* | count by event_type", "llm").text(),
        "| event_type | count |\n| --- | --- |\n| imported | 1 |\n| no_identity | 1 |\n| signup | 1 |\n"
    );
    let requests = recorded("wirelog-0.3.0", "buffered");
    assert_eq!(
        replay(&collector, requests.iter().rev().chain(&requests)).query("tick | count", "csv").text(),
        "\"count\"\r\n3\r\n"
    );
}
