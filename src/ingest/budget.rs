//! The bytes that requests, the drain and assembly together may hold.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::Notify;

use crate::buffer;
use crate::error::{Error, Result};

/// Waiting beats refusing, since some senders never retry. Most give up after 10 s.
const PATIENCE: Duration = Duration::from_secs(6);

#[derive(Clone)]
pub struct Budget(Arc<Pool>);

struct Pool {
    budget: usize,
    usage: Mutex<Usage>,
    freed: Notify,
    gauge: Gauge,
}

#[derive(Default)]
struct Usage {
    requests: usize,
    background: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Holder {
    Request,
    /// The drain or assembly.
    Background,
}

/// A share of the budget, returned when dropped.
pub struct Reservation {
    pool: Arc<Pool>,
    holder: Holder,
    bytes: usize,
}

impl Pool {
    /// Requests fill the budget no further, and none that can wait goes on while it is this full.
    fn request_limit(&self) -> usize {
        self.budget / 16 * 12
    }

    /// Higher, so that requests cannot starve the drain and assembly.
    fn background_limit(&self) -> usize {
        self.budget / 16 * 13
    }

    /// For a request that is being decoded, and cannot wait. The rest is the allocator's slack and connections.
    fn hard_limit(&self) -> usize {
        self.budget / 16 * 14
    }
}

impl Usage {
    fn of(&mut self, holder: Holder) -> &mut usize {
        match holder {
            Holder::Request => &mut self.requests,
            Holder::Background => &mut self.background,
        }
    }
}

impl Budget {
    pub fn new(budget: usize, gauge: Gauge) -> Self {
        Self(Arc::new(Pool { budget, usage: Mutex::default(), freed: Notify::new(), gauge }))
    }

    /// The weight of the parcels in one round of the drain.
    pub fn round_bytes(&self) -> usize {
        (self.0.budget / 8).min(64 << 20)
    }

    /// The most that assembling one run may take.
    pub fn assembly_bytes(&self) -> usize {
        self.0.budget / 2
    }

    pub async fn reserve(&self, estimate: usize) -> Result<Reservation> {
        let mut reservation = Reservation { pool: self.0.clone(), holder: Holder::Request, bytes: 0 };
        reservation.admit(estimate).await?;
        Ok(reservation)
    }

    /// Empty, for the drain or assembly to grow.
    pub fn for_background(&self) -> Reservation {
        Reservation { pool: self.0.clone(), holder: Holder::Background, bytes: 0 }
    }
}

impl Reservation {
    /// Waits for a place in the part of the limit that new work may fill. The rest lets admitted work grow and finish.
    /// Large requests get half of the limit, and so never shut out those of ordinary size.
    pub async fn admit(&mut self, estimate: usize) -> Result<()> {
        let eighth = self.pool.request_limit() / 8;
        let ceiling = if estimate > eighth / 4 { 4 * eighth } else { 5 * eighth };
        self.wait_for(estimate.min(3 * eighth), ceiling).await
    }

    /// Holds at least `bytes` from now on, if they are free at once.
    pub fn ensure(&mut self, bytes: usize) -> Result<()> {
        self.check_fits(bytes)?;
        let fits = self.try_grow(bytes, self.pool.request_limit(), self.pool.hard_limit());
        if fits { Ok(()) } else { Err(Error::Overloaded) }
    }

    /// Like `ensure`, but waits a while for others to finish.
    pub async fn grow(&mut self, bytes: usize) -> Result<()> {
        self.check_fits(bytes)?;
        self.wait_for(bytes, usize::MAX).await
    }

    pub fn shrink(&mut self, bytes: usize) {
        if bytes < self.bytes {
            self.set(self.holder, bytes);
        }
    }

    /// Passes `bytes` on to the drain, where they no longer keep new requests waiting.
    pub fn hand_over(&mut self, bytes: usize) {
        self.set(Holder::Background, bytes);
    }

    /// A resource is held once but stored with each of its spans, so a small request could make ClickHouse do much.
    pub fn check_stored_size(&self, bytes: usize) -> Result<()> {
        if bytes / 2 > self.pool.budget {
            return Err(Error::TooLarge(format!(
                "with its resource on each span, the request is over twice the memory budget of {} MiB; \
                 send smaller batches or a smaller resource",
                self.pool.budget >> 20
            )));
        }
        Ok(())
    }

    /// Sending such a request again would never help.
    fn check_fits(&self, bytes: usize) -> Result<()> {
        if bytes > self.pool.request_limit() {
            let mebibytes = self.pool.budget >> 20;
            return Err(Error::TooLarge(format!(
                "the request does not fit the memory budget of {mebibytes} MiB; send smaller batches"
            )));
        }
        Ok(())
    }

    async fn wait_for(&mut self, bytes: usize, ceiling: usize) -> Result<()> {
        let limit = match self.holder {
            Holder::Request => self.pool.request_limit(),
            Holder::Background => self.pool.background_limit(),
        };
        if self.try_grow(bytes, ceiling, limit) {
            return Ok(());
        }
        let pool = self.pool.clone();
        let waiting = async {
            loop {
                let freed = pool.freed.notified();
                if self.try_grow(bytes, ceiling, limit) {
                    return;
                }
                freed.await;
            }
        };
        tokio::time::timeout(PATIENCE, waiting).await.map_err(|_| Error::Overloaded)
    }

    /// `ceiling` is for all of this holder's kind together, and `limit` for everybody.
    fn try_grow(&mut self, bytes: usize, ceiling: usize, limit: usize) -> bool {
        let more = bytes.saturating_sub(self.bytes);
        if more == 0 {
            return true;
        }
        let mut usage = self.pool.usage.lock();
        if usage.requests + usage.background + more > limit || *usage.of(self.holder) + more > ceiling {
            return false;
        }
        *usage.of(self.holder) += more;
        let total = usage.requests + usage.background;
        drop(usage);
        // Spare buffers are in nobody's reservation.
        if total > self.pool.budget / 2 {
            buffer::free_spares();
        }
        self.bytes += more;
        self.pool.gauge.inc_by(more as i64);
        true
    }

    fn set(&mut self, holder: Holder, bytes: usize) {
        {
            let mut usage = self.pool.usage.lock();
            *usage.of(self.holder) -= self.bytes;
            *usage.of(holder) += bytes;
        }
        self.pool.gauge.inc_by(bytes as i64 - self.bytes as i64);
        (self.holder, self.bytes) = (holder, bytes);
        self.pool.freed.notify_waiters();
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shrink(0);
    }
}
