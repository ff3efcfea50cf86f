//! Long delays, which the tests shorten so as not to wait them out.

use std::num::NonZeroU32;
use std::sync::LazyLock;
use std::time::Duration;

/// Set by the tests' harness. It is no option of the product's, so anything but a positive number is passed over.
const VARIABLE: &str = "SPANLOOM_TEST_SPEEDUP";

static SPEEDUP: LazyLock<Option<NonZeroU32>> = LazyLock::new(|| std::env::var(VARIABLE).ok()?.parse().ok());

/// `real`, or in a test a fraction of it.
///
/// This is for a delay after which something is done, such as a retry. A time limit keeps its real length, since a
/// loaded machine would overrun a shorter one, and so does a frequent poll, which would cost more CPU than it saves.
pub fn delay(real: Duration) -> Duration {
    SPEEDUP.map_or(real, |speedup| real / speedup.get())
}
