//! The task that decides what to assemble and when. `rebuild` does the work.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use tokio::sync::mpsc;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::pacing::Pace;
use super::rebuild;
use super::tickets::{Issued, Ticket};
use crate::ingest::Ingest;
use crate::store::{StoreError, Work};

/// Rounds are at least this far apart, and under load up to `MAX_PAUSE`: a larger round costs less for each run.
const MIN_PAUSE: Duration = Duration::from_millis(50);
const MAX_PAUSE: Duration = Duration::from_millis(400);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
const JOURNAL_INTERVAL: Duration = Duration::from_secs(2);
/// With so many waiting, further work stays in the queue and the journal.
const MAX_WAITING: usize = 200_000;
const RUNS_PER_READ: usize = 4000;
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);

struct Waiting {
    tickets: Vec<Arc<Ticket>>,
    new_records: u64,
    since: Instant,
    touched: Instant,
}

struct Assembler {
    ingest: Arc<Ingest>,
    issued: mpsc::Receiver<Issued>,
    waiting: HashMap<Work, Waiting>,
    paces: HashMap<Work, Pace>,
    next_journal_visit: Instant,
    at_start: bool,
}

pub async fn run(ingest: Arc<Ingest>, issued: mpsc::Receiver<Issued>, stop: CancellationToken) {
    let (waiting, paces) = Default::default();
    let mut assembler =
        Assembler { ingest, issued, waiting, paces, next_journal_visit: Instant::now(), at_start: true };
    // A round is never cancelled here: that would drop its tickets as if their work were done.
    while !stop.is_cancelled() {
        assembler.visit_journal().await;
        let started = Instant::now();
        let succeeded = assembler.round(false).await;
        let pause = if succeeded { (3 * started.elapsed()).clamp(MIN_PAUSE, MAX_PAUSE) } else { RETRY_PAUSE };
        stop.run_until_cancelled(assembler.pause(pause)).await;
    }
    // What is not done by then stays open in the journal for the next start.
    let drain = async {
        assembler.round(true).await;
        assembler.ingest.tickets.close_finished().await;
    };
    let _ = tokio::time::timeout(DRAIN_TIMEOUT, drain).await;
}

impl Assembler {
    /// Waits for `pause`, or less if senders fall silent, and then for as long as there is nothing to do.
    async fn pause(&mut self, pause: Duration) {
        let end = Instant::now() + pause;
        while Instant::now() < end {
            tokio::time::sleep(if pause == RETRY_PAUSE { pause } else { MIN_PAUSE }).await;
            if !self.receive() && self.ingest.budget.is_idle() {
                break;
            }
        }
        if self.waiting.is_empty()
            && let Ok(Some(issued)) = tokio::time::timeout_at(self.next_journal_visit, self.issued.recv()).await
        {
            self.add(issued);
        }
    }

    /// Returns whether anything came.
    fn receive(&mut self) -> bool {
        let mut any = false;
        while self.waiting.len() < MAX_WAITING
            && let Ok(issued) = self.issued.try_recv()
        {
            self.add(issued);
            any = true;
        }
        self.report();
        any
    }

    fn add(&mut self, Issued { ticket, touched }: Issued) {
        let now = Instant::now();
        for touch in touched {
            let waiting = self.waiting.entry(touch.work).or_insert(Waiting {
                tickets: Vec::new(),
                new_records: 0,
                since: now,
                touched: now,
            });
            waiting.tickets.extend(ticket.clone());
            waiting.new_records += u64::from(touch.records);
            waiting.touched = now;
        }
    }

    fn report(&self) {
        let monitor = &self.ingest.monitor;
        monitor.assembly_pending.set(self.waiting.len() as i64);
        let oldest = self.waiting.values().map(|waiting| waiting.since).min();
        monitor.assembly_lag.set(oldest.map_or(0.0, |since| since.elapsed().as_secs_f64()));
    }

    async fn visit_journal(&mut self) {
        let now = Instant::now();
        if now < self.next_journal_visit {
            return;
        }
        self.next_journal_visit = now + JOURNAL_INTERVAL;
        self.paces.retain(|_, pace| !pace.is_stale(now));
        if !self.ingest.store_works() {
            return;
        }
        self.ingest.tickets.close_finished().await;
        if self.waiting.len() < MAX_WAITING
            && let Ok((adopted, has_more)) = self.ingest.tickets.adopt(self.at_start).await
        {
            adopted.into_iter().for_each(|issued| self.add(issued));
            if has_more && !self.at_start {
                self.next_journal_visit = now;
            }
            self.at_start = false;
        }
    }

    /// Assembles what is due, or `everything`. Returns whether all of that succeeded.
    async fn round(&mut self, everything: bool) -> bool {
        self.receive();
        if !self.ingest.store_works() {
            return false;
        }
        let now = Instant::now();
        let is_due = |(work, waiting): &(&Work, &Waiting)| {
            everything || self.paces.get(work).is_none_or(|pace| pace.is_due(waiting.new_records, waiting.touched, now))
        };
        let mut due: Vec<Work> = self.waiting.iter().filter(is_due).map(|(work, _)| work.clone()).collect();
        due.sort_unstable();
        let alike = due.chunk_by(|one, other| one.site == other.site && one.is_profile == other.is_profile);
        let mut chunks: Vec<&[Work]> = alike.flat_map(|alike| alike.chunks(RUNS_PER_READ)).collect();
        let mut succeeded = true;
        while let Some(chunk) = chunks.pop() {
            match rebuild::run(&self.ingest, chunk).await {
                Ok(sizes) => self.finish(chunk, &sizes),
                Err(StoreError::OverCap) if chunk.len() > 1 => chunks.extend(chunk.chunks(chunk.len().div_ceil(4))),
                Err(error) => {
                    tracing::warn!("assembly will be tried again: {error}");
                    succeeded = false;
                    if error.is_outage() {
                        break;
                    }
                }
            }
        }
        self.report();
        succeeded
    }

    fn finish(&mut self, chunk: &[Work], sizes: &HashMap<u64, u64>) {
        let now = Instant::now();
        for work in chunk {
            let touched = self.waiting.remove(work).map_or(now, |waiting| waiting.touched);
            let size = sizes.get(&work.hash).copied().unwrap_or(0);
            if let Some(pace) = Pace::after(self.paces.remove(work), size, touched, now) {
                self.paces.insert(work.clone(), pace);
            }
        }
    }
}
