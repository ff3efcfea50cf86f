//! What operators set on their servers either works, or is refused at start with its remedy.

use serde_json::json;

use crate::harness::spans::{self, Building, SECOND, call, span};
use crate::harness::{Collector, Engine, Setup, assert_has, assert_refused};

fn with_profile(profile: &str) -> Engine {
    Engine::with(&Setup { profile: profile.into(), ..Setup::default() })
}

#[test]
fn unusual_defaults_and_low_caps_change_no_answer() {
    let engine = with_profile(
        "<enable_analyzer>0</enable_analyzer>
        <join_use_nulls>1</join_use_nulls>
        <prefer_column_name_to_alias>1</prefer_column_name_to_alias>
        <aggregate_functions_null_for_empty>1</aggregate_functions_null_for_empty>
        <data_type_default_nullable>1</data_type_default_nullable>
        <async_insert>1</async_insert>
        <wait_for_async_insert>0</wait_for_async_insert>
        <max_execution_time>10</max_execution_time>
        <max_result_bytes>50000000</max_result_bytes>
        <max_threads>2</max_threads>
        <constraints>
            <max_execution_time><max>10</max></max_execution_time>
            <max_result_bytes><max>50000000</max></max_result_bytes>
            <max_memory_usage><const/></max_memory_usage>
            <max_threads><const/></max_threads>
        </constraints>",
    );
    let collector = Collector::on(&engine.database(), &[]);
    let site = collector.site();
    site.put("/api/sdk/groups/add_group", json!({"userId": "ada", "groupKey": "team", "groupId": "a"}));
    for id in 1..=2 {
        site.export(&[call(1, id, 0).with(json!({"user.id": "ada"})).during(spans::now(), SECOND)]);
        assert_has(&site.get("/api/v1/stats"), json!({"totals": {"runs": 1, "spans": id}}));
    }
    site.shows("/api/v1/groups", json!({"groups": [{"group_id": "a", "members": 1, "runs": 1}]}));
    assert_has(&site.get("/api/v1/users"), json!({"users": [{"distinct_id": "ada", "runs": 1}]}));
    collector.forget(&site, "ada");
    assert_has(&site.get("/api/v1/runs"), json!({"runs": []}));
    assert!(!collector.log().contains("WARN"), "{}", collector.log());
}

#[test]
fn a_profile_that_bars_what_we_rely_on_is_refused() {
    let cases = [
        (
            "<enable_analyzer>0</enable_analyzer><constraints><enable_analyzer><const/></enable_analyzer></constraints>",
            "analyzer = 1",
        ),
        ("<readonly>2</readonly>", "readonly = 0"),
    ];
    for (profile, setting) in cases {
        let engine = with_profile(profile);
        assert_refused(&["--clickhouse-url", &engine.database().url()], &[setting, "settings profile"]);
    }
}

#[test]
fn a_run_that_is_written_again_after_an_erasure_is_not_taken_for_a_repeat() {
    let collector = Collector::start();
    let (site, database) = (collector.site(), collector.database());
    database.sql("ALTER TABLE runs MODIFY SETTING non_replicated_deduplication_window = 100");
    site.export(&[span(1, 1, 0, "root").with(json!({"user.id": "bob"}))]);
    collector.flush();
    site.export(&[call(1, 2, 1).with(json!({"user.id": "ada"}))]);
    // Bob's run is then the very row that it was at first.
    collector.forget(&site, "ada");
    collector.settle();
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"distinct_id": "bob", "span_count": 1}]}));
}
