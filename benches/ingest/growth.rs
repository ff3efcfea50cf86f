//! A million spans for each hour of history, sent a million at a time without a pause.

use std::time::Instant;

use crate::compare::SENDERS;
use crate::load::{Load, SPANS_PER_REQUEST, Shape, Transport, now_nanos};
use crate::median;
use crate::processes::{ADMIN_KEY, Collector, Engine, Kind, SITE, client, until};
use crate::send::send_all;

const STEP: usize = 1_000_000;
/// Divides a million, and is nearly a usual request.
const SPANS_EACH: usize = SPANS_PER_REQUEST / 100 * 100;
const READS: usize = 21;

pub async fn run(engine: &Engine, millions: usize) {
    let history_start = now_nanos() as i64 - millions as i64 * 3_600_000_000_000;
    let mut load = Load::new(millions * STEP, millions as u64 * 3600, Shape::Short);
    let steps: Vec<_> =
        (0..millions).map(|_| (load.requests(STEP, SPANS_EACH, Transport::Protobuf), load.last_whole_run)).collect();
    let collector = Collector::start(Kind::Spanloom, engine).await;
    let (mut columns, mut rates) = (Vec::new(), Vec::new());
    for (done, (bodies, run)) in (1..).zip(&steps) {
        collector.process.peak_megabytes();
        let started = Instant::now();
        send_all(&collector, Transport::Protobuf, bodies, SENDERS).await;
        collector.until_stored(engine, done * STEP).await;
        rates.push((STEP as f64 / started.elapsed().as_secs_f64()).round());
        if done == 1 || done == millions {
            let ingest = [
                ("Spans a second in the last million", rates[done - 1]),
                ("Collector peak memory in it, MB", collector.process.peak_megabytes()),
            ];
            until("merges", async || engine.number("SELECT count() FROM system.merges").await == 0.0).await;
            let last_hour =
                chrono::DateTime::from_timestamp_nanos(history_start + (done as i64 - 1) * 3_600_000_000_000)
                    .format("from=%FT%TZ")
                    .to_string();
            columns.push([ingest.to_vec(), reads(&collector, *run, &last_hour).await].concat());
        }
    }
    let bytes = steps[0].0.iter().map(bytes::Bytes::len).sum::<usize>() / STEP;
    println!(
        "Growth, with spans of {bytes} bytes; reads are medians of {READS}\n\n| | 1 million | {millions} million | Ratio |\n|---|--:|--:|--:|"
    );
    for ((label, small), (_, large)) in columns[0].iter().zip(&columns[columns.len() - 1]) {
        println!("| {label} | {small:.1} | {large:.1} | {:.2} |", large / small);
    }
    println!("\nSpans a second in each million: {rates:?}");
}

async fn reads(collector: &Collector, run: u128, last_hour: &str) -> Vec<(&'static str, f64)> {
    let client = client().build().unwrap();
    let mut figures = Vec::new();
    for (label, path) in [
        ("One run, ms", format!("runs/{run:032x}?")),
        ("Its spans with payloads, ms", format!("runs/{run:032x}/spans?")),
        ("First page of the list, ms", "runs?".to_owned()),
        ("Stats by model, last hour, ms", format!("stats?group_by=model&{last_hour}")),
        ("Stats by model, all data, ms", "stats?group_by=model".to_owned()),
        ("Search without a match, last hour, ms", format!("runs?q=zebra&{last_hour}")),
        ("Search without a match, all data, ms", "runs?q=zebra".to_owned()),
    ] {
        let mut times = Vec::new();
        for _ in 0..READS {
            let (request, started) = (
                client.get(format!("{}/api/v1/{path}&site_id={SITE}", collector.http_url)).bearer_auth(ADMIN_KEY),
                Instant::now(),
            );
            request.send().await.unwrap().error_for_status().unwrap().bytes().await.unwrap();
            times.push(started.elapsed().as_secs_f64() * 1e3);
        }
        figures.push((label, median(times)));
    }
    figures
}
