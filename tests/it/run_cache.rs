//! A run that comes in parts is built from what the collector kept of it, but only while that is all there is.

use serde_json::{Value as Json, json};

use crate::harness::spans::{self, Building, CALL_COST, SECOND, START, Span, call, span, tool};
use crate::harness::{Collector, Engine, Gate, Hold, Reply, Site, assert_has};

/// The calls follow one another by their ids.
fn saying(id: u64, parent: u64) -> Span {
    let texts = json!({"input.value": format!("question {id}"), "output.value": format!("answer {id}")});
    call(1, id, parent).during(*START + id * SECOND, SECOND).with(texts)
}

/// The read has the spans stored in a round of their own.
#[track_caller]
fn check(site: &Site, sent: &[Span], expected: Json) {
    site.export(sent);
    assert_has(&site.get(&format!("/api/v1/runs/{}", spans::trace_id(1))), expected);
}

fn records_read(collector: &Collector) -> f64 {
    collector.metric("assembly_records_read_total")
}

#[test]
fn parts_through_one_collector_need_no_reading_back() {
    let collector = Collector::start();
    let site = collector.site();
    let first = [span(1, 9, 1, "step"), saying(2, 9), saying(3, 9).failed()];
    check(&site, &first, json!({"input": "question 2", "output": "answer 3"}));
    check(&site, &[saying(4, 9)], json!({"span_count": 4, "input": "question 2", "output": "answer 4"}));
    // The root moves the run to an earlier minute.
    let root = span(1, 1, 0, "root").during(*START - 90 * SECOND, 100 * SECOND);
    check(&site, &[root], json!({"span_count": 5, "input": "question 2", "cost_usd": 3.0 * CALL_COST}));
    let stored = collector.database().sql("SELECT span_count, error_message FROM agent_runs");
    assert_eq!((stored, records_read(&collector)), (json!([[5, "it broke"]]), 0.0));
}

#[test]
fn nor_do_parts_whose_last_overtook_the_first_under_another_scope() {
    let collector = Collector::start();
    let site = collector.site();
    let later = spans::in_scopes(&[&[call(2, 1, 0)], &[span(1, 1, 0, "root")]]);
    assert_eq!(Reply::of(site.protobuf("/v1/traces", later)).status, 200);
    collector.flush();
    check(&site, &[saying(2, 1)], json!({"span_count": 2, "input": "question 2"}));
    assert_eq!(records_read(&collector), 0.0);
}

#[test]
fn a_part_through_another_collector_is_not_missed() {
    let database = Engine::shared().database();
    let (collector, other) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    let site = collector.site();
    check(&site, &[span(1, 1, 0, "root"), saying(3, 1)], json!({"span_count": 2}));
    check(&site.through(&other), &[saying(2, 1)], json!({"span_count": 3}));
    check(&site, &[saying(4, 1)], json!({"span_count": 4, "input": "question 2", "output": "answer 4"}));
}

#[test]
fn text_that_was_not_kept_is_read_back_once_it_counts() {
    let collector = Collector::start();
    let site = collector.site();
    check(&site, &[saying(2, 5), saying(3, 1), saying(4, 1)], json!({"input": "question 2"}));
    // The first call turns out to be a tool's own.
    check(&site, &[tool(1, 5, 1, "search"), span(1, 1, 0, "root")], json!({"input": "question 3"}));
    assert_eq!(records_read(&collector), 5.0);
}

#[test]
fn a_span_that_was_erased_does_not_come_back_with_the_next_part() {
    let database = Engine::shared().database();
    let (collector, other) = (Collector::on(&database, &[]), Collector::on(&database, &[]));
    for eraser in [&collector, &other] {
        let site = collector.site();
        let root = span(1, 1, 0, "root").with(json!({"user.id": "bob"}));
        check(&site, &[root, saying(2, 1).with(json!({"user.id": "ada"}))], json!({"input": "question 2"}));
        eraser.forget(&site, "ada");
        check(&site, &[saying(3, 1)], json!({"span_count": 2, "input": "question 3"}));
        assert_eq!(database.tables_holding("question 2"), [""; 0]);
    }
}

#[test]
fn nor_does_one_that_another_collector_erases_while_the_next_part_is_stored() {
    let database = Engine::shared().database();
    let gate = Gate::before(&database);
    let (collector, eraser) = (Collector::on(&gate.database, &[]), Collector::on(&database, &[]));
    for (hold, step) in [(Hold::Request, "INSERT INTO spans"), (Hold::Answer, "FROM ledger")] {
        let site = collector.site();
        let root = span(1, 1, 0, "root").with(json!({"user.id": "bob"}));
        check(&site, &[root, saying(2, 1).with(json!({"user.id": "ada"}))], json!({"input": "question 2"}));
        gate.hold(hold, step, || site.export(&[saying(3, 1)]));
        eraser.forget(&site, "ada");
        gate.release();
        collector.flush();
        assert_eq!(database.tables_holding("question 2"), [""; 0], "{step}");
        site.run_shows(1, json!({"span_count": 2, "input": "question 3"}));
    }
}
