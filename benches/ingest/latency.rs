//! Requests sent on a fixed schedule at half of full load, so that a slow answer delays no later request.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::Instant;

use crate::compare::{SENDERS, Work};
use crate::load::{Load, SPANS_PER_REQUEST, SPANS_PER_RUN, Shape, Transport};
use crate::processes::{Collector, Engine, Kind, client};
use crate::send::Sender;
use crate::statistics::quantile;

const POLL_INTERVAL: Duration = Duration::from_millis(25);
/// ClickHouse is asked after so long even if the collector shows no progress.
const MAX_PAUSE: Duration = Duration::from_millis(250);

/// Times are in milliseconds.
struct Trial {
    spans_per_second: f64,
    to_acknowledge: Vec<f64>,
    to_read: Vec<f64>,
}

pub async fn run(engine: &Engine, spans: usize, trials: usize) {
    println!("At half load: ms from request to acknowledgement, and from there to a readable run\n");
    println!("| Trial | Spans a second | Acknowledged, p50 | p99 | Readable, p50 | p99 |\n|---|--:|--:|--:|--:|--:|");
    for number in 1..=trials {
        let Trial { spans_per_second, to_acknowledge, to_read } = trial(engine, spans).await;
        let cells =
            |times: &[f64]| [0.5, 0.99].map(|level| format!("{:.0}", quantile(times.to_vec(), level))).join(" | ");
        println!("| {number} | {spans_per_second:.0} | {} | {} |", cells(&to_acknowledge), cells(&to_read));
    }
    println!();
}

/// Full load is measured anew each time, since the machine's speed drifts.
async fn trial(engine: &Engine, spans: usize) -> Trial {
    let full_rate = Work::new(Shape::Agent, spans, SPANS_PER_REQUEST, Transport::Protobuf, SENDERS)
        .trial(Kind::Spanloom, engine)
        .await
        .spans_per_second;
    let mut load = Load::new(2 * spans, 60, Shape::Agent);
    let requests: Vec<_> = (0..2 * spans / SPANS_PER_REQUEST)
        .map(|_| (load.request(SPANS_PER_REQUEST, Transport::Protobuf), load.first_run))
        .collect();
    let collector = Collector::start(Kind::Spanloom, engine).await;
    let (sender, started) = (&Sender::new(&collector, Transport::Protobuf), Instant::now());
    let gap = Duration::from_secs_f64(SPANS_PER_REQUEST as f64 / (full_rate / 2.0));
    // One run of each acknowledged request, and when that was. It is the slowest kind: split between two requests.
    let (unread, all_sent) = (&RefCell::new(HashMap::new()), Cell::new(false));
    let sending = async {
        let send = |(index, (body, run)): (u32, &(_, u128))| {
            let (body, run_id, due) =
                (bytes::Bytes::clone(body), uuid::Uuid::from_u128(*run).to_string(), started + gap * index);
            async move {
                tokio::time::sleep_until(due).await;
                sender.send(&body).await;
                unread.borrow_mut().insert(run_id, Instant::now());
                due.elapsed().as_secs_f64() * 1e3
            }
        };
        let times = join_all((0..).zip(&requests).map(send)).await;
        all_sent.set(true);
        times
    };
    let polling = async {
        let (mut times, mut progress) = (Vec::new(), Progress::of(&collector));
        while !all_sent.get() || !unread.borrow().is_empty() {
            assert!(started.elapsed() < Duration::from_secs(600), "some runs never became readable");
            progress.next().await;
            let hashes: Vec<_> = unread
                .borrow()
                .keys()
                .map(|run_id| xxhash_rust::xxh3::xxh3_64(run_id.as_bytes()).to_string())
                .collect();
            let whole = format!(
                "SELECT DISTINCT run_id FROM bench.runs WHERE run_hash IN (0, {}) AND span_count = {SPANS_PER_RUN}",
                hashes.join(", ")
            );
            if !hashes.is_empty() {
                times.extend(
                    engine
                        .sql(&whole)
                        .await
                        .lines()
                        .filter_map(|run_id| unread.borrow_mut().remove(run_id))
                        .map(|at| at.elapsed().as_secs_f64() * 1e3),
                );
            }
        }
        times
    };
    let (to_acknowledge, to_read) = tokio::join!(sending, polling);
    Trial { spans_per_second: full_rate / 2.0, to_acknowledge, to_read }
}

/// Tells when ClickHouse is worth asking. To ask it at each poll would take over a tenth of two cores.
struct Progress<'c> {
    collector: &'c Collector,
    http: reqwest::Client,
    pending: f64,
}

impl<'c> Progress<'c> {
    fn of(collector: &'c Collector) -> Self {
        Self { collector, http: client().build().unwrap(), pending: 0.0 }
    }

    /// Returns once the collector has less to do than at the poll before.
    async fn next(&mut self) {
        let started = Instant::now();
        while started.elapsed() < MAX_PAUSE {
            tokio::time::sleep(POLL_INTERVAL).await;
            let pending = self.collector.pending(&self.http).await;
            if pending < std::mem::replace(&mut self.pending, pending) {
                return;
            }
        }
    }
}
