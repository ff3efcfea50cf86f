//! Who a browser's events are of, and in which order they stand.

use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, SECOND, call};
use crate::harness::{Collector, Reply, each};

fn millis() -> u64 {
    spans::now() / 1_000_000
}

#[test]
fn events_keep_their_order_among_themselves_and_beside_runs_whatever_the_browser_s_clock() {
    let collector = Collector::start();
    let site = collector.site();
    for (trace, user) in (1..).zip(["a", "b", "c", "d", "e", "f", "g", "h"]) {
        let now = millis() + 2000;
        let event = |name: &str| json!({"name": name, "user_id": user, "time": now});
        let mut join = event("$group");
        join.as_object_mut().unwrap().extend([("group_key".into(), json!("team")), ("group_id".into(), json!("t"))]);
        site.put("/api/v1/events", json!({"sent_at": now, "events": [join, event("opened"), event("signup")]}));
        site.export(&[call(trace, 1, 0).with(json!({"user.id": user})).during(spans::now(), SECOND)]);
    }
    site.shows("/api/v1/groups/team/t", json!({"totals": {"runs": 8}}));
    assert_eq!(site.rows("funnel signup -> run:*")[1][1], 8);
    let paths = site.rows("paths from opened");
    assert!(paths[0][1] == 8 && paths[0][0].as_str().unwrap().contains("signup"), "{paths}");
}

#[test]
fn a_placeholder_or_the_device_s_own_id_signs_nobody_in() {
    let collector = Collector::start();
    let site = collector.site();
    let devices = ["d0", "d1", "d2", "d3", "d4", "d5"];
    for (device, early) in devices.iter().zip(["undefined", "undefined", "null", "None", "[object Object]", "d5"]) {
        let event = |name: &str, user: &str| json!({"name": name, "device_id": device, "user_id": user});
        let user = format!("user of {device}");
        site.put("/identify", json!({"user_id": early, "device_id": device}));
        let events =
            [event("$identify", early), event("seen", early), event("$identify", &user), event("signup", &user)];
        site.put("/api/v1/events", json!({"events": events}));
    }
    site.shows("/api/v1/users", json!({"total": 6}));
    assert_eq!(
        Json::from_iter(site.rows("funnel seen -> signup").as_array().unwrap().iter().map(|row| row[1].clone())),
        json!([6, 6])
    );
    let answer = site.post("/api/sdk/people/set", json!({"userId": "null", "properties": {"plan": "pro"}})).json(200);
    assert!(answer["warning"].as_str().unwrap().contains("names nobody"), "{answer}");
    site.export(&[call(1, 1, 0).with(json!({"user.id": "undefined", "session.id": "None"}))]);
    site.run_shows(1, json!({"distinct_id": null, "conversation_id": null}));
    site.put("/identify", json!({"user_id": "Nan", "device_id": "hers"}));
    site.shows("/api/v1/users/hers", json!({"distinct_id": "Nan"}));
}

#[test]
fn neither_a_change_to_a_profile_nor_a_bot_is_somebody_s_activity() {
    let collector = Collector::start();
    let site = collector.site();
    let url = "https://shop.test/?page=2#/pricing?utm_source=news&utm_campaign=spring";
    site.put("/api/v1/events", json!({"name": "seen", "user_id": "ada", "time": "2026-03-03T10:00:00Z", "url": url}));
    site.put("/api/sdk/people/set", json!({"userId": "ada", "properties": {"plan": "pro"}}));
    let events = json!({"events": [
        {"name": "$identify", "user_id": "crawler", "device_id": "d"},
        {"name": "$group", "user_id": "crawler", "group_key": "team", "group_id": "t"},
        {"name": "seen", "user_id": "crawler", "device_id": "d"},
    ]});
    let answer =
        Reply::of(site.writing("/api/v1/events").header("user-agent", "Googlebot/2.1").json(&events)).json(200);
    assert!(answer["warning"].as_str().unwrap().contains("bot"), "{answer}");

    site.shows("/api/v1/users/ada", json!({"properties": {"plan": "pro"}, "first_touch": {"campaign": "spring"}}));
    site.shows("/api/v1/users", json!({"users": [{"distinct_id": "ada", "last_active_at": "2026-03-03T10:00:00Z"}]}));
    assert_eq!(each(&site.get("/api/v1/events?bots=only")["events"], "name"), json!(["seen"]));
    assert_eq!(site.get("/api/v1/groups")["groups"], json!([]));
}
