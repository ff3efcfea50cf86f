//! The write path and the work behind it, put together.

use std::collections::HashMap;
use std::sync::Arc;

use crate::access::Directory;
use crate::erasure::{Eraser, Files, Pass, Retention};
use crate::forward::Screen;
use crate::ingest::{self, CallMatcher, Indexer, Ingest, Rechecker, Repricer, ResultChecker, Summarizer};
use crate::jobs::{Handler, Queue, Worker};
use crate::monitor::Monitor;
use crate::store::{JobKind, Store};
use crate::system::tasks::Task;
use crate::tombstones::Registry;

pub struct Background {
    pub ingest: Arc<Ingest>,
    pub eraser: Eraser,
    /// In the order in which they must stop: each needs those after it.
    pub tasks: Vec<Task>,
}

pub fn start(
    store: Store,
    directory: Arc<Directory>,
    monitor: Arc<Monitor>,
    options: ingest::Options,
) -> std::io::Result<Background> {
    let jobs = Arc::new(Queue::new(store.clone(), monitor.clone()));
    let registry = Registry { store: store.clone(), directory, jobs: jobs.clone() };
    let (ingest, writing) = Ingest::start(registry.clone(), monitor.clone(), options)?;
    let (drain, forwarder) = (ingest.drain.clone(), ingest.forwarder.clone());

    let flushed = drain.clone();
    let flush = Box::new(move |site| -> futures_util::future::BoxFuture<'static, _> {
        let drain = flushed.clone();
        Box::pin(async move { drain.flush(&site).await })
    });
    let screen = Arc::new(Screen::new(registry.clone(), flush));
    let pass = Arc::new(Pass { registry: registry.clone(), drain: drain.clone() });
    let files = Arc::new(Files {
        registry: registry.clone(),
        drain,
        forwarder: forwarder.clone(),
        screen: screen.clone(),
        devices: ingest.devices.clone(),
        monitor,
    });
    let retention = Arc::new(Retention(registry.clone()));
    let summarizer = Arc::new(Summarizer(registry.clone()));
    let handlers = HashMap::from([
        (JobKind::Erase, pass.clone() as Arc<dyn Handler>),
        (JobKind::Expire, retention.clone()),
        (JobKind::MatchCalls, Arc::new(CallMatcher(ingest.clone()))),
        (JobKind::Reprice, Arc::new(Repricer(ingest.clone()))),
        (JobKind::CheckResults, Arc::new(ResultChecker(ingest.clone()))),
        (JobKind::Index, Arc::new(Indexer(ingest.clone()))),
        (JobKind::Summarize, summarizer.clone()),
        (JobKind::Recheck, Arc::new(Rechecker(registry))),
    ]);

    let eraser = Eraser { pass, files: files.clone() };
    let mut tasks = vec![
        Task::endless(async move { retention.schedule().await }),
        Task::endless(async move { summarizer.schedule().await }),
        Task::endless(Worker::new(store.clone(), jobs, handlers).run()),
        Task::endless(async move { files.follow().await }),
        Task::start(|stop| forwarder.run(screen, stop)),
    ];
    tasks.extend(writing);
    tasks.push(Task::endless(async move { store.watch().await }));
    Ok(Background { ingest, eraser, tasks })
}
