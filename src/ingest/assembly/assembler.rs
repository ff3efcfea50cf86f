//! The task that decides what to assemble and when. Sites take turns, and work that fails is narrowed down to the run
//! or profile at fault, which is then tried ever more rarely.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use tokio::sync::mpsc;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::pacing::Pace;
use super::rebuild::{self, Failure, Sizes, contained};
use super::tickets::{Issued, Ticket};
use crate::ingest::Ingest;
use crate::model::{SiteId, Timestamp};
use crate::store::{Work, WorkKind};

/// Between passes, while work waits that is not yet due.
const PAUSE: Duration = Duration::from_millis(100);
const OUTAGE_PAUSE: Duration = Duration::from_secs(1);
const JOURNAL_INTERVAL: Duration = Duration::from_secs(2);
/// With so many waiting, further work stays in the journal.
const MAX_WAITING: usize = 200_000;
const RUNS_PER_READ: usize = 4000;
/// A turn takes no further read after this.
const TURN: Duration = Duration::from_millis(250);
/// Work that has failed so often by itself is set aside.
const STRIKES: u32 = 3;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(600);
const STOP_TIMEOUT: Duration = Duration::from_secs(10);

struct Waiting {
    tickets: Vec<Arc<Ticket>>,
    new_records: u64,
    since: Instant,
    touched: Instant,
    /// How many are read together with it. Each failure makes that fewer.
    company: usize,
    /// Its failures when read alone.
    strikes: u32,
    not_before: Instant,
}

/// The work that shares a turn.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    site: SiteId,
    kind: WorkKind,
    company: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pacing {
    Kept,
    Ignored,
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
    stop.run_until_cancelled(async {
        loop {
            assembler.visit_journal().await;
            let pause = assembler.pass(Pacing::Kept).await;
            assembler.wait(pause).await;
        }
    })
    .await;
    // What is not done by then stays open in the journal for the next start.
    let finishing = async {
        while assembler.pass(Pacing::Ignored).await.is_zero() {}
        assembler.ingest.tickets.close_finished().await;
    };
    let _ = tokio::time::timeout(STOP_TIMEOUT, finishing).await;
}

impl Waiting {
    fn is_set_aside(&self) -> bool {
        self.strikes >= STRIKES
    }
}

impl Assembler {
    /// Waits for `pause`, or for longer if there is nothing to do. New work ends any but an outage's pause.
    async fn wait(&mut self, pause: Duration) {
        if pause == OUTAGE_PAUSE || self.waiting.len() >= MAX_WAITING {
            return tokio::time::sleep(pause).await;
        }
        let end = if self.waiting.is_empty() { self.next_journal_visit } else { Instant::now() + pause };
        if let Ok(Some(issued)) = tokio::time::timeout_at(end, self.issued.recv()).await {
            self.add(issued);
        }
    }

    fn add(&mut self, Issued { ticket, touched }: Issued) {
        let now = Instant::now();
        for touch in touched {
            let waiting = self.waiting.entry(touch.work).or_insert(Waiting {
                tickets: Vec::new(),
                new_records: 0,
                since: now,
                touched: now,
                company: RUNS_PER_READ,
                strikes: 0,
                not_before: now,
            });
            // One open ticket is enough to remember it by, and it may stay set aside for long.
            if waiting.is_set_aside() && ticket.is_some() {
                waiting.tickets.drain(..).for_each(Ticket::release);
            }
            waiting.tickets.extend(ticket.clone());
            waiting.new_records += u64::from(touch.records);
            waiting.touched = now;
        }
        ticket.into_iter().for_each(Ticket::release);
    }

    fn report(&self) {
        let monitor = &self.ingest.monitor;
        let pending = || self.waiting.values().filter(|waiting| !waiting.is_set_aside());
        monitor.assembly_pending.set(pending().count() as i64);
        monitor.assembly_set_aside.set((self.waiting.len() - pending().count()) as i64);
        let oldest = pending().map(|waiting| waiting.since).min();
        monitor.assembly_lag.set(oldest.map_or(0.0, |since| since.elapsed().as_secs_f64()));
    }

    async fn visit_journal(&mut self) {
        let now = Instant::now();
        if now < self.next_journal_visit {
            return;
        }
        self.next_journal_visit = now + JOURNAL_INTERVAL;
        self.paces.retain(|_, pace| !pace.is_stale(now));
        if !self.ingest.store.is_usable() {
            return;
        }
        self.ingest.tickets.close_finished().await;
        // A long journal must not keep new work waiting.
        if self.waiting.values().filter(|waiting| !waiting.is_set_aside()).count() < MAX_WAITING / 10
            && self.waiting.len() < MAX_WAITING
            && let Ok((adopted, has_more)) = self.ingest.tickets.adopt(self.at_start).await
        {
            adopted.into_iter().for_each(|issued| self.add(issued));
            if has_more && !self.at_start {
                self.next_journal_visit = now;
            }
            self.at_start = false;
        }
    }

    /// Gives each site that has work due a turn. Returns how long to wait before the next pass.
    async fn pass(&mut self, pacing: Pacing) -> Duration {
        while self.waiting.len() < MAX_WAITING
            && let Ok(issued) = self.issued.try_recv()
        {
            self.add(issued);
        }
        self.report();
        let turns = self.due(pacing);
        let mut pause = if turns.is_empty() { PAUSE } else { Duration::ZERO };
        for (turn, hashes) in turns {
            if !self.ingest.store.is_usable() {
                return OUTAGE_PAUSE;
            }
            if let Err(outage) = self.take_turn(&turn, &hashes).await {
                tracing::warn!("assembly will be tried again: {outage}");
                pause = OUTAGE_PAUSE;
            }
        }
        self.report();
        pause
    }

    /// Each turn's hashes, those that have waited longest first.
    fn due(&self, pacing: Pacing) -> BTreeMap<Turn, Vec<u64>> {
        let now = Instant::now();
        let is_due = |(work, waiting): &(&Work, &Waiting)| {
            let pace = self.paces.get(work).filter(|_| pacing == Pacing::Kept);
            now >= waiting.not_before && pace.is_none_or(|pace| pace.is_due(waiting.new_records, waiting.touched, now))
        };
        let mut due: Vec<_> = self.waiting.iter().filter(is_due).collect();
        due.sort_unstable_by_key(|(work, waiting)| (waiting.not_before, work.hash));
        let mut turns: BTreeMap<Turn, Vec<u64>> = BTreeMap::new();
        for (work, waiting) in due {
            let turn = Turn { site: work.site.clone(), kind: work.kind, company: waiting.company };
            turns.entry(turn).or_default().push(work.hash);
        }
        turns
    }

    /// Fails only in an outage.
    async fn take_turn(&mut self, turn: &Turn, hashes: &[u64]) -> Result<(), Failure> {
        let (ingest, started) = (self.ingest.clone(), Instant::now());
        for chunk in hashes.chunks(turn.company) {
            let deriving = ingest.deriving.read().await;
            let rebuilt = match turn.kind {
                WorkKind::Run => contained(rebuild::runs(&ingest, &turn.site, chunk, Timestamp(0))).await,
                WorkKind::Profile => contained(rebuild::profiles(&ingest, &turn.site, chunk)).await,
            };
            drop(deriving);
            let work: Vec<_> =
                chunk.iter().map(|&hash| Work { site: turn.site.clone(), kind: turn.kind, hash }).collect();
            match rebuilt {
                Ok(sizes) => self.finish(work, &sizes),
                Err(failure) if failure.is_outage() => return Err(failure),
                Err(failure) => self.narrow(&work, &failure),
            }
            if started.elapsed() >= TURN {
                break;
            }
        }
        Ok(())
    }

    fn finish(&mut self, done: Vec<Work>, sizes: &Sizes) {
        let now = Instant::now();
        for work in done {
            let Some(Waiting { touched, tickets, .. }) = self.waiting.remove(&work) else { continue };
            tickets.into_iter().for_each(Ticket::release);
            let size = sizes.get(&work.hash).copied().unwrap_or(0);
            if let Some(pace) = Pace::after(self.paces.remove(&work), size, touched, now) {
                self.paces.insert(work, pace);
            }
        }
    }

    fn narrow(&mut self, failed: &[Work], failure: &Failure) {
        for work in failed {
            let Some(waiting) = self.waiting.get_mut(work) else { continue };
            waiting.company = failed.len().div_ceil(4);
            if failed.len() == 1 {
                let pause = FIRST_RETRY.saturating_mul(2u32.saturating_pow(waiting.strikes));
                waiting.not_before = Instant::now() + pause.min(LAST_RETRY);
                waiting.strikes += 1;
                if waiting.strikes == STRIKES {
                    let Work { kind, hash, .. } = work;
                    tracing::warn!(
                        ?kind,
                        hash,
                        "assembly keeps failing, so this is set aside and tried rarely: {failure}"
                    );
                }
            }
        }
    }
}
