//! Hostile sizes and slow senders leave the process up and within its budget.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use prost::encoding::bytes::encode as encode_field;
use serde_json::json;

use crate::harness::spans::{self, Building, call};
use crate::harness::{Collector, Engine, Gate, Hold, Reply, eventually, gzip};

const MIB: usize = 1 << 20;
const BUDGET_MIB: usize = 256;

fn field(number: u32, content: Vec<u8>) -> Vec<u8> {
    let mut out = Vec::new();
    encode_field(number, &content, &mut out);
    out
}

/// A request around the encoded spans.
fn around(spans: Vec<u8>) -> Vec<u8> {
    field(1, field(2, spans))
}

#[test]
fn hostile_bodies_are_refused_by_their_limit_within_the_memory_budget() {
    let collector = Collector::with(&["--memory-budget-mib", &BUDGET_MIB.to_string()]);
    let site = &collector.site();
    site.export(&[call(1, 1, 0)]);
    let at_rest = collector.memory_mib("VmRSS:");
    let protobuf = |body| Reply::of(site.protobuf("/v1/traces", body));
    let json = |path, body: String| Reply::of(site.writing(path).header("content-type", "application/json").body(body));

    let bomb = gzip(&vec![0; 16 * MIB]).repeat(64);
    Reply::of(site.protobuf("/v1/traces", bomb).header("content-encoding", "gzip")).assert_says(413, "limit of 64 MiB");
    protobuf(vec![0; 64 * MIB + 1]).assert_says(413, "limit of 64 MiB");

    let nested = format!("{}{}", r#"{"arrayValue":{"values":["#.repeat(10_000), "]}}".repeat(10_000));
    json(
        "/v1/traces",
        format!(r#"{{"resourceSpans":[{{"scopeSpans":[{{"spans":[{{"attributes":[{{"value":{nested}}}]}}]}}]}}]}}"#),
    )
    .assert_says(400, "limit of 64 levels");
    json("/api/sdk/spans/append", nested).assert_says(400, "limit of 64 levels");
    let nested = (0..10_000).fold(Vec::new(), |inner, _| field(5, field(1, inner)));
    protobuf(around(field(2, field(9, field(2, nested))))).assert_says(200, "limit of 64 levels");

    protobuf(around([0x12, 0].repeat(32 * MIB - 8))).assert_says(413, "limit of 250000 items");
    json(
        "/v1/traces",
        format!(r#"{{"resourceSpans":[{{"scopeSpans":[{{"spans":[{}{{}}]}}]}}]}}"#, "{},".repeat(21 * MIB)),
    )
    .assert_says(413, "limit of 250000 items");
    protobuf(around(field(2, [0x4a, 0].repeat(30 * MIB)))).assert_says(200, "limit of 500000 values");
    json("/api/sdk/batch", format!("[{}0]", "[0],".repeat(15 * MIB))).assert_says(413, "limit of 500000 values");
    // Each span is stored with its resource.
    let many: Vec<_> = (1..=2000).map(|id| spans::span(2, id, 0, "s")).collect();
    protobuf(spans::with_resource(&many, json!({"blob": "x".repeat(MIB)})))
        .assert_says(413, "memory budget of 256 MiB");

    let large = |trace| {
        spans::protobuf(
            &(1..=20).map(|id| call(trace, id, 0).with(json!({"blob": "x".repeat(MIB)}))).collect::<Vec<_>>(),
        )
    };
    let send_until_taken = |trace| eventually(|| protobuf(large(trace)).status, |status| *status != 503);
    let statuses = std::thread::scope(|scope| {
        (100..150)
            .map(|trace| scope.spawn(move || send_until_taken(trace)))
            .collect::<Vec<_>>()
            .into_iter()
            .map(|sender| sender.join().unwrap())
            .collect::<Vec<_>>()
    });
    assert_eq!(statuses, [200; 50]);
    site.shows("/api/v1/stats", json!({"totals": {"runs": 51, "spans": 1001}}));

    let peak = collector.memory_mib("VmHWM:");
    assert!(peak <= at_rest + BUDGET_MIB, "{peak} MiB at the peak, {at_rest} at rest");
    eventually(|| collector.metric("memory_reserved_bytes"), |reserved| *reserved == 0.0);
}

#[test]
fn a_request_of_nearly_64_mib_is_stored() {
    let collector = Collector::start();
    let site = collector.site();
    site.export(&(1..=63).map(|id| call(1, id, 0).with(json!({"gen_ai.prompt": "x".repeat(MIB)}))).collect::<Vec<_>>());
    site.run_shows(1, json!({"span_count": 63}));
    let page = site.get(&format!("/api/v1/runs/{}/spans", spans::trace_id(1)));
    assert!(
        page["spans"].as_array().unwrap().len() < 63 && page["next_cursor"].is_string(),
        "a page holds a bounded size"
    );
}

#[test]
fn slow_and_idle_connections_are_closed_and_a_bad_credential_needs_no_body() {
    let collector = Collector::with(&["--idle-seconds", "1"]);
    let site = collector.site();
    let answer_to = |start: &str| {
        let mut stream = TcpStream::connect(collector.url.trim_start_matches("http://")).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream.write_all(start.as_bytes()).unwrap();
        let mut answer = Vec::new();
        stream.read_to_end(&mut answer).expect("the collector closes the connection");
        String::from_utf8_lossy(&answer).into_owned()
    };
    let head = |token: &str| {
        format!(
            "POST /v1/traces HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {token}\r\ncontent-type: application/json\r\ncontent-length: 9999\r\n\r\n{{"
        )
    };
    assert_eq!(answer_to(""), "");
    assert!(!answer_to("POST /v1/traces HTTP/1.1\r\nhost").contains("200"));
    assert!(!answer_to("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").is_empty());
    assert!(answer_to(&head(&site.id)).starts_with("HTTP/1.1 503"));
    assert!(answer_to(&head("nobody")).starts_with("HTTP/1.1 401"));
}

#[test]
fn a_download_outlasts_the_idle_limit_while_its_next_part_is_read() {
    let gate = Gate::before(&Engine::shared().database());
    let collector = Collector::on(&gate.database, &["--idle-seconds", "1"]);
    let site = collector.site();
    site.export(&[call(1, 1, 0)]);
    let mut download = None;
    gate.hold(Hold::Request, "AS record", || download = Some(std::thread::spawn(move || site.read("/api/v1/export"))));
    // The limit, and the second that a connection then has to finish.
    std::thread::sleep(Duration::from_secs(3));
    gate.release();
    download.unwrap().join().unwrap().assert_says(200, r#"{"end":{"rows":1}}"#);
}
