//! An erasure that is carried out again, by the sweep or by a second `forget`.

use reqwest::Method;
use serde_json::{Value as Json, json};

use super::{log, named};
use crate::harness::spans::{self, Building, call};
use crate::harness::{ADMIN_KEY, Collector, Engine, Gate, Hold, Site, eventually};

#[test]
fn an_erasure_that_was_cut_short_is_finished_with_what_came_for_its_runs_since() {
    let mut collector = Collector::start();
    let site = collector.site();
    site.export(&[named(1, 1, 0, "ada-id"), named(2, 1, 0, "bob"), named(2, 2, 1, "ada-id")]);
    let erased_at = jiff::Timestamp::now().as_nanosecond();
    site.export(&[call(1, 2, 1)]);
    site.shows("/api/v1/stats", json!({"totals": {"spans": 4}}));
    collector.stop("TERM");

    // The state after a crash: the erasure is recorded and her spans are gone, but both runs' rows still stand.
    let database = collector.database();
    let targets = format!("[('user', 'ada-id'), ('run', '{}'), ('totals', '{}')]", spans::run_id(1), spans::run_id(2));
    database.sql(&format!(
        "INSERT INTO erasures SELECT '{}', t.1, xxh3(t.2), {erased_at} FROM (SELECT arrayJoin({targets}) AS t)",
        site.id
    ));
    database.sql("ALTER TABLE spans DELETE WHERE distinct_id = 'ada-id' SETTINGS mutations_sync = 1");
    collector.restart();
    site.shows("/api/v1/runs", json!({"runs": [{"distinct_id": "bob", "span_count": 1}]}));
    assert_eq!(collector.database().sql("SELECT count() FROM spans"), json!([[1]]));
}

/// Kills the collector after its first deletion from the table, and asks again.
fn forget_across_a_kill(collector: &mut Collector, gate: &Gate, site: &Site, table: &str) {
    let request = collector.request(Method::POST, "/v1/forget").bearer_auth(ADMIN_KEY);
    let request = request.json(&json!({"site_id": site.id, "user_id": "ada"}));
    gate.hold(Hold::Answer, &format!("ALTER TABLE {table} DELETE"), || _ = std::thread::spawn(|| request.send()));
    collector.stop("KILL");
    gate.cut();
    collector.restart();
    collector.forget(site, "ada");
}

#[test]
fn forgetting_again_finishes_what_a_kill_cut_short() {
    let gate = Gate::before(&Engine::shared().database());
    let mut collector = Collector::on(&gate.database, &[]);
    let site = collector.site();
    for table in ["runs", "spans"] {
        let (hers, child) = (format!("{table}-parent"), format!("{table}-child"));
        let ingest = |run| site.put("/api/sdk/runs/ingest", json!({"run": run}));
        ingest(json!({"run_id": hers, "agent_name": "a", "distinct_id": "ada"}));
        ingest(json!({"run_id": child, "agent_name": "a", "parent_run_id": hers, "input": "her-words"}));
        forget_across_a_kill(&mut collector, &gate, &site, table);
        assert_eq!(collector.database().tables_holding("her-words"), [""; 0], "{table}");
    }
}

#[test]
fn no_deletion_cuts_the_link_to_the_rest_of_a_run() {
    let gate = Gate::before(&Engine::shared().database());
    let mut collector = Collector::on(&gate.database, &[]);
    let site = collector.site();
    // The key of its logs is this span's own.
    let root = call(1, 1, 0).with(json!({"user.id": "ada", "trodo.run_id": spans::run_id(1)}));
    site.export(&[root, call(1, 2, 1).with(json!({"gen_ai.prompt": "her-words"}))]);
    forget_across_a_kill(&mut collector, &gate, &site, "spans");
    assert_eq!(collector.database().tables_holding("her-words"), [""; 0]);
}

#[test]
fn repeating_an_erasure_spares_the_logs_of_the_user_s_later_runs() {
    let collector = Collector::start();
    let (site, database) = (collector.site(), collector.database());
    let erased_at = jiff::Timestamp::now().as_nanosecond();
    site.export(&[call(1, 1, 0).with(json!({"user.id": "ada", "trodo.run_id": "later"}))]);
    log(&site, 1, 1, "her-new-words");
    collector.flush();
    // Forgetting one of two who were erased together repeats that erasure at once, as the sweep would later.
    let users = "arrayJoin(['ada', 'device'])";
    database.sql(&format!("INSERT INTO erasures SELECT '{}', 'user', xxh3({users}), {erased_at}", site.id));
    collector.forget(&site, "device");
    assert_eq!(database.tables_holding("her-new-words"), ["spans"]);
}

#[test]
fn an_erasure_takes_nothing_from_a_later_site_with_the_same_id() {
    let collector = Collector::start();
    let site = collector.site();
    site.put("/api/sdk/runs/ingest", json!({"run_id": "first", "distinct_id": "ada"}));
    collector.forget(&site, "ada");
    collector.admin(Method::DELETE, &format!("/api/v1/sites/{}", site.id), Json::Null).json(200);
    let reused = collector.site_with(json!({"site_id": site.id}));
    reused.put("/api/sdk/runs/ingest", json!({"run_id": "first", "distinct_id": "bob"}));
    collector.forget(&reused, "ada");
    assert_eq!(reused.get("/api/v1/runs/first")["distinct_id"], "bob");
}

#[test]
fn only_a_new_request_takes_a_child_run_that_came_after_its_parent_was_erased() {
    let mut collector = Collector::start();
    let site = collector.site();
    // Its user may yet be named.
    site.put("/api/sdk/runs/start", json!({"run_id": "child", "parent_run_id": "parent", "agent_name": "a"}));
    site.put("/api/sdk/runs/ingest", json!({"run_id": "parent", "distinct_id": "ada"}));
    collector.settle();
    collector.stop("TERM");
    // An erasure of an hour ago, in a site that is older. The sweep repeats it after a start.
    let older = r#"replaceRegexpOne(body, '"created_at":"[0-9]{4}', '"created_at":"2020')"#;
    collector.database().sql(&format!("ALTER TABLE access UPDATE body = {older} WHERE 1 SETTINGS mutations_sync = 1"));
    let erased_at = spans::now() - 3600 * spans::SECOND;
    let targets = "(SELECT arrayJoin([('user', 'ada'), ('run', 'parent')]) AS t)";
    let recording = format!("INSERT INTO erasures SELECT '{}', t.1, xxh3(t.2), {erased_at} FROM {targets}", site.id);
    collector.database().sql(&recording);
    collector.restart();
    eventually(|| site.read("/api/v1/runs/parent").status, |status| *status == 404);
    assert_eq!(site.read("/api/v1/runs/child").status, 200);

    collector.forget(&site, "ada");
    assert_eq!(site.read("/api/v1/runs/child").status, 404);
}
