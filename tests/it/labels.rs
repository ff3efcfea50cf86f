//! Grouping and comparing by what apps already send.

use serde_json::json;

use crate::harness::spans::{self, Building, call, span};
use crate::harness::{Collector, Reply, assert_has, each};

#[test]
fn prompts_releases_and_tags_are_fields_and_any_attribute_can_be_grouped_by() {
    let collector = Collector::start();
    let site = collector.site();
    let by_conventions = json!({"gen_ai.prompt.name": "desk", "gen_ai.prompt.version": "v9", "app.channel": "web"});
    let body = spans::with_resource(
        &[span(1, 1, 0, "a"), call(1, 2, 1).with(by_conventions)],
        json!({"service.version": "1.4"}),
    );
    assert_eq!(Reply::of(site.protobuf("/v1/traces", body)).status, 200);
    site.export(&[call(2, 1, 0).with(json!({
        "langfuse.observation.prompt.name": "desk", "langfuse.observation.prompt.version": 10,
        "langfuse.release": "1.5",
        "langfuse.trace.tags": r#"["beta","eu"]"#, "langfuse.trace.metadata.tenant": r#"{"plan":"pro"}"#,
        "app.channel": "phone",
    }))]);
    let run = json!({
        "run_id": "t", "attributes": {"trodo.prompts": [{"name": "sales", "version_hash": "ab12"}]},
        "metadata": {"release": "1.5", "tags": ["eu"], "tenant": {"plan": "free"}},
    });
    site.put("/api/sdk/runs/ingest", json!({"run": run}));

    site.run_shows(1, json!({"prompt_name": "desk", "prompt_version": "v9", "release": "1.4", "tags": []}));
    site.run_shows(2, json!({"prompt_name": "desk", "prompt_version": "10", "release": "1.5", "tags": ["beta", "eu"]}));
    assert_has(&site.get("/api/v1/runs/t"), json!({"prompt_name": "sales", "prompt_version": "ab12", "tags": ["eu"]}));
    let cases = [
        ("prompt_name", json!([["desk", 2], ["sales", 1]])),
        ("release", json!([["1.5", 2], ["1.4", 1]])),
        ("tag", json!([["eu", 2], ["beta", 1], [null, 1]])),
        ("attributes.app.channel", json!([["phone", 1], ["web", 1], [null, 1]])),
        ("metadata.tenant.plan", json!([["free", 1], ["pro", 1], [null, 1]])),
    ];
    for (key, counts) in cases {
        assert_eq!(site.rows(&format!("runs | count by {key}")), counts, "{key}");
        let groups = site.get(&format!("/api/v1/stats?group_by={key}"))["groups"].as_array().unwrap().clone();
        for row in counts.as_array().unwrap() {
            assert!(groups.iter().any(|group| group["key"] == row[0] && group["runs"] == row[1]), "{key}: {groups:?}");
        }
        let (value, count) = (counts[0][0].as_str().unwrap(), &counts[0][1]);
        assert_eq!(site.get(&format!("/api/v1/runs?{key}={value}"))["runs"].as_array().unwrap().len(), *count);
        let compared = site.get(&format!("/api/v1/compare?by={key}&a={value}"));
        assert_has(&compared, json!({"by": key, "a": {"totals": {"runs": count}}, "b": {"value": counts[1][0]}}));
    }
    assert_eq!(each(&site.get("/api/v1/suggestions?field=tag")["suggestions"], "value"), json!(["eu", "beta"]));
    // An attribute may hold what was said.
    let totals_only = collector.key(&site, json!({"key_type": "agent", "permissions": ["metrics:read"]})).1;
    let path = "/api/v1/stats?group_by=attributes.app.channel";
    assert_eq!(collector.call(&totals_only, reqwest::Method::GET, path, json!(null)).status, 403);
}
