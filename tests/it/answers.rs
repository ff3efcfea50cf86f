//! ClickHouse's answers: an error is known for what it is, and users' text is never taken for one.

use serde_json::json;

use crate::harness::spans::{self, Building, call, span};
use crate::harness::{Collector, Database, Engine, Reply, Setup, assert_has, eventually};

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

#[test]
fn only_a_broken_constraint_refuses_a_row_for_good() {
    let profile = "<allow_custom_error_code_in_throwif>1</allow_custom_error_code_in_throwif>".into();
    let engine = Engine::with(&Setup { profile, ..Setup::default() });
    let collector = Collector::on(&engine.database(), &["--ack", "clickhouse"]);
    let (site, database) = (collector.site(), collector.database());
    database.sql("ALTER TABLE spans ADD COLUMN trap UInt8");
    for code in [6, 27, 32, 33, 53, 70, 72, 117, 241, 691, 469] {
        database.sql(&format!(
            "ALTER TABLE spans MODIFY COLUMN trap DEFAULT throwIf(name = 'odd', 'trap', toInt16({code}))
             SETTINGS allow_custom_error_code_in_throwif = 1"
        ));
        let reply = Reply::of(site.protobuf("/v1/traces", spans::protobuf(&[span(1, 1, 0, "odd")])));
        assert_eq!(reply.status, if code == 469 { 400 } else { 503 }, "{code}");
    }
}

#[test]
fn each_listed_code_has_the_name_that_clickhouse_gives_it() {
    let table = include_str!("../../src/store/client/codes.rs");
    let listed = table.lines().filter_map(|line| line.trim().strip_prefix("| ")?.split_once(" // "));
    let (codes, names): (Vec<_>, Vec<_>) = listed.unzip();
    let system = Database { name: "system".into(), ..Engine::shared().database() };
    let named = system.sql(&format!("SELECT arrayMap(code -> toString(errorCodeToName(code)), [{}])", codes.join(",")));
    assert!(codes.contains(&"32"));
    assert_eq!(named, json!([[names]]));
}
