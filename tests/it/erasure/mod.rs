//! What must go: a forgotten user, and a deleted site.

mod repeated;
mod spooled;

use opentelemetry_proto::tonic::trace::v1::Span;
use serde_json::json;

use crate::harness::spans::{self, Building, call, span, tool};
use crate::harness::{ADMIN_KEY, Collector, Reply, Site, assert_has};

fn named(trace: u64, id: u64, parent: u64, user: &str) -> Span {
    call(trace, id, parent).with(json!({"user.id": user}))
}

/// A prompt for a span, as an OTLP log.
fn log(site: &Site, trace: u64, id: u64, text: &str) {
    let record = json!({
        "traceId": spans::trace_id(trace), "spanId": format!("{id:016x}"), "timeUnixNano": spans::START.to_string(),
        "eventName": "gen_ai.user.message", "body": {"stringValue": text},
    });
    site.put("/v1/logs", json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [record]}]}]}));
}

#[test]
fn forgetting_takes_whole_runs_and_leaves_other_people_s() {
    let collector = Collector::start();
    let (site, elsewhere) = (collector.site(), collector.site());
    site.export(&[
        span(1, 1, 0, "unnamed-root"),
        named(1, 2, 1, "ada"),
        named(2, 1, 0, "bob"),
        tool(2, 2, 1, "t"),
        named(2, 3, 2, "ada"),
    ]);
    site.put(
        &format!("/api/sdk/runs/{}/feedback", spans::run_id(2)),
        json!({"comment": "her words", "distinct_id": "ada"}),
    );
    site.put("/api/sdk/spans/append", json!({"tool": "her-tool", "distinct_id": "ada"}));
    elsewhere.export(&[named(1, 1, 0, "ada")]);
    site.shows("/api/v1/stats", json!({"totals": {"runs": 2, "spans": 5}}));
    collector.forget(&site, "ada");
    assert_eq!(site.read(&format!("/api/v1/runs/{}", spans::run_id(1))).status, 404);
    assert_eq!(
        ["unnamed-root", "her words", "her-tool"].map(|text| collector.database().tables_holding(text)).concat(),
        [""; 0]
    );
    site.run_shows(2, json!({"distinct_id": "bob", "span_count": 2, "feedback": []}));
    elsewhere.run_shows(1, json!({"distinct_id": "ada"}));
    site.export(&[named(3, 1, 0, "ada")]);
    site.shows("/api/v1/users/ada", json!({"totals": {"runs": 1}}));
}

#[test]
fn no_repeat_or_straggler_brings_back_an_erased_run_or_span() {
    let collector = Collector::start();
    let other = Collector::on(collector.database(), &[]);
    let (site, elsewhere) = (collector.site(), collector.site());
    let child = call(1, 2, 1).with(json!({"gen_ai.prompt": "hers-child"}));
    site.export(&[named(1, 1, 0, "ada"), child.clone(), named(2, 1, 0, "bob"), named(2, 2, 1, "ada")]);
    log(&site, 2, 2, "hers-logged");
    log(&site, 2, 1, "his-logged");
    collector.forget(&site, "ada");
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);

    let late = site.through(&other);
    late.export(&[child, call(1, 3, 1), named(2, 2, 1, "ada"), call(2, 3, 1)]);
    log(&late, 1, 2, "hers-late");
    log(&late, 2, 2, "hers-late");
    elsewhere.through(&other).export(&[call(1, 2, 1)]);
    other.settle();
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    let his = r#"[{"role":"user","content":"his-logged"}]"#;
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"distinct_id": "bob", "span_count": 2, "input": his}]}));
    elsewhere.run_shows(1, json!({"span_count": 1}));
    assert_eq!(other.metric("erased_on_arrival_total"), 5.0);
}

#[test]
fn forgetting_reports_the_site_and_what_it_found() {
    let collector = Collector::start();
    let site = collector.site_with(json!({"redact": ["api_keys"]}));
    let user = "sk-abcdefghijklmnopqrstuv";
    site.export(&[call(1, 1, 0).with(json!({"user.id": user})), call(1, 2, 1), call(2, 1, 0)]);
    site.put("/track", json!({"event_type": "e", "user_id": user, "device_id": "phone"}));
    let forget = |json: &[&str]| {
        let mut command = collector.cli(&["forget", user, "--yes", "--site", &site.id, "--key", ADMIN_KEY]);
        String::from_utf8(command.args(json).output().unwrap().stdout).unwrap()
    };
    let counts = json!({"runs": 1, "spans": 2, "feedback": 0, "events": 1, "profile_changes": 2, "aliases": 1});
    let answer = serde_json::from_str(&forget(&["--json"])).unwrap();
    assert_has(&answer, counts);
    assert_has(&answer, json!({"forgotten": true, "site_id": site.id}));
    assert!(forget(&[]).starts_with(&format!("Nothing matched in the site {}", site.id)));
    site.put("/track", json!({"event_type": "e", "user_id": user}));
    let printed = forget(&[]);
    assert!(printed.contains(&site.id) && printed.contains("events           1\n"), "{printed}");
}

#[test]
fn forgetting_takes_what_lies_below_the_user_and_leaves_what_lies_beside() {
    let collector = Collector::start();
    let site = collector.site();
    let named = |id, parent, name: &str, user: &str| span(1, id, parent, name).with(json!({"user.id": user}));
    let hers = [named(2, 1, "hers-job", "ada"), span(1, 3, 2, "hers-step"), span(1, 4, 3, "hers-call")];
    site.export(&[&hers[..], &[span(1, 1, 0, "cron"), named(5, 1, "his", "bob"), named(6, 2, "cy", "cy")]].concat());
    let runs = [
        json!({"run_id": "a", "distinct_id": "ada"}),
        json!({"run_id": "b", "parent_run_id": "a", "input": "hers-child"}),
        json!({"run_id": "c", "parent_run_id": "b", "input": "hers-grandchild"}),
        json!({"run_id": "d", "parent_run_id": "a", "distinct_id": "bob"}),
    ];
    runs.into_iter().for_each(|run| site.put("/api/sdk/runs/ingest", run));
    assert_has(&collector.forget(&site, "ada"), json!({"runs": 3, "spans": 3}));
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    site.run_shows(1, json!({"distinct_id": "bob", "span_count": 3}));
    site.get("/api/v1/runs/d");
}

#[test]
fn the_logs_of_spans_below_the_user_go_even_if_they_lie_in_another_trace() {
    let collector = Collector::start();
    let site = collector.site();
    let in_job = |id, parent, user: &str| call(1, id, parent).with(json!({"user.id": user, "trodo.run_id": "job"}));
    site.export(&[in_job(1, 0, "bob"), in_job(2, 1, "ada"), in_job(3, 2, ""), in_job(4, 1, "")]);
    log(&site, 1, 3, "hers-logged");
    log(&site, 1, 4, "his-logged");
    collector.forget(&site, "ada");
    log(&site, 1, 2, "hers-late");
    collector.flush();
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    assert_eq!(collector.database().tables_holding("his-logged"), ["spans"]);
}

#[test]
fn a_span_below_the_user_goes_even_if_only_its_parent_names_another_run() {
    let collector = Collector::start();
    let site = collector.site();
    let hers = span(1, 2, 1, "hers-job").with(json!({"user.id": "ada", "trodo.run_id": "job"}));
    site.export(&[call(1, 1, 0), hers, span(1, 3, 2, "hers-step"), span(1, 4, 3, "hers-call")]);
    collector.forget(&site, "ada");
    assert_eq!(collector.database().tables_holding("hers-"), [""; 0]);
    site.run_shows(1, json!({"span_count": 1}));
}

#[test]
fn whoever_shared_a_device_with_a_forgotten_user_stays_established() {
    let collector = Collector::start();
    let site = collector.site();
    for user in ["bob", "carol"] {
        site.put("/identify", json!({"user_id": user, "device_id": "kiosk"}));
    }
    collector.forget(&site, "bob");
    site.put("/identify", json!({"user_id": "mallory", "device_id": "carol"}));
    assert_eq!(site.get("/api/v1/users/carol")["distinct_id"], "carol");
    assert_eq!(collector.database().tables_holding("kiosk"), [""; 0]);
}

#[test]
fn no_flood_of_sign_ins_keeps_a_user_from_being_forgotten() {
    let collector = Collector::start();
    let site = collector.site();
    let named = |trace, user: &str| call(trace, 1, 0).with(json!({"user.id": user}));
    site.put("/identify", json!({"user_id": "bob"}));
    site.export(&[named(1, "ada"), named(2, "her-phone"), named(3, "bob")]);
    collector.settle();
    let session = r#"concat('{"op":"session_started","session_id":"', repeat('x', 1000), '"}')"#;
    collector.database().sql(&format!(
        "INSERT INTO changes (site_id, id_hash, id, change_id, operation)
         SELECT '{}', xxh3('ada'), 'ada', toString(number), {session} FROM numbers(70000)",
        site.id
    ));
    for device in ["her-phone", "bob"] {
        site.put("/identify", json!({"user_id": "ada", "device_id": device}));
    }
    assert_eq!(site.read("/api/v1/users/ada").status, 422);
    assert_has(&collector.forget(&site, "ada"), json!({"runs": 2, "aliases": 1}));
    assert_has(&site.get("/api/v1/runs"), json!({"runs": [{"distinct_id": "bob"}]}));
}

#[test]
fn somebody_else_s_run_stays_even_while_it_waits_to_be_assembled() {
    let collector = Collector::start();
    let (site, database) = (collector.site(), collector.database());
    site.export(&[named(1, 1, 0, "bob"), named(1, 2, 0, "ada"), named(3, 1, 0, "ada"), named(3, 2, 1, "bob")]);
    // A span's word on the user outranks a resource's.
    let by_resource = spans::with_resource(&[call(2, 1, 0)], json!({"user.id": "ada"}));
    Reply::of(site.protobuf("/v1/traces", by_resource)).assert_says(200, "");
    site.export(&[named(2, 2, 1, "bob")]);
    for (trace, user) in [(1, "bob"), (2, "bob"), (3, "ada")] {
        site.run_shows(trace, json!({"distinct_id": user}));
    }
    // As between an earlier erasure and the assembly that it asks for.
    database.sql("ALTER TABLE runs DELETE WHERE 1 SETTINGS mutations_sync = 1");
    assert_has(&collector.forget(&site, "ada"), json!({"runs": 1}));
    for trace in [1, 2] {
        site.run_shows(trace, json!({"distinct_id": "bob", "span_count": 1}));
    }
}
