//! Spans and runs by hand.

use reqwest::Method;
use serde_json::json;

use crate::harness::spans::{self, Building, call, span};
use crate::harness::{Collector, Reply, assert_has, chdb_packages, each};

#[test]
fn the_mcp_page_s_request_and_its_sql_work_as_written() {
    let collector = Collector::start();
    let site = collector.site();
    let now = jiff::Timestamp::now();
    for (user, status, millis) in [("a@example.com", "ok", 120), ("b@example.com", "error", 40)] {
        let span = json!({
            "span_id": uuid::Uuid::new_v4().to_string(),
            "kind": "tool",
            "name": "tool.search",
            "status": status,
            "input": "{}",
            "output": "[]",
            "tool_name": "search",
            "started_at": now.to_string(),
            "ended_at": (now + jiff::SignedDuration::from_millis(millis)).to_string(),
            "duration_ms": millis,
            "agent_name": "MCP",
            "distinct_id": user,
            "conversation_id": "session",
            "attributes": {"mcp_client_label": "anthropic"},
        });
        for _ in 0..2 {
            Reply::of(
                collector
                    .request(Method::POST, "/api/sdk/spans/append")
                    .header("X-Trodo-Site-Id", &site.id)
                    .json(&json!({"spans": [span]})),
            )
            .json(200);
        }
    }
    collector.flush();
    let sql = "SELECT name AS tool, COUNT(*) AS calls, COUNT(*) FILTER (WHERE status='error') AS errors, AVG(duration_ms) AS avg_ms,
                   COUNT(DISTINCT distinct_id) AS users, COUNT(DISTINCT conversation_id) AS sessions
               FROM agent_spans WHERE team_id = $1 AND agent_name = 'MCP' AND run_id IS NULL AND started_at > NOW() - INTERVAL '7 days'
               GROUP BY name ORDER BY calls DESC;";
    // ClickHouse 25.8 cannot filter `COUNT(*)`, as docs/reading.md says.
    let sql = if chdb_packages().is_some() { sql.replace("COUNT(*) FILTER", "COUNT() FILTER") } else { sql.into() };
    assert_eq!(
        collector.database().sql(&sql.replace("$1", &format!("'{}'", site.id))),
        json!([["tool.search", 2, 1, 80, 2, 1]])
    );
    let activity = json!({
        "tool": "search",
        "calls": 2,
        "errors": 1,
        "error_rate": 0.5,
        "avg_ms": 80,
        "p95_ms": 116,
        "users": 2,
        "sessions": 1,
    });
    assert_has(
        &site.get(&format!("/api/agentic/mcp/activity?team_id={}&window_days=7", site.id)),
        json!({"tools": [activity]}),
    );
    assert_has(&site.get("/api/v1/runs"), json!({"runs": []}));
}

#[test]
fn typed_bodies_are_taken_and_a_bad_item_costs_only_itself() {
    let collector = Collector::with(&["--max-runless-kib", "1"]);
    let site = collector.site();
    let curl = |body: Vec<u8>| {
        Reply::of(
            site.writing("/api/sdk/spans/append")
                .header("content-type", "application/x-www-form-urlencoded")
                .body(body),
        )
    };
    curl(
        format!("\u{feff}{{\"toolName\": \"cut\", \"distinctId\": \"u\", \"input\": \"x{}\"}}", "é".repeat(600)).into(),
    )
    .json(200);
    curl(
        "\u{feff}[{\"tool\": \"wide\", \"distinct_id\": \"zoë\"}]".encode_utf16().flat_map(u16::to_le_bytes).collect(),
    )
    .json(200);
    let mixed = site
        .post("/api/sdk/spans/append", json!([{"tool": "good", "distinct_id": "u"}, {"tool": "nobody's"}]))
        .json(400);
    assert_eq!(
        mixed["error"]["message"],
        "spans[1].distinct_id is required for a span without a run_id (1 refused; the other 1 stored)"
    );
    curl(b"{'tool': 1}".into()).assert_says(400, "line 1, column 2");
    let cut = json!({
        "tool_name": "cut",
        "truncated": true,
        "input": format!("x{}", "é".repeat(511)),
        "run_id": null,
        "agent_name": "MCP",
    });
    assert_has(
        &site.get("/api/v1/spans?runless=true"),
        json!({"spans": [{"tool_name": "good", "truncated": false}, {"distinct_id": "zoë"}, cut]}),
    );
}

#[test]
fn spans_wait_for_their_run_to_be_declared_or_traced() {
    let collector = Collector::start();
    let site = collector.site();
    let long = "x".repeat(100_000);
    let model_call = |run_id: &str| json!({"run_id": run_id, "model": "gpt-4o", "input_tokens": "10", "output": long});
    site.put("/api/sdk/spans/append", json!([model_call("job/1"), model_call(&spans::trace_id(1).to_uppercase())]));
    collector.settle();
    assert_has(&site.get("/api/v1/runs"), json!({"runs": []}));
    assert_eq!(each(&site.get("/api/v1/spans?runless=false")["spans"], "output"), json!([long, long]));

    site.export(&[call(1, 1, 0)]);
    site.run_shows(1, json!({"span_count": 2, "input_tokens": 1010}));
    site.put("/api/sdk/runs/start", json!({"run": {"run_id": "job/1", "agent_name": "job"}}));
    site.shows(
        "/api/v1/runs/job%2F1",
        json!({"status": "running", "ended_at": null, "duration_ms": null, "input_tokens": 10, "trace_id": null}),
    );
    site.put("/api/sdk/runs/job/1/end", json!({"status": "cancelled", "total_tokens_in": 0, "output": "stopped"}));
    site.shows(
        "/api/v1/runs/job%2F1",
        json!({"status": "error", "input_tokens": 10, "output": "stopped", "attributes": {"status": "cancelled"}}),
    );
}

#[test]
fn a_batch_answers_each_item_and_survives_nan_and_half_an_emoji() {
    let collector = Collector::start();
    let site = collector.site();
    let body = r#"{"items": [
        {"run": {
            "run_id": "r",
            "agent_name": "a",
            "input": "cut \ud83d",
            "metadata": {"score": NaN},
        }, "spans": [{"name": "s", "cost": NaN, "duration_ms": Infinity}]},
        {"run_id": "r", "spans": [{"name": "kept"}, {"name": "odd", "started_at": "soon"}]},
        {"nonsense": true}
    ]}"#;
    let results = &Reply::of(site.writing("/api/sdk/batch").body(body)).json(200)["results"];
    assert_eq!(each(results, "status"), json!([200, 400, 400]));
    assert!(results[1]["error"].as_str().unwrap().starts_with("items[1].spans[1].started_at must be a time"));
    site.shows("/api/v1/runs/r", json!({"span_count": 2, "input": "cut \u{fffd}", "metadata": {"score": null}}));
}

#[test]
fn a_span_that_comes_by_otlp_and_by_the_bridge_counts_once() {
    let collector = Collector::start();
    let site = collector.site();
    let bridged = json!({
        "span_id": "00000000-0000-0000-2e51-5cd848ed93cb",
        "kind": "llm",
        "model": "gpt-4o",
        "input_tokens": 1000,
        "output_tokens": 100,
    });
    site.put("/api/sdk/runs/ingest", json!({"run": {"run_id": "r", "agent_name": "a"}, "spans": [bridged]}));
    site.export(&[
        call(1, 0x2e51_5cd8_48ed_93cb, 0).with(json!({"trodo.run_id": "r", "trodo.parent_span_id": "p"})),
        span(2, 1, 0, "marker"),
    ]);
    site.run_shows(2, json!({"span_count": 1}));
    site.shows("/api/v1/runs/r", json!({"span_count": 1, "input_tokens": 1000, "trace_id": spans::trace_id(1)}));
    site.shows("/api/v1/stats", json!({"totals": {"runs": 2, "spans": 2, "input_tokens": 1000}}));
    site.shows(
        "/api/v1/runs/r/spans",
        json!({"spans": [{"span_id": "2e515cd848ed93cb", "parent_span_id": "p", "counted": true}]}),
    );
}

#[test]
fn whyops_resolves_steps_pairs_tools_and_checks_metadata() {
    let collector = Collector::start();
    let site = collector.site();
    let init =
        || site.post("/api/entities/init", json!({"agentName": "a", "metadata": {"systemPrompt": "p", "tools": []}}));
    let (first, again) = (init().json(201), init().json(200));
    assert_eq!(
        (&first["status"], &again["status"], &first["versionHash"]),
        (&json!("created"), &json!("existing"), &again["versionHash"])
    );

    let event = |event_type: &str, mut fields: serde_json::Value| {
        (fields["eventType"], fields["traceId"], fields["agentName"]) = (event_type.into(), "t".into(), "a".into());
        fields
    };
    let message = |text: &str| {
        Reply::of(
            site.writing("/api/events")
                .header("X-External-User-Id", "ada")
                .json(&event("user_message", json!({"content": text, "idempotencyKey": "k"}))),
        )
        .json(201)
    };
    let saved = message("first");
    assert_has(&saved, json!({"status": "saved", "stepId": 1, "parentStepId": null}));
    assert_has(&message("changed"), json!({"status": "skipped", "stepId": 1, "id": saved["id"]}));
    let request =
        event("tool_call_request", json!({"content": {"toolCalls": [{"name": "find"}]}, "metadata": {"tool": "find"}}));
    let combined = event("tool_call", json!({"content": {"tool_calls": [{"name": "send"}], "result": "sent"}}));
    assert_eq!(each(&site.post("/api/events", json!([request, combined])).json(201), "stepId"), json!([2, 3, 4]));
    site.put(
        "/api/events/tool-result",
        json!({"traceId": "t", "agentName": "a", "content": {"toolResults": "found"}, "metadata": {"tool": "find"}}),
    );
    site.shows(
        "/api/v1/runs/t",
        json!({"distinct_id": "ada", "input": "first", "span_count": 3, "tool_names": ["find", "send"]}),
    );
    site.shows(
        "/api/v1/spans?tool_name=find",
        json!({"spans": [{"input": r#"[{"name":"find"}]"#, "output": "found", "status": "ok"}]}),
    );
    assert_has(
        &site.get(&format!("/api/events/{}?include=content,metadata", saved["id"].as_str().unwrap())),
        json!({"content": "first", "externalUserId": "ada"}),
    );

    let refusal = site.post("/api/events/ingest", event("llm_response", json!({"metadata": {"model": "m"}}))).json(400);
    assert_eq!(
        refusal["details"],
        json!([{"field": "events[0].metadata.provider", "message": "is required for llm_response", "code": "required"}])
    );
    assert_eq!(
        Reply::of(collector.request(Method::GET, "/api/events/help")).json(200)["eventTypes"].as_array().unwrap().len(),
        10
    );
}

#[test]
fn text_in_a_legacy_code_page_is_stored_with_a_warning() {
    let collector = Collector::start();
    let site = collector.site();
    let body = b"{\"name\": \"s\xf8k\", \"distinct_id\": \"u\"}".to_vec();
    Reply::of(site.writing("/api/sdk/spans/append").body(body)).assert_says(200, "not UTF-8 at byte 12");
    site.shows("/api/v1/spans", json!({"spans": [{"name": "s\u{fffd}k"}]}));
}
