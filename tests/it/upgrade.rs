//! Migrating a database. `released` has whole data folders.

use serde_json::{Value as Json, json};

use crate::harness::spans::{self, SECOND};
use crate::harness::{Collector, Database, Engine, Gate, Hold, assert_has, eventually};

/// Each table's and view's definition, with its settings in one order.
fn definitions(database: &Database) -> Json {
    database.sql(
        "WITH replaceAll(create_table_query, database, '') AS text, extract(text, 'ENGINE.* SETTINGS (.*)') AS chosen
         SELECT replaceAll(text, chosen, ''), arraySort(splitByString(', ', chosen))
         FROM system.tables
         WHERE database = currentDatabase() AND name != 'migrations'
         ORDER BY name",
    )
}

#[test]
fn the_migrations_lead_to_the_schema_of_a_new_database_even_if_collectors_run_them_at_once() {
    let (old, new) = (Engine::shared().database(), Collector::start());
    old.migrate_to(1, None);
    std::thread::scope(|scope| (0..3).for_each(|_| _ = scope.spawn(|| Collector::on(&old, &[]))));
    let (migrated, expected) = (definitions(&old), definitions(new.database()));
    let [migrated, expected] = [&migrated, &expected].map(|tables| tables.as_array().unwrap());
    assert!(migrated.len() == expected.len() && expected.len() > 15);
    migrated.iter().zip(expected).for_each(|(migrated, expected)| assert_eq!(migrated, expected));
}

#[test]
fn what_schema_2_left_half_erased_is_finished_and_a_refused_deletion_takes_nothing() {
    let database = Engine::shared().database();
    database.migrate_to(2, None);
    let live = r#"{"created_at":"2026-01-01T00:00:00Z","settings":{"name":"Spared"}}"#;
    database.sql(&format!("INSERT INTO access VALUES ('site', 'spared', 1, '{live}'), ('site', 'gone', 1, '')"));
    database.sql(
        "INSERT INTO spans (site_id, run_hash, run_id, span_id, distinct_id, received_at)
         SELECT t.1, xxh3(t.2), t.2, 's', t.3, now() - INTERVAL 4 DAY
         FROM (SELECT arrayJoin([('gone', 'its-run', ''), ('spared', 'her-run', 'ada'), ('spared', 'his-run', 'bob')]) AS t)",
    );
    let long_ago = spans::now() - 3 * 86_400 * SECOND;
    database.sql(&format!(
        "INSERT INTO erasures VALUES
         ('gone', 'site', 0, {long_ago}), ('spared', 'site', 0, {long_ago}), ('spared', 'user', xxh3('ada'), {long_ago} + 1)"
    ));
    let collector = Collector::on(&database, &[]);
    collector.settle();
    assert_eq!(database.sql("SELECT run_id FROM spans"), json!([["his-run"]]));
    let run = json!({"run_id": "new", "distinct_id": "bob"});
    collector.call("spared", reqwest::Method::POST, "/api/sdk/runs/ingest", run).json(200);
    let runs = collector.admin(reqwest::Method::GET, "/api/v1/runs?site_id=spared", Json::Null).json(200);
    assert_has(&runs, json!({"runs": [{"run_id": "new"}, {"run_id": "his-run"}]}));
}

#[test]
fn a_long_migration_shows_progress_takes_writes_and_survives_kills() {
    let database = Engine::shared().database();
    let gate = Gate::before(&database);
    let mut collector = Collector::on(&gate.database, &[]);
    let site = collector.site();
    collector.stop("TERM");
    // The data folder knows the site, and the database is an earlier release's.
    let access = database.sql("SELECT kind, id, toString(version), body FROM access");
    for table in database.sql("SHOW TABLES").as_array().unwrap() {
        database.sql(&format!("DROP TABLE {} SYNC", table[0].as_str().unwrap()));
    }
    database.migrate_to(2, None);
    for row in access.as_array().unwrap() {
        database.sql(&format!("INSERT INTO access FORMAT JSONCompactEachRow {row}"));
    }
    database.sql(&format!(
        "INSERT INTO events (site_id, event_id, name, time, received_at, version)
         SELECT '{}', toString(number % 50), 'seen', now() - number * 3600, now(), number FROM numbers(100)
         SETTINGS optimize_on_insert = 0",
        site.id
    ));

    let steps = [
        ("INSERT INTO product_events", Hold::Answer),
        ("UPDATE is_nested", Hold::Request),
        ("DROP TABLE IF EXISTS events", Hold::Answer),
    ];
    for (trace, (words, hold)) in (1..).zip(steps) {
        gate.hold(hold, words, || collector.restart());
        site.export(&[spans::call(trace, 1, 0)]);
        if trace == 1 {
            assert_eq!(site.query("* | count", "json").status, 503);
        }
        eventually(|| collector.log().matches("s so far").count() as u64, |reports| *reports >= trace);
        collector.stop("KILL");
        gate.cut();
    }
    collector.restart();
    site.shows("/api/v1/stats", json!({"totals": {"runs": 3}}));
    site.put("/api/v1/events", json!({"events": [{"event_id": "new", "name": "seen", "user_id": "ada"}]}));
    assert_eq!(site.rows("seen | count"), json!([[51]]));
}
