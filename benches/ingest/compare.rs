//! The same load through each collector in turn.

use std::time::Instant;

use bytes::Bytes;

use crate::load::{Load, SPANS_PER_REQUEST, Shape, Transport};
use crate::processes::{Collector, Engine, Kind, ROTEL_VERSION, free_port};
use crate::send::send_all;
use crate::statistics::{median, quantile};

pub const SENDERS: usize = 8;
/// About 4.5 MB: a run and a half.
const HISTORY_SPANS_PER_REQUEST: usize = 64;

pub struct Trial {
    pub spans_per_second: f64,
    collector_micros: f64,
    engine_micros: f64,
    megabytes: f64,
    disk_bytes: f64,
}

pub struct Work {
    pub transport: Transport,
    pub bodies: Vec<Bytes>,
    pub spans: usize,
    pub senders: usize,
}

impl Work {
    pub fn new(shape: Shape, spans: usize, spans_each: usize, transport: Transport, senders: usize) -> Self {
        let bodies = Load::new(spans, 60, shape).requests(spans, spans_each, transport);
        Self { transport, spans: bodies.len() * spans_each, bodies, senders }
    }

    /// Leaves the data in the database, merged.
    pub async fn trial(&self, kind: Kind, engine: &Engine) -> Trial {
        // Rotel does not always store all that it has acknowledged. Spanloom must.
        let attempts = if kind == Kind::Rotel { 4 } else { 1 };
        for _ in 0..attempts {
            match self.attempt(kind, engine).await {
                Some(trial) => return trial,
                None => println!("{kind:?} did not store all spans in time; that trial does not count."),
            }
        }
        panic!("{kind:?} finished no trial");
    }

    async fn attempt(&self, kind: Kind, engine: &Engine) -> Option<Trial> {
        let collector = Collector::start(kind, engine).await;
        let (collector_before, engine_before, started) =
            (collector.process.cpu_seconds(), engine.process.cpu_seconds(), Instant::now());
        send_all(&collector, self.transport, &self.bodies, self.senders).await;
        if !collector.stores(engine, self.spans).await {
            return None;
        }
        let spans = self.spans as f64;
        let mut trial = Trial {
            spans_per_second: spans / started.elapsed().as_secs_f64(),
            collector_micros: (collector.process.cpu_seconds() - collector_before) * 1e6 / spans,
            engine_micros: (engine.process.cpu_seconds() - engine_before) * 1e6 / spans,
            megabytes: collector.process.peak_megabytes(),
            disk_bytes: 0.0,
        };
        drop(collector);
        for table in engine.sql("SELECT DISTINCT table FROM system.parts WHERE database = 'bench'").await.lines() {
            engine.sql(&format!("OPTIMIZE TABLE bench.{table} FINAL")).await;
        }
        trial.disk_bytes =
            engine.number("SELECT sum(bytes_on_disk) FROM system.parts WHERE database = 'bench' AND active").await
                / spans;
        Some(trial)
    }

    /// Rotel's trials and Spanloom's.
    async fn in_turns(&self, engine: &Engine, trials: usize) -> [Vec<Trial>; 2] {
        let mut results = [Vec::new(), Vec::new()];
        for _ in 0..trials {
            results[0].push(self.trial(Kind::Rotel, engine).await);
            results[1].push(self.trial(Kind::Spanloom, engine).await);
        }
        results
    }
}

fn row(label: &str, results: &[Vec<Trial>; 2], decimals: usize, figure: fn(&Trial) -> f64) -> String {
    let [rotel, spanloom] = results.each_ref().map(|trials| median(trials.iter().map(figure)));
    format!("| {label} | {rotel:.decimals$} | {spanloom:.decimals$} | {:.2} |", spanloom / rotel)
}

pub async fn headline(engine: &Engine, spans: usize, trials: usize) {
    let work = Work::new(Shape::Agent, spans, SPANS_PER_REQUEST, Transport::Protobuf, SENDERS);
    side_by_side("Protobuf over HTTP", &work, engine, trials).await;
}

pub async fn long_histories(engine: &Engine, spans: usize, trials: usize) {
    let work = Work::new(Shape::LongHistory, spans, HISTORY_SPANS_PER_REQUEST, Transport::Protobuf, SENDERS);
    side_by_side("Long histories", &work, engine, trials).await;
}

async fn side_by_side(title: &str, work: &Work, engine: &Engine, trials: usize) {
    let results = work.in_turns(engine, trials).await;
    let bytes = work.bodies.iter().map(Bytes::len).sum::<usize>() / work.spans;
    println!("{title}: {} spans of {bytes} bytes, medians of {trials} trials\n", work.spans);
    println!("| | Rotel {ROTEL_VERSION} | Spanloom | Ratio |\n|---|--:|--:|--:|");
    println!("{}", row("Spans a second, end to end", &results, 0, |trial| trial.spans_per_second));
    println!("{}", row("Collector CPU per span, µs", &results, 1, |trial| trial.collector_micros));
    println!("{}", row("Collector peak memory, MB", &results, 0, |trial| trial.megabytes));
    println!("{}", row("Bytes on disk per span", &results, 0, |trial| trial.disk_bytes));
    println!("{}\n", row("ClickHouse CPU per span, µs", &results, 1, |trial| trial.engine_micros));
    let range = |trials: &Vec<Trial>| {
        [0.0, 1.0].map(|level| quantile(trials.iter().map(|trial| trial.spans_per_second), level).round())
    };
    println!("Slowest and fastest trial: Rotel {:?}, Spanloom {:?}\n", range(&results[0]), range(&results[1]));
}

pub async fn transports(engine: &Engine, spans: usize, trials: usize) {
    println!(
        "Spans a second, end to end: medians of {trials} trials\n\n\
         | | Rotel {ROTEL_VERSION} | Spanloom | Ratio |\n|---|--:|--:|--:|"
    );
    for (label, spans, spans_each, transport, senders) in [
        ("gRPC", spans, SPANS_PER_REQUEST, Transport::Grpc, SENDERS),
        ("JSON", spans, SPANS_PER_REQUEST, Transport::Json, SENDERS),
        ("gzip", spans, SPANS_PER_REQUEST, Transport::Gzip, SENDERS),
        ("One span a request, 8 senders", 20_000, 1, Transport::Protobuf, SENDERS),
        ("One span a request, 256 senders", 50_000, 1, Transport::Protobuf, 256),
    ] {
        let results = Work::new(Shape::Agent, spans, spans_each, transport, senders).in_turns(engine, trials).await;
        println!("{}", row(label, &results, 0, |trial| trial.spans_per_second));
    }
    println!();
}

/// The destination is in this process, and throws away what it gets without inflating it.
pub async fn forwarding(engine: &Engine, spans: usize, trials: usize) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let sink = axum::Router::new().fallback(async |_: Bytes| ()).layer(axum::extract::DefaultBodyLimit::disable());
    let serving = tokio::spawn(async { axum::serve(listener, sink).await });
    let kinds = [
        ("Off", Kind::Spanloom),
        ("To a destination that answers", Kind::Forwarding { port, answers: true }),
        ("To one that is down", Kind::Forwarding { port: free_port(), answers: false }),
    ];
    let work = Work::new(Shape::Agent, spans, SPANS_PER_REQUEST, Transport::Protobuf, SENDERS);
    let mut results = kinds.map(|_| Vec::new());
    for _ in 0..trials {
        for ((_, kind), results) in kinds.iter().zip(&mut results) {
            results.push(work.trial(*kind, engine).await);
        }
    }
    serving.abort();
    println!("Forwarding: medians of {trials} trials\n");
    println!("| | Spans a second | Collector CPU per span, µs | Peak memory, MB |\n|---|--:|--:|--:|");
    for ((label, _), trials) in kinds.iter().zip(&results) {
        let of = |figure: fn(&Trial) -> f64| median(trials.iter().map(figure));
        let [rate, micros, megabytes] =
            [of(|trial| trial.spans_per_second), of(|trial| trial.collector_micros), of(|trial| trial.megabytes)];
        println!("| {label} | {rate:.0} | {micros:.1} | {megabytes:.0} |");
    }
    println!();
}
