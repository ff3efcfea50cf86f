//! ClickHouse's answers: an error is known for what it is, and users' text is never taken for one.

use serde_json::json;

use crate::harness::spans::{self, Building, call, span};
use crate::harness::{Collector, Engine, Setup, assert_has, eventually};

#[test]
fn an_error_in_the_middle_of_an_answer_is_reported_as_itself() {
    let collector = Collector::start();
    let statement = "SELECT throwIf(number = 3000000, 'halfway') FROM numbers(4000000)";
    let output = collector.cli(&["sql", statement, "--clickhouse-url", &collector.database().url()]).output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(said.contains("answered with an error: Code: 395") && said.contains("halfway"), "{said}");
}

#[test]
fn a_run_whose_reading_fails_halfway_costs_only_itself() {
    let profile = "<max_result_rows>10000</max_result_rows><max_block_size>500</max_block_size>".into();
    let engine = Engine::with(&Setup { profile, ..Setup::default() });
    let collector = Collector::on(&engine.database(), &[]);
    let site = collector.site();
    // Both are too large for the drain, and so are read back together.
    for half in [0, 100_000] {
        let steps = |trace, count| (1..=count).map(move |id| span(trace, half + id, 0, "step"));
        site.export(&steps(1, 6000).chain(steps(2, 60)).collect::<Vec<_>>());
        collector.flush();
    }
    site.run_shows(2, json!({"span_count": 120}));
    eventually(|| collector.metric("assembly_set_aside"), |count| *count == 1.0);
}

#[test]
fn text_that_quotes_an_error_of_clickhouse_stays_text() {
    let collector = Collector::start();
    let site = collector.site();
    let quoted = "Code: 60. DB::Exception: Unknown table. (UNKNOWN_TABLE) (version 25.8.1.1 (official build))\n";
    let odd = "a\\tb\t'c'\r\n--\0\\N";
    site.export(&[span(1, 1, 0, "root").with(json!({"output.value": quoted, "session.id": odd}))]);
    collector.flush();
    site.export(&[call(1, 2, 1)]);
    assert_has(&site.get(&format!("/api/v1/runs/{}", spans::trace_id(1))), json!({"span_count": 2, "output": quoted}));
    let wanted = url::form_urlencoded::byte_serialize(odd.as_bytes()).collect::<String>();
    assert_has(&site.get(&format!("/api/v1/runs?conversation_id={wanted}")), json!({"runs": [{"span_count": 2}]}));
}
