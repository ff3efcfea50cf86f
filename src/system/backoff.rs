//! How long to pause before trying again.

use std::time::Duration;

/// Pauses that double with each failure in a row.
#[derive(Clone, Copy, Debug)]
pub struct Backoff {
    pub first: Duration,
    pub longest: Duration,
}

impl Backoff {
    /// The pause after so many failures in a row. There is none before the first.
    pub fn after(&self, failures: u32) -> Duration {
        let Some(doublings) = failures.checked_sub(1) else { return Duration::ZERO };
        self.first.saturating_mul(2_u32.saturating_pow(doublings)).min(self.longest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_from_the_first_to_the_longest() {
        let backoff = Backoff { first: Duration::from_millis(250), longest: Duration::from_secs(3) };
        let pauses = [0, 1, 2, 3, 4, 5, 33, u32::MAX].map(|failures| backoff.after(failures).as_millis());
        assert_eq!(pauses, [0, 250, 500, 1000, 2000, 3000, 3000, 3000]);
        assert_eq!(Backoff { first: Duration::MAX, longest: Duration::MAX }.after(2), Duration::MAX);
    }
}
