//! Sending one destination's files of one signal, a few at a time, and one at a time with growing pauses while it
//! fails. A file that fails goes to the back, so it holds up no other.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::attempt::{Outcome, attempt};
use super::batch_size::BatchSize;
use super::client::Delay;
use super::erased::Screen;
use super::outbox::Name;
use super::route::Route;
use crate::model::Timestamp;
use crate::system::backoff::Backoff;
use crate::system::delay::delay;
use crate::wire::otlp::Signal;

const TICK: Duration = Duration::from_millis(50);
const AT_ONCE: usize = 8;
/// No further file is taken while so much is under way.
const BYTES_AT_ONCE: u64 = 12 << 20;
const RETRY: Backoff = Backoff { first: Duration::from_millis(500), longest: Duration::from_secs(20) };
/// For a file that fails while others go.
const RETRY_ALONE: Backoff = Backoff { first: Duration::from_millis(500), longest: Duration::from_secs(300) };
/// The most that a destination's own `Retry-After` counts for.
const LONGEST_WAIT: Duration = Duration::from_secs(600);
/// What is not sent by then waits for the next start.
const STOP_TIMEOUT: Duration = Duration::from_secs(3);

struct Sender<'s> {
    screen: &'s Arc<Screen>,
    route: &'s Arc<Route>,
    signal: Signal,
    attempts: JoinSet<Attempt>,
    bytes_under_way: u64,
    size: BatchSize,
    /// In a row. Attempts that were under way together count once.
    failures: u32,
    paused_until: Instant,
    accepted: u64,
    /// By when they were created.
    failed_files: HashMap<Timestamp, FailedFile>,
}

struct Attempt {
    name: Name,
    file_bytes: u64,
    outcome: Outcome,
}

#[derive(Clone, Copy)]
struct FailedFile {
    due: Timestamp,
    bytes: usize,
    /// The sender's count when it last failed.
    accepted: u64,
    /// Its failures since the destination was seen to accept other files. Then the cause may be one of its records.
    strikes: u32,
}

pub async fn run(screen: &Arc<Screen>, route: &Arc<Route>, signal: Signal, stop: &CancellationToken) {
    let mut sender = Sender {
        screen,
        route,
        signal,
        attempts: JoinSet::new(),
        bytes_under_way: 0,
        size: BatchSize::new(),
        failures: 0,
        paused_until: Instant::now(),
        accepted: 0,
        failed_files: HashMap::new(),
    };
    let sending = async {
        while !stop.is_cancelled() || (sender.failures == 0 && route.outbox.backlog().bytes > 0) {
            sender.step().await;
        }
    };
    tokio::select! {
        () = sending => {}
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

    /// Whether it yields to others, and since when it waits for its turn. `None` if it must not go now.
    fn due(&self, name: &Name, now: Timestamp) -> Option<(bool, Timestamp)> {
        let can_screen = self.screen.registry.store.is_usable() || !self.screen.may_have_erasures(&name.site);
        match self.failed_files.get(&name.created) {
            _ if name.signal != self.signal || !can_screen => None,
            // It was named when this came, and may be again.
            _ if !self.route.destination.takes(&name.site) => None,
            // An untried file shows best whether the destination works.
            Some(failed) => (failed.due <= now).then_some((self.failures > 0, failed.due)),
            None => Some((false, name.created)),
        }
    }

    async fn step(&mut self) {
        self.screen.keep_fresh().await;
        let now = Timestamp::now();
        while self.has_room()
            && let Some((name, file_bytes)) = self.route.outbox.take(|name| self.due(name, now))
        {
            let suspect = self.failed_files.get(&name.created).filter(|failed| failed.strikes > 1);
            let max_bytes = suspect.map_or(usize::MAX, |failed| failed.bytes / 2).min(self.size.limit);
            let (screen, route) = (self.screen.clone(), self.route.clone());
            self.bytes_under_way += file_bytes;
            self.attempts.spawn(async move {
                Attempt { outcome: attempt(&screen, &route, &name, max_bytes).await, name, file_bytes }
            });
        }
        match timeout(TICK, self.attempts.join_next()).await {
            Ok(Some(Ok(attempt))) => self.note(attempt),
            Ok(_) => sleep(TICK).await,
            Err(_) => {}
        }
    }

    fn note(&mut self, Attempt { name, file_bytes, outcome }: Attempt) {
        self.bytes_under_way -= file_bytes;
        self.route.outbox.give_back(&name);
        let earlier = self.failed_files.remove(&name.created);
        match outcome {
            Outcome::Accepted { bytes } => self.note_accepted(bytes),
            Outcome::Declined if !self.is_paused() => self.note_working(),
            Outcome::Declined | Outcome::Settled => {}
            Outcome::TooLarge { bytes } => self.size.note_too_much(bytes, self.failures),
            Outcome::Throttled { bytes, delay } => {
                let earlier = earlier.filter(|_| !self.size.is_proven(bytes));
                self.size.note_too_much(bytes, self.failures);
                self.note_failure(&name, bytes, earlier, delay);
            }
            Outcome::Failed { bytes, delay } => self.note_failure(&name, bytes, earlier, delay),
        }
    }

    /// Then another of the attempts that were under way together has failed already.
    fn is_paused(&self) -> bool {
        self.paused_until > Instant::now()
    }

    fn note_accepted(&mut self, bytes: usize) {
        self.accepted += 1;
        self.size.note_accepted(bytes);
        if !self.is_paused() {
            self.note_working();
        }
    }

    fn note_working(&mut self) {
        self.failures = 0;
        self.route.tally.note_working(self.signal);
    }

    fn note_failure(&mut self, name: &Name, bytes: usize, earlier: Option<FailedFile>, Delay { reason, wait }: Delay) {
        let is_alone = |earlier: &FailedFile| earlier.strikes > 0 || earlier.accepted < self.accepted;
        let strikes = earlier.filter(is_alone).map_or(0, |earlier| earlier.strikes.saturating_add(1));
        let due = Timestamp::now().plus(delay(RETRY_ALONE.after(strikes)).as_nanos() as i64);
        // Others may have been erased, or dropped to make room.
        self.failed_files.retain(|created, _| self.route.outbox.has(*created));
        self.failed_files.insert(name.created, FailedFile { due, bytes, accepted: self.accepted, strikes });

        self.route.tally.note_failure(self.signal, reason);
        if strikes > 0 && wait.is_none() {
            // It has a pause of its own, and the others go on.
            return;
        }
        self.failures = self.failures.saturating_add((!self.is_paused()).into());
        let pause = delay(RETRY.after(self.failures)).mul_f64(rand::random_range(0.5..1.5));
        let asked = wait.unwrap_or_default().min(LONGEST_WAIT);
        self.paused_until = self.paused_until.max(Instant::now() + pause.max(asked));
    }
}
