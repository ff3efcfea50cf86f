//! What erasures cost, in statements and rows, which do not depend on the machine.

use serde_json::json;

use super::named;
use crate::harness::spans::{self, Building, call};
use crate::harness::{Collector, Database, Engine, Setup, assert_has};

/// A collector on an engine that logs its statements.
fn logged() -> (Collector, Engine) {
    let server = "<query_log><database>system</database><table>query_log</table></query_log>".to_owned();
    let engine = Engine::with(&Setup { server, ..Setup::default() });
    (Collector::on(&engine.database(), &[]), engine)
}

/// How many statements with these words `work` causes, and how many rows they read.
fn cost(database: &Database, words: &str, work: impl FnOnce()) -> (u64, u64) {
    let total = || {
        database.sql("SYSTEM FLUSH LOGS");
        let chosen = format!("type = 'QueryFinish' AND user = 'tester' AND match(query, '{words}')");
        let totals = database.sql(&format!("SELECT count(), sum(read_rows) FROM system.query_log WHERE {chosen}"));
        [0, 1].map(|column| totals[0][column].as_u64().unwrap())
    };
    let before = total();
    work();
    let after = total();
    (after[0] - before[0], after[1] - before[1])
}

/// Runs of two spans: a root of `owner`'s, and a child of `guest`'s.
fn store_runs(database: &Database, site: &str, count: u64, [owner, guest]: [&str; 2]) {
    database.sql(&format!(
        "INSERT INTO spans (site_id, run_hash, run_id, span_id, parent_span_id, distinct_id, minute, started_at,
                            ended_at, received_at)
         SELECT '{site}', xxh3(id), concat('{guest}', toString(number)) AS id, span.1, span.2, span.3,
                intDiv(toUInt32(now()), 60), now(), now(), now()
         FROM numbers({count}) ARRAY JOIN [('root', '', '{owner}'), ('child', 'root', '{guest}')] AS span"
    ));
}

#[test]
fn one_site_s_erasures_cost_another_site_s_writes_nothing() {
    let (collector, _engine) = logged();
    let (site, other, database) = (collector.site(), collector.site(), collector.database());
    store_runs(database, &site.id, 20_000, ["ada", "ada"]);
    assert_has(&collector.forget(&site, "ada"), json!({"runs": 20_000, "spans": 40_000}));
    // So that its writes must look for tombstones too.
    collector.forget(&other, "bob");
    let (statements, rows) = cost(database, "tombstones|erasure_log.*site_id IN", || {
        other.export(&[named(1, 1, 0, "cy"), call(1, 2, 1)]);
        collector.flush();
    });
    assert!(statements > 0 && rows < 1000, "{statements} statements read {rows} rows");
}

#[test]
fn forgetting_a_guest_in_others_runs_grows_with_their_number() {
    let (collector, _engine) = logged();
    let database = collector.database();
    // ClickHouse skips unmerged parts that it reads once they are merged, so both sizes must find the same layout.
    database.sql("SYSTEM STOP MERGES tombstones");
    let [(few_statements, few_rows), (statements, rows)] = [1500, 6000].map(|runs| {
        let site = collector.site();
        store_runs(database, &site.id, runs, ["bob", "ada"]);
        let spent = cost(database, "FROM spans|TABLE spans", || {
            assert_has(&collector.forget(&site, "ada"), json!({"runs": 0, "spans": runs}));
        });
        assert_has(&site.get("/api/v1/stats"), json!({"totals": {"runs": runs, "spans": runs}}));
        spent
    });
    assert!(rows < 6 * few_rows, "{rows} rows for four times the runs, against {few_rows}");
    assert!(statements < few_statements + 10, "{statements} statements, against {few_statements}");
}

#[test]
fn a_long_chain_of_child_runs_takes_no_statement_for_each() {
    let (collector, _engine) = logged();
    let (site, database) = (collector.site(), collector.database());
    database.sql(&format!(
        "INSERT INTO spans (site_id, run_hash, run_id, span_id, parent_run_id, distinct_id, received_at)
         SELECT '{}', xxh3(id), toString(number) AS id, 's', toString(number - 1), if(number = 0, 'ada', ''), now()
         FROM numbers(2000)",
        site.id
    ));
    let (statements, _) = cost(database, "FROM spans", || {
        assert_has(&collector.forget(&site, "ada"), json!({"runs": 2000}));
    });
    assert!(statements < 60, "{statements}");
}

#[test]
fn a_late_span_of_an_erased_run_reopens_nothing() {
    let collector = Collector::start();
    let site = collector.site();
    site.export(&[named(1, 1, 0, "ada")]);
    collector.forget(&site, "ada");
    let jobs = || collector.database().sql("SELECT uniqExact(number) FROM jobs WHERE kind = 'erase'");
    let before = jobs();
    site.export(&[call(1, 2, 1), call(1, 3, 1).with(json!({"trodo.run_id": spans::run_id(1)}))]);
    collector.flush();
    assert_eq!((jobs(), collector.metric("erased_on_arrival_total")), (before, 2.0));
}
