//! The requests that vendors document, and what guards the routes that browsers send to.

use hmac::{Hmac, KeyInit, Mac};
use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::{Collector, Reply, Site, assert_has, each, gzip};

#[test]
fn millimetric_s_quick_start_works_as_written() {
    let collector = Collector::start();
    let site = collector.site();
    let secret =
        site.with_key(&collector, json!({"key_type": "client", "permissions": ["events:write", "users:erase"]}));
    let signup = json!({
        "event": "signup", "anonymous_id": "u_abc", "user_id": "user_42", "timestamp": "2026-05-15T12:00:00Z",
        "url": "https://yoursite.com/?utm_source=facebook&utm_medium=cpc", "properties": {"plan": "free"},
    });
    assert!(secret.post("/v1/track", signup).json(200)["event_id"].is_string());
    let shared =
        |time| json!({"event": "signup", "anonymous_id": "b", "timestamp": time, "referrer": "https://facebook.com/"});
    let batch = json!({"events": [shared("2026-05-15T13:00:00Z"), shared("2026-05-16T00:00:00Z")]});
    assert_has(&secret.post("/v1/batch", batch).json(202), json!({"ok": true, "count": 2}));
    secret.post("/v1/batch", json!({"events": [shared("2026-05-02"), {}]})).assert_says(400, "no event of the batch");

    let range = "from=2026-05-01&to=2026-05-16";
    let row =
        |medium, share| json!({"source": "facebook", "medium": medium, "events": 1, "uniques": 1, "paid_share": share});
    let sources = site.get(&format!("/v1/sources?{range}&breakdown=source_medium"));
    assert_eq!(sources, json!({"breakdown": "source_medium", "rows": [row("paid", 1.0), row("social", 0.0)]}));
    assert_has(&site.get(&format!("/v1/sources?{range}&breakdown=source")), json!({"rows": [{"paid_share": 0.5}]}));
    let stats = site.get(&format!("/v1/stats?metric=count&{range}&event=signup&group_by=source,medium&interval=day"));
    let row = |medium| json!({"bucket": "2026-05-15", "source": "facebook", "medium": medium, "value": 1});
    assert_eq!(stats, json!({"metric": "count", "rows": [row("paid"), row("social")]}));
    site.read("/v1/stats?group_by=country").assert_says(400, "event_name, source");
    let raw = site.get(&format!("/v1/query?{range}&event=signup&limit=100"));
    assert_eq!(each(&raw["rows"], "source_confidence"), json!(["medium", "high"]));
    assert!(raw["rows"][1]["properties"].as_str().unwrap().contains(r#""plan":"free""#));

    // The quick start sends these two as a form, for want of a header.
    let as_form = |site: &Site, path: &str, body: &'static str| {
        Reply::of(site.writing(path).header("content-type", "application/x-www-form-urlencoded").body(body))
    };
    let forget = r#"{"user_id":"user_42"}"#;
    as_form(&site, "/v1/forget", forget).assert_says(403, "users:erase");
    as_form(&site.with_key(&collector, json!({"key_type": "server"})), "/v1/forget", forget)
        .assert_says(403, "users:erase");
    secret
        .post("/v1/forget", json!({"user_id": "user_42", "site_id": collector.site().id}))
        .assert_says(404, "no such site");
    assert_has(&as_form(&secret, "/v1/forget", forget).json(200), json!({"ok": true, "events": 1}));
    as_form(&secret, "/v1/identify", r#"{"anonymous_id":"u_abc","user_id":"user_42","traits":{"plan":"pro"}}"#)
        .json(200);
    assert_has(&site.get("/api/v1/users/u_abc"), json!({"properties": {"plan": "pro"}, "totals": {"events": 0}}));
}

#[test]
fn arial_s_and_product_analyst_s_batches_and_agent_analytics_reads() {
    let collector = Collector::start();
    let site = collector.site();
    let envelope = |name: &str, workspace: &str| {
        let context = json!({
            "arial_event_id": name, "arial_timestamp": "2026-04-19T12:00:00Z", "arial_taxonomy_version": "2.0.0",
            "arial_sdk_version": "1", "arial_workspace_id": workspace, "user_id": "user_1", "anonymous_id": "anon_1",
            "session_id": "sess_1", "account_id": "acme", "platform": "server",
        });
        json!({"event": name, "properties": {"method": "google"}, "context": context})
    };
    let batch = json!({"events": [envelope("user.signed_in", &site.id), envelope("app.launched", "wsp_other")]});
    let refused = json!([{"index": 1, "event": "app.launched"}]);
    assert_has(&site.post("/v1/events", batch).json(202), json!({"accepted": 1, "rejected": 1, "errors": refused}));
    site.post("/v1/events", json!({"events": [{"event": "e"}]})).assert_says(400, "context is required");
    site.put("/v1/identify", json!({"user_id": "user_1", "traits": {"plan": "pro"}}));
    let tail = json!({
        "id": "user.signed_in", "event": "user.signed_in", "timestamp": "2026-04-19T12:00:00Z", "user_id": "user_1",
        "anonymous_id": "anon_1", "session_id": "sess_1", "account_id": "acme", "source": "server",
        "properties": {"method": "google"},
    });
    assert_has(&site.get("/v1/events?limit=50"), json!({"events": [tail]}));
    site.shows("/api/v1/groups/account/acme", json!({"totals": {"events": 1}}));

    let site = collector.site();
    let of_niko = |event, properties| {
        json!({
            "event": event, "userId": "user-42", "accountId": "acme-corp-123", "properties": properties,
        })
    };
    let documented = json!({
        "event": "upgrade_clicked", "userId": "user-42", "accountId": "acme-corp-123",
        "timestamp": "2026-01-15T10:00:00Z",
        "properties": {"plan": "pro", "annual": true}, "traits": {"plan": "pro"}, "id": "a1b2c3d4",
    });
    let events = [
        documented.clone(),
        documented,
        of_niko("$identify", json!({"name": "Niko"})),
        of_niko("$group", json!({"domain": "acme.com"})),
        of_niko("$pageview", json!({"path": "/"})),
        of_niko("$click", json!({"path": "/settings", "text": "Manage", "context": "PostHog"})),
    ];
    assert_has(&site.post("/api/events/ingest", json!({"events": events})).json(200), json!({"accepted": 6}));
    let stored = json!([["clicked_posthog_manage_on_settings", 1], ["upgrade_clicked", 1], ["viewed_home", 1]]);
    assert_eq!(site.rows("* | count by event_type"), stored);
    assert_eq!(site.get("/api/v1/users/user-42")["properties"], json!({"name": "Niko"}));
    site.shows(
        "/api/v1/groups/account/acme-corp-123",
        json!({"properties": {"domain": "acme.com"}, "totals": {"events": 3}}),
    );

    let site = collector.site();
    let event = |name, session| json!({"project": "my-site", "event": name, "user_id": "u", "session_id": session});
    site.put(
        "/track/batch",
        json!({"events": [event("page_view", "a"), event("signup", "a"), event("page_view", "b")]}),
    );
    let read =
        |path: &str| Reply::of(collector.request(Method::GET, path).header("x-api-key", &site.read_key)).json(200);
    let stats = json!({
        "totals": {"unique_users": 1, "total_events": 3},
        "timeSeries": [{"total_events": 3}],
        "events": [{"event": "page_view", "count": 2}, {"event": "signup"}],
        "sessions": {"total_sessions": 2, "bounce_rate": 0.5, "pages_per_session": 1, "sessions_per_user": 2.0},
    });
    assert_has(&read("/stats?project=my-site"), stats);
    assert_eq!(each(&read("/events?project=my-site&event=page_view&limit=50")["events"], "user_id"), json!(["u", "u"]));
    assert_has(&read("/projects"), json!({"projects": [{"id": site.id}]}));
    assert_eq!(Reply::of(collector.request(Method::GET, "/events?project=my-site")).status, 401);
}

#[test]
fn a_claim_a_signature_and_an_origin_are_checked() {
    let collector = Collector::start();
    let site = collector.site();
    let keyed = site.with_key(&collector, json!({"key_type": "client"}));
    let logged = |level| json!({"message": "Opened", "level": level, "user_id": "owl_anon_1", "session_id": "s"});
    let answer = site.post("/v1/ingest", json!({"events": [logged("info"), logged("loud")]})).json(200);
    assert_has(&answer, json!({"accepted": 1, "rejected": 1, "errors": [{"index": 1}]}));
    assert!(site.post("/v1/ingest", json!({"events": [logged("loud")]})).json(400)["error"].is_string());
    let claim = json!({"anonymous_id": "owl_anon_1", "user_id": "ada"});
    let counts = [&keyed, &keyed, &site]
        .map(|site| site.post("/v1/identity/claim", claim.clone()).json(200)["events_reassigned_count"].take());
    assert_eq!(json!(counts), json!([1, 0, null]));
    site.post("/v1/identity/claim", json!({"anonymous_id": "bob", "user_id": "ada"}))
        .assert_says(400, "must start with owl_anon_");
    assert_eq!(site.get("/api/v1/users/ada")["totals"]["events"], 1);

    let fields = json!({"site_id": site.id, "name": "ios", "key_type": "client", "require_signature": true});
    let made = collector.admin(Method::POST, "/v1/auth/keys", fields).json(201);
    let (key, secret) = (made["key"].as_str().unwrap(), made["signing_secret"].as_str().unwrap());
    let install = "8f2a1c0e-94d7-423b-8b53-af7c9e21d630";
    let events = json!([
        {"event_id": "1", "event_name": "tutorial", "install_uuid": install, "device": {"ip": "203.0.113.9"}},
        {"event_id": "2", "event_name": "_user_alias", "install_uuid": install, "user_id": "user_42"},
        {
            "event_id": "3", "event_name": "purchase", "install_uuid": install.replace('-', ""), "revenue": 4.99,
            "currency": "USD",
        },
    ]);
    let plain = json!({"events": events}).to_string().into_bytes();
    let sign = |body: &[u8]| {
        hex::encode(
            Hmac::<sha2::Sha256>::new_from_slice(secret.as_bytes()).unwrap().chain_update(body).finalize().into_bytes(),
        )
    };
    let send = |signature: Option<String>| {
        let request = collector
            .request(Method::POST, "/event")
            .header("x-reflect-app-key", key)
            .header("content-encoding", "gzip");
        Reply::of(
            signature
                .into_iter()
                .fold(request, |request, signature| request.header("x-reflect-signature", signature))
                .body(gzip(&plain)),
        )
    };
    send(None).assert_says(401, "requires `X-Reflect-Signature`");
    for wrong in [sign(&plain), sign(&gzip(&plain))[..32].to_owned(), "zz".to_owned()] {
        send(Some(wrong)).assert_says(401, "the signature is not that of this body");
    }
    let unsigned = |path, body: Json| Reply::of(collector.request(Method::POST, path).json(&body));
    unsigned("/event/batch", json!({"app_key": key, "events": events})).assert_says(401, "Signature");
    Site { id: key.to_owned(), ..site.clone() }.post("/v1/traces", json!({})).assert_says(401, "Signature");
    (0..2).for_each(|_| _ = send(Some(sign(&gzip(&plain)))).json(200));
    let with_key = gzip(json!({"app_key": key, "events": events}).to_string().as_bytes());
    let request = collector.request(Method::POST, "/event/batch").header("content-encoding", "gzip");
    Reply::of(request.header("x-reflect-signature", sign(&with_key)).body(with_key)).json(200);
    assert_has(&site.get("/api/v1/users/user_42"), json!({"totals": {"events": 2, "revenue_usd": 4.99}}));
    assert!(!collector.admin(Method::GET, "/v1/auth/keys", Json::Null).text().contains(secret));

    let token = |token: &str| json!({"token": token, "event": "e"});
    unsigned("/track/batch", json!({"events": [token(&site.id), token("other")]})).assert_says(400, "the same site");
    unsigned("/track", token("unknown")).assert_says(401, "no site id or key");
    unsigned("/track", json!({"token": site.id, "name": "fits none"}))
        .assert_says(400, "or else `event` with `project`");
    unsigned("/track", json!({"token": keyed.id, "event_type": "e"})).json(200);
    unsigned("/track", json!({"token": site.id, "event": "e", "more": "x".repeat(1 << 20)})).assert_says(413, "1 MiB");
    collector.settle();
    for needle in [keyed.id.as_str(), "203.0.113.9"] {
        assert_eq!(collector.database().tables_holding(needle), [""; 0]);
    }

    let site = collector.site_with(json!({"allowed_origins": ["https://shop.test"]}));
    let from = |origin: &str, agent: &str| {
        let request = collector.request(Method::POST, &format!("/api/v1/events?site_id={}", site.id));
        Reply::of(
            request.header("origin", origin).header("user-agent", agent).body(r#"{"name": "e", "device_id": "d"}"#),
        )
    };
    from("https://copy.test", "").assert_says(403, "`https://copy.test` is not among");
    let beacon = from("https://shop.test", "Mozilla/5.0 (compatible; bingbot/2.0)");
    let allowed = ["origin", "credentials"].map(|name| beacon.header(&format!("access-control-allow-{name}")));
    assert_eq!((beacon.status, allowed), (200, ["https://shop.test", "true"]));
    assert_eq!([site.rows("* | count"), site.rows("users | count")], [json!([[0]]), json!([[0]])]);
    assert_eq!(site.rows("* | count by is_bot"), json!([["true", 1]]));
    assert_has(&site.get("/api/v1/events?bots=only"), json!({"events": [{"is_bot": true}]}));
    assert_eq!(site.get("/api/v1/events")["events"], json!([]));
}
