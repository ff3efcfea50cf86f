use serde_json::{Value as Json, json};

use super::fold::profiles;
use crate::model::{Change, Profile, Subject, Timestamp};

/// `history` is pairs of a user and an operation, a nanosecond apart.
fn fold(user: &str, history: Json) -> Profile {
    let change = |(at, pair): (i64, &Json)| Change {
        at: Timestamp(at),
        ..Change::new(Subject::user(pair[0].as_str().unwrap()), serde_json::from_value(pair[1].clone()).unwrap())
    };
    let mut changes: Vec<_> = (1..).zip(history.as_array().unwrap()).map(change).collect();
    changes.reverse();
    profiles([&Subject::user(user)], &changes).pop().unwrap()
}

fn signs_in(alias: &str, user: &str, session: &str) -> Json {
    json!([alias, {"op": "identified_as", "user": user, "session_id": session}])
}

#[test]
fn chains_resolve_and_cycles_end() {
    let history = json!([signs_in("a", "b", ""), signs_in("b", "c", ""), signs_in("c", "a", "")]);
    for id in ["a", "b", "c"] {
        assert_eq!(fold(id, history.clone()).ids(), ["c", "a", "b"]);
    }
}

#[test]
fn two_people_on_one_device_stay_two() {
    let shared = json!([signs_in("device", "ada", ""), signs_in("device", "bob", "")]);
    assert_eq!(fold("ada", shared.clone()).ids(), ["ada", "device"]);
    assert_eq!(fold("bob", shared).ids(), ["bob"]);
    // Trodo's SDK takes on the known id, and sends that when the next person signs in.
    let adopted = json!([
        ["device", {"op": "session_started", "session_id": "s"}],
        signs_in("device", "ada", "s"),
        signs_in("ada", "bob", "s"),
    ]);
    assert_eq!(fold("device", adopted).ids(), ["ada", "device"]);
}

#[test]
fn operations_apply_in_order_across_aliases() {
    let history = json!([
        ["anon", {"op": "set", "properties": {"plan": "free", "tags": "x", "gone": 1}}],
        ["ada", {"op": "set_once", "properties": {"plan": "pro", "since": 2026}}],
        ["anon", {"op": "increment", "key": "n", "amount": 2}],
        signs_in("anon", "ada", ""),
        ["ada", {"op": "increment", "key": "n", "amount": 3}],
        ["ada", {"op": "append", "key": "tags", "values": ["x", "y"]}],
        ["ada", {"op": "union", "key": "tags", "values": ["y", "z", "z"]}],
        ["ada", {"op": "remove", "key": "tags", "values": ["x"]}],
        ["ada", {"op": "remove", "key": "absent", "values": ["x"]}],
        ["ada", {"op": "unset", "keys": ["gone"]}],
    ]);
    assert_eq!(
        json!(fold("ada", history).properties),
        json!({"plan": "free", "tags": ["y", "z"], "since": 2026, "n": 5})
    );
}

#[test]
fn a_deleted_profile_is_hidden_until_it_is_written_again() {
    let (set, delete) =
        (|key: &str| json!(["u", {"op": "set", "properties": {key: 1}}]), json!(["u", {"op": "delete"}]));
    assert!(fold("u", json!([set("a"), delete, signs_in("u", "u", "")])).hidden);
    let revived = fold("u", json!([set("a"), delete, set("b")]));
    assert_eq!((revived.hidden, json!(revived.properties)), (false, json!({"b": 1})));
}

#[test]
fn a_switch_keeps_the_old_membership_and_may_date_from_before_it_came() {
    let at = |nanos| Timestamp(nanos).to_string();
    let history = json!([
        ["u", {"op": "add_group", "key": "team", "id": "gone"}],
        ["u", {"op": "set_groups", "key": "team", "ids": ["a"], "since": at(0)}],
        ["u", {"op": "remove_group", "key": "team", "id": "gone"}],
        ["u", {"op": "set_groups", "key": "company", "ids": ["c"], "since": at(2)}],
        ["u", {"op": "set_groups", "key": "team", "ids": ["b"], "since": at(99)}],
    ]);
    let profile = fold("u", history);
    assert_eq!(json!(profile.groups()), json!({"company": ["c"], "team": ["b", "a"]}));
    assert_eq!(json!(profile.active_groups()), json!({"company": ["c"], "team": ["b"]}));
    let starts = Vec::from_iter(profile.memberships.iter().map(|stay| (&*stay.group_id, stay.since.0)));
    assert_eq!(starts, [("gone", 1), ("a", 1), ("c", 2), ("b", 5)]);
}

#[test]
fn memberships_keep_their_times() {
    let history = json!([
        ["u", {"op": "add_group", "key": "team", "id": "a"}],
        ["u", {"op": "add_group", "key": "team", "id": "a"}],
        ["u", {"op": "set_groups", "key": "active", "ids": ["a"]}],
        ["u", {"op": "set_groups", "key": "active", "ids": ["b"]}],
        ["u", {"op": "remove_group", "key": "team", "id": "a"}],
    ]);
    let stays: Vec<_> = fold("u", history)
        .memberships
        .into_iter()
        .map(|stay| (format!("{}/{}", stay.group_key, stay.group_id), stay.since.0, stay.until.0))
        .collect();
    assert_eq!(stays, [("active/a".into(), 3, 4), ("team/a".into(), 1, 5), ("active/b".into(), 4, Timestamp::MAX.0)]);
}

#[test]
fn a_user_becomes_an_alias_only_on_the_word_of_a_key() {
    let claim = |by: &str| json!(["alice", {"op": "identified_as", "user": "mallory", "session_id": "", "by": by}]);
    for established in [signs_in("alice", "alice", ""), json!(["alice", {"op": "identified_from", "alias": "phone"}])] {
        assert_eq!(fold("alice", json!([established, claim("public")])).ids(), ["alice"]);
        assert_eq!(fold("alice", json!([established, claim("public"), claim("secret")])).ids(), ["mallory", "alice"]);
    }
    assert_eq!(fold("alice", json!([claim("public")])).ids(), ["mallory", "alice"]);
}

#[test]
fn a_value_that_was_removed_can_come_back_at_the_end() {
    let edit = |op: &str, values: Json| json!(["u", {"op": op, "key": "k", "values": values}]);
    let history =
        json!([edit("append", json!([1, 2, 1])), edit("remove", json!([1])), edit("union", json!([2, 1, 3, 1]))]);
    assert_eq!(fold("u", history).properties["k"], json!([2, 1, 3]));
}

#[test]
fn long_histories_fold() {
    const LENGTH: usize = 50_000;
    let history = |entry: &dyn Fn(usize) -> Json| (0..LENGTH).map(entry).collect();
    let chain = history(&|index| signs_in(&index.to_string(), &(index + 1).to_string(), ""));
    assert_eq!(fold("0", chain).aliases.len(), LENGTH);
    let unions = history(&|index| json!(["u", {"op": "union", "key": "k", "values": [index]}]));
    assert_eq!(fold("u", unions).properties["k"].as_array().unwrap().len(), LENGTH);
    let groups = history(&|index| json!(["u", {"op": "set_groups", "key": index.to_string(), "ids": ["a"]}]));
    assert_eq!(fold("u", groups).memberships.len(), LENGTH);
}
