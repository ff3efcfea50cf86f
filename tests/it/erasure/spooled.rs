//! What waited in another collector's spool while its user or site was erased.

use reqwest::Method;
use serde_json::{Value as Json, json};

use super::{log, named};
use crate::harness::spans::{Building, call, span};
use crate::harness::{Collector, Engine, assert_has, eventually};

fn restart_and_drain(collector: &mut Collector) {
    collector.restart();
    eventually(|| collector.metric("spool_bytes"), |bytes| *bytes == 0.0);
    collector.settle();
}

#[test]
fn no_spool_brings_back_a_forgotten_user_or_a_deleted_site() {
    let mut engine = Engine::start();
    let database = engine.database();
    let (mut spooling, erasing) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let (site, doomed) = (spooling.site(), spooling.site());
    site.export(&[span(1, 1, 0, "hers-stored"), call(2, 1, 0).with(json!({"user.id": "ada-id"}))]);
    doomed.export(&[span(1, 1, 0, "doomed-span")]);
    doomed.put(
        "/track",
        json!({"event_type": "doomed-event", "user_id": "u", "user_properties": {"a": "doomed-profile"}}),
    );
    spooling.settle();
    engine.kill();
    site.export(&[
        span(2, 2, 1, "hers-spooled"),
        span(3, 1, 0, "hers-by-alias").with(json!({"user.id": "her-device"})),
        span(4, 1, 0, "his"),
    ]);
    site.export(&[call(1, 2, 1).with(json!({"user.id": "ada-id"}))]);
    site.put("/identify", json!({"user_id": "ada-id", "device_id": "her-device"}));
    doomed.export(&[span(2, 1, 0, "doomed-span")]);
    spooling.stop("KILL");
    engine.restart();
    erasing.forget(&site, "ada-id");
    erasing.admin(Method::DELETE, &format!("/api/v1/sites/{}", doomed.id), Json::Null).json(200);
    assert_eq!(database.tables_holding("doomed-"), [""; 0]);

    restart_and_drain(&mut spooling);
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"agent_name": "his"}]}));
    assert_eq!(
        ["hers-", "ada-id", "her-device", "doomed-"].map(|text| database.tables_holding(text)).concat(),
        [""; 0]
    );
    assert_eq!((doomed.read("/api/v1/runs").status, doomed.post("/v1/traces", json!({})).status), (401, 401));
}

#[test]
fn a_forgotten_user_s_spooled_records_take_nothing_of_other_people_s_with_them() {
    let mut engine = Engine::start();
    let database = engine.database();
    let (mut spooling, erasing) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let site = spooling.site();
    site.export(&[named(1, 1, 0, "bob"), named(3, 1, 0, "shared-device")]);
    site.put("/identify", json!({"user_id": "bob", "device_id": "shared-device"}));
    spooling.settle();
    engine.kill();
    site.export(&[named(1, 2, 1, "ada-id"), named(2, 1, 0, "bob"), named(2, 2, 1, "ada-id")]);
    site.put("/identify", json!({"user_id": "ada-id", "device_id": "shared-device"}));
    spooling.stop("KILL");
    engine.restart();
    erasing.forget(&site, "ada-id");

    restart_and_drain(&mut spooling);
    site.shows("/api/v1/stats?distinct_id=bob", json!({"totals": {"runs": 3, "spans": 3}}));
    assert_eq!(database.tables_holding("ada-id"), [""; 0]);
}

#[test]
fn what_a_cut_off_collector_took_for_a_deleted_site_is_not_replayed() {
    let mut engine = Engine::start();
    let database = engine.database();
    let (mut cut_off, erasing) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let site = cut_off.site();
    cut_off.stop("TERM");
    erasing.admin(Method::DELETE, &format!("/api/v1/sites/{}", site.id), Json::Null).json(200);
    drop(erasing);
    engine.kill();
    cut_off.restart();
    site.export(&[span(1, 1, 0, "doomed-span")]);
    engine.restart();
    eventually(|| cut_off.metric("spool_bytes"), |bytes| *bytes == 0.0);
    assert_eq!(database.tables_holding("doomed-"), [""; 0]);
}

#[test]
fn a_span_that_waits_in_another_spool_takes_its_logs_and_no_established_user_along() {
    let mut engine = Engine::start();
    let database = engine.database();
    let (mut spooling, erasing) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let site = spooling.site();
    site.export(&[named(1, 1, 0, "bob")]);
    site.put("/identify", json!({"user_id": "bob"}));
    log(&site, 1, 2, "hers-stored");
    spooling.settle();
    engine.kill();
    site.export(&[named(1, 2, 1, "ada")]);
    log(&site, 1, 2, "hers-spooled");
    site.put("/identify", json!({"user_id": "ada", "device_id": "bob"}));
    spooling.stop("KILL");
    engine.restart();
    erasing.forget(&site, "ada");

    restart_and_drain(&mut spooling);
    assert_eq!(database.tables_holding("hers-"), [""; 0]);
    site.run_shows(1, json!({"distinct_id": "bob", "span_count": 1}));
}

#[test]
fn what_hangs_on_a_user_s_records_goes_whichever_of_the_two_waits_in_a_spool() {
    let mut engine = Engine::start();
    let database = engine.database();
    let (mut spooling, erasing) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let site = spooling.site();
    let run = |run| site.put("/api/sdk/runs/ingest", run);
    let score = |chat, text| json!({"conversation_id": chat, "name": "solved", "value": true, "comment": text});

    run(json!({"run_id": "stored", "distinct_id": "ada"}));
    run(json!({"run_id": "a", "parent_run_id": "spooled", "input": "hers-stored-child"}));
    site.put("/api/v1/scores", json!([score("her-chat", "hers-score"), score("his-chat", "his-score")]));
    site.export(&[named(1, 1, 0, "bob"), span(1, 3, 4, "hers-stored-step")]);
    site.export(&[named(3, 1, 0, "bob"), named(3, 2, 1, "ada"), named(3, 4, 1, "cy")]);
    log(&site, 2, 1, "hers-logged");
    spooling.settle();
    engine.kill();
    run(json!({"run_id": "spooled", "distinct_id": "ada", "conversation_id": "her-chat"}));
    run(json!({"run_id": "b", "parent_run_id": "stored", "input": "hers-spooled-child"}));
    run(json!({"run_id": "his", "parent_run_id": "stored", "distinct_id": "bob", "conversation_id": "his-chat"}));
    site.export(&[named(1, 4, 1, "ada"), span(1, 6, 1, "his-step"), span(3, 3, 2, "hers-spooled-step")]);
    site.export(&[named(2, 1, 0, "ada").with(json!({"trodo.run_id": "declared"}))]);
    spooling.stop("KILL");
    engine.restart();
    erasing.forget(&site, "ada");
    // A second user of that run, whose erasure takes the place of hers in the table.
    erasing.forget(&site, "cy");

    restart_and_drain(&mut spooling);
    let hers = ["stored-child", "spooled-child", "stored-step", "spooled-step", "score", "logged"];
    let is_left = |what: &&str| !database.tables_holding(&format!("hers-{what}")).is_empty();
    assert_eq!(Vec::from_iter(hers.into_iter().filter(is_left)), [""; 0]);
    site.run_shows(1, json!({"distinct_id": "bob", "span_count": 2}));
    assert_eq!(site.get("/api/v1/runs/his")["distinct_id"], "bob");
    assert_has(&site.get("/api/v1/scores"), json!({"scores": [{"comment": "his-score"}]}));
}

#[test]
fn a_child_run_stays_if_its_user_is_named_much_later_in_the_same_spool() {
    let mut engine = Engine::start();
    let database = engine.database();
    // A small budget makes many rounds of the spool.
    let (mut spooling, erasing) =
        (Collector::on(&database, &["--memory-budget-mib", "16"]), Collector::on(&database, &[]));
    let site = spooling.site();
    site.put("/api/sdk/runs/ingest", json!({"run_id": "hers", "distinct_id": "ada"}));
    spooling.settle();
    engine.kill();
    site.put("/api/sdk/runs/start", json!({"run_id": "his", "parent_run_id": "hers", "agent_name": "a"}));
    for batch in 0..60 {
        site.export(&Vec::from_iter((0..500).map(|index| span(2 + 10 * batch + index / 50, 1 + index, 0, "filler"))));
    }
    site.export(&[call(1, 1, 0).with(json!({"user.id": "bob", "trodo.run_id": "his"}))]);
    spooling.stop("KILL");
    engine.restart();
    erasing.forget(&site, "ada");

    restart_and_drain(&mut spooling);
    assert_eq!(site.get("/api/v1/runs/his")["distinct_id"], "bob");
}
