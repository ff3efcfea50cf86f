//! How a run or a tool call ended, where its status does not say.

use reqwest::Method;
use serde_json::json;

use crate::harness::spans::{self, Building, SECOND, Span, call, span, tool};
use crate::harness::{Collector, assert_has, each};

fn answering(id: u64, result: &str) -> Span {
    tool(1, id, 1, "book").with(json!({"gen_ai.tool.call.result": result}))
}

#[test]
fn a_tool_fails_by_its_result_and_stored_calls_follow_the_site_s_rules() {
    let collector = Collector::start();
    let site = collector.site();
    let results = ["Error: no seat", r#"{"error":"no meal"}"#, "Sorry, sold out", "Error handling: a guide"];
    let calls = (2..).zip(results).map(|(id, result)| answering(id, result));
    site.export(&Vec::from_iter(calls.chain([span(1, 1, 0, "agent"), answering(9, "Sorry").failed()])));
    site.run_shows(1, json!({"status": "ok", "error_count": 3, "failed_tool_calls": 3}));
    let failures = "runs | count by error_message | sort error_message asc";
    assert_eq!(site.rows(failures), json!([["Error: no seat", 1], ["it broke", 1], ["no meal", 1]]));

    let set =
        ["site", "set", "--site", &site.id, "--failure-pattern", "^Sorry", "--ignore-failure-rules", "error_text"];
    collector.run(&set).unwrap();
    let messages = json!([null, "no meal", "Sorry, sold out", null]).as_array().unwrap().clone();
    let calls = messages.iter().map(|message| json!({"error_message": message}));
    let all = Vec::from_iter([json!({})].into_iter().chain(calls).chain([json!({"error_message": "it broke"})]));
    site.shows(&format!("/api/v1/runs/{}/spans", spans::trace_id(1)), json!({"spans": all}));
    assert_eq!(site.rows(failures), json!([["Sorry, sold out", 1], ["it broke", 1], ["no meal", 1]]));
    let path = format!("/api/v1/sites/{}", site.id);
    collector.admin(Method::PATCH, &path, json!({"failure_patterns": ["("]})).assert_says(400, "unclosed group");
}

#[test]
fn a_failure_s_message_keeps_to_the_privacy_settings() {
    let collector = Collector::start();
    let cases = [(json!({"drop_content": true}), "[dropped]"), (json!({"redact": ["emails"]}), "Error: no user [")];
    for (settings, start) in cases {
        let site = collector.site_with(settings);
        site.export(&[span(1, 1, 0, "agent"), answering(2, "Error: no user ada@example.com")]);
        let run = site.run_shows(1, json!({"failed_tool_calls": 1}));
        assert!(run["error_message"].as_str().unwrap().starts_with(start), "{run}");
    }
    assert_eq!(collector.database().tables_holding("ada@example.com"), [""; 0]);
}

#[test]
fn a_run_without_its_outermost_span_is_running_and_then_incomplete() {
    let collector = Collector::start();
    let site = collector.site();
    let fresh = |span: Span| span.during(spans::now() - 5 * SECOND, SECOND);
    // The second is an hour old.
    site.export(&[fresh(call(1, 2, 1)), call(2, 2, 1)]);
    site.run_shows(1, json!({"status": "running", "agent_name": null, "duration_ms": null, "llm_calls": 1}));
    site.run_shows(2, json!({"status": "incomplete", "ended_at": null}));
    let entries = [
        Span { kind: 2, ..span(3, 2, 1, "POST") },
        Span { flags: 0x300, ..span(4, 2, 1, "job") },
        span(5, 2, 1, "agent").with(json!({"gen_ai.operation.name": "invoke_agent"})),
        span(6, 2, 1, "app").with(json!({"langfuse.internal.as_root": true})),
        span(7, 2, 1, "app").with(json!({"langfuse.internal.is_app_root": true})),
    ];
    site.export(&entries);
    // Its parent was filtered out.
    site.export(&[call(3, 9, 8)]);
    let counts = json!([["ok", 5], ["incomplete", 1], ["running", 1]]);
    site.run_shows(3, json!({"status": "ok", "root_seen": false, "span_count": 2}));
    assert_eq!(site.rows("runs | count by status"), counts);
    let by_sql = "SELECT status, toUInt8(count()) AS runs FROM agent_runs GROUP BY status ORDER BY runs DESC, status";
    assert_eq!(collector.database().sql(by_sql), counts);
    assert_eq!(each(&site.get("/api/v1/runs?status=incomplete")["runs"], "run_id"), json!([spans::run_id(2)]));
    assert_has(&site.get("/api/v1/stats?group_by=status")["groups"][0], json!({"runs": 5, "key": "ok"}));

    site.export(&[fresh(span(1, 1, 0, "desk")), span(2, 1, 0, "desk").failed()]);
    site.run_shows(1, json!({"status": "ok", "agent_name": "desk"}));
    site.run_shows(2, json!({"status": "error"}));
}
