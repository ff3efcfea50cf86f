//! Waiting for what happens in the background.

use std::fmt::Debug;
use std::time::{Duration, Instant};

/// Only a bound on waiting for something that never comes, not a measure of speed.
pub const PATIENCE: Duration = Duration::from_secs(90);
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// Repeats `read` until `is_ready`, and fails with the last value if that never happens.
#[track_caller]
pub fn eventually<T: Debug>(mut read: impl FnMut() -> T, is_ready: impl Fn(&T) -> bool) -> T {
    let started = Instant::now();
    loop {
        let value = read();
        if is_ready(&value) {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "never ready: {value:.2000?}");
        // A read can cost ClickHouse as much CPU as a short pause lasts, so a long wait reads less and less often.
        std::thread::sleep((started.elapsed() / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
    }
}
