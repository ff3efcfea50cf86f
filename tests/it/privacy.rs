//! What must not be stored.

use std::fs;

use serde_json::json;

use crate::harness::spans::{self, Building, call};
use crate::harness::{Collector, Engine, Reply, fixture};

#[test]
fn redaction_comes_before_the_spool_and_the_tables() {
    let mut engine = Engine::start();
    let collector = Collector::on(&engine.database(), &[]);
    let site = collector
        .site_with(json!({"redact": ["emails", "card_numbers", "api_keys"], "redact_patterns": [r"ACCT-\d+"]}));
    let secrets = ["eve@example.org", "4111 1111 1111 1111", "sk-abcdefghijklmnopqrstuv", "ACCT-991"];
    let text = format!("a\n{}", secrets.join("\n"));
    engine.kill();
    let mut sent = call(1, 1, 0).with(json!({"ai.prompt": json!({"prompt": text}).to_string(), "mine": text, "trodo.metadata.m": text, "user.id": "ada"}));
    (sent.name, sent.status) =
        (text.clone(), Some(opentelemetry_proto::tonic::trace::v1::Status { code: 2, message: text.clone() }));
    sent.events.push(opentelemetry_proto::tonic::trace::v1::span::Event {
        attributes: spans::attributes(json!({"e": text})),
        ..Default::default()
    });
    Reply::of(site.protobuf("/v1/traces", spans::with_resource(&[sent], json!({"r": text, "trodo.metadata.r": text}))))
        .assert_says(200, "");
    site.put("/api/sdk/spans/append", json!({"tool": "t", "distinct_id": "ada", "input": {"a": text}, "output": text}));
    site.put("/api/sdk/batch", json!({"items": [{"run": {"run_id": "r", "input": text, "metadata": {"a": text}}}, {"run_id": "r", "feedback": {"comment": text}}]}));
    site.put("/api/events/ingest", json!({"eventType": "user_message", "traceId": "w", "agentName": "a", "content": text, "metadata": {"systemPrompt": text}}));
    site.put(
        "/track",
        json!({"event_type": "e", "user_id": "ada", "event_properties": {"a": text}, "user_properties": {"a": [text]}}),
    );
    let spooled: Vec<u8> = fs::read_dir(collector.data().join("spool"))
        .unwrap()
        .flat_map(|file| fs::read(file.unwrap().path()).unwrap())
        .collect();
    let spooled = String::from_utf8_lossy(&spooled);
    assert!(spooled.contains("[redacted email]") && secrets.iter().all(|secret| !spooled.contains(secret)));

    engine.restart();
    let redacted = "a\n[redacted email]\n[redacted card]\n[redacted key]\n[redacted]";
    site.run_shows(1, json!({"input": json!({"prompt": redacted}).to_string(), "metadata": {"m": redacted, "r": redacted}, "input_tokens": 1000}));
    site.shows("/api/v1/users/ada", json!({"properties": {"a": [redacted]}}));
    assert_eq!(secrets.map(|secret| collector.database().tables_holding(secret)).concat(), [""; 0]);
}

#[test]
fn dropping_content_leaves_no_prompt_of_any_library_and_all_the_numbers() {
    let collector = Collector::start();
    let (dropping, keeping) = (collector.site_with(json!({"drop_content": true})), Collector::start());
    let files: Vec<_> = fs::read_dir(fixture("otlp"))
        .unwrap()
        .flat_map(|case| fs::read_dir(case.unwrap().path()).unwrap())
        .map(|file| file.unwrap().path())
        .filter(|file| !file.ends_with("truth.json"))
        .collect();
    let kept = keeping.site();
    for (collector, site) in [(&collector, &dropping), (&keeping, &kept)] {
        assert!(collector.cli(&["import", "--key", &site.id]).args(&files).output().unwrap().status.success());
        site.put("/api/events/ingest", json!({"eventType": "llm_response", "traceId": "w", "agentName": "a", "content": "whyops text", "metadata": {"model": "m", "provider": "p", "systemPrompt": "whyops text"}}));
        site.put(
            "/api/sdk/runs/ingest",
            json!({"run": {"run_id": "r", "input": "sdk text"}, "spans": [{"name": "s", "output": "sdk text"}]}),
        );
        collector.settle();
    }
    let phrases = [
        "refund for order",
        "within five days",
        "Lisbon",
        "concise support",
        "Be brief",
        "A-1042",
        "rotate an API key",
        "B-77",
        "whyops text",
        "sdk text",
    ];
    for phrase in phrases {
        assert!(!keeping.database().tables_holding(phrase).is_empty(), "{phrase}");
        let where_left = format!(
            "SELECT DISTINCT arrayFilter(pair -> position(pair.2, '{phrase}') > 0, JSONExtractKeysAndValuesRaw(attributes)).1 FROM spans"
        );
        assert_eq!(
            collector.database().tables_holding(phrase),
            [""; 0],
            "{phrase} is in {}",
            collector.database().sql(&where_left)
        );
    }
    let totals = |site: &crate::harness::Site| {
        ["runs", "spans", "llm_calls", "input_tokens", "output_tokens"]
            .map(|key| site.get("/api/v1/stats?from=2020-01-01")["totals"][key].clone())
    };
    assert_eq!(totals(&dropping), totals(&kept));
}
