//! Migrating a database. `released` has whole data folders.

use serde_json::{Value as Json, json};

use crate::harness::spans::{self, SECOND};
use crate::harness::{Collector, Database, Engine, assert_has};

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
