//! The task that decides what to assemble and when. Sites take turns, and work that fails is narrowed down to the run
//! or profile at fault, which is then tried ever more rarely.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use tokio::sync::mpsc;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::builder::{Builder, Failure, Sizes};
use super::deferred::{Assignment, Work, WorkKind};
use super::pacing::Pace;
use crate::ingest::lag::LATE;
use crate::jobs::Claim;
use crate::model::SiteId;
use crate::store::{JobKind, StoreError};
use crate::system::backoff::Backoff;
use crate::tombstones::Registry;

/// Between passes, while work waits that is not yet due.
const PAUSE: Duration = Duration::from_millis(100);
const OUTAGE_PAUSE: Duration = Duration::from_secs(1);
const QUEUE_INTERVAL: Duration = Duration::from_secs(2);
const CLAIMED_AT_ONCE: usize = 64;
/// With so many waiting, further work stays in the queue.
const MAX_WAITING: usize = 200_000;
const RUNS_PER_READ: usize = 4000;
/// More, since many ids may be one person's, who is then folded once for each read.
const PROFILES_PER_READ: usize = 32_000;
/// A turn takes no further read after this.
const TURN: Duration = Duration::from_millis(250);
/// Work that has failed so often by itself is set aside.
const STRIKES: u32 = 3;
const RETRY: Backoff = Backoff { first: Duration::from_millis(250), longest: Duration::from_secs(600) };
const STOP_TIMEOUT: Duration = Duration::from_secs(10);

struct Waiting {
    /// The jobs that ask for it, shared with the rest of their work.
    claims: Vec<Arc<Claim>>,
    new_records: u64,
    since: Instant,
    touched: Instant,
    /// How many are read together with it. Each failure makes that fewer.
    company: usize,
    /// Its failures when read alone.
    strikes: u32,
    not_before: Instant,
}

/// The work that is read together, in one turn.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Batch {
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
    builder: Builder,
    registry: Registry,
    inbox: mpsc::Receiver<Assignment>,
    waiting: HashMap<Work, Waiting>,
    paces: HashMap<Work, Pace>,
    finished: Vec<Claim>,
    next_queue_visit: Instant,
}

pub async fn run(builder: Builder, registry: Registry, inbox: mpsc::Receiver<Assignment>, stop: CancellationToken) {
    let (waiting, paces, finished) = Default::default();
    let mut assembler =
        Assembler { builder, registry, inbox, waiting, paces, finished, next_queue_visit: Instant::now() };
    stop.run_until_cancelled(async {
        loop {
            // The drain reports an outage, and the jobs stay open through it.
            let _ = assembler.visit_queue().await;
            let pause = assembler.pass(Pacing::Kept).await;
            assembler.wait(pause).await;
        }
    })
    .await;
    // What is not done by then stays in the queue for the next start.
    let finishing = async {
        while assembler.pass(Pacing::Ignored).await.is_zero() {}
        assembler.registry.jobs.close(assembler.finished).await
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
        let end = if self.waiting.is_empty() { self.next_queue_visit } else { Instant::now() + pause };
        if let Ok(Some(assignment)) = tokio::time::timeout_at(end, self.inbox.recv()).await {
            self.add(assignment);
        }
    }

    fn add(&mut self, Assignment { claim, dirty }: Assignment) {
        let (claim, now) = (Arc::new(claim), Instant::now());
        for dirty in dirty {
            let company = if dirty.work.kind == WorkKind::Run { RUNS_PER_READ } else { PROFILES_PER_READ };
            let waiting = self.waiting.entry(dirty.work).or_insert(Waiting {
                claims: Vec::new(),
                new_records: 0,
                since: now,
                touched: now,
                company,
                strikes: 0,
                not_before: now,
            });
            // One open job is enough to remember it by, and it may stay set aside for long.
            if waiting.is_set_aside() {
                self.finished.extend(waiting.claims.drain(..).filter_map(Arc::into_inner));
            }
            waiting.claims.push(claim.clone());
            waiting.new_records += u64::from(dirty.new_records);
            waiting.touched = now;
        }
        self.finished.extend(Arc::into_inner(claim));
    }

    fn report(&self) {
        let failing = self.waiting.iter().filter(|(_, waiting)| waiting.is_set_aside());
        failing.for_each(|(work, _)| self.builder.set_aside.note(&work.site, LATE));
        let monitor = &self.builder.monitor;
        let pending = || self.waiting.values().filter(|waiting| !waiting.is_set_aside());
        monitor.assembly_pending.set(pending().count() as i64);
        monitor.assembly_set_aside.set((self.waiting.len() - pending().count()) as i64);
        let oldest = pending().map(|waiting| waiting.since).min();
        monitor.assembly_lag.set(oldest.map_or(0.0, |since| since.elapsed().as_secs_f64()));
        // A large run's pace and a failing run's pauses are no backlog, and anybody could keep those up for ever.
        let is_late = |(work, waiting): &(&Work, &Waiting)| {
            waiting.strikes == 0 && waiting.since.elapsed() > LATE && !self.paces.contains_key(work)
        };
        let late = HashSet::from_iter(self.waiting.iter().filter(is_late).map(|(work, _)| &work.site));
        late.into_iter().for_each(|site| self.builder.lag.note(site, LATE));
    }

    /// Closes the finished jobs, and takes on those that nobody holds.
    async fn visit_queue(&mut self) -> Result<(), StoreError> {
        let now = Instant::now();
        if now < self.next_queue_visit {
            return Ok(());
        }
        self.next_queue_visit = now + QUEUE_INTERVAL;
        self.paces.retain(|_, pace| !pace.is_stale(now));
        if !self.builder.store.is_usable() {
            return Ok(());
        }
        let jobs = self.registry.jobs.clone();
        jobs.close(std::mem::take(&mut self.finished)).await?;
        // A long queue must not keep new work waiting.
        let pending = self.waiting.values().filter(|waiting| !waiting.is_set_aside()).count();
        if pending >= MAX_WAITING / 10 || self.waiting.len() >= MAX_WAITING {
            return Ok(());
        }
        let due = jobs.due(&[JobKind::Assemble]).await?;
        for claim in jobs.claim(&due[..due.len().min(CLAIMED_AT_ONCE)]).await? {
            match Assignment::of(claim) {
                Ok(assignment) => self.add(assignment),
                Err(error) => tracing::error!("{error}"),
            }
            if due.len() > CLAIMED_AT_ONCE {
                self.next_queue_visit = now;
            }
        }
        Ok(())
    }

    /// Gives each site that has work due a turn. Returns how long to wait before the next pass.
    async fn pass(&mut self, pacing: Pacing) -> Duration {
        while self.waiting.len() < MAX_WAITING
            && let Ok(assignment) = self.inbox.try_recv()
        {
            self.add(assignment);
        }
        self.report();
        let turns = self.due(pacing);
        let mut pause = if turns.is_empty() { PAUSE } else { Duration::ZERO };
        for (batch, hashes) in turns {
            if !self.builder.store.is_usable() {
                return OUTAGE_PAUSE;
            }
            if let Err(outage) = self.take_turn(&batch, &hashes).await {
                tracing::warn!("assembly will be tried again: {outage}");
                pause = OUTAGE_PAUSE;
            }
        }
        self.report();
        pause
    }

    /// Each batch's hashes, those that have waited longest first.
    fn due(&self, pacing: Pacing) -> BTreeMap<Batch, Vec<u64>> {
        let now = Instant::now();
        let is_due = |(work, waiting): &(&Work, &Waiting)| {
            let pace = self.paces.get(work).filter(|_| pacing == Pacing::Kept);
            now >= waiting.not_before && pace.is_none_or(|pace| pace.is_due(waiting.new_records, waiting.touched, now))
        };
        let mut due: Vec<_> = self.waiting.iter().filter(is_due).collect();
        due.sort_unstable_by_key(|(work, waiting)| (waiting.not_before, work.hash));
        let mut turns: BTreeMap<Batch, Vec<u64>> = BTreeMap::new();
        for (work, waiting) in due {
            let batch = Batch { site: work.site.clone(), kind: work.kind, company: waiting.company };
            turns.entry(batch).or_default().push(work.hash);
        }
        turns
    }

    /// Fails only in an outage.
    async fn take_turn(&mut self, Batch { site, kind, company }: &Batch, hashes: &[u64]) -> Result<(), Failure> {
        let started = Instant::now();
        for chunk in hashes.chunks(*company) {
            let work = Vec::from_iter(chunk.iter().map(|&hash| Work { site: site.clone(), kind: *kind, hash }));
            // An attempt that a crash cut short may have written its rows at any time since its job was opened.
            let claims = work.iter().filter_map(|work| self.waiting.get(work)).flat_map(|waiting| &waiting.claims);
            let since = claims.map(|claim| claim.job.opened_at).min().unwrap_or_default();
            let built = self.builder.build(site, *kind, chunk).await;
            let rebuilt = match built {
                Ok(sizes) => {
                    self.registry.reopen_changed_since(site, since).await.map(|()| sizes).map_err(Failure::from)
                }
                failed => failed,
            };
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
            let Some(Waiting { touched, claims, .. }) = self.waiting.remove(&work) else { continue };
            self.finished.extend(claims.into_iter().filter_map(Arc::into_inner));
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
                waiting.strikes += 1;
                waiting.not_before = Instant::now() + RETRY.after(waiting.strikes);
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
