//! The bytes that all requests together may hold.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::Notify;

use crate::error::{Error, Result};

/// Waiting beats refusing, since some senders never retry. Most give up after 10 s.
const PATIENCE: Duration = Duration::from_secs(6);

#[derive(Clone)]
pub struct Budget(Arc<Pool>);

struct Pool {
    budget: usize,
    /// Three quarters of the budget. The rest is for the allocator's slack, connections and the assembler.
    limit: usize,
    used: AtomicUsize,
    freed: Notify,
    gauge: Gauge,
}

/// A share of the budget, returned when dropped.
pub struct Reservation {
    pool: Arc<Pool>,
    bytes: usize,
}

impl Budget {
    pub fn new(budget: usize, gauge: Gauge) -> Self {
        Self(Arc::new(Pool { budget, limit: budget / 4 * 3, used: AtomicUsize::new(0), freed: Notify::new(), gauge }))
    }

    /// Whether no request is under way.
    pub fn is_idle(&self) -> bool {
        self.0.used.load(Ordering::Relaxed) == 0
    }

    pub async fn reserve(&self, estimate: usize) -> Result<Reservation> {
        let mut reservation = Reservation { pool: self.0.clone(), bytes: 0 };
        reservation.admit(estimate).await?;
        Ok(reservation)
    }
}

impl Reservation {
    /// Waits for a place in the part of the limit that new work may fill. The rest lets admitted work grow and finish.
    /// Large requests get half of the limit, and so never shut out those of ordinary size.
    pub async fn admit(&mut self, estimate: usize) -> Result<()> {
        let eighth = self.pool.limit / 8;
        let ceiling = if estimate > eighth / 4 { 4 * eighth } else { 5 * eighth };
        self.wait_for(estimate.min(3 * eighth), ceiling).await
    }

    /// Holds at least `bytes` from now on, if they are free at once.
    pub fn ensure(&mut self, bytes: usize) -> Result<()> {
        self.check_fits(bytes)?;
        if self.try_grow(bytes, self.pool.limit) { Ok(()) } else { Err(Error::Overloaded) }
    }

    /// Like `ensure`, but waits a while for others to finish.
    pub async fn grow(&mut self, bytes: usize) -> Result<()> {
        self.check_fits(bytes)?;
        self.wait_for(bytes, self.pool.limit).await
    }

    pub fn shrink(&mut self, bytes: usize) {
        let freed = self.bytes.saturating_sub(bytes);
        if freed > 0 {
            self.bytes -= freed;
            self.pool.used.fetch_sub(freed, Ordering::AcqRel);
            self.pool.gauge.dec_by(freed as i64);
            self.pool.freed.notify_waiters();
        }
    }

    /// Sending such a request again would never help.
    fn check_fits(&self, bytes: usize) -> Result<()> {
        if bytes > self.pool.limit {
            let mebibytes = self.pool.budget >> 20;
            return Err(Error::TooLarge(format!(
                "the request does not fit the memory budget of {mebibytes} MiB; send smaller batches"
            )));
        }
        Ok(())
    }

    async fn wait_for(&mut self, bytes: usize, ceiling: usize) -> Result<()> {
        if self.try_grow(bytes, ceiling) {
            return Ok(());
        }
        let pool = self.pool.clone();
        let waiting = async {
            loop {
                let freed = pool.freed.notified();
                if self.try_grow(bytes, ceiling) {
                    return;
                }
                freed.await;
            }
        };
        tokio::time::timeout(PATIENCE, waiting).await.map_err(|_| Error::Overloaded)
    }

    fn try_grow(&mut self, bytes: usize, ceiling: usize) -> bool {
        let more = bytes.saturating_sub(self.bytes);
        let take = |used: usize| (used + more <= ceiling).then_some(used + more);
        if more > 0 && self.pool.used.fetch_update(Ordering::AcqRel, Ordering::Acquire, take).is_err() {
            return false;
        }
        self.bytes += more;
        self.pool.gauge.inc_by(more as i64);
        true
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shrink(0);
    }
}
