//! Whoever has one site's id cannot take the memory, connections or spool that another site needs.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use reqwest::Method;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;

use crate::harness::spans::{self, Building, call};
use crate::harness::{Collector, Engine, Reply, Site, eventually};

const MIB: usize = 1 << 20;

fn connect(collector: &Collector) -> TcpStream {
    TcpStream::connect(collector.url.trim_start_matches("http://")).unwrap()
}

/// Declares `length` bytes, and sends `sent` of them, as far as the collector takes them.
fn stall(collector: &Collector, site: &Site, length: usize, sent: usize) -> TcpStream {
    let mut stream = connect(collector);
    let head = format!("POST /v1/traces HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {}\r\n", site.id);
    write!(stream, "{head}content-type: application/json\r\ncontent-length: {length}\r\n\r\n").unwrap();
    stream.set_write_timeout(Some(Duration::from_millis(20))).unwrap();
    let _ = stream.write_all(&vec![b' '; sent]);
    stream
}

/// Of about 1 MB.
fn ordinary_batch(trace: u64) -> Vec<spans::Span> {
    (1..=500).map(|id| call(trace, id, 0).with(json!({"gen_ai.prompt": "x".repeat(2000)}))).collect()
}

fn reserved(collector: &Collector) -> usize {
    collector.metric("memory_reserved_bytes") as usize
}

#[test]
fn an_upload_reserves_by_what_has_arrived() {
    let collector = Collector::start();
    let site = collector.site();
    let _stalled: Vec<_> = (0..20).map(|_| stall(&collector, &site, 60 * MIB, 200_000)).collect();
    let held = eventually(|| reserved(&collector), |bytes| *bytes >= 20 * 200_000);
    assert_eq!(held, 20 * 200_000);
    site.export(&ordinary_batch(1));
}

#[test]
fn uploads_that_stall_near_their_end_leave_memory_for_another_site() {
    let collector = Collector::with(&["--memory-budget-mib", "64"]);
    let (hog, other) = (collector.site(), collector.site());
    let _stalled: Vec<_> = (0..20).map(|_| stall(&collector, &hog, 5 * MIB, 5 * MIB - 1)).collect();
    let held = eventually(|| reserved(&collector), |bytes| *bytes >= 8 * MIB);
    assert!(held <= 13 * MIB, "{held}");
    other.export(&ordinary_batch(1));
    assert!(reserved(&collector) >= 8 * MIB, "it did not wait for them to be cut off");
}

#[test]
fn connections_that_stall_or_say_nothing_leave_a_place_for_another_site() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum.map(|most| most.min(10_000)), ..limit }).unwrap();
    let collector = Collector::with(&["--idle-seconds", "600"]);
    let (hog, other) = (collector.site(), collector.site());
    let mut silent: Vec<_> = (0..2100).map(|_| connect(&collector)).collect();
    silent[0].set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    assert_eq!(silent[0].read(&mut [0]).unwrap(), 0, "the oldest made room");
    drop(silent);

    let _stalled: Vec<_> = (0..2100).map(|_| stall(&collector, &hog, 1000, 1)).collect();
    eventually(|| collector.metric(r#"requests_refused_total{reason="too_many_at_once"}"#), |count| *count > 0.0);
    other.export(&ordinary_batch(1));
}

#[test]
fn a_flood_in_an_outage_leaves_spool_for_another_site() {
    let mut engine = Engine::start();
    let collector = Collector::on(&engine.database(), &["--spool-mib", "16"]);
    let (hog, other) = (collector.site(), collector.site());
    other.export(&[call(1, 1, 0)]);
    collector.settle();
    engine.kill();
    let send = |spans: &[spans::Span]| Reply::of(hog.protobuf("/v1/traces", spans::protobuf(spans)));
    let taken = (1..).take_while(|&trace| send(&ordinary_batch(trace)).status == 200).count();
    send(&ordinary_batch(99)).assert_says(503, "this site has its share");
    assert_eq!(Reply::of(collector.request(Method::GET, "/readyz")).status, 200);
    other.export(&ordinary_batch(2));

    engine.restart();
    hog.shows("/api/v1/stats", json!({"totals": {"runs": taken}}));
    other.shows("/api/v1/stats", json!({"totals": {"spans": 501}}));
    eventually(|| collector.metric("spool_bytes"), |bytes| *bytes == 0.0);
    engine.kill();
    assert_eq!((1..).take_while(|&trace| send(&ordinary_batch(trace)).status == 200).count(), taken);
}
