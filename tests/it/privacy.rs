//! What must not be stored.

use std::fs;
use std::path::PathBuf;

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, CALL_COST, call, span};
use crate::harness::{ADMIN_KEY, Collector, Reply, assert_has, fixture};

#[test]
fn redaction_changes_no_count_or_cost_and_keeps_things_apart() {
    let collector = Collector::start();
    let patterns = [r"\b\d{4}\b", "gpt-\\w+", r#""password":\s*"[^"]+""#];
    let site = collector.site_with(json!({"redact": ["emails", "api_keys"], "redact_patterns": patterns}));
    let agent = json!({"openinference.span.kind": "AGENT", "user.id": "ada@example.org"});
    let prompt = json!({"gen_ai.prompt": r#"{"password": "hunter2", "pin": 4711, "n": 1}"#});
    site.export(&[span(1, 1, 0, "desk of eve@example.org").with(agent), call(1, 2, 1).with(prompt)]);
    site.run_shows(
        1,
        json!({
            "agent_name": "desk of [redacted email]", "distinct_id": "ada@example.org", "models": ["[redacted]"],
            "input": r#"{"[redacted]": "[redacted]", "pin": "[redacted]", "n": 1}"#,
            "input_tokens": 1000, "cost_usd": CALL_COST,
        }),
    );

    for secret in ["eve@example.org", "bob@example.org"] {
        site.put("/api/sdk/groups/add_group", json!({"userId": "u", "groupKey": "boss", "groupId": secret}));
        site.put("/api/sdk/people/set", json!({"userId": "u", "properties": {secret: 1}}));
        site.put("/api/sdk/runs/ingest", json!({"run_id": secret, "output": &secret[..3]}));
    }
    site.put("/api/sdk/people/unset", json!({"userId": "u", "keys": ["eve@example.org"]}));
    let user = site.get("/api/v1/users/u");
    assert_eq!(user["groups"]["boss"].as_array().unwrap().len(), 2);
    assert_eq!(user["properties"].as_object().unwrap().len(), 1);
    assert_eq!(site.get("/api/v1/runs/bob@example.org")["output"], "bob");
    assert_eq!(["eve@", "bob@", "hunter2"].map(|text| collector.database().tables_holding(text)).concat(), [""; 0]);
}

#[test]
fn a_run_from_before_a_rule_is_still_found_by_its_id() {
    let collector = Collector::start();
    let site = collector.site();
    site.put("/api/sdk/runs/ingest", json!({"run_id": "eve@example.org"}));
    collector.admin(Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"redact": ["emails"]})).json(200);
    assert_eq!(site.get("/api/v1/runs/eve@example.org")["run_id"], "eve@example.org");
}

#[test]
fn a_site_that_drops_content_keeps_its_listed_keys_and_short_properties() {
    let collector = Collector::start();
    let site = collector.site_with(json!({"drop_content": true, "keep_keys": ["acme.*"]}));
    let sentence = "Where is my order?";
    site.export(&[span(1, 1, 0, "s").with(json!({"acme.note": sentence, "other.note": sentence})).failed()]);
    let stored = &site.get("/api/v1/spans")["spans"][0];
    assert_eq!(stored["attributes"], json!({"acme.note": sentence}));
    assert_has(stored, json!({"status": "error", "error_message": "[dropped]"}));

    site.put(&format!("/api/sdk/runs/{}/feedback", spans::run_id(1)), json!({"rating": 2, "comment": "slow"}));
    site.run_shows(1, json!({"feedback": [{"rating": 2, "comment": null}]}));
    let properties = json!({"name": "Ada Lovelace", "asked": sentence, "prompt": "am I pregnant", "v": vec![1; 33]});
    site.put(
        "/track",
        json!({"event_type": "e", "user_id": "u", "event_properties": properties, "user_properties": properties}),
    );
    assert_eq!(site.get("/api/v1/events")["events"][0]["properties"], json!({"name": "Ada Lovelace"}));
    assert_eq!(site.get("/api/v1/users/u")["properties"], json!({"name": "Ada Lovelace"}));
}

#[test]
fn dropping_content_leaves_no_prompt_of_any_library_and_all_the_numbers() {
    let collector = Collector::start();
    let (dropping, keeping) = (collector.site_with(json!({"drop_content": true})), Collector::start());
    let listing = |folder: PathBuf| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let cases = ["otlp", "otlp-more", "reported"].map(fixture).into_iter().flat_map(listing);
    let (truths, files): (Vec<_>, Vec<_>) = cases.flat_map(listing).partition(|file| file.ends_with("truth.json"));
    let kept = keeping.site();
    for (collector, site) in [(&collector, &dropping), (&keeping, &kept)] {
        files.iter().for_each(|file| site.replay(file).assert_says(200, ""));
        site.put(
            "/api/events/ingest",
            json!({
                "eventType": "llm_response",
                "traceId": "w",
                "agentName": "a",
                "content": "whyops text",
                "metadata": {"model": "m", "provider": "p", "systemPrompt": "whyops text"},
            }),
        );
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
        "left the warehouse",
        "all for today",
        "whyops text",
        "sdk text",
    ];
    let truths: Vec<Json> =
        truths.iter().map(|file| serde_json::from_slice(&fs::read(file).unwrap()).unwrap()).collect();
    let listed = truths.iter().filter_map(|truth| truth["gone_with_drop_content"].as_array()).flatten();
    for phrase in phrases.into_iter().chain(listed.map(|phrase| phrase.as_str().unwrap())) {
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
        ["runs", "spans", "llm_calls", "input_tokens", "output_tokens", "cost_usd"]
            .map(|key| site.get("/api/v1/stats?from=2020-01-01")["totals"][key].clone())
    };
    assert_has(&json!(totals(&dropping)), json!(totals(&kept)));
}

#[test]
fn a_pattern_in_a_legacy_encoding_is_refused() {
    let collector = Collector::start();
    let change = collector.request(Method::PATCH, &format!("/api/v1/sites/{}", collector.site().id));
    Reply::of(change.bearer_auth(ADMIN_KEY).body(&b"{\"redact_patterns\": [\"M\xfcller\"]}"[..]))
        .assert_says(400, "not UTF-8 at byte 24");
}
