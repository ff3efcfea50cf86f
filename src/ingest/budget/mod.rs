//! The bytes that requests, the drain and assembly together may hold. `shares` has the rules.

mod shares;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::Notify;

use self::shares::{Holding, Need, Shares, Stage, request_limit};
use crate::error::{Error, Result};
use crate::model::SiteId;
use crate::system::buffer;

/// Waiting beats refusing, since some senders never retry. Most give up after 10 s.
const PATIENCE: Duration = Duration::from_secs(6);

#[derive(Clone)]
pub struct Budget(Arc<Pool>);

struct Pool {
    budget: usize,
    shares: Mutex<Shares>,
    freed: Notify,
    gauge: Gauge,
}

/// A part of the budget, returned when dropped.
pub struct Reservation {
    pool: Arc<Pool>,
    holding: Holding,
}

impl Budget {
    pub fn new(budget: usize, gauge: Gauge) -> Self {
        Self(Arc::new(Pool { budget, shares: Mutex::new(Shares::new(budget)), freed: Notify::new(), gauge }))
    }

    /// The weight of the parcels in one round of the drain.
    pub fn round_bytes(&self) -> usize {
        (self.0.budget / 8).min(64 << 20)
    }

    /// The largest buffer that a body may get before all of it has arrived.
    pub fn body_buffer_bytes(&self) -> usize {
        (self.0.budget / 64).min(buffer::MAX_SPARE_BYTES)
    }

    /// The most that assembling one run may take.
    pub fn assembly_bytes(&self) -> usize {
        self.0.budget / 2
    }

    /// Empty, for a request whose body is yet to come.
    pub fn for_request(&self, site: &SiteId) -> Result<Reservation> {
        let mut shares = self.0.shares.lock();
        if !shares.takes_request_of(site) {
            return Err(Error::TooManyAtOnce);
        }
        let holding = Holding { site: Some(site.clone()), stage: Stage::Upload, bytes: 0 };
        shares.add(&holding);
        Ok(Reservation { pool: self.0.clone(), holding })
    }

    /// Empty, for the drain or assembly to grow.
    pub fn for_background(&self) -> Reservation {
        Reservation { pool: self.0.clone(), holding: Holding { site: None, stage: Stage::Background, bytes: 0 } }
    }
}

impl Reservation {
    /// For a body that is arriving. Waits a while if its site holds its share already.
    pub async fn receive(&mut self, bytes: usize) -> Result<()> {
        self.check_fits(bytes)?;
        self.wait_for(bytes, Need::Arrived).await
    }

    /// For a body that has arrived. Waits for a place in the part of the budget that new work may fill.
    pub async fn admit(&mut self, estimate: usize) -> Result<()> {
        self.wait_for(estimate.min(request_limit(self.pool.budget) / 8 * 3), Need::Admission).await
    }

    /// Holds at least `bytes` from now on, if they are free at once.
    pub fn ensure(&mut self, bytes: usize) -> Result<()> {
        self.check_fits(bytes)?;
        let fits = bytes <= self.holding.bytes || self.try_for(bytes, Need::GrowthAtOnce);
        if fits { Ok(()) } else { Err(Error::Overloaded) }
    }

    /// Like `ensure`, but waits a while for others to finish.
    pub async fn grow(&mut self, bytes: usize) -> Result<()> {
        self.check_fits(bytes)?;
        self.wait_for(bytes, Need::Growth).await
    }

    pub fn shrink(&mut self, bytes: usize) {
        if bytes < self.holding.bytes {
            self.release_to(Holding { bytes, ..self.holding.clone() });
        }
    }

    /// Passes `bytes` on to the drain, where they no longer keep new requests waiting.
    pub fn hand_over(&mut self, bytes: usize) {
        self.release_to(Holding { site: None, stage: Stage::Background, bytes });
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
        if bytes > request_limit(self.pool.budget) {
            let mebibytes = self.pool.budget >> 20;
            return Err(Error::TooLarge(format!(
                "the request does not fit the memory budget of {mebibytes} MiB; send smaller batches"
            )));
        }
        Ok(())
    }

    async fn wait_for(&mut self, bytes: usize, need: Need) -> Result<()> {
        if self.try_for(bytes, need) {
            return Ok(());
        }
        let pool = self.pool.clone();
        let waiting = async {
            loop {
                let freed = pool.freed.notified();
                if self.try_for(bytes, need) {
                    return;
                }
                freed.await;
            }
        };
        tokio::time::timeout(PATIENCE, waiting).await.map_err(|_| Error::Overloaded)
    }

    fn try_for(&mut self, bytes: usize, need: Need) -> bool {
        let mut shares = self.pool.shares.lock();
        let Some(stage) = shares.grant(&self.holding, bytes, need) else { return false };
        let has_arrived = stage == Stage::Work && self.holding.stage != Stage::Work;
        shares.remove(&self.holding);
        (self.holding.stage, self.holding.bytes) = (stage, bytes.max(self.holding.bytes));
        shares.add(&self.holding);
        let total = shares.bytes();
        self.pool.gauge.set(total as i64);
        drop(shares);
        // Spare buffers are in nobody's reservation.
        if total > self.pool.budget / 2 {
            buffer::free_spares();
        }
        if has_arrived {
            self.pool.freed.notify_waiters();
        }
        true
    }

    fn release_to(&mut self, holding: Holding) {
        let mut shares = self.pool.shares.lock();
        shares.remove(&self.holding);
        shares.add(&holding);
        self.pool.gauge.set(shares.bytes() as i64);
        drop(shares);
        self.holding = holding;
        self.pool.freed.notify_waiters();
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.hand_over(0);
    }
}
