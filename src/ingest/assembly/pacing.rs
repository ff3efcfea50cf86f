//! When a large run is assembled again. Doing it for every new span would cost the square of the run's size.

use std::time::Duration;

use tokio::time::Instant;

/// Smaller runs are always assembled at once.
pub const LARGE_RUN: u64 = 100;
/// A run that only trickles on is given this much reading a second.
const RECORDS_PER_SECOND: f64 = 200.0;
const FIRST_QUIET: Duration = Duration::from_millis(500);

/// What the last assembly of a large run cost.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pace {
    /// In records, with large content counted as more.
    size: u64,
    assembled: Instant,
    /// A pause this long suggests that the run is over. It doubles each time that proves wrong.
    quiet: Duration,
}

impl Pace {
    /// The pace after an assembly, if the run needs one.
    pub fn after(earlier: Option<Self>, size: u64, touched: Instant, now: Instant) -> Option<Self> {
        let quiet =
            earlier.map_or(FIRST_QUIET, |pace| if now >= touched + pace.quiet { pace.quiet * 2 } else { pace.quiet });
        (size > LARGE_RUN).then_some(Self { size, assembled: now, quiet })
    }

    /// Each of the three rules costs no more than linear work in all.
    pub fn is_due(&self, new_records: u64, touched: Instant, now: Instant) -> bool {
        new_records * 8 >= self.size || now >= self.paid_off() || now >= touched + self.quiet
    }

    /// Whether it has been idle so long that nothing need be remembered.
    pub fn is_stale(&self, now: Instant) -> bool {
        now >= self.paid_off() + Duration::from_secs(60)
    }

    fn paid_off(&self) -> Instant {
        self.assembled + Duration::from_secs_f64(self.size as f64 / RECORDS_PER_SECOND)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Records read for a run that gains one span a second, and the seconds until its last span is assembled.
    fn trickle(seconds: u64) -> (u64, u64) {
        let start = Instant::now();
        let (mut pace, mut read, mut new_records, mut touched) = (None::<Pace>, 0, 0, start);
        for tick in 0.. {
            let now = start + Duration::from_millis(100 * tick);
            if tick % 10 == 0 && tick / 10 < seconds {
                (new_records, touched) = (new_records + 1, now);
            }
            let size = (tick / 10 + 1).min(seconds);
            if new_records > 0 && pace.is_none_or(|pace| pace.is_due(new_records, touched, now)) {
                (pace, read, new_records) = (Pace::after(pace, size, touched, now), read + size, 0);
                if size == seconds {
                    return (read, (now - touched).as_secs());
                }
            }
        }
        unreachable!()
    }

    #[test]
    fn work_on_a_trickling_run_grows_in_line_with_its_size() {
        let ((one_hour, delay), (four_hours, _)) = (trickle(3600), trickle(4 * 3600));
        assert!(one_hour < 250 * 3600, "{one_hour} records read; assembling for every span reads 6.5 million");
        assert!(four_hours < 5 * one_hour, "{four_hours} against {one_hour}");
        assert!(delay <= 2, "the end showed after {delay} s");
    }
}
