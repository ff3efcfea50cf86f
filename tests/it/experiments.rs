//! Experiments, from their flags to their conclusion.

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, CALL_COST, SECOND, call};
use crate::harness::{Collector, Engine, Reply, Site, assert_has};

#[test]
fn an_experiment_is_served_as_a_flag_read_out_and_concluded_once() {
    let database = Engine::shared().database();
    let (collector, other) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let site = collector.site();
    let server = site.with_key(&collector, json!({"key_type": "server"}));
    let plan = json!({
        "key": "checkout-cta-copy", "hypothesis": "Imperative copy lifts checkout completion",
        "targetMetric": "checkout.completed", "mde": 0.05, "prUrl": "https://github.com/acme/app/pull/42",
    });
    let made = server.post("/v1/experiments", plan.clone()).json(201);
    assert_has(&made, json!({"status": "running", "alpha": 0.05, "conversionWindowHours": 168}));
    server.through(&other).post("/v1/experiments", plan.clone()).assert_says(409, "is taken");
    server
        .post("/v1/experiments", json!({"key": "k", "hypothesis": "h", "targetMetric": "t", "mde": 5}))
        .assert_says(400, "`mde`");

    let flags = |known: &str| {
        Reply::of(collector.request(Method::GET, "/v1/flags").bearer_auth(&site.id).header("if-none-match", known))
    };
    let variants = json!([{"variantId": "control", "weight": 50}, {"variantId": "treatment", "weight": 50}]);
    let first = flags("");
    assert_has(
        &first.json(200),
        json!({"workspaceId": site.id, "experiments": [{"key": plan["key"], "variants": variants}]}),
    );
    assert_eq!(flags(first.header("etag")).status, 304);
    site.read("/v1/flags").assert_says(403, "cannot write");
    let config = Reply::of(collector.request(Method::GET, &format!("/experiments/config?token={}", site.id)));
    assert_has(&config.json(200), json!({"experiments": [{"variants": [{"key": "control"}, {"key": "treatment"}]}]}));

    let mut events = Vec::new();
    for (variant, converted) in [("control", 20), ("treatment", 35)] {
        for person in 0..100 {
            let (device, user) = (format!("device-{variant}-{person}"), format!("{variant}-{person}"));
            let properties = json!({"experiment_key": plan["key"], "variant_id": variant});
            events.push(json!({
                "name": "experiment.exposed", "device_id": device, "time": "2026-03-02", "properties": properties,
            }));
            // The others bought before they were exposed, or after the window.
            let time =
                if person < converted { "2026-03-09" } else { ["2026-03-01", "2026-03-09T00:00:01"][person % 2] };
            events.push(json!({"name": "checkout.completed", "device_id": device, "user_id": user, "time": time}));
        }
    }
    let again = json!({"experiment.checkout-cta-copy": "treatment"});
    events.push(json!({"name": "seen_again", "user_id": "control-0", "time": "2026-03-03", "properties": again}));
    site.put("/api/v1/events", json!({"events": events}));
    // As statsmodels has them. One look would call this significant.
    let readout = json!({
        "control": {"exposures": 100, "conversions": 20, "crossed": 1, "open": 0, "runs": 0, "errorRate": null},
        "treatment": {"exposures": 100, "conversions": 35, "rate": 0.35},
        "absoluteLift": 0.15, "relativeLift": 0.75, "pValue": 0.017528861260,
        "confidenceInterval": {"low": 0.026111979995, "high": 0.268057414503},
        "sequentialPValue": 0.430048976481, "significant": false, "recommendation": "underpowered",
        "observedLeader": "treatment",
    });
    let path = "/v1/experiments/checkout-cta-copy";
    site.shows(&format!("{path}/readout"), readout.clone());
    assert_has(&site.get(&format!("{path}/snapshot")), json!({"source": "live", "isFinal": false}));

    let verdict = json!({"decision": "ship", "note": "clear"});
    let reader = Site { id: site.read_key.clone(), ..site.clone() };
    reader.post(&format!("{path}/conclude"), verdict.clone()).assert_says(403, "experiments:write");
    assert_has(&server.post(&format!("{path}/conclude"), verdict).json(200), json!({"status": "concluded"}));
    server
        .through(&other)
        .post(&format!("{path}/conclude"), json!({"decision": "revert"}))
        .assert_says(409, "cannot be undone");
    site.put("/api/v1/events", json!({"name": "late", "user_id": "new", "properties": again}));
    assert_has(&site.through(&other).get(path), json!({"decision": "ship", "readout": readout}));
    assert_eq!(flags(first.header("etag")).json(200)["experiments"], json!([]));

    by_runs(&collector, &site, &server);
    collector.admin(Method::DELETE, &format!("/api/v1/sites/{}", site.id), Json::Null).json(200);
    let reused = collector.site_with(json!({"site_id": site.id}));
    assert_eq!(reused.get("/v1/experiments"), json!({"experiments": []}));
}

/// A run's metadata is the exposure.
fn by_runs(collector: &Collector, site: &Site, server: &Site) {
    let plan = json!({
        "key": "prompt", "hypothesis": "h", "targetMetric": "run:billing", "mde": 0.1,
        "metadataKey": "prompt_version", "variants": ["v1", "v2"],
    });
    server.put("/v1/experiments", plan);
    let start = spans::now() - 100 * SECOND;
    let run = |trace: u64, user: &str, agent: &str, version: &str| {
        let attributes = json!({"user.id": user, "gen_ai.agent.name": agent, "trodo.metadata.prompt_version": version});
        call(trace, 1, 0).with(attributes).during(start + trace * SECOND, trace * SECOND)
    };
    site.export(&[
        run(1, "ada", "chat", "v1"),
        run(2, "ada", "chat", "v2"),
        run(3, "ada", "chat", "v1").failed(),
        run(4, "bob", "billing", "v2"),
        run(5, "cy", "chat", "v2"),
        run(6, "cy", "billing", "other"),
    ]);
    let control = json!({
        "variantId": "v1", "exposures": 1, "conversions": 0, "open": 1, "crossed": 1, "runs": 2, "errorRate": 0.5,
        "costPerPersonUsd": 2.0 * CALL_COST, "costPerRunUsd": CALL_COST, "p50Ms": 2000.0,
    });
    let treatment = json!({"exposures": 2, "conversions": 1, "open": 1, "runs": 2, "errorRate": 0.0, "p50Ms": 4500.0});
    site.shows(
        "/v1/experiments/prompt/readout",
        json!({"control": control, "treatment": treatment, "recommendation": "underpowered"}),
    );
    let printed = collector.run(&["experiments", "prompt", "--site", &site.id]).unwrap();
    assert!(printed.contains("Lift +50.0 points") && printed.contains("Recommendation: underpowered"), "{printed}");
}
