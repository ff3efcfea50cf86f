//! A million spans for each hour of history, sent a million at a time without a pause.
//!
//! A second database then gets the last million alone, and the two are read in turns, so that the machine's drift is
//! nearly the same for both.

use std::time::Instant;

use bytes::Bytes;

use crate::compare::SENDERS;
use crate::load::{Load, SPANS_PER_REQUEST, Shape, Transport, now_nanos};
use crate::processes::{Collector, Engine, Kind};
use crate::send::send_all;
use crate::timing::{READS, get, in_turns};

pub const STEP: usize = 1_000_000;
/// Divides a million, and is nearly a usual request.
const SPANS_EACH: usize = SPANS_PER_REQUEST / 100 * 100;
const HOUR: i64 = 3_600_000_000_000;

pub struct Million {
    spans_per_second: f64,
    megabytes: f64,
}

pub async fn run(engine: &Engine, millions: usize) {
    let end = now_nanos() as i64;
    let (load, steps) = load(millions);
    let large = Collector::start(Kind::Spanloom, engine).await;
    let growing = send_millions(&large, engine, &steps).await;
    // The large database's merges must not slow the small one.
    engine.until_idle(&[&large]).await;
    let small = Collector::start_in("last_hour", Kind::Spanloom, engine).await;
    let alone = send_million(&small, engine, &steps[millions - 1], STEP).await;
    engine.until_idle(&[&small, &large]).await;

    let bytes = steps[0].iter().map(Bytes::len).sum::<usize>() / STEP;
    println!("Growth, with spans of {bytes} bytes; reads are medians of {READS}\n");
    println!("| | 1 million | {millions} million | Ratio |\n|---|--:|--:|--:|");
    let compared = [&alone, &growing[millions - 1]];
    print_row("Spans a second in the last million", compared.map(|million| million.spans_per_second));
    print_row("Collector peak memory in it, MB", compared.map(|million| million.megabytes));
    let [from, to] = [end - HOUR, end].map(|nanos| jiff::Timestamp::from_second(nanos / 1_000_000_000).unwrap());
    read(engine, [&small, &large], load.last_whole_run, &format!("from={from}&to={to}")).await;
    let rates: Vec<_> = growing.iter().map(|million| million.spans_per_second.round()).collect();
    println!("\nSpans a second in each million: {rates:?}\n");
}

/// With the requests of each million.
pub fn load(millions: usize) -> (Load, Vec<Vec<Bytes>>) {
    let mut load = Load::new(millions * STEP, millions as u64 * 3600, Shape::Short);
    let steps = (0..millions).map(|_| load.requests(STEP, SPANS_EACH, Transport::Protobuf)).collect();
    (load, steps)
}

pub async fn send_millions(collector: &Collector, engine: &Engine, steps: &[Vec<Bytes>]) -> Vec<Million> {
    let mut sent = Vec::new();
    for (done, bodies) in (1..).zip(steps) {
        sent.push(send_million(collector, engine, bodies, done * STEP).await);
    }
    sent
}

/// `total` is how many spans the database has with these.
async fn send_million(collector: &Collector, engine: &Engine, bodies: &[Bytes], total: usize) -> Million {
    collector.process.peak_megabytes();
    let started = Instant::now();
    send_all(collector, Transport::Protobuf, bodies, SENDERS).await;
    collector.until_stored(engine, total).await;
    let spans_per_second = STEP as f64 / started.elapsed().as_secs_f64();
    Million { spans_per_second, megabytes: collector.process.peak_megabytes() }
}

fn print_row(label: &str, [small, large]: [f64; 2]) {
    println!("| {label} | {small:.0} | {large:.0} | {:.2} |", large / small);
}

async fn read(engine: &Engine, [small, large]: [&Collector; 2], run: u128, last_hour: &str) {
    for (label, path) in [
        ("One run", format!("/api/v1/runs/{run:032x}?")),
        ("Its spans with payloads", format!("/api/v1/runs/{run:032x}/spans?")),
        ("First page of the list", "/api/v1/runs?".to_owned()),
        ("Overview page, last hour", format!("/?{last_hour}")),
        ("Tools page, last hour", format!("/tools?{last_hour}")),
        ("Errors page, last hour", format!("/errors?{last_hour}")),
        ("Search with a match, last hour", format!("/api/v1/runs?q=order+399&{last_hour}")),
        ("Search without a match, last hour", format!("/api/v1/runs?q=zebra&{last_hour}")),
        ("Conversations, last hour", format!("/api/v1/conversations?{last_hour}")),
        ("Conversations, all data", "/api/v1/conversations?".to_owned()),
        ("Stats by model, all data", "/api/v1/stats?group_by=model".to_owned()),
        ("Search without a match, all data", "/api/v1/runs?q=zebra".to_owned()),
    ] {
        let timed = in_turns(engine, &[get(small, &path).await, get(large, &path).await], READS).await;
        print_row(&format!("{label}, ms"), [timed[0].millis, timed[1].millis]);
    }
}
