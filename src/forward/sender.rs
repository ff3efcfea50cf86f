//! Sending one destination's files, a few at a time, and one at a time with growing pauses while it fails.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::{JoinSet, block_in_place, spawn_blocking};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::client::Answer;
use super::copy::records_in;
use super::erased::Screen;
use super::outbox::Name;
use super::route::Route;
use super::tally::Loss;
use crate::system::backoff::Backoff;
use crate::system::delay::delay;

const TICK: Duration = Duration::from_millis(50);
const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const AT_ONCE: usize = 8;
/// No further file is taken while so much is under way.
const BYTES_AT_ONCE: u64 = 12 << 20;
const RETRY: Backoff = Backoff { first: Duration::from_millis(500), longest: Duration::from_secs(20) };
/// The most that a destination's own `Retry-After` counts for.
const LONGEST_WAIT: Duration = Duration::from_secs(600);
/// What is not sent by then waits for the next start.
const STOP_TIMEOUT: Duration = Duration::from_secs(3);

struct Sender<'s> {
    screen: &'s Arc<Screen>,
    route: &'s Arc<Route>,
    attempts: JoinSet<Attempt>,
    bytes_under_way: u64,
    /// In a row. Attempts that were under way together count once.
    failures: u32,
    paused_until: Instant,
}

struct Attempt {
    bytes: u64,
    failure: Option<Failure>,
}

/// The file is to be sent again.
struct Failure {
    reason: String,
    wait: Option<Duration>,
}

pub async fn run(screen: &Arc<Screen>, route: &Arc<Route>, stop: &CancellationToken) {
    let mut sender = Sender {
        screen,
        route,
        attempts: JoinSet::new(),
        bytes_under_way: 0,
        failures: 0,
        paused_until: Instant::now(),
    };
    let sending = async {
        while !stop.is_cancelled() || (sender.failures == 0 && route.outbox.backlog().bytes > 0) {
            sender.step().await;
        }
    };
    let syncing = async {
        loop {
            sleep(SYNC_INTERVAL).await;
            let route = route.clone();
            let _ = spawn_blocking(move || route.outbox.sync()).await;
        }
    };
    tokio::select! {
        () = sending => {}
        () = syncing => {}
        () = async { stop.cancelled().await; sleep(STOP_TIMEOUT).await } => {}
    }
}

impl Sender<'_> {
    fn has_room(&self) -> bool {
        match self.failures {
            0 => self.attempts.len() < AT_ONCE && self.bytes_under_way < BYTES_AT_ONCE,
            _ => self.attempts.is_empty() && self.paused_until <= Instant::now(),
        }
    }

    async fn step(&mut self) {
        self.screen.keep_fresh().await;
        let can_ask = self.screen.registry.store.is_usable();
        while self.has_room()
            && let Some((name, bytes)) = self.route.outbox.take(|site| can_ask || !self.screen.may_have_erasures(site))
        {
            let (screen, route) = (self.screen.clone(), self.route.clone());
            self.bytes_under_way += bytes;
            self.attempts.spawn(async move {
                let failure = send(&screen, &route, &name).await.err();
                route.outbox.give_back(&name);
                Attempt { bytes, failure }
            });
        }
        match timeout(TICK, self.attempts.join_next()).await {
            Ok(Some(Ok(attempt))) => self.note(attempt),
            Ok(_) => sleep(TICK).await,
            Err(_) => {}
        }
    }

    fn note(&mut self, Attempt { bytes, failure }: Attempt) {
        self.bytes_under_way -= bytes;
        let now = Instant::now();
        // Another of the attempts that were under way together has failed already.
        let is_paused = self.paused_until > now;
        match failure {
            None if is_paused => {}
            None => {
                self.failures = 0;
                self.route.tally.note_working();
            }
            Some(Failure { reason, wait }) => {
                self.route.tally.note_failure(reason);
                self.failures = self.failures.saturating_add((!is_paused).into());
                let pause = delay(RETRY.after(self.failures)).mul_f64(rand::random_range(0.5..1.5));
                let asked = wait.unwrap_or_default().min(LONGEST_WAIT);
                self.paused_until = self.paused_until.max(now + pause.max(asked));
            }
        }
    }
}

async fn send(screen: &Screen, Route { client, outbox, tally, .. }: &Route, name: &Name) -> Result<(), Failure> {
    let failure = |error: &dyn std::error::Error| Failure { reason: error.to_string(), wait: None };
    let _sending = outbox.sending.read().await;
    let copies = screen.read(outbox, name).await.map_err(|error| failure(&error))?;
    let records = records_in(&copies);
    if copies.is_empty() {
        return Ok(());
    }
    match client.export(name.signal, copies.iter().map(|copy| copy.body.clone()).collect()).await {
        Answer::Later { reason, wait } => return Err(Failure { reason, wait }),
        // One sender's request must not cost the others theirs, so in the end each is tried alone.
        Answer::Unfit(_) if copies.len() > 1 => {
            let halves: [_; 2] = copies.split_at(copies.len() / 2).into();
            return block_in_place(|| outbox.replace(name, &halves)).map_err(|error| failure(&error));
        }
        Answer::Unfit(refusal) | Answer::Refused(refusal) => tally.lose(&name.site, records, Loss::Refused(refusal)),
        Answer::Accepted { rejected, refusal } => {
            tally.note_sent(&name.site, records.saturating_sub(rejected));
            tally.lose(&name.site, rejected.min(records), Loss::Refused(refusal));
        }
    }
    block_in_place(|| outbox.remove(name)).map_err(|error| failure(&error))
}
