//! Identity, groups and product events beside the runs.

use reqwest::Method;
use serde_json::json;

use crate::harness::spans::{self, Building, CALL_COST, SECOND, call};
use crate::harness::{Collector, Site, assert_has, each};

/// A run of `calls` model calls that starts now.
fn run_now(site: &Site, trace: u64, user: &str, calls: u64) {
    site.export(
        &(1..=calls)
            .map(|id| call(trace, id, 0).with(json!({"user.id": user})).during(spans::now(), SECOND))
            .collect::<Vec<_>>(),
    );
}

#[test]
fn one_person_from_anonymous_to_forgotten() {
    let collector = Collector::start();
    let site = collector.site();
    let switch_to = |team: &str| {
        site.put("/api/sdk/groups/set_group", json!({"userId": "ada-known", "groupKey": "team", "groupId": team}))
    };
    run_now(&site, 1, "ada-anonymous", 1);
    let answer = site
        .post("/api/sdk/identify", json!({"distinctId": "ada-anonymous", "identifyId": "ada-known", "sessionId": "s"}))
        .json(200);
    assert_eq!(
        answer,
        json!({"success": true, "distinctId": "ada-known", "newDistinctId": "ada-known", "merged": true})
    );
    switch_to("red");
    run_now(&site, 2, "ada-anonymous", 2);
    site.put(
        "/api/events",
        json!({"event_name": "upgraded", "user_id": "ada-known", "custom_properties": {"to": "ada-plan"}}),
    );
    site.put("/api/sdk/people/set", json!({"userId": "ada-known", "properties": {"plan": "ada-plan"}}));
    switch_to("blue");
    run_now(&site, 3, "ada-known", 4);
    run_now(&site, 4, "bob", 1);

    let totals = json!({"runs": 3, "events": 1, "cost_usd": 7.0 * CALL_COST});
    site.shows(
        "/api/v1/users/ada-known",
        json!({
            "aliases": ["ada-anonymous"],
            "groups": {"team": ["blue", "red"]},
            "active_groups": {"team": ["blue"]},
            "totals": totals,
        }),
    );
    assert_eq!(
        each(&site.get("/api/v1/runs?distinct_id=ada-known")["runs"], "distinct_id"),
        json!(["ada-known", "ada-anonymous", "ada-anonymous"])
    );
    site.shows(
        "/api/v1/groups/team/blue",
        json!({
            "totals": {"runs": 1, "events": 0, "cost_usd": 4.0 * CALL_COST},
            "members": [{"distinct_id": "ada-known", "runs": 3}],
        }),
    );
    site.shows(
        "/api/v1/groups/team/red",
        json!({
            "totals": {"runs": 1, "events": 1, "cost_usd": 2.0 * CALL_COST},
            "members": [{"distinct_id": "ada-known"}],
        }),
    );
    site.shows(
        "/api/v1/groups",
        json!({
            "groups": [
                {"group_id": "blue", "members": 1, "cost_usd": 4.0 * CALL_COST},
                {"group_id": "red", "members": 1, "events": 1},
            ],
        }),
    );
    site.shows("/api/v1/stats?group_by=user", json!({"groups": [{"key": "ada-known", "runs": 3}, {"key": "bob"}]}));
    site.shows(
        "/api/v1/stats?group_by=group.team",
        json!({"groups": [{"key": "blue"}, {"key": null, "runs": 2}, {"key": "red"}]}),
    );
    let by_team =
        site.query("runs | last 30d | where user.plan = ada-plan | sum cost_usd by group.team | top 10", "llm").text();
    let (table, warning) = by_team.split_once("\n\n").unwrap();
    assert_eq!(table, "| group.team | sum_cost_usd |\n| --- | --- |\n| blue | 0.014 |\n| red | 0.007 |\n|  | 0.0035 |");
    assert!(warning.starts_with("Costs may be out of date"), "{warning}");

    collector.forget(&site, "ada-anonymous");
    assert_eq!(collector.database().tables_holding("ada-"), [""; 0]);
    assert_eq!(
        collector.database().sql("SELECT count() FROM system.mutations WHERE command LIKE '%ada-known%'"),
        json!([[0]])
    );
    assert_eq!(
        (site.read("/api/v1/users/ada-known").status, site.read("/api/v1/users/ada-anonymous").status),
        (404, 404)
    );
    assert_has(&site.get("/api/v1/users"), json!({"users": [{"distinct_id": "bob", "runs": 1}]}));
}

#[test]
fn the_lists_of_users_and_groups_own_up_to_calls_without_a_price() {
    let collector = Collector::start();
    let site = collector.site();
    site.put("/api/sdk/groups/add_group", json!({"userId": "ada", "groupKey": "team", "groupId": "red"}));
    let spans = json!([{"model": "homemade", "input_tokens": 10}]);
    site.put(
        "/api/sdk/runs/ingest",
        json!({"run": {"run_id": "r", "agent_name": "a", "distinct_id": "ada"}, "spans": spans}),
    );
    site.shows("/api/v1/users", json!({"users": [{"runs": 1, "unpriced_calls": 1}]}));
    site.shows("/api/v1/groups", json!({"groups": [{"runs": 1, "unpriced_calls": 1}]}));
}

#[test]
fn chains_resolve_and_a_shared_device_merges_nobody() {
    let collector = Collector::start();
    let site = collector.site();
    for (alias, user) in [("b", "c"), ("a", "b"), ("c", "a"), ("kiosk", "c"), ("kiosk", "other")] {
        site.put("/v1/identify", json!({"anonymous_id": alias, "user_id": user, "traits": {"last": alias}}));
    }
    for (trace, user) in (1..).zip(["a", "b", "c", "kiosk", "other"]) {
        run_now(&site, trace, user, 1);
    }
    site.shows("/api/v1/users/a", json!({"distinct_id": "c", "aliases": ["a", "b", "kiosk"], "totals": {"runs": 4}}));
    site.shows("/api/v1/users/other", json!({"aliases": [], "totals": {"runs": 1}}));
    site.shows(
        "/api/v1/users",
        json!({"users": [{"distinct_id": "other", "runs": 1}, {"distinct_id": "c", "runs": 4}]}),
    );

    site.put("/api/sdk/people/delete_user", json!({"userId": "c"}));
    site.shows("/api/v1/users", json!({"users": [{"distinct_id": "other"}]}));
    assert_eq!(site.get("/api/v1/stats?distinct_id=c")["totals"]["runs"], 4);
}

#[test]
fn an_event_with_an_id_counts_once_and_a_bad_one_costs_only_itself() {
    let collector = Collector::start();
    let site = collector.site();
    let events = json!({
        "events": [{"event_type": "paid", "insert_id": "1", "event_properties": {
            "amount": "4.5",
        }}, {"event_type": "late", "time": "soon"}, 7],
    });
    for _ in 0..2 {
        let answer = site.post("/track", events.clone()).json(200);
        assert_has(
            &answer,
            json!({"accepted": 1, "rejected": 2, "errors": [{"field": "events[1].time"}, {"field": "events[2]"}]}),
        );
    }
    site.post("/v1/track", json!({"anonymous_id": "a"})).assert_says(400, "events[0].event is required");
    site.put(
        "/v1/track",
        json!({"event": "paid", "anonymous_id": "a", "user_id": "u", "url": "/pricing", "properties": {"amount": 1}}),
    );
    assert_eq!(
        site.query("paid | count, sum event_properties.amount", "json").json(200)["rows"],
        json!([{"count": 2, "sum_event_properties.amount": 5.5}])
    );
    assert_has(
        &site.get("/api/v1/events?distinct_id=a"),
        json!({"events": [{"distinct_id": "u", "properties": {"amount": 1, "url": "/pricing"}}]}),
    );
}

#[test]
fn a_site_id_cannot_fold_one_user_into_another_and_a_key_can() {
    let collector = Collector::start();
    let site = collector.site();
    site.put("/identify", json!({"user_id": "alice", "device_id": "phone"}));
    site.put("/identify", json!({"user_id": "bob"}));
    for (trace, user) in (1..).zip(["alice", "phone", "bob", "mallory"]) {
        run_now(&site, trace, user, 1);
    }
    for victim in ["alice", "bob"] {
        site.put("/identify", json!({"user_id": "mallory", "device_id": victim}));
        site.put("/v1/track", json!({"event": "e", "user_id": "mallory", "anonymous_id": victim}));
        site.put("/api/sdk/identify", json!({"identifyId": "mallory", "distinctId": victim}));
    }
    assert_eq!(site.get("/api/v1/users/mallory")["aliases"], json!([]));
    collector.forget(&site, "mallory");
    assert_has(&site.get("/api/v1/users/alice"), json!({"aliases": ["phone"], "totals": {"runs": 2}}));
    assert_has(&site.get("/api/v1/users/bob"), json!({"totals": {"runs": 1}}));

    let (_, key) = collector.key(&site, json!({"key_type": "client"}));
    let merge = json!({"user_id": "alice", "device_id": "bob"});
    site.put("/identify", merge.clone());
    collector.call(&key, Method::POST, "/identify", merge).json(200);
    assert_has(&site.get("/api/v1/users/bob"), json!({"distinct_id": "alice", "totals": {"runs": 3}}));
}

#[test]
fn a_run_counts_for_each_group_of_its_time_or_once_for_none() {
    let collector = Collector::start();
    let site = collector.site();
    let steps = [("add", "a"), ("add", "b"), ("remove", "a"), ("remove", "b"), ("add", "a"), ("remove", "a")];
    run_now(&site, 1, "u", 1);
    for (trace, (action, team)) in (2..).zip(steps) {
        site.put(
            &format!("/api/sdk/groups/{action}_group"),
            json!({"userId": "u", "groupKey": "team", "groupId": team}),
        );
        run_now(&site, trace, "u", 1);
    }
    run_now(&site, 9, "without a profile", 1);
    let groups = json!([{"key": null, "runs": 4}, {"key": "a", "runs": 3}, {"key": "b", "runs": 2}]);
    site.shows("/api/v1/stats?group_by=group.team", json!({"groups": groups}));
    let counts = site.query("runs | count by group.team, group.other", "json").json(200);
    assert_eq!(each(&counts["rows"], "count"), json!([4, 3, 2]));
}

#[test]
fn no_event_or_change_from_a_public_credential_pre_empts_a_server_s() {
    let collector = Collector::start();
    let site = collector.site();
    let [client, server] = ["client", "server"].map(|kind| site.with_key(&collector, json!({"key_type": kind})));
    let send = |by: &Site, name: &str| {
        by.put("/track", json!({"event_type": name, "user_id": "ada", "insert_id": "order-7"}));
        site.get("/api/v1/events")["events"].take()
    };
    let senders = [(&site, "public"), (&client, "client"), (&server, "real"), (&site, "again"), (&server, "retry")];
    let standing = senders.map(|(by, name)| each(&send(by, name), "name"));
    assert_eq!(standing, ["public", "client", "real", "real", "real"].map(|name| json!([name])));

    // Sent ahead under the server's id, a change must not make the server's own count for a repeat.
    for (by, id, plan) in [(&site, "order-8", "paid"), (&site, "other", "forged"), (&server, "order-8", "paid")] {
        let event = json!({"event_type": "e", "user_id": "bob", "insert_id": id, "user_properties": {"plan": plan}});
        by.put("/track", event);
        site.shows("/api/v1/users/bob", json!({"properties": {"plan": plan}}));
    }
}
