//! Stretches that ClickHouse has on one replica alone. They stay in the spool as a second copy, and are drained again
//! once a write gets two. That changes nothing, unless the one replica was lost meanwhile.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::Mutex;

use super::queue::Queue;
use crate::ingest::spool::{Spool, Stretch};
use crate::store::Store;

const INTERVAL: Duration = Duration::from_secs(1);

pub struct Spares {
    max_bytes: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    stretches: VecDeque<Stretch>,
    bytes: usize,
    has_overflowed: bool,
}

impl Spares {
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, state: Mutex::default() }
    }

    /// Beyond `max_bytes` the oldest are retired, as rows with no copy at all need the room more.
    pub(super) fn keep(&self, stretch: Stretch, spool: &Spool) {
        let mut state = self.state.lock();
        state.bytes += stretch.length();
        state.stretches.push_back(stretch);
        while state.bytes > self.max_bytes
            && let Some(oldest) = state.stretches.pop_front()
        {
            state.bytes -= oldest.length();
            spool.retire(&oldest);
            if !std::mem::replace(&mut state.has_overflowed, true) {
                tracing::warn!("the spool is half full, so older writes now have one copy until a replica is back");
            }
        }
    }

    /// Never returns.
    pub(super) async fn drain_again(&self, store: &Store, queue: &Queue) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            if !store.gives_one_copy() {
                let mut stretches = Vec::from(std::mem::take(&mut *self.state.lock()).stretches);
                // Neighbours are read back as one.
                stretches.sort_by(|one, other| one.start().cmp(&other.start()));
                stretches.into_iter().for_each(|stretch| queue.spill(stretch, None));
            }
        }
    }
}
