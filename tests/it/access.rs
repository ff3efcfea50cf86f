//! Keys, sites and rate limits.

use std::time::Duration;

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, call};
use crate::harness::{Collector, Engine, Site, assert_has, eventually};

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
