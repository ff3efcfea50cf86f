//! The write path, in the order of the data's way:
//!
//! 1. `budget`: a request reserves its memory.
//! 2. `otlp`, `batch`: its records are mapped, priced and redacted,
//! 3. `parcel`: and encoded once.
//! 4. `spool`: they are synced to disk, and `commit` acknowledges them.
//! 5. `drain`: many requests go into ClickHouse at once, with their runs, and leave the spool.
//! 6. `assembly`: what the drain could not build from the rows in hand is read back and built.
//! 7. `erasure`: what is forgotten or expired is deleted.
//! 8. `recheck`: what was done while a replica was absent is done again.
//!
//! `forward` copies OTLP in step 2, and sends the copies on after step 4.
//! `reprice` sends stored calls down the same way once more, from step 3. `holders` tells step 2 whose a device is.

mod assembly;
mod batch;
mod budget;
mod commit;
mod drain;
mod erasure;
mod forward;
mod holders;
mod otlp;
mod owner;
pub mod parcel;
mod recheck;
mod reprice;
pub mod spool;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, RwLock};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

pub use batch::Batch;
pub use budget::{Budget, Reservation};
pub use commit::Ack;
pub use erasure::{Forgotten, Reach};
pub use forward::{Destination, Endpoint, Forwarder, ForwardingStatus};
pub use holders::Holders;
pub use otlp::{Outcome, read_otlp};
pub use reprice::Repricing;

use self::assembly::{Deferrer, assembler};
use self::drain::{Followed, Queue, RunCache, Urgency};
use self::spool::{Appender, Spool};
use crate::access::Directory;
use crate::error::{Error, Result};
use crate::jobs;
use crate::model::SiteId;
use crate::monitor::Monitor;
use crate::price::PriceList;
use crate::store::{self, Store, StoreError};
use crate::system::buffer;

/// Only a long backlog takes so long.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);
const LOOK_BACK_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Options {
    pub ack: Ack,
    pub memory_bytes: usize,
    pub spool_folder: PathBuf,
    pub spool_bytes: u64,
    pub price_list: Arc<PriceList>,
    pub forwarder: Forwarder,
}

pub struct Ingest {
    pub budget: Budget,
    pub price_list: Arc<PriceList>,
    pub forwarder: Forwarder,
    ack: Ack,
    store: Store,
    directory: Arc<Directory>,
    monitor: Arc<Monitor>,
    spool: Arc<Spool>,
    appender: Appender,
    queue: Arc<Queue>,
    run_cache: RunCache,
    jobs: Arc<jobs::Queue>,
    deferrer: Deferrer,
    followed: Followed,
    recent: holders::Recent,
    owed: erasure::Owed,
    /// Held to read while rows are derived from older data. An erasure takes it to wait for those to land.
    deriving: RwLock<()>,
    /// Held while files that were set aside are rewritten.
    scrubbing: Mutex<()>,
}

/// The tasks behind an `Ingest`.
pub struct Tasks {
    ingest: Arc<Ingest>,
    /// In the order in which they must stop: each feeds the next.
    stages: Vec<Stage>,
}

struct Stage {
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Stage {
    fn start<F: Future<Output = ()> + Send + 'static>(run: impl FnOnce(CancellationToken) -> F) -> Self {
        let stop = CancellationToken::new();
        Self { task: tokio::spawn(run(stop.clone())), stop }
    }

    /// For work that may be dropped at any point.
    fn endless(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self::start(async |stop| _ = stop.run_until_cancelled(work).await)
    }
}

impl Ingest {
    pub fn start(
        store: Store,
        directory: Arc<Directory>,
        monitor: Arc<Monitor>,
        options: Options,
    ) -> std::io::Result<(Arc<Self>, Tasks)> {
        let budget = Budget::new(options.memory_bytes, monitor.memory_reserved.clone());
        let spool = Arc::new(Spool::open(options.spool_folder, monitor.clone())?);
        let jobs = Arc::new(jobs::Queue::new(store.clone()));
        let (deferrer, inbox) = Deferrer::new(jobs.clone());
        let ingest = Arc::new(Self {
            ack: options.ack,
            price_list: options.price_list,
            forwarder: options.forwarder,
            queue: Queue::new(budget.round_bytes(), spool.stretches()),
            appender: Appender::start(spool.clone(), options.spool_bytes, budget.round_bytes() as u64 / 4)?,
            run_cache: RunCache::new(budget.round_bytes() / 4),
            budget,
            store: store.clone(),
            directory,
            monitor,
            spool,
            jobs,
            deferrer,
            followed: Followed::default(),
            recent: holders::Recent::default(),
            owed: erasure::Owed::default(),
            deriving: RwLock::new(()),
            scrubbing: Mutex::new(()),
        });
        let caching = ingest.clone();
        let mut stages = vec![
            Stage::endless(async move { caching.run_cache.expire().await }),
            Stage::endless(erasure::sweep(ingest.clone())),
            Stage::start(|stop| forward::run(ingest.clone(), stop)),
            Stage::start(|stop| drain::run(ingest.clone(), stop)),
            Stage::start(|stop| assembler::run(ingest.clone(), inbox, stop)),
            Stage::endless(buffer::keep_spares(options.memory_bytes / 4)),
            Stage::endless(async move { store.watch().await }),
        ];
        if ingest.store.is_cluster() {
            stages.insert(0, Stage::endless(recheck::run(ingest.clone())));
        }
        Ok((ingest.clone(), Tasks { ingest, stages }))
    }

    /// Returns once ClickHouse has all that this collector has acknowledged for the site.
    pub async fn flush(&self, site: &SiteId) -> store::Result<()> {
        self.store.within(FLUSH_TIMEOUT, self.until_drained(site)).await
    }

    /// Like `flush`, however long it takes.
    async fn until_drained(&self, site: &SiteId) -> store::Result<()> {
        let failing = || StoreError::NotReady("writes wait in the spool".into());
        self.queue.catch_up(site, Urgency::Reader).await.then_some(()).ok_or_else(failing)
    }

    /// For a read, which goes on with what is stored if the rest cannot be flushed.
    pub async fn catch_up(&self, site: &SiteId) {
        let _ = self.flush(site).await;
    }

    /// Like `catch_up` but sooner and briefer, for a write whose answer depends on earlier ones.
    pub async fn catch_up_for_write(&self, site: &SiteId) {
        let _ = tokio::time::timeout(LOOK_BACK_TIMEOUT, self.queue.catch_up(site, Urgency::LookBack)).await;
    }

    /// Fails as a request would, if none could be acknowledged now.
    pub fn check_ready(&self) -> Result<()> {
        match self.ack {
            _ if self.store_works() => Ok(()),
            Ack::Spool if self.appender.has_room() => Ok(()),
            Ack::Spool => Err(Error::SpoolFull("it is full".into())),
            Ack::Clickhouse => Err(Error::Storage),
        }
    }

    /// Whether writes flow on into ClickHouse.
    pub fn store_works(&self) -> bool {
        self.store.is_usable() && !self.queue.is_failing()
    }

    /// Sets the gauges that nothing keeps up to date.
    pub fn report(&self) {
        self.forwarder.report();
        let (pending, oldest) = self.queue.unfinished();
        self.monitor.clickhouse_up.set(self.store_works().into());
        self.monitor.nodes_absent.set(self.store.absences().len() as i64);
        self.monitor.drain_pending.set((pending + self.owed.count()) as i64);
        self.monitor.drain_lag.set(oldest.map_or(0.0, |since| since.elapsed().as_secs_f64()));
    }
}

impl Tasks {
    /// Stores what waits in memory and assembles what it touched, as far as ClickHouse allows.
    pub async fn stop(self) {
        for Stage { stop, task } in self.stages {
            stop.cancel();
            let _ = task.await;
        }
        self.ingest.appender.stop().await;
    }
}
