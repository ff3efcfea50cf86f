//! Group commit: requests that arrive together share one insert, or one sync of the spool.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::try_join_all;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::assembly::tickets::Touch;
use super::spool::Record;
use super::{Ingest, Reservation};
use crate::error::{Error, Result};
use crate::model::{SiteId, Timestamp};
use crate::store::{self, Table};

/// A group this large does not wait for the insert before it.
const FULL_GROUP_BYTES: usize = 24 << 20;
const CONCURRENT_INSERTS: usize = 4;
/// Each insert makes a part that ClickHouse must merge, so they are not made back to back.
const MIN_INSERT_GAP: Duration = Duration::from_millis(10);
/// After an insert, the next waits half as long as it took, so that the senders just answered can join.
const MAX_LINGER: Duration = Duration::from_millis(30);
/// Then the spool takes over, well within a sender's usual 10 s. A large group gets a second more for each 16 MiB.
const INSERT_TIMEOUT: Duration = Duration::from_secs(3);

pub(super) struct Submission {
    pub site: SiteId,
    pub received_at: Timestamp,
    /// Chunks of whole rows, for each of `Table::ALL`.
    pub rows: [Vec<Bytes>; 3],
    pub touched: Vec<Touch>,
    pub spans: u64,
    pub events: u64,
    pub reply: oneshot::Sender<Result<()>>,
    pub _reservation: Reservation,
}

impl Submission {
    fn bytes(&self) -> usize {
        self.rows.iter().flatten().map(Bytes::len).sum()
    }

    fn records(&self) -> impl Iterator<Item = Record> {
        let chunks_of = |table: Table| self.rows[table as usize].iter().map(move |rows| (table, rows));
        Table::ALL.into_iter().flat_map(chunks_of).map(|(table, rows)| Record {
            site_id: self.site.to_string(),
            received_at: self.received_at.0,
            table: table.name().to_owned(),
            columns: table.columns(),
            rows: rows.clone(),
        })
    }
}

pub(super) async fn run(ingest: Arc<Ingest>, mut queue: mpsc::Receiver<Submission>, stop: CancellationToken) {
    let mut inserts = JoinSet::<Duration>::new();
    let (mut group, mut bytes) = (Vec::new(), 0);
    let mut next_start = Instant::now();
    let mut open = true;
    while open || !group.is_empty() || !inserts.is_empty() {
        let is_full = bytes >= FULL_GROUP_BYTES;
        let has_turn = inserts.is_empty() || (is_full && inserts.len() < CONCURRENT_INSERTS);
        tokio::select! {
            biased;
            () = stop.cancelled(), if !queue.is_closed() => queue.close(),
            received = queue.recv(), if open && !is_full => match received {
                Some(submission) => {
                    bytes += submission.bytes();
                    group.push(submission);
                }
                None => open = false,
            },
            Some(took) = inserts.join_next() => {
                next_start = next_start.max(Instant::now() + (took.unwrap_or_default() / 2).min(MAX_LINGER));
            }
            () = tokio::time::sleep_until(if is_full { Instant::now() } else { next_start }), if has_turn && !group.is_empty() => {
                inserts.spawn(commit(ingest.clone(), std::mem::take(&mut group), std::mem::take(&mut bytes)));
                next_start = Instant::now() + MIN_INSERT_GAP;
            }
        }
    }
}

/// Returns how long it took.
async fn commit(ingest: Arc<Ingest>, mut group: Vec<Submission>, bytes: usize) -> Duration {
    let (started, mut stored) = (Instant::now(), false);
    if ingest.store_works() {
        let limit = INSERT_TIMEOUT + Duration::from_secs((bytes >> 24) as u64);
        match ingest.store.within(limit, insert(&ingest, &mut group)).await {
            Ok(()) => stored = true,
            Err(error) if ingest.set_store_works(false) => tracing::warn!("writing to the spool for now: {error}"),
            Err(_) => {}
        }
        ingest.monitor.insert_seconds.observe(started.elapsed().as_secs_f64());
    }
    let outcomes = if stored { vec![Ok(()); group.len()] } else { spool(&ingest, &group).await };
    for (submission, outcome) in group.into_iter().zip(outcomes) {
        if outcome.is_ok() {
            ingest.monitor.spans_accepted.inc_by(submission.spans);
            ingest.monitor.events_accepted.inc_by(submission.events);
        }
        // A sender that has gone will send again, which changes nothing.
        let _ = submission.reply.send(outcome);
    }
    started.elapsed()
}

async fn insert(ingest: &Ingest, group: &mut [Submission]) -> store::Result<()> {
    let touched = group.iter_mut().flat_map(|submission| std::mem::take(&mut submission.touched)).collect();
    let inserts = Table::ALL.into_iter().filter_map(|table| {
        let chunks: Vec<_> = group.iter().flat_map(|submission| &submission.rows[table as usize]).cloned().collect();
        (!chunks.is_empty()).then_some(async move { ingest.store.insert(table.name(), &table.columns(), chunks).await })
    });
    let inserts: Vec<_> = inserts.collect();
    ingest.tickets.journal(touched, async { try_join_all(inserts).await.map(drop) }).await
}

async fn spool(ingest: &Arc<Ingest>, group: &[Submission]) -> Vec<Result<()>> {
    let requests: Vec<Vec<Record>> = group.iter().map(|submission| submission.records().collect()).collect();
    let writing = ingest.clone();
    let outcomes = tokio::task::spawn_blocking(move || writing.spool.append(&requests)).await;
    ingest.needs_replay.notify_one();
    let outcomes = outcomes.unwrap_or_else(|failure| vec![Err(failure.to_string()); group.len()]);
    outcomes.into_iter().map(|outcome| outcome.map_err(Error::SpoolFull)).collect()
}
