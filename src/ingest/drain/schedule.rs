//! When the next round starts. A larger round costs ClickHouse less for each row, and a sooner one is readable sooner.

use std::time::Duration;

use tokio::time::Instant;

/// While one round waits for ClickHouse's answers, the other keeps it busy.
const MAX_IN_FLIGHT: usize = 2;
/// Waiting for company and the round itself should fit in this, with room for a round twice as slow as the last.
const READABLE_WITHIN: Duration = Duration::from_millis(650);
const MIN_LINGER: Duration = Duration::from_millis(220);
const MAX_LINGER: Duration = Duration::from_millis(600);
/// After so long without a request, waiting is unlikely to gain more.
const QUIET: Duration = Duration::from_millis(30);
const QUIET_SPACING: Duration = Duration::from_millis(250);
/// However often readers ask, they cause no more than ten rounds a second.
const READER_SPACING: Duration = Duration::from_millis(100);
/// For the senders that the last round answered to join the next.
const MAX_SENDER_REST: Duration = Duration::from_millis(30);
const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// Who is waiting for the queued parcels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    Nobody,
    Reader,
    /// A write that reads what came before it.
    LookBack,
    Sender,
    /// They fill a round.
    Full,
}

#[derive(Clone, Copy, Debug)]
pub struct Demand {
    pub urgency: Urgency,
    pub first_arrival: Instant,
    pub last_arrival: Instant,
}

#[derive(Clone, Copy, Debug)]
pub struct LastRound {
    pub started: Instant,
    pub ended: Instant,
    pub was_full: bool,
    pub failed: bool,
}

/// `None` if a round must end first.
pub fn next_start(demand: Demand, last: Option<LastRound>, in_flight: usize) -> Option<Instant> {
    let took = last.map_or(Duration::ZERO, |last| last.ended - last.started);
    let lingered = demand.first_arrival + READABLE_WITHIN.saturating_sub(2 * took).clamp(MIN_LINGER, MAX_LINGER);
    match last {
        Some(last) if last.failed => {
            let is_awaited = matches!(demand.urgency, Urgency::Reader | Urgency::LookBack | Urgency::Sender);
            (in_flight == 0).then(|| last.ended + if is_awaited { READER_SPACING } else { RETRY_PAUSE })
        }
        _ if in_flight >= MAX_IN_FLIGHT => None,
        _ if demand.urgency == Urgency::Full => Some(demand.first_arrival),
        // At full load, larger rounds are what makes anything readable sooner.
        Some(last) if in_flight > 0 && last.was_full => Some(demand.first_arrival + MAX_LINGER),
        _ if in_flight > 0 => Some(lingered),
        None => Some(demand.first_arrival),
        Some(last) => Some(early_start(demand, last).min(lingered)),
    }
}

fn early_start(demand: Demand, last: LastRound) -> Instant {
    let took = last.ended - last.started;
    match demand.urgency {
        Urgency::Nobody => (demand.last_arrival + QUIET).max(last.started + QUIET_SPACING),
        // Under load, the rest is long enough to fill the round.
        Urgency::Reader => last.started + READER_SPACING.max(2 * took),
        Urgency::LookBack => last.started + 2 * took,
        Urgency::Sender | Urgency::Full => last.ended + (took / 2).min(MAX_SENDER_REST),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rounds in ten seconds with a request every millisecond, if each round takes `millis`.
    fn rounds(urgency: Urgency, millis: u64) -> usize {
        let (start, took) = (Instant::now(), Duration::from_millis(millis));
        let (mut last, mut first_arrival, mut count) = (None::<LastRound>, start, 0);
        for now in (0..10_000).map(|tick| start + Duration::from_millis(tick)) {
            let demand = Demand { urgency, first_arrival, last_arrival: now };
            if last.is_none_or(|last| last.ended <= now) && next_start(demand, last, 0).is_some_and(|due| due <= now) {
                last = Some(LastRound { started: now, ended: now + took, was_full: false, failed: false });
                first_arrival = now;
                count += 1;
            }
        }
        count
    }

    #[test]
    fn a_reader_that_polls_shrinks_the_rounds_only_so_far() {
        assert_eq!(rounds(Urgency::Nobody, 10), 17);
        assert_eq!(rounds(Urgency::Reader, 10), 100);
        assert_eq!(rounds(Urgency::Reader, 200), 40);
    }
}
