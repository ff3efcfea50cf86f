//! Whether the drain's rounds are failing, and since when.

use std::time::Duration;

use tokio::time::Instant;

/// With nothing left to retry, a failure counts for so long. Then only a new write can tell.
const FAILURE_LASTS: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Failures {
    /// Since the start.
    pub count: u64,
    /// Of the rounds that have failed since one last succeeded.
    streak: Option<Streak>,
}

#[derive(Clone, Copy)]
struct Streak {
    first: Instant,
    last: Instant,
}

/// Whether the queue has anything to try again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Retry {
    Pending,
    Nothing,
}

impl Failures {
    pub fn note_failure(&mut self, retry: Retry) {
        let now = Instant::now();
        self.streak = Some(Streak { first: self.current(retry).map_or(now, |streak| streak.first), last: now });
        self.count += 1;
    }

    pub fn note_success(&mut self) {
        self.streak = None;
    }

    /// From the first failed round to the latest. `None` if rounds are not failing.
    pub fn duration(&self, retry: Retry) -> Option<Duration> {
        self.current(retry).map(|streak| streak.last - streak.first)
    }

    fn current(&self, retry: Retry) -> Option<Streak> {
        self.streak.filter(|streak| retry == Retry::Pending || streak.last.elapsed() < FAILURE_LASTS)
    }
}
