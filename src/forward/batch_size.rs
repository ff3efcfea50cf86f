//! How large a batch a destination takes. None says so in a form that can be read, so it is learnt by trying.

/// So many failures in a row suggest that a size which was once accepted no longer is.
const DOUBT_AFTER: u32 = 4;
const FIRST_PATIENCE: u32 = 16;
const MOST_PATIENCE: u32 = 4096;

pub struct BatchSize {
    pub limit: usize,
    /// The largest that was accepted. What is throttled below that came too fast, and is not too large.
    proven: usize,
    /// So many batches must be accepted in a row before a larger one is tried.
    patience: u32,
    accepted: u32,
}

impl BatchSize {
    pub fn new() -> Self {
        Self { limit: usize::MAX, proven: 0, patience: FIRST_PATIENCE, accepted: 0 }
    }

    pub fn is_proven(&self, bytes: usize) -> bool {
        bytes <= self.proven
    }

    pub fn note_accepted(&mut self, bytes: usize) {
        self.proven = self.proven.max(bytes);
        self.accepted += 1;
        if self.accepted >= self.patience {
            (self.limit, self.accepted) = (self.limit.saturating_mul(2), 0);
        }
    }

    /// `failures` have come in a row before this one.
    pub fn note_too_much(&mut self, bytes: usize, failures: u32) {
        if failures >= DOUBT_AFTER {
            self.proven = self.proven.min(bytes / 2);
        }
        let smaller = self.proven.max(bytes / 2).max(1);
        if !self.is_proven(bytes) && smaller < self.limit {
            // Only a larger batch that fails while smaller ones go shows that there is a limit on size.
            if failures == 0 && self.proven > 0 {
                self.patience = (self.patience * 2).min(MOST_PATIENCE);
            }
            (self.limit, self.accepted) = (smaller, 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: usize = 3 << 20;

    /// Sends so many batches to a destination with this burst size, and returns how many it refused.
    fn send(size: &mut BatchSize, batches: usize, burst: usize) -> usize {
        let (mut refused, mut failures) = (0, 0);
        for _ in 0..batches {
            let bytes = size.limit.min(FILE);
            if bytes <= burst {
                size.note_accepted(bytes);
                failures = 0;
            } else {
                size.note_too_much(bytes, failures);
                (refused, failures) = (refused + 1, failures + 1);
            }
        }
        refused
    }

    #[test]
    fn a_limit_is_found_kept_and_found_again_when_it_changes() {
        let mut size = BatchSize::new();
        assert!(send(&mut size, 10_000, 500_000) <= 12);
        assert!((250_000..=1_000_000).contains(&size.limit), "{}", size.limit);
        assert!(send(&mut size, 100, 100_000) <= 8 && size.limit <= 100_000);
        send(&mut size, 30_000, FILE);
        assert!(size.limit >= FILE);
    }

    #[test]
    fn batches_grow_back_soon_after_a_quota_that_let_nothing_through() {
        let mut size = BatchSize::new();
        send(&mut size, 100, FILE);
        assert_eq!(send(&mut size, 1000, 0), 1000);
        assert!(send(&mut size, 400, FILE) == 0 && size.limit >= FILE);
    }
}
