//! An erasure that is carried out again, because it is reopened or by a second `forget`.

use reqwest::Method;
use serde_json::{Value as Json, json};

use super::{log, named, send_and_leave};
use crate::harness::spans::{self, Building, call};
use crate::harness::{Collector, Engine, Gate, Hold, Site, assert_has};

/// Stores an erasure that has begun, with a job that has been tried. `taken` are targets and their ids.
fn record(collector: &Collector, site: &Site, erased_at: u64, taken: &[(&str, &str)]) {
    let (database, site) = (collector.database(), &site.id);
    for (target, id) in taken {
        database.sql(&format!("INSERT INTO tombstones SELECT '{site}', xxh3('{id}'), '{target}', {erased_at}"));
    }
    database.sql(&format!("INSERT INTO erasure_log SELECT '{site}', {erased_at}, {erased_at}"));
    let job = format!("rand64(), '{site}', 'erase', {erased_at}, 'null', 1");
    database.sql(&format!("INSERT INTO jobs (number, site_id, kind, subject, payload, attempts) SELECT {job}"));
}

#[test]
fn an_erasure_that_was_cut_short_is_finished_with_what_came_for_its_runs_since() {
    let mut collector = Collector::start();
    let site = collector.site();
    site.export(&[named(1, 1, 0, "ada-id"), named(2, 1, 0, "bob"), named(2, 2, 1, "ada-id")]);
    let erased_at = spans::now();
    site.export(&[call(1, 2, 1)]);
    site.shows("/api/v1/stats", json!({"totals": {"spans": 4}}));
    collector.stop("TERM");

    // The state after a crash: the erasure is recorded and her spans are gone, but both runs' rows still stand.
    let (hers, shared) = (spans::run_id(1), spans::run_id(2));
    record(&collector, &site, erased_at, &[("user", "ada-id"), ("run", &hers), ("shared_run", &shared)]);
    collector.database().sql("ALTER TABLE spans DELETE WHERE distinct_id = 'ada-id' SETTINGS mutations_sync = 1");
    collector.restart();
    collector.settle();
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"distinct_id": "bob", "span_count": 1}]}));
    assert_eq!(collector.database().sql("SELECT count() FROM spans WHERE part = 'span'"), json!([[1]]));
}

/// Kills the collector after its first deletion from the table, and asks again.
fn forget_across_a_kill(collector: &mut Collector, gate: &Gate, site: &Site, table: &str) {
    let (step, body) = (format!("ALTER TABLE {table} DELETE"), json!({"site_id": site.id, "user_id": "ada"}));
    gate.hold(Hold::Answer, &step, || send_and_leave(collector, Method::POST, "/v1/forget", body));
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
    let erased_at = spans::now();
    site.export(&[call(1, 1, 0).with(json!({"user.id": "ada", "trodo.run_id": "later"}))]);
    log(&site, 1, 1, "her-new-words");
    collector.flush();
    record(&collector, &site, erased_at, &[("user", "ada")]);
    collector.settle();
    assert_eq!(database.tables_holding("her-new-words"), ["spans", "texts"]);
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
    // An erasure of an hour ago, in a site that is older.
    let older = r#"replaceRegexpOne(body, '"created_at":"[0-9]{4}', '"created_at":"2020')"#;
    collector.database().sql(&format!("ALTER TABLE access UPDATE body = {older} WHERE 1 SETTINGS mutations_sync = 1"));
    record(&collector, &site, spans::now() - 3600 * spans::SECOND, &[("user", "ada"), ("run", "parent")]);
    collector.restart();
    collector.settle();
    assert_eq!(site.read("/api/v1/runs/parent").status, 404);
    assert_eq!(site.read("/api/v1/runs/child").status, 200);

    collector.forget(&site, "ada");
    assert_eq!(site.read("/api/v1/runs/child").status, 404);
}

#[test]
fn forgetting_again_finishes_an_erasure_that_waits_for_its_next_attempt() {
    let collector = Collector::start();
    let (site, database) = (collector.site(), collector.database());
    site.export(&[named(1, 1, 0, "bob"), named(1, 2, 1, "ada").with(json!({"gen_ai.prompt": "her-words"}))]);
    collector.settle();
    // Her span is gone, and the run's row is yet to be replaced.
    for table in ["spans", "texts"] {
        database.sql(&format!("ALTER TABLE {table} DELETE WHERE distinct_id = 'ada' SETTINGS mutations_sync = 1"));
    }
    assert_eq!(database.tables_holding("her-words"), ["runs"]);
    database.sql("ALTER TABLE jobs MODIFY COLUMN not_before DEFAULT now() + 600");
    record(&collector, &site, spans::now(), &[("user", "ada"), ("shared_run", &spans::run_id(1))]);
    collector.forget(&site, "ada");
    assert_eq!(database.tables_holding("her-words"), [""; 0]);
}
