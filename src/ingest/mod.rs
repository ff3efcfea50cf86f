//! From decoded records to an acknowledgement, and on to runs.
//!
//! A request reserves memory from the `budget`, fills a `batch` with encoded rows, and hands it to the `writer`,
//! which shares one insert among requests or falls back to the `spool`. The `assembler` then rebuilds what was touched.

mod assembly;
mod batch;
mod budget;
mod erasure;
mod otlp;
mod replay;
mod spool;
mod writer;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::{Notify, RwLock, mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

pub use batch::Batch;
pub use budget::{Budget, Reservation};
pub use otlp::{Outcome, read_otlp};

use self::assembly::assembler;
use self::assembly::tickets::Tickets;
use self::spool::Spool;
use self::writer::Submission;
use crate::access::Directory;
use crate::error::{Error, Result};
use crate::monitor::Monitor;
use crate::store::Store;

/// Requests that wait for an insert. Their bytes are bounded by the budget.
const QUEUE: usize = 4096;

pub struct Limits {
    pub memory_bytes: usize,
    pub spool_bytes: u64,
}

pub struct Ingest {
    pub budget: Budget,
    store: Store,
    monitor: Arc<Monitor>,
    spool: Spool,
    tickets: Tickets,
    submissions: mpsc::Sender<Submission>,
    /// False from a failed insert until the replay finds ClickHouse working again.
    store_works: AtomicBool,
    needs_replay: Notify,
    /// Held to read while rows are derived from older data. An erasure takes it to wait for those to land.
    deriving: RwLock<()>,
}

/// The tasks behind an `Ingest`.
pub struct Tasks {
    /// In the order in which they must stop: each feeds the next.
    stages: Vec<(CancellationToken, JoinHandle<()>)>,
}

impl Ingest {
    pub fn start(
        store: Store,
        directory: Arc<Directory>,
        monitor: Arc<Monitor>,
        spool_folder: PathBuf,
        limits: &Limits,
        store_works: bool,
    ) -> std::io::Result<(Arc<Self>, Tasks)> {
        let (submissions, queue) = mpsc::channel(QUEUE);
        let (tickets, issued) = Tickets::new(store.clone());
        let ingest = Arc::new(Self {
            budget: Budget::new(limits.memory_bytes, monitor.memory_reserved.clone()),
            spool: Spool::open(spool_folder, limits.spool_bytes, monitor.clone())?,
            store,
            monitor,
            tickets,
            submissions,
            store_works: AtomicBool::new(false),
            needs_replay: Notify::new(),
            deriving: RwLock::new(()),
        });
        ingest.set_store_works(store_works);
        let [background, writing, assembling] = [(); 3].map(|()| CancellationToken::new());
        let chores = (background.clone(), ingest.clone());
        let chores = tokio::spawn(async move {
            let (stop, ingest) = chores;
            stop.run_until_cancelled(async {
                tokio::join!(
                    replay::run(&ingest, &directory),
                    erasure::sweep(&ingest, &directory),
                    ingest.store.watch_health()
                )
            })
            .await;
        });
        let stages = vec![
            (background, chores),
            (writing.clone(), tokio::spawn(writer::run(ingest.clone(), queue, writing))),
            (assembling.clone(), tokio::spawn(assembler::run(ingest.clone(), issued, assembling))),
        ];
        Ok((ingest, Tasks { stages }))
    }

    /// Returns once ClickHouse has the rows or the spool has synced them.
    pub async fn commit(&self, batch: Batch) -> Result<()> {
        let (reply, answer) = oneshot::channel();
        let Some(submission) = batch.into_submission(reply) else { return Ok(()) };
        self.submissions.send(submission).await.map_err(|_| Error::Overloaded)?;
        answer.await.map_err(|_| Error::Overloaded)?
    }

    /// Whether a request could be acknowledged now.
    pub fn is_ready(&self) -> bool {
        self.store_works() || self.spool.has_room()
    }

    pub fn store_works(&self) -> bool {
        self.store_works.load(Ordering::Relaxed) && self.store.is_answering()
    }

    /// Returns whether that is news.
    fn set_store_works(&self, works: bool) -> bool {
        self.monitor.clickhouse_up.set(works.into());
        self.store_works.swap(works, Ordering::Relaxed) != works
    }
}

impl Tasks {
    /// Finishes the writes that are queued and assembles what they touched.
    pub async fn stop(self) {
        for (stop, task) in self.stages {
            stop.cancel();
            let _ = task.await;
        }
    }
}
