//! From a request's batch to its acknowledgement.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::oneshot;

use super::batch::{Batch, Packed};
use super::drain::{Backing, Entry, Place};
use super::parcel::Parcel;
use super::pipeline::{Ack, Ingest};
use super::spool::{Frames, Sender, Share, Stretch};
use crate::error::{Error, Result};

/// How long a site that sends more than ClickHouse takes is held back. After that the spool takes up the difference.
const PACING: Duration = Duration::from_secs(2);
/// Senders have mostly given up by then, and will send again.
const STORE_TIMEOUT: Duration = Duration::from_secs(30);

/// A batch that the spool did not take, and why.
struct Unspooled {
    packed: Packed,
    reason: String,
}

impl Ingest {
    /// Returns once the batch will survive a crash.
    pub async fn commit(self: &Arc<Self>, mut batch: Batch) -> Result<()> {
        let Some(copies) = batch.copies.take() else { return self.commit_packed(batch.pack()).await };
        let mut memory = self.budget.for_background();
        memory.hand_over(copies.memory_bytes());
        let (ingest, packed) = (self.clone(), batch.pack());
        // What is stored must be forwarded, even if the sender hangs up.
        let committing = tokio::spawn(async move {
            ingest.commit_packed(packed).await?;
            let _ = tokio::task::spawn_blocking(|| copies.write()).await;
            drop(memory);
            Ok(())
        });
        committing.await.map_err(Error::internal)?
    }

    pub(super) async fn commit_packed(self: &Arc<Self>, packed: Packed) -> Result<()> {
        let (spans, events) = (packed.spans, packed.events);
        match self.ack {
            _ if packed.parcels.is_empty() => {}
            _ if self.is_disk_full.load(Ordering::Relaxed) => return Err(Error::DiskFull),
            Ack::Spool => self.through_spool(packed).await?,
            Ack::Clickhouse => self.until_stored(packed).await?,
        }
        self.monitor.spans_accepted.inc_by(spans);
        self.monitor.events_accepted.inc_by(events);
        Ok(())
    }

    async fn through_spool(self: &Arc<Self>, packed: Packed) -> Result<()> {
        let frames = Frames::of(&packed.parcels).map_err(|error| Error::TooLarge(error.to_string()))?;
        let weight = packed.parcels.iter().map(Parcel::weight).sum();
        let patience = if self.store.is_answering() { PACING } else { Duration::ZERO };
        let place = self.drain.queue.claim(&packed.site, weight, patience).await;
        let ((reply, answer), ingest) = (oneshot::channel(), self.clone());
        let share = if self.directory.site_count() > 1 { Share::Fair } else { Share::All };
        // What reaches the spool must reach the queue, even if the sender hangs up.
        self.appender.append(Sender { site: packed.site.clone(), share }, frames, move |appended| {
            let _ = reply.send(match appended {
                Ok(stretch) => {
                    ingest.enqueue(packed, stretch, place);
                    None
                }
                Err(reason) => Some(Unspooled { packed, reason }),
            });
        });
        let answer = answer.await.map_err(|_| Error::internal("the spool's thread has ended"))?;
        let Some(Unspooled { packed, reason }) = answer else { return Ok(()) };
        if !self.store.is_answering() {
            return Err(Error::SpoolFull(reason));
        }
        // A full spool or disk stops nothing while ClickHouse takes writes.
        match self.until_stored(packed).await {
            Err(Error::Storage) => Err(Error::SpoolFull(reason)),
            outcome => outcome,
        }
    }

    fn enqueue(&self, packed: Packed, stretch: Stretch, place: Option<Place>) {
        self.monitor.spooled_requests.inc();
        let Packed { site, parcels, mut memory, memory_bytes, .. } = packed;
        let Some(place) = place else { return self.drain.queue.spill(stretch, Some(&site)) };
        memory.hand_over(memory_bytes + parcels.iter().map(Parcel::working_bytes).sum::<usize>());
        self.drain.queue.push(Entry::all(parcels, Backing { place, stretch: Some(stretch), _memory: memory }));
    }

    /// The same drain, but the sender's own retry stands in for the spool.
    async fn until_stored(&self, packed: Packed) -> Result<()> {
        if !self.store.is_migrated() {
            return Err(Error::Storage);
        }
        let backing =
            Backing { place: self.drain.queue.unweighed_place(&packed.site), stretch: None, _memory: packed.memory };
        let mut entries = Entry::all(packed.parcels, backing);
        let mut answers = Vec::new();
        for entry in &mut entries {
            let (sender, answer) = oneshot::channel();
            entry.sender = Some(sender);
            answers.push(answer);
        }
        self.drain.queue.push(entries);
        let answers = self.store.within(STORE_TIMEOUT, async { Ok(futures_util::future::join_all(answers).await) });
        let outcomes = answers.await.map_err(|_| Error::Storage)?.into_iter();
        // A round that panics gives no answer. A failure that a retry can mend comes first.
        let errors = outcomes.filter_map(|outcome| outcome.unwrap_or(Err(Error::Internal)).err());
        errors.max_by_key(|error| matches!(error, Error::Storage | Error::Internal)).map_or(Ok(()), Err)
    }
}
