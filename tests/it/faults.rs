//! Nothing acknowledged is lost: kills under load, outages, and a damaged or full spool.

use std::fs;

use reqwest::Method;
use serde_json::json;

use crate::grpc::Grpc;
use crate::harness::spans::{self, Building, call, span};
use crate::harness::{Collector, Engine, Load, Reply, Site, assert_exact, eventually, signal};

#[test]
fn killing_the_collector_under_load_loses_nothing() {
    let mut collector = Collector::start();
    let site = collector.site();
    let runs = Load::during(&site, |load| {
        for how in ["KILL", "KILL", "TERM", "KILL", "KILL"] {
            collector.stop(how);
            collector.restart();
            load.goes_on();
        }
    });
    assert_exact(collector.database(), &site, runs);
}

#[test]
fn killing_clickhouse_under_load_loses_nothing_even_if_the_collector_restarts_meanwhile() {
    let mut engine = Engine::start();
    let mut collector = Collector::on(&engine.database(), &[]);
    let site = collector.site();
    let (_, client_key) = collector.key(&site, json!({"key_type": "client"}));
    let runs = Load::during(&Site { id: client_key, ..site.clone() }, |load| {
        for round in 0..3 {
            engine.kill();
            load.goes_on();
            if round != 1 {
                collector.stop("KILL");
                collector.restart();
                load.goes_on();
            }
            assert_eq!(site.read("/api/v1/runs").status, 503);
            // It may have been made through another collector just before, and a 401 would cost the sender its spans.
            assert_eq!(Site { id: "unknown".into(), ..site.clone() }.post("/track", json!({})).status, 503);
            assert_eq!(Reply::of(collector.request(Method::GET, "/readyz")).json(200)["writing_to"], "spool");
            engine.restart();
            eventually(|| collector.metric("clickhouse_up"), |up| *up == 1.0);
            load.goes_on();
        }
    });
    assert_exact(collector.database(), &site, runs);
    eventually(|| collector.metric("spool_bytes"), |bytes| *bytes == 0.0);
}

#[test]
fn a_clickhouse_that_hangs_is_treated_as_down() {
    let engine = Engine::start();
    let collector = Collector::on(&engine.database(), &[]);
    let site = collector.site();
    let runs = Load::during(&site, |load| {
        signal(engine.process(), "STOP");
        load.goes_on();
        assert!(collector.metric("requests_spooled_total") > 0.0);
        signal(engine.process(), "CONT");
        load.goes_on();
    });
    assert_exact(collector.database(), &site, runs);
}

#[test]
fn another_collector_assembles_what_a_dead_one_left() {
    let database = Engine::shared().database();
    let (mut dying, surviving) = (Collector::on(&database, &["--ack", "clickhouse"]), Collector::on(&database, &[]));
    let site = dying.site();
    database.sql("RENAME TABLE runs TO runs_away");
    site.export(&[call(1, 1, 0)]);
    dying.stop("KILL");
    database.sql("RENAME TABLE runs_away TO runs");
    site.through(&surviving).run_shows(1, json!({"input_tokens": 1000}));
    surviving.settle();
}

#[test]
fn a_torn_tail_and_a_refused_record_are_set_aside_and_block_nothing() {
    let mut engine = Engine::start();
    let mut collector = Collector::on(&engine.database(), &[]);
    let site = collector.site();
    collector.database().sql("ALTER TABLE spans ADD CONSTRAINT picky CHECK name != 'refused'");
    engine.kill();
    for (trace, name) in [(1, "kept"), (2, "refused"), (3, "kept"), (4, "torn")] {
        site.export(&[span(trace, 1, 0, name)]);
    }
    collector.stop("KILL");
    let spool = collector.data().join("spool");
    let newest = fs::read_dir(&spool).unwrap().map(|entry| entry.unwrap().path()).max().unwrap();
    let end_of_records = fs::read(&newest).unwrap().iter().rposition(|byte| *byte != 0).unwrap();
    fs::File::options().write(true).open(&newest).unwrap().set_len(end_of_records as u64 - 10).unwrap();
    engine.restart();
    collector.restart();
    site.shows("/api/v1/runs", json!({"runs": [{"run_id": spans::run_id(3)}, {"run_id": spans::run_id(1)}]}));
    eventually(
        || (collector.metric("spool_set_aside_total"), collector.metric("spool_bytes")),
        |metrics| *metrics == (2.0, 0.0),
    );

    // Once the cause is mended, what was set aside can be moved back.
    collector.database().sql("ALTER TABLE spans DROP CONSTRAINT picky");
    collector.stop("TERM");
    fs::read_dir(spool.join("set-aside"))
        .unwrap()
        .flatten()
        .for_each(|entry| fs::rename(entry.path(), spool.join(entry.file_name())).unwrap());
    collector.restart();
    site.run_shows(2, json!({"agent_name": "refused"}));
}

#[test]
fn a_full_or_unwritable_spool_asks_for_a_retry() {
    let mut engine = Engine::start();
    let collector = Collector::on(&engine.database(), &["--spool-mib", "1"]);
    let site = collector.site();
    engine.kill();
    let large = |trace| [call(trace, 1, 0).with(json!({"blob": "x".repeat(600_000)}))];
    site.export(&large(1));
    let refused = Reply::of(site.protobuf("/v1/traces", spans::protobuf(&large(2))));
    refused.assert_says(503, "limit of 1 MiB");
    assert_eq!(
        (refused.header("retry-after"), Reply::of(collector.request(Method::GET, "/readyz")).status),
        ("3", 503)
    );
    assert_eq!(
        Grpc::connect(&collector, None).export(&site.id, &large(2), None).unwrap_err().code(),
        tonic::Code::Unavailable
    );
    engine.restart();
    eventually(
        || (Reply::of(collector.request(Method::GET, "/readyz")).status, collector.metric("spool_bytes")),
        |state| *state == (200, 0.0),
    );
    site.shows("/api/v1/stats", json!({"totals": {"runs": 1}}));

    engine.kill();
    fs::remove_dir(collector.data().join("spool")).unwrap();
    fs::write(collector.data().join("spool"), "not a folder").unwrap();
    assert_eq!(Reply::of(site.protobuf("/v1/traces", spans::protobuf(&[call(3, 1, 0)]))).status, 503);
    assert_eq!(collector.metric("spans_accepted_total"), 1.0);
}

#[test]
fn a_statement_that_does_not_fit_the_tables_is_our_own_fault() {
    let collector = Collector::start();
    let site = collector.site();
    collector.database().sql("ALTER TABLE product_events RENAME COLUMN category TO renamed");
    site.read("/api/v1/events").assert_says(503, "internal_error");
    assert!(collector.log().contains("ERROR ClickHouse refused the statement: Code: 47"), "{}", collector.log());
}

#[test]
fn a_site_or_key_whose_row_cannot_be_read_is_logged_and_its_senders_are_asked_to_retry() {
    let collector = Collector::start();
    let (site, other) = (collector.site(), collector.site());
    let with_key = site.with_key(&collector, json!({"key_type": "client"}));
    let (key_id, others_key) = collector.key(&other, json!({"key_type": "client"}));
    let rewrite = |id: &str, old: &str, new: &str| {
        let changed = format!("version + 1 AS version, replace(body, '{old}', '{new}') AS body");
        collector
            .database()
            .sql(&format!("INSERT INTO access SELECT * REPLACE ({changed}) FROM access FINAL WHERE id = '{id}'"));
    };
    let senders = [&site, &with_key, &Site { id: others_key, ..other.clone() }, &other];
    let statuses = || senders.map(|sender| Reply::of(sender.protobuf("/v1/traces", spans::protobuf(&[]))).status);
    rewrite(&site.id, "drop_content", "of_a_later_version");
    rewrite(&key_id, "client", "of_a_later_version");
    eventually(statuses, |statuses| *statuses == [503, 503, 503, 200]);
    let said = format!("the site {:?} cannot be read (unknown field `of_a_later_version`", site.id);
    assert!(collector.log().contains(&said), "{}", collector.log());
    rewrite(&site.id, "of_a_later_version", "drop_content");
    eventually(statuses, |statuses| *statuses == [200, 200, 503, 200]);
}
