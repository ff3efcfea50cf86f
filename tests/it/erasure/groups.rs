//! Erasing a group: on request, and with its last member.

use serde_json::json;

use super::{forget, named};
use crate::harness::{Collector, Site, assert_has, each};

fn membership(site: &Site, action: &str, user: &str, group: &str) {
    site.put(&format!("/api/sdk/groups/{action}"), json!({"userId": user, "groupKey": "team", "groupId": group}));
}

fn describe(site: &Site, group: &str) {
    let properties = json!({"contact": format!("{group}@example.org")});
    site.put("/api/sdk/groups/profile/set", json!({"groupKey": "team", "groupId": group, "properties": properties}));
}

#[test]
fn a_group_goes_with_its_last_member() {
    let collector = Collector::start();
    let site = collector.site();
    for group in ["hers-solo", "hers-left", "hers-inherited", "shared", "his", "old"] {
        describe(&site, group);
    }
    for group in ["hers-solo", "hers-left", "hers-inherited", "shared", "old"] {
        membership(&site, "add_group", "ada", group);
    }
    for group in ["hers-inherited", "shared", "his", "old"] {
        membership(&site, "add_group", "bob", group);
    }
    for (user, group) in [("ada", "hers-left"), ("bob", "hers-inherited"), ("ada", "old"), ("bob", "old")] {
        membership(&site, "remove_group", user, group);
    }
    collector.settle();
    assert_has(&collector.forget(&site, "ada"), json!({"groups": 3}));
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    for group in ["shared", "his", "old"] {
        let contact = json!({"properties": {"contact": format!("{group}@example.org")}});
        assert_has(&site.get(&format!("/api/v1/groups/team/{group}")), contact);
    }
}

#[test]
fn a_group_goes_if_all_its_members_are_forgotten_at_once() {
    let collector = Collector::start();
    let (site, users) = (collector.site(), ["ada", "bob", "cy"]);
    describe(&site, "their-firm");
    users.iter().for_each(|user| membership(&site, "add_group", user, "their-firm"));
    std::thread::scope(|scope| users.map(|user| _ = scope.spawn(|| collector.forget(&site, user))));
    collector.settle();
    assert_eq!(collector.database().tables_holding("their-firm"), [""; 0]);
}

#[test]
fn forgetting_a_group_leaves_its_members_and_their_other_groups() {
    let collector = Collector::start();
    let site = collector.site();
    let odd = "a/b \"é\"\\";
    describe(&site, "secret-firm");
    membership(&site, "add_group", "ada", "secret-firm");
    site.put(
        "/api/sdk/groups/set_group",
        json!({"userId": "bob", "groupKey": "team", "groupId": ["secret-firm", odd]}),
    );
    site.export(&[named(1, 1, 0, "ada")]);
    collector.settle();
    let printed = collector.run(&["forget", "--group", "team=secret-firm", "--site", &site.id, "--yes"]).unwrap();
    assert!(printed.contains("groups           1\n"), "{printed}");
    assert_eq!(collector.database().tables_holding("secret-"), [""; 0]);
    assert_eq!(each(&site.get("/api/v1/groups")["groups"], "group_id"), json!([odd]));
    assert_has(&site.get("/api/v1/users/bob"), json!({"groups": {"team": [odd]}}));
    assert_has(&site.get("/api/v1/users/ada"), json!({"totals": {"runs": 1}}));

    // The id may be used again.
    membership(&site, "add_group", "ada", "secret-firm");
    site.shows("/api/v1/users/ada", json!({"groups": {"team": ["secret-firm"]}}));
    let unknown = forget(&collector, &site, json!({"group_key": "team", "group_id": "none"})).json(200);
    assert_has(&unknown, json!({"groups": 0, "profile_changes": 0}));
}
