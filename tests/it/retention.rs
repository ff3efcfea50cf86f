//! What is past a site's retention is hidden at once and deleted soon, a whole run at a time.

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::erasure::rewrite;
use crate::harness::spans::{self, Building, SECOND, call};
use crate::harness::{Collector, Site, assert_has, each, eventually};

const DAY: u64 = 86_400 * SECOND;

fn keep_a_week(collector: &Collector, site: &Site) {
    collector.admin(Method::PATCH, &format!("/api/v1/sites/{}", site.id), json!({"retention_days": 7})).json(200);
}

fn spans_by_run(collector: &Collector) -> Json {
    collector.database().sql("SELECT toUInt8(right(run_id, 1)) AS run, count() FROM spans GROUP BY run ORDER BY run")
}

#[test]
fn retention_hides_at_once_and_then_deletes() {
    let collector = Collector::start();
    let (site, other) = (collector.site(), collector.site());
    let long_ago = spans::now() - 10 * DAY;
    for site in [&site, &other] {
        site.export(&[call(1, 1, 0).during(long_ago, SECOND), call(2, 1, 0)]);
        site.put("/track", json!({"event_type": "old", "time": long_ago / SECOND}));
        site.run_shows(1, json!({"span_count": 1}));
    }
    site.upload(&spans::run_id(1), b"a file keeps no run");
    keep_a_week(&collector, &site);
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"run_id": spans::run_id(2)}]}));
    assert_has(&site.get("/api/v1/events"), json!({"events": []}));
    let rows =
        "SELECT (SELECT count() FROM spans), (SELECT count() FROM agent_runs), (SELECT count() FROM product_events)";
    eventually(|| collector.database().sql(rows), |rows| *rows == json!([[3, 3, 1]]));
    other.run_shows(1, json!({"span_count": 1}));
}

#[test]
fn a_run_expires_whole_with_its_last_span() {
    let collector = Collector::start();
    let site = collector.site();
    let long_ago = spans::now() - 10 * DAY;
    let old = |trace, id, parent| call(trace, id, parent).during(long_ago, SECOND);
    let in_milliseconds = call(1, 2, 1).during(spans::now() / 1_000_000, 1000);
    site.post("/v1/traces", json!(spans::request(&[call(1, 1, 0), in_milliseconds]))).assert_says(200, "year 2000");
    site.export(&[old(2, 1, 0).with(json!({"user.id": "ada"})), call(2, 2, 1), old(3, 1, 0), old(3, 2, 1)]);
    site.put(&format!("/api/sdk/runs/{}/feedback", spans::run_id(3)), json!({"rating": 1}));
    collector.settle();

    // Stopping the deletion shows what hiding does by itself.
    collector.database().sql("SYSTEM STOP MERGES spans");
    keep_a_week(&collector, &site);
    let assert_shown = || {
        assert_eq!(each(&site.get("/api/v1/runs")["runs"], "span_count"), json!([2, 2]));
        assert_eq!(site.get("/api/v1/spans")["spans"].as_array().unwrap().len(), 4);
        for (trace, count) in [(1, 2), (2, 2), (3, 0)] {
            let listed = site.get(&format!("/api/v1/spans?run_id={}", spans::run_id(trace)));
            assert_eq!(listed["spans"].as_array().unwrap().len(), count);
        }
    };
    assert_shown();
    collector.database().sql("SYSTEM START MERGES spans");
    eventually(|| spans_by_run(&collector), |runs| *runs == json!([[1, 2], [2, 2]]));
    eventually(|| collector.database().sql("SELECT count() FROM agent_runs"), |count| *count == json!([[2]]));
    assert_shown();
    collector.forget(&site, "ada");
    assert_eq!(spans_by_run(&collector), json!([[1, 2]]));
}

#[test]
fn more_runs_than_a_statement_holds_can_go_on_past_the_cutoff() {
    let collector = Collector::start();
    let site = collector.site();
    // 50,000 old runs, of which every other has a new span too.
    let (all, time) =
        ("FROM numbers(100000) WHERE number < 50000 OR number % 2 = 0", "now() - 864000 * (number < 50000)");
    let run = "toString(number % 50000)";
    let database = collector.database();
    database.sql(&format!(
        "INSERT INTO spans (site_id, run_hash, run_id, span_id, ended_at, received_at)
         SELECT '{}', xxh3({run}), {run}, toString(number), {time}, now() {all}",
        site.id
    ));
    database.sql(&format!(
        "INSERT INTO runs (site_id, run_hash, run_id, active_at)
         SELECT '{}', xxh3({run}), {run}, max({time}) {all} GROUP BY {run}",
        site.id
    ));
    keep_a_week(&collector, &site);
    let rows = "SELECT (SELECT count() FROM spans), (SELECT count() FROM agent_runs)";
    eventually(|| database.sql(rows), |rows| *rows == json!([[50_000, 25_000]]));
}

#[test]
fn a_time_in_the_future_counts_from_when_it_came() {
    let mut collector = Collector::start();
    let (site, database) = (collector.site(), collector.database().clone());
    let future = spans::now() + 3000 * DAY;
    site.export(&[call(1, 1, 0).during(future, SECOND)]);
    site.put("/track", json!({"event_type": "e", "time": future / SECOND}));
    collector.settle();
    assert_eq!(database.sql("SELECT active_at = received_at FROM runs"), json!([[1]]));

    // Ten days pass.
    collector.stop("TERM");
    for (table, time) in [("spans", "received_at"), ("product_events", "received_at"), ("runs", "active_at")] {
        rewrite(&database, table, &format!("{time} - INTERVAL 10 DAY AS {time}"));
    }
    collector.restart();
    assert_eq!(site.get("/api/v1/spans")["spans"].as_array().unwrap().len(), 1);
    keep_a_week(&collector, &site);
    for (list, table) in [("runs", "runs"), ("spans", "spans"), ("events", "product_events")] {
        assert_eq!(site.get(&format!("/api/v1/{list}"))[list], json!([]));
        eventually(|| database.sql(&format!("SELECT count() FROM {table}")), |count| *count == json!([[0]]));
    }
}
