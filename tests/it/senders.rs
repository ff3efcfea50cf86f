//! What vendors' event libraries really sent, replayed.

use serde_json::{Value as Json, json};

use crate::harness::recording::{recorded, send};
use crate::harness::{Collector, Engine, Site, assert_has, each};

/// The answers, which must all be successes in JSON.
fn replay(collector: &Collector, site: &Site, client: &str, scenarios: &[&str]) -> Vec<Json> {
    let answer = |request: Json| {
        let reply = send(collector, site, &request);
        assert!((200..300).contains(&reply.status), "{}: {}", request["path"], reply.text());
        serde_json::from_slice(&reply.body).unwrap_or_else(|_| reply.text().into())
    };
    scenarios.iter().flat_map(|scenario| recorded(client, scenario)).map(answer).collect()
}

/// Oldest first.
fn names(site: &Site, query: &str) -> Json {
    let names = each(&site.get(&format!("/api/v1/events?{query}"))["events"], "name");
    names.as_array().unwrap().iter().rev().cloned().collect()
}

#[test]
fn trodo_s_browser_events_go_to_whoever_holds_the_device_through_any_collector() {
    let database = Engine::shared().database();
    let collectors = [Collector::on(&database, &[]), Collector::on(&database, &[])];
    let site = collectors[0].site_with(json!({"site_id": "site-example"}));
    for request in recorded("trodo-browser-2.0.0", "visit") {
        let collector = &collectors[usize::from(request["path"] == "/api/events")];
        let answer = send(collector, &site, &request).json(200);
        assert!(answer.get("group_memberships").is_none());
        collector.flush();
    }
    let theirs = ["page_view", "campaign_visit", "viewed_plans", "element_click", "upgraded"];
    assert_eq!(names(&site, "distinct_id=user-42"), json!(theirs));
    let later = &site.get("/api/v1/events?name=after_reset")["events"][0];
    assert!(later["distinct_id"].as_str().unwrap().starts_with("anon_1797740757442_"));
    assert_has(
        later,
        json!({"device_id": "591ebf2b-a1b4-41af-bee3-3a225f905c32", "page": "/pricing", "browser": "Chrome"}),
    );
    let user = json!({
        "properties": {"plan": "pro"},
        "groups": {"team": ["team-a"], "active_team": ["team-a"]},
        "first_touch": {"source": "google", "medium": "paid", "campaign": "spring"},
        "totals": {"events": 5},
    });
    assert_has(&site.get("/api/v1/users/user-42"), user);
    assert_eq!(database.tables_holding("203.0.113.7"), [""; 0]);

    replay(&collectors[0], &site, "trodo-browser-2.0.0", &["agent", "agent"]);
    let run = json!({
        "agent_name": "support", "distinct_id": "user-42", "conversation_id": "chat-1", "status": "error",
        "input": "Where is order 42?", "output": "It was sent.", "error_message": "no answer",
        "tool_names": ["lookup_order"], "llm_calls": 1, "cost_usd": (20.0 * 2.5 + 5.0 * 10.0) / 1e6,
    });
    let runs = site.shows("/api/v1/runs", json!({"runs": [run]}));
    let whole = site.get(&format!("/api/v1/runs/{}", runs["runs"][0]["run_id"].as_str().unwrap()));
    assert_has(&whole, json!({"feedback": [{"satisfaction": "positive"}]}));

    let identify = json!({"distinctId": "laptop", "identifyId": "user-42"});
    let memberships = json!({"group_memberships": {"team": ["team-a"], "active_team": ["team-a"]}});
    let keyed = site.with_key(&collectors[0], json!({"key_type": "client"}));
    assert_has(&keyed.post("/api/sdk/identify", identify.clone()).json(200), memberships.clone());
    collectors[0].run(&["site", "set", "--site", &site.id, "--share-groups", "true"]).unwrap();
    assert_has(&site.post("/api/sdk/identify", identify).json(200), memberships);

    site.put("/api/sdk/identify", json!({"userId": "tablet", "distinctId": "anon_2", "identifyId": "user-42"}));
    collectors[0].forget(&site, "user-42");
    site.put("/api/events", json!({"event_name": "later", "user_id": "tablet", "page_data": {"current_url": "/"}}));
    collectors[0].flush();
    assert_eq!(database.tables_holding("user-42"), [""; 0]);
    assert_eq!(names(&site, ""), json!(["after_reset", "page_summary", "later"]));
}

#[test]
fn owlmetry_s_levels_sessions_profiles_and_feedback_replay() {
    let collector = Collector::start();
    let site = collector.site();
    let prefixed = Site { id: format!("owl_client_{}", site.id), ..site.clone() };
    prefixed.put("/v1/identity/properties", json!({"user_id": "user_42", "properties": {"legacy": "yes"}}));
    let answers = replay(&collector, &prefixed, "owlmetry-node-0.2.0", &["levels", "scoped", "retry"]);
    assert_has(&answers[0], json!({"accepted": 5, "rejected": 0}));
    assert!(answers[4]["id"].is_string() && answers[4]["created_at"].is_string());
    assert_eq!(site.rows("* | count by level"), json!([["info", 19], ["error", 2], ["debug", 1], ["warn", 1]]));
    assert_eq!(names(&site, "level=warn,debug&environment=backend").as_array().unwrap().len(), 2);
    assert_eq!(names(&site, "environment=development"), json!(["sdk:session_started", "sdk:session_ended"]));
    assert_eq!(site.get("/api/v1/users/user_42")["properties"], json!({"plan": "pro"}));
    let feedback = json!({"distinct_id": "user_42", "properties": {"message": "The answer was wrong"}});
    assert_has(&site.get("/api/v1/events?name=feedback"), json!({"events": [feedback]}));
    let funnel = site.rows("funnel step:signup-started -> step:email-verified");
    assert_eq!(json!([funnel[0][1], funnel[1][1]]), json!([1, 1]));
}

#[test]
fn agent_analytics_datalyr_and_wirelog_share_their_paths() {
    let collector = Collector::start();
    let site = collector.site_with(json!({"site_id": "aat_example"}));
    let answers = replay(&collector, &site, "agent-analytics-tracker-0.2.2", &["default", "autocapture", "consent"]);
    assert_has(&json!(answers[..3]), json!([{"experiments": []}, {"ok": true}, {"ok": true, "count": 2}]));
    let user = json!({
        "aliases": ["anon_zsotlq216mxvcee9e"],
        "properties": {"plan": "pro", "email": "ada@example.com"},
        "first_touch": {"source": "facebook", "medium": "paid"},
        "totals": {"events": 5},
    });
    assert_has(&site.get("/api/v1/users/user_123"), user);
    let sessions = "sessions | list source, entry_page, exit_page, events, page_views";
    let expected = json!([
        ["direct", "/", "/", 2, 1],
        ["direct", "/", "/settings", 8, 2],
        ["facebook", "/pricing", "/pricing", 5, 2]
    ]);
    assert_eq!(site.rows(sessions), expected);
    assert_eq!(names(&site, "level=error"), json!(["$error"]));
    assert_eq!(site.rows("* | where event_properties.experiment.hero = control | count"), json!([[1]]));
    // Its tracker has no reset, so the next user names the last as their previous id.
    let keyed = site.with_key(&collector, json!({"key_type": "client"}));
    keyed.put("/identify", json!({"previous_id": "user_123", "user_id": "user_456"}));
    assert_eq!(site.get("/api/v1/users/user_456")["aliases"], json!([]));

    let site = collector.site_with(json!({"site_id": "abc123"}));
    let answers = replay(&collector, &site, "datalyr-web-1.7.12", &["browser"]);
    assert!(answers[2]["warning"].as_str().unwrap().contains("revenue counts only when sent with a key"));
    assert_eq!(
        names(&site, "distinct_id=user_456&source=google&medium=paid"),
        json!(["pageview", "product_view", "purchase"])
    );
    assert_eq!(site.get("/api/v1/users/user_456")["totals"]["revenue_usd"], 0.0);
    let keyed = site.with_key(&collector, json!({"key_type": "client"}));
    replay(&collector, &keyed, "datalyr-api-1.3.1", &["all_calls", "retry"]);
    let user = json!({
        "aliases": ["anon_53596614-d5ab-4147-bc22-cc6eb0d979b6", "anon_abc123"],
        "properties": {"email": "ada@example.com"},
        "groups": {"account": ["acme"]},
        "totals": {"events": 8, "revenue_usd": 49.0},
    });
    assert_has(&site.get("/api/v1/users/user_456"), user);
    assert_eq!(site.get("/api/v1/users/user_new_id")["aliases"], json!(["user_old_id"]));
    site.shows(
        "/api/v1/groups/account/acme",
        json!({"properties": {"name": "Acme"}, "members": [{"revenue_usd": 49.0}]}),
    );
    // An id of the form that the library draws, which a browser has really had.
    let visitor = "anon_11111111-2222-4333-8444-555555555555";
    keyed.put("/track", json!({"event": "viewed", "anonymousId": visitor}));
    keyed.put("/track", json!({"event": "signup", "anonymousId": visitor, "userId": "late"}));
    assert_eq!(site.get("/api/v1/users/late")["aliases"], json!([visitor]));

    let site = collector.site();
    let answers = replay(&collector, &site, "wirelog-typescript-0.5.0", &["node", "browser"]);
    assert!(answers[4].as_str().unwrap().starts_with("\"event_type\",\"count\"\r\n"));
    assert_eq!(names(&site, "distinct_id=alice@example.com&source=google"), json!(["feature_used", "checkout"]));
    let properties = json!({"plan": "pro", "login_count": 1, "initial_gclid": "abc"});
    assert_has(&site.get("/api/v1/users/alice@example.com"), json!({"properties": properties}));
    assert_eq!(site.rows("* | count, unique"), json!([[6, 4]]));
}
