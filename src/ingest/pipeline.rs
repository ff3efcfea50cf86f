//! Starting the write path, and what the edges hold of it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::RwLock;

use super::assembly::{Builder, Deferrer, assembler};
use super::budget::Budget;
use super::devices::Devices;
use super::drain::{self, Drain, Queue, RunCache, Spares};
use super::freshness::Freshness;
use super::spool::{Appender, Spool};
use crate::access::Directory;
use crate::error::{Error, Result};
use crate::forward::Forwarder;
use crate::model::SiteId;
use crate::monitor::Monitor;
use crate::price::PriceList;
use crate::store::{self, Store};
use crate::system::buffer;
use crate::system::tasks::Task;
use crate::tombstones::Registry;

/// When a write is acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Ack {
    /// Once it is synced to the data folder
    Spool,
    /// Once ClickHouse has it, for a collector whose disk does not last
    Clickhouse,
}

pub struct Options {
    pub collector_id: String,
    pub ack: Ack,
    pub memory_bytes: usize,
    pub spool_folder: PathBuf,
    pub spool_bytes: u64,
    pub price_list: Arc<PriceList>,
    pub forwarder: Arc<Forwarder>,
    /// While it is set, the room that is left is for deleting.
    pub is_disk_full: Arc<AtomicBool>,
}

pub struct Ingest {
    pub budget: Budget,
    pub(super) price_list: RwLock<Arc<PriceList>>,
    pub forwarder: Arc<Forwarder>,
    pub drain: Arc<Drain>,
    pub devices: Arc<Devices>,
    pub freshness: Arc<Freshness>,
    pub(super) ack: Ack,
    pub(super) store: Store,
    pub(super) directory: Arc<Directory>,
    pub(super) monitor: Arc<Monitor>,
    pub(super) appender: Appender,
    pub(super) is_disk_full: Arc<AtomicBool>,
}

impl Ingest {
    /// Its tasks must be stopped in their order, as each feeds the next. They then store what waits in memory and
    /// assemble what that touched, as far as ClickHouse allows.
    pub fn start(
        registry: Registry,
        monitor: Arc<Monitor>,
        options: Options,
    ) -> std::io::Result<(Arc<Self>, Vec<Task>)> {
        let store = registry.store.clone();
        let budget = Budget::new(options.memory_bytes, monitor.memory_reserved.clone());
        let spool = Arc::new(Spool::open(options.spool_folder, monitor.clone())?);
        let builder = Builder {
            store: store.clone(),
            budget: budget.clone(),
            monitor: monitor.clone(),
            lag: Arc::default(),
            set_aside: Arc::default(),
        };
        let (deferrer, inbox) = Deferrer::new(registry.jobs.clone());
        let drain = Arc::new(Drain {
            store: store.clone(),
            monitor: monitor.clone(),
            budget: budget.clone(),
            spool: spool.clone(),
            queue: Queue::new(budget.round_bytes(), spool.stretches()),
            cache: RunCache::new(budget.round_bytes() / 4),
            spares: Spares::new((options.spool_bytes / 2) as usize),
            builder: builder.clone(),
            deferrer,
            registry: registry.clone(),
            scrubbing: Default::default(),
        });
        let freshness = Arc::new(Freshness::new(drain.clone(), options.collector_id, options.ack == Ack::Spool));
        let ingest = Arc::new(Self {
            freshness: freshness.clone(),
            appender: Appender::start(spool, options.spool_bytes, budget.round_bytes() as u64 / 4)?,
            budget,
            price_list: RwLock::new(options.price_list),
            forwarder: options.forwarder,
            drain: drain.clone(),
            devices: Arc::new(Devices::new(drain.clone())),
            ack: options.ack,
            is_disk_full: options.is_disk_full,
            store,
            directory: registry.directory.clone(),
            monitor,
        });
        let appending = ingest.clone();
        let tasks = vec![
            Task::start(|stop| drain::run(drain, stop)),
            Task::start(|stop| assembler::run(builder, registry, inbox, stop)),
            Task::start(|stop| freshness.run(stop)),
            Task::endless(buffer::keep_spares(options.memory_bytes / 4)),
            Task::start(async move |stop| {
                stop.cancelled().await;
                appending.appender.stop().await;
            }),
        ];
        Ok((ingest, tasks))
    }

    pub fn price_list(&self) -> Arc<PriceList> {
        self.price_list.read().clone()
    }

    /// Returns once ClickHouse has all that this collector has acknowledged for the site.
    pub async fn flush(&self, site: &SiteId) -> store::Result<()> {
        self.drain.flush(site).await
    }

    /// Like `flush` but sooner and briefer, for a write whose answer depends on earlier ones.
    pub async fn catch_up_for_write(&self, site: &SiteId) {
        self.drain.hurry(site).await;
    }

    /// Fails as a request would, if none could be acknowledged now.
    pub fn check_ready(&self) -> Result<()> {
        match self.ack {
            _ if self.is_disk_full.load(Ordering::Relaxed) => Err(Error::DiskFull),
            _ if self.store_works() => Ok(()),
            Ack::Spool if self.appender.has_room() => Ok(()),
            Ack::Spool => Err(Error::SpoolFull("it is full".into())),
            Ack::Clickhouse => Err(Error::Storage),
        }
    }

    /// Whether writes flow on into ClickHouse.
    pub fn store_works(&self) -> bool {
        self.drain.works()
    }

    /// Sets the gauges that nothing keeps up to date.
    pub fn report(&self) {
        self.forwarder.report();
        let (pending, oldest) = self.drain.queue.unfinished();
        self.monitor.clickhouse_up.set(self.store_works().into());
        self.monitor.nodes_absent.set(self.store.absences().len() as i64);
        self.monitor.drain_pending.set(pending as i64);
        self.monitor.drain_lag.set(oldest.map_or(0.0, |since| since.elapsed().as_secs_f64()));
    }
}
