//! From the spool into ClickHouse: each step can be cut short, and readers and senders get what they were promised.

use std::time::Instant;

use reqwest::Method;
use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, CALL_COST, call, span};
use crate::harness::{ADMIN_KEY, Collector, Engine, Gate, Hold, Reply, Site, assert_has, eventually, signal};

/// In the order in which a round sends them.
const STEPS: [&str; 7] = [
    "WHERE site_id IN",
    "INSERT INTO spans",
    "FROM ledger",
    "INSERT INTO runs",
    "xxh3(resource_metadata)",
    "LIMIT 1 BY run_id",
    "INSERT INTO jobs",
];

/// Each of the steps twice: held before ClickHouse sees it, and after it has carried it out.
fn before_and_after(steps: &[&'static str]) -> impl Iterator<Item = (&'static str, Hold)> {
    steps.iter().flat_map(|&step| [(step, Hold::Request), (step, Hold::Answer)])
}

#[test]
fn totals_are_exact_after_a_kill_before_and_after_each_step() {
    let gate = Gate::before(&Engine::shared().database());
    let mut collector = Collector::on(&gate.database, &[]);
    let site = collector.site();
    let mut kills = 0;
    for (step, hold) in before_and_after(&STEPS) {
        // One run is whole, one is read back, and one is so large that it becomes a job.
        let [whole, small, large] = [1, 2, 3].map(|run| 3 * kills + run);
        let root = |trace| span(trace, 1, 0, "root").with(json!({"input.value": "question"}));
        // The run that opens a request would be cached.
        let mut earlier = vec![root(large), root(small)];
        earlier.extend((3..103).map(|id| span(large, id, 1, "step")));
        site.export(&earlier);
        collector.flush();
        gate.hold(hold, step, || site.export(&[root(whole), call(whole, 2, 1), call(small, 2, 1), call(large, 2, 1)]));
        collector.stop("KILL");
        gate.cut();
        collector.restart();
        kills += 1;
        let cost = 3.0 * CALL_COST * kills as f64;
        let totals = json!({"runs": 3 * kills, "spans": 106 * kills, "llm_calls": 3 * kills, "cost_usd": cost});
        site.shows("/api/v1/stats?q=question", json!({"totals": totals}));
    }
    assert_eq!(collector.database().sql("SELECT count() FROM agent_spans"), json!([[106 * kills]]));
    eventually(|| collector.metric("spool_bytes"), |bytes| *bytes == 0.0);
}

#[test]
fn of_two_collectors_that_store_halves_of_a_run_at_once_one_builds_it_whole() {
    let database = Engine::shared().database();
    let gate = Gate::before(&database);
    let (slow, quick) = (Collector::on(&gate.database, &[]), Collector::on(&database, &[]));
    let site = slow.site();
    for (trace, (step, hold)) in (1..).zip(before_and_after(&STEPS[1..4])) {
        // The halves start in different minutes, so the run's row must also move.
        gate.hold(hold, step, || site.export(&[call(trace, 2, 1)]));
        site.through(&quick).export(&[span(trace, 1, 0, "root").during(*spans::START - 90 * spans::SECOND, 1)]);
        quick.flush();
        gate.release();
        let totals = json!({"runs": trace, "spans": 2 * trace, "llm_calls": trace});
        assert_has(&site.get("/api/v1/stats"), json!({"totals": totals}));
    }
}

#[test]
fn only_a_run_with_records_elsewhere_is_read_back() {
    let collector = Collector::start();
    let site = collector.site();
    site.export(&(1..=50).flat_map(|trace| [span(trace, 1, 0, "root"), call(trace, 2, 1)]).collect::<Vec<_>>());
    assert_has(&site.get("/api/v1/stats"), json!({"totals": {"runs": 50, "spans": 100}}));
    assert_eq!(collector.metric("assembly_records_read_total"), 0.0);
    site.export(&[call(7, 3, 1), call(51, 1, 0)]);
    assert_has(&site.get("/api/v1/stats"), json!({"totals": {"runs": 51, "spans": 102}}));
    assert_eq!(collector.metric("assembly_records_read_total"), 3.0);
    assert_eq!(collector.database().sql("SELECT count() FROM jobs"), json!([[0]]));
}

#[test]
fn what_was_acknowledged_is_read_at_once_also_after_a_kill() {
    let mut collector = Collector::embedded();
    let site = collector.site();
    for turn in 1..=6 {
        site.export(&[call(1, turn, 0)]);
        site.put("/api/sdk/spans/append", json!({"tool": "t", "distinct_id": "ada"}));
        site.put("/track", json!({"event_type": "seen", "user_id": "ada"}));
        site.put("/api/sdk/people/increment", json!({"userId": "ada", "key": "n", "amount": 1}));
        if turn == 4 {
            collector.stop("KILL");
            collector.restart();
        }
        if turn % 3 == 0 {
            let sql = collector.cli(&["sql", "SELECT count() AS spans FROM agent_spans"]).output().unwrap();
            assert_eq!(String::from_utf8_lossy(&sql.stdout), format!("spans\n{}\n", 2 * turn));
        }
        assert_has(&site.get("/api/v1/users/ada"), json!({"properties": {"n": turn}, "totals": {"events": turn}}));
        assert_has(&site.get(&format!("/api/v1/runs/{}", spans::trace_id(1))), json!({"span_count": turn}));
        assert_eq!(site.get("/api/v1/spans?runless=true")["spans"].as_array().unwrap().len() as u64, turn);
    }
}

#[test]
fn readers_that_poll_cause_at_most_ten_inserts_a_second() {
    let collector = Collector::start();
    let (site, started) = (&collector.site(), Instant::now());
    std::thread::scope(|scope| {
        let sender = scope.spawn(|| (1..=1000).for_each(|trace| site.export(&[call(trace, 1, 0)])));
        while !sender.is_finished() {
            std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(|| site.get("/api/v1/runs?limit=1"))));
        }
    });
    assert_has(&site.get("/api/v1/stats"), json!({"totals": {"runs": 1000}}));
    assert!(collector.metric("insert_seconds_count") <= 1.0 + 10.0 * started.elapsed().as_secs_f64());
}

#[test]
fn an_outage_that_outgrows_the_memory_budget_is_drained_from_disk_beside_new_writes() {
    let mut engine = Engine::start();
    let collector = Collector::on(&engine.database(), &["--memory-budget-mib", "16"]);
    let site = collector.site();
    let send = |trace, id| site.export(&[call(trace, id, 0).with(json!({"blob": "x".repeat(100_000)}))]);
    engine.kill();
    // Each run's spans lie far apart in the spool.
    (1..=4).for_each(|id| (1..=100).for_each(|trace| send(trace, id)));
    assert!(collector.metric("spool_bytes") > 40e6 && collector.metric("memory_reserved_bytes") < 8e6);
    assert!(collector.metric("drain_lag_seconds") > 0.0 && collector.metric("clickhouse_up") == 0.0);
    engine.restart();
    (1..=100).for_each(|trace| send(trace, 5));
    site.shows("/api/v1/stats", json!({"totals": {"runs": 100, "spans": 500, "cost_usd": 500.0 * CALL_COST}}));
    let left = || ["spool_bytes", "memory_reserved_bytes", "drain_pending"].map(|name| collector.metric(name));
    eventually(left, |left| *left == [0.0; 3]);
}

fn post(site: &Site, span: spans::Span) -> Reply {
    Reply::of(site.protobuf("/v1/traces", spans::protobuf(&[span])))
}

#[test]
fn without_a_spool_a_write_is_acknowledged_once_clickhouse_has_it() {
    let mut engine = Engine::start();
    for options in [["--ack", "clickhouse"], ["--spool-mib", "0"]] {
        let collector = Collector::on(&engine.database(), &options);
        let (site, database) = (collector.site(), collector.database());
        for id in 1..=3 {
            site.export(&[call(1, id, 0)]);
            assert_eq!(database.sql("SELECT span_count FROM agent_runs"), json!([[id]]));
        }
        database.sql("ALTER TABLE spans ADD CONSTRAINT picky CHECK name != 'refused'");
        post(&site, span(2, 1, 0, "refused")).assert_says(400, "refused a row");

        engine.kill();
        assert_eq!(post(&site, call(3, 1, 0)).status, 503);
        eventually(|| Reply::of(collector.request(Method::GET, "/readyz")).status, |status| *status == 503);
        engine.restart();
        eventually(|| post(&site, call(3, 1, 0)).status, |status| *status == 200);
        assert_eq!(database.sql("SELECT count() FROM agent_runs"), json!([[2]]));
        assert_eq!((collector.metric("spans_accepted_total"), collector.metric("requests_spooled_total")), (4.0, 0.0));
    }
}

#[test]
fn a_row_that_fails_for_no_known_reason_is_tried_again_later_and_holds_up_no_other() {
    let mut collector = Collector::start();
    let (site, database) = (collector.site(), collector.database().clone());
    database.sql("ALTER TABLE spans ADD COLUMN trap UInt8 DEFAULT throwIf(name = 'odd')");
    let mut sent: Vec<_> = (1..=40).map(|trace| call(trace, 1, 0)).collect();
    sent.push(span(7, 2, 1, "odd"));
    site.export(&sent);
    assert_has(&site.get("/api/v1/stats"), json!({"totals": {"runs": 40, "spans": 40}}));
    assert_eq!((collector.metric("spool_postponed_total"), collector.metric("spool_set_aside_total")), (1.0, 0.0));

    database.sql("ALTER TABLE spans DROP COLUMN trap");
    site.shows("/api/v1/stats", json!({"totals": {"runs": 40, "spans": 41}}));
    collector.stop("TERM");
    assert_eq!(std::fs::read_dir(collector.data().join("spool")).unwrap().count(), 0);
}

#[test]
fn once_clickhouse_is_known_to_hang_nothing_waits_out_its_time_limit() {
    let engine = Engine::start();
    let collector = Collector::on(&engine.database(), &[]);
    let site = collector.site();
    signal(engine.process(), "STOP");
    site.export(&[call(1, 1, 0)]);
    eventually(|| collector.metric("clickhouse_up"), |up| *up == 0.0);
    // Which of the two a request meets depends on when the drain's own attempt fails. Neither is a timeout.
    let causes = ["be reached: it has stopped answering", "serve this now: writes wait in the spool"];
    let gave_up = || {
        causes
            .iter()
            .map(|cause| collector.log().matches(&format!("WARN ClickHouse cannot {cause}")).count())
            .sum::<usize>()
    };
    assert_eq!((site.read("/api/v1/runs").status, gave_up()), (503, 1));
    let forget = collector.admin(Method::POST, "/v1/forget", json!({"site_id": site.id, "user_id": "ada"}));
    assert_eq!((forget.status, gave_up()), (503, 2));
    assert_eq!(collector.admin(Method::POST, "/api/v1/flush", Json::Null).status, 503);
    signal(engine.process(), "CONT");
    site.run_shows(1, json!({"span_count": 1}));
}

#[test]
fn forgetting_through_one_collector_reaches_what_another_is_just_storing() {
    let database = Engine::shared().database();
    let gate = Gate::before(&database);
    let (storing, erasing) = (Collector::on(&gate.database, &[]), Collector::on(&database, &[]));
    let site = storing.site();
    for (turn, (step, hold)) in (1..).zip(before_and_after(&STEPS[..4])) {
        let hers = [span(2 * turn, 1, 0, "her-root"), call(2 * turn, 2, 1).with(json!({"user.id": "ada-id"}))];
        gate.hold(hold, step, || site.export(&[&hers[..], &[call(2 * turn + 1, 1, 0)]].concat()));
        erasing.forget(&site, "ada-id");
        gate.release();
        storing.settle();
        let left = ["her-root", "ada-id"].map(|text| database.tables_holding(text)).concat();
        assert_eq!(left, [""; 0], "{step}, {hold:?}");
        assert_has(&site.get("/api/v1/stats"), json!({"totals": {"runs": turn}}));
    }
}

#[test]
fn an_alias_goes_with_its_user_even_if_another_collector_is_just_storing_the_sign_in() {
    let database = Engine::shared().database();
    let (storing_gate, erasing_gate) = (Gate::before(&database), Gate::before(&database));
    let (storing, erasing) = (Collector::on(&storing_gate.database, &[]), Collector::on(&erasing_gate.database, &[]));
    let site = storing.site();
    // The sign-in lands before the erasure is recorded, or before it deletes.
    for (step, hold) in
        [("INSERT INTO tombstones", Hold::Request), ("SELECT count() FROM product_events", Hold::Request)]
    {
        site.put("/track", json!({"event_type": "her-event", "device_id": "her-device"}));
        storing.flush();
        let sign_in = || site.put("/identify", json!({"user_id": "ada-id", "device_id": "her-device"}));
        storing_gate.hold(Hold::Request, "INSERT INTO changes", sign_in);
        std::thread::scope(|scope| {
            erasing_gate.hold(hold, step, || _ = scope.spawn(|| erasing.forget(&site, "ada-id")));
            storing_gate.release();
            storing.flush();
            erasing_gate.release();
        });
        storing.settle();
        assert_eq!(["her-", "ada-id"].map(|text| database.tables_holding(text)).concat(), [""; 0], "{step}");
    }
}

#[test]
fn a_site_s_data_goes_even_if_the_collector_dies_just_after_deleting_the_site() {
    let gate = Gate::before(&Engine::shared().database());
    let mut collector = Collector::on(&gate.database, &[]);
    let site = collector.site();
    site.export(&[span(1, 1, 0, "its-root")]);
    collector.flush();
    let delete = collector.request(Method::DELETE, &format!("/api/v1/sites/{}", site.id)).bearer_auth(ADMIN_KEY);
    gate.hold(Hold::Answer, "INSERT INTO access", || _ = std::thread::spawn(|| delete.send()));
    collector.stop("KILL");
    gate.cut();
    collector.restart();
    collector.settle();
    assert_eq!(collector.database().tables_holding("its-root"), [""; 0]);
}

#[test]
fn a_slow_deletion_holds_up_no_round() {
    let database = Engine::shared().database();
    let gate = Gate::before(&database);
    let (storing, erasing) = (Collector::on(&gate.database, &[]), Collector::on(&database, &[]));
    let site = storing.site();
    let hers = call(1, 1, 0).with(json!({"user.id": "ada-id"}));
    gate.hold(Hold::Request, "INSERT INTO spans", || site.export(&[hers]));
    erasing.forget(&site, "ada-id");
    database.sql("SYSTEM STOP MERGES spans");
    gate.release();
    let deleting = "SELECT count() FROM system.mutations WHERE database = currentDatabase() AND NOT is_done";
    eventually(|| database.sql(deleting), |count| *count == json!([[1]]));
    site.export(&[call(2, 1, 0)]);
    storing.flush();
    database.sql("SYSTEM START MERGES spans");
    storing.settle();
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"run_id": spans::run_id(2)}]}));
}

#[test]
fn an_error_that_hits_every_row_is_an_outage() {
    for ack in ["spool", "clickhouse"] {
        let collector = Collector::with(&["--ack", ack]);
        let (site, database) = (collector.site(), collector.database());
        database.sql("ALTER TABLE spans ADD COLUMN trap UInt8 DEFAULT throwIf(name != '')");
        let sent = spans::protobuf(&(1..=20).map(|trace| call(trace, 1, 0)).collect::<Vec<_>>());
        let send = || Reply::of(site.protobuf("/v1/traces", sent.clone())).status;
        assert_eq!(send(), if ack == "spool" { 200 } else { 503 });
        eventually(|| collector.metric("clickhouse_up"), |up| *up == 0.0);
        if ack == "spool" {
            // It could not tell whose the waiting runs are.
            let forget = collector.admin(Method::POST, "/v1/forget", json!({"site_id": site.id, "user_id": "ada"}));
            assert_eq!((forget.status, collector.metric("spool_postponed_total")), (503, 0.0));
        }
        database.sql("ALTER TABLE spans DROP COLUMN trap");
        assert_eq!(send(), 200);
        site.shows("/api/v1/stats", json!({"totals": {"runs": 20}}));
        eventually(|| collector.metric("clickhouse_up"), |up| *up == 1.0);
    }
}
