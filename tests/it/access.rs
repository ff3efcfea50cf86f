//! Who may do what.

use std::time::Duration;

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, call};
use crate::harness::{ADMIN_KEY, Collector, Engine, Reply, Site, assert_has, eventually};

/// Data of every kind, all named after `owner`.
fn fill(collector: &Collector, site: &Site, owner: &str) -> String {
    site.put("/api/sdk/groups/add_group", json!({"userId": owner, "groupKey": "team", "groupId": owner}));
    site.put("/track", json!({"event_type": owner, "user_id": owner, "session_id": owner}));
    site.put("/api/sdk/spans/append", json!({"tool": owner, "distinct_id": owner}));
    site.put(
        "/api/sdk/runs/ingest",
        json!({
            "run": {"run_id": owner, "agent_name": owner, "distinct_id": owner, "conversation_id": owner},
            "spans": [{"name": owner}],
        }),
    );
    let server = site.with_key(collector, json!({"key_type": "server"}));
    server.put("/v1/experiments", json!({"key": owner, "hypothesis": owner, "targetMetric": owner, "mde": 0.1}));
    let event =
        site.post("/api/events", json!({"eventType": "user_message", "traceId": owner, "agentName": owner})).json(201);
    site.shows(&format!("/api/v1/groups/team/{owner}"), json!({"totals": {"runs": 1}}));
    event["id"].as_str().unwrap().to_owned()
}

#[test]
fn every_route_answers_every_kind_of_credential_rightly() {
    let collector = Collector::start();
    let (site, other) = (collector.site(), collector.site());
    let (event_id, _) = (fill(&collector, &site, "secret-of-one"), fill(&collector, &other, "theirs"));
    let (key_id, client) = collector.key(&site, json!({"key_type": "client"}));
    let (_, metrics_only) = collector.key(&site, json!({"key_type": "agent", "permissions": ["metrics:read"]}));
    let (_, expired) = collector.key(&site, json!({"key_type": "agent", "expires_in_days": 1e-9}));
    let (revoked_id, revoked) = collector.key(&site, json!({"key_type": "client"}));
    collector.admin(Method::DELETE, &format!("/v1/auth/keys/{revoked_id}"), Json::Null).json(200);
    let credentials = [
        "",
        "unknown",
        &expired,
        &revoked,
        &site.id,
        &client,
        &site.read_key,
        &metrics_only,
        &other.read_key,
        ADMIN_KEY,
    ];
    // Below, 200 stands for any answer that is no refusal of the caller: an empty body may well be a 400.
    let check = |method: Method, path: &str, expected: [u16; 10]| {
        let body = if method == Method::GET || method == Method::DELETE { Json::Null } else { json!({}) };
        let status = |credential: &str| match collector.call(credential, method.clone(), path, body.clone()).status {
            201 | 202 | 400 | 406 if method != Method::GET => 200,
            status => status,
        };
        assert_eq!(credentials.map(status), expected, "{method} {path}");
    };

    let sdk = [
        "batch",
        "spans/append",
        "runs/ingest",
        "runs/start",
        "runs/r/spans",
        "runs/r/end",
        "runs/r/feedback",
        "track",
        "track-agent",
        "identify",
        "reset",
        "wallet-address",
        "users/upsert",
        "people/set",
        "groups/set_group",
        "groups/profile/set",
    ];
    let others = [
        "/v1/traces",
        "/v1/logs",
        "/otlp/v1/traces",
        "/api/events",
        "/api/events/bulk",
        "/api/events/ingest",
        "/api/events/tool-result",
        "/api/entities/init",
        "/track",
        "/identify",
        "/v1/track",
        "/v1/identify",
        "/api/v1/events",
        "/api/utm-events",
        "/track/batch",
        "/v1/batch",
        "/v1/events",
        "/v1/ingest",
        "/v1/import",
        "/v1/feedback",
        "/v1/identity/claim",
        "/v1/identity/properties",
        "/event",
        "/event/batch",
        "/s2s/event",
    ];
    for path in sdk.map(|path| format!("/api/sdk/{path}")).into_iter().chain(others.map(String::from)) {
        check(Method::POST, &path, [401, 401, 401, 401, 200, 200, 403, 403, 403, 403]);
    }
    check(Method::POST, "/webhooks/revenuecat", [401, 401, 401, 401, 403, 200, 403, 403, 403, 403]);
    for path in ["/v1/flags", "/experiments/config"] {
        check(Method::GET, path, [401, 401, 401, 401, 200, 200, 403, 403, 403, 403]);
    }
    check(Method::POST, &format!("/mcp?site_id={}", site.id), [401, 401, 401, 401, 403, 403, 200, 403, 404, 200]);

    // The document comes from the router's own table, so no route of the API can be missed here.
    let document = Reply::of(collector.request(Method::GET, "/api/v1/openapi.json")).json(200);
    let mut deletions = Vec::new();
    let placeholder = regex::Regex::new(r"\{\w+\}").unwrap();
    for (template, operations) in document["paths"].as_object().unwrap() {
        let id = if template.starts_with("/v1/auth") { &key_id } else { &event_id };
        let path = template.replace("{id}", id).replace("{site_id}", &site.id).replace("{group_key}", "team");
        let path = placeholder.replace_all(&path, "secret-of-one").into_owned();
        for (method, operation) in operations.as_object().unwrap() {
            let method: Method = method.to_uppercase().parse().unwrap();
            let query = match path.as_str() {
                "/api/events" => "?traceId=secret-of-one&",
                "/api/v1/compare" => "?by=agent&a=one&b=other&",
                "/api/v1/suggestions" => "?field=agent_name&",
                _ => "?",
            };
            match template.as_str() {
                _ if method == Method::DELETE => deletions.push(path.clone()),
                _ if operation["summary"].as_str().unwrap().ends_with("(experiments:write)") => {
                    let path = format!("{path}?site_id={}", site.id);
                    check(method, &path, [401, 401, 401, 401, 403, 403, 403, 403, 403, 200])
                }
                _ if operation["summary"].as_str().unwrap().ends_with("(admin)") => {
                    check(method, &path, [401, 401, 401, 401, 403, 403, 403, 403, 403, 200])
                }
                "/v1/auth/whoami" => check(method, &path, [401, 401, 401, 401, 200, 200, 200, 200, 200, 200]),
                "/api/v1/sites/{site_id}" => check(method, &path, [401, 401, 401, 401, 403, 403, 200, 403, 404, 200]),
                _ => {
                    let totals = ["stats", "change", "compare", "tools"].map(|name| format!("/api/v1/{name}"));
                    let is_total =
                        totals.contains(&path) || path.ends_with("/activity") || path.starts_with("/v1/experiments");
                    let of_totals = if is_total { 200 } else { 403 };
                    check(
                        method.clone(),
                        &format!("{path}{query}site_id={}", site.id),
                        [401, 401, 401, 401, 403, 403, 200, of_totals, 404, 200],
                    );
                    let body =
                        if method == Method::POST { json!({"q": "* | count by event_type"}) } else { Json::Null };
                    let across = collector.call(&other.read_key, method, &format!("{path}{query}"), body);
                    assert!(
                        across.status == if template.contains('{') { 404 } else { 200 }
                            && !across.text().contains("secret-of-one"),
                        "{path}: {}",
                        across.text()
                    );
                }
            }
        }
    }
    assert_eq!(deletions.len(), 3);
    for (path, credential) in
        deletions.iter().flat_map(|path| credentials[..9].iter().map(move |credential| (path, credential)))
    {
        assert!(matches!(collector.call(credential, Method::DELETE, path, Json::Null).status, 401 | 403));
    }
    let metrics = Reply::of(collector.request(Method::GET, "/metrics")).text();
    for secret in credentials[2..].iter().chain(&["secret-of-one"]) {
        assert!(!metrics.contains(secret) && !collector.log().contains(secret));
    }
    for key in [&client, &site.read_key, ADMIN_KEY] {
        assert_eq!(collector.database().tables_holding(key), [""; 0]);
    }
}

#[test]
fn a_key_s_life_reaches_every_collector() {
    let database = Engine::shared().database();
    let (one, other) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let site = one.site();
    let (id, secret) = one.key(&site, json!({"key_type": "client", "expires_in_days": 90}));
    let (path, keyed) = (format!("/v1/auth/keys/{id}"), Site { id: secret.clone(), ..site.through(&other) });
    assert_has(
        &one.admin(Method::GET, &path, Json::Null).json(200),
        json!({"api_key": {"last_used_at": null, "permissions": ["events:write"], "key_prefix": secret[..14]}}),
    );
    keyed.export(&[call(1, 1, 0)]);
    eventually(
        || one.admin(Method::GET, &path, Json::Null).json(200),
        |answer| answer["api_key"]["last_used_at"].is_string(),
    );
    assert_has(
        &other.call(&secret, Method::GET, "/v1/auth/whoami", Json::Null).json(200),
        json!({"type": "api_key", "key_type": "client", "site_id": site.id}),
    );
    assert_eq!(other.admin(Method::PATCH, &path, json!({"name": "renamed"})).json(200)["api_key"]["name"], "renamed");
    other
        .admin(Method::PATCH, &path, json!({"permissions": ["events:read"]}))
        .assert_says(400, "a client key has just events:write");
    let listed = one.admin(Method::GET, &format!("/v1/auth/keys?site_id={}", site.id), Json::Null);
    assert_has(&listed.json(200), json!({"api_keys": [{"key_type": "agent"}, {"name": "renamed"}]}));
    assert!(!listed.text().contains(&secret));

    one.admin(Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"accept_site_id": false})).json(200);
    eventually(|| site.through(&other).post("/v1/traces", json!({})).status, |status| *status == 401);
    keyed.export(&[call(2, 1, 0)]);
    assert_eq!(one.admin(Method::DELETE, &path, Json::Null).json(200), json!({"deleted": true}));
    eventually(|| keyed.post("/v1/traces", json!({})).status, |status| *status == 401);
}

#[test]
fn sites_are_checked_when_saved() {
    let collector = Collector::start();
    let site = collector.site_with(json!({"site_id": "kept-from-trodo", "retention_days": 30}));
    let create = |body| collector.admin(Method::POST, "/api/v1/sites", body);
    create(json!({"name": "again", "site_id": site.id})).assert_says(409, "is taken");
    create(json!({"name": "x", "site_id": "a b"})).assert_says(400, "a site id is");
    create(json!({})).assert_says(400, "`name` is required");
    create(json!({"name": "x", "retention": 3})).assert_says(400, "retention_days");
    create(json!({"name": "x", "redact_patterns": ["("]})).assert_says(400, "redact_patterns[0]");
    let changed = collector
        .admin(Method::PATCH, "/api/v1/sites/kept-from-trodo", json!({"retention_days": null, "name": "new"}))
        .json(200);
    assert_has(&changed, json!({"name": "new", "retention_days": null, "rate_limit_per_minute": 60_000}));
}

#[test]
fn the_rate_limit_is_per_site_and_spares_a_steady_sender() {
    let collector = Collector::start();
    let (tight, steady) = (
        collector.site_with(json!({"rate_limit_per_minute": 3})),
        collector.site_with(json!({"rate_limit_per_minute": 600})),
    );
    let replies = [(); 4].map(|()| tight.post("/v1/traces", json!({})));
    assert_eq!(replies.each_ref().map(|reply| reply.status), [200, 200, 200, 429]);
    assert!((1..=21).contains(&replies[3].header("retry-after").parse::<u32>().unwrap()));
    // The whole burst is spent first, so that what follows is held to the steady rate.
    std::thread::scope(|scope| {
        (0..4).for_each(|_| {
            _ = scope.spawn(|| {
                eventually(|| (0..50).any(|_| steady.post("/v1/traces", json!({})).status == 429), |spent| *spent)
            })
        })
    });
    for trace in 1..=10 {
        std::thread::sleep(Duration::from_millis(100));
        steady.export(&(1..=512).map(|id| spans::span(trace, id, 0, "s").with(json!({"n": id}))).collect::<Vec<_>>());
    }
}

#[test]
fn a_key_for_totals_cannot_search() {
    let collector = Collector::start();
    let site = collector.site();
    let (_, key) = collector.key(&site, json!({"key_type": "agent", "permissions": ["metrics:read"]}));
    for path in ["/api/v1/stats", "/api/agentic/mcp/activity"] {
        collector.call(&key, Method::GET, &format!("{path}?model=m"), Json::Null).json(200);
        collector.call(&key, Method::GET, &format!("{path}?q=a"), Json::Null).assert_says(403, "events:read");
        site.get(&format!("{path}?q=a"));
    }
}
