//! One round: the rows of many parcels into ClickHouse, and their runs.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use tokio::task::block_in_place;
use tokio::time::Instant;

use super::erased::{self, Before, Erased};
use super::insert::{self, Failure, Held};
use super::queue::Entry;
use super::runs;
use crate::error::Error;
use crate::ingest::Ingest;
use crate::ingest::parcel::{Packer, Parcel};
use crate::ingest::spool::Contents;
use crate::store::StoreError;

/// Rows that fail for no known reason are tried again after so long.
const POSTPONEMENT: Duration = Duration::from_secs(30);

/// What a round could not store.
#[derive(Default)]
struct Leftovers {
    refused: Vec<Parcel>,
    postponed: Vec<Parcel>,
    /// For the senders that wait, by the index of their entry.
    answers: HashMap<usize, Error>,
}

/// The memory of a round's unpacked rows, for the next round to use. Fresh pages would cost more than the unpacking.
#[derive(Default)]
pub struct Scratch(Vec<Held<'static>>);

/// If it fails, spooled entries go back into the queue and waiting senders are told.
pub async fn run(ingest: &Arc<Ingest>, entries: Vec<Entry>, scratch: &mut Scratch) -> Result<(), String> {
    let stored = store(ingest, &entries, scratch).await.map_err(|error| error.to_string());
    block_in_place(|| match stored.and_then(|leftovers| keep(ingest, leftovers)) {
        Ok(mut answers) => {
            for (index, entry) in entries.into_iter().enumerate() {
                entry.finish(answers.remove(&index).map_or(Ok(()), Err), &ingest.spool);
            }
            Ok(())
        }
        Err(failure) => {
            let (awaited, spooled): (Vec<_>, Vec<_>) = entries.into_iter().partition(Entry::has_sender);
            awaited.into_iter().for_each(|entry| entry.finish(Err(Error::Storage), &ingest.spool));
            ingest.queue.push(spooled);
            Err(failure)
        }
    })
}

async fn store(ingest: &Ingest, entries: &[Entry], scratch: &mut Scratch) -> Result<Leftovers, StoreError> {
    let parcels: Vec<_> = entries.iter().map(|entry| &entry.parcel).collect();
    let Before { erased, summaries, deriving } = erased::before(ingest, &parcels).await?;
    let mut leftovers = Leftovers::default();
    let mut rows = std::mem::take(&mut scratch.0);
    block_in_place(|| unpack(&parcels, &erased, &mut rows, &mut leftovers));
    let for_good = Erased::for_good(ingest, &summaries, rows.iter().map(Held::row)).await?;
    let unpacked = rows.len();
    rows.retain(|held| !for_good.covers(&held.row));
    ingest.monitor.erased_on_arrival.inc_by((unpacked - rows.len()) as u64);
    let sorted = block_in_place(|| insert::sorted(&rows));

    let started = Instant::now();
    let (stored, failures) = insert::all(&ingest.store, &sorted).await?;
    // If no row at all is taken, the fault is more likely ClickHouse's. But they must not block the queue for good.
    let doubtful = failures.iter().find(|failure| !failure.is_final());
    if let Some(failure) = doubtful.filter(|_| stored.is_empty() && ingest.queue.failing_for() < POSTPONEMENT) {
        return Err(failure.error.clone());
    }
    ingest.monitor.insert_seconds.observe(started.elapsed().as_secs_f64());
    runs::build(ingest, &stored, &summaries, started).await?;
    drop(deriving);
    erased.after(ingest, &parcels, &stored).await?;
    failures.into_iter().for_each(|failure| leftovers.add(failure, entries));
    // Collecting in place keeps the allocation, and frees it from the parcels' lifetime.
    scratch.0 = block_in_place(|| rows.into_iter().map_while(|_| None).collect());
    Ok(leftovers)
}

fn unpack<'p>(parcels: &[&'p Parcel], erased: &Erased, rows: &mut Vec<Held<'p>>, leftovers: &mut Leftovers) {
    let count = parcels.iter().map(|parcel| parcel.row_count).sum();
    if rows.capacity() < count {
        // With room for the next round to be a little larger.
        *rows = Vec::with_capacity(count + count / 8);
    }
    for (entry, &parcel) in parcels.iter().enumerate() {
        let before = rows.len();
        let unpacked = parcel.unpack(|row| {
            if !erased.covers(&row) {
                rows.push(Held::new(entry, row, rows.last()));
            }
        });
        // Only a later version's parcel can pass its checksum and yet not be read.
        if unpacked.is_none() {
            rows.truncate(before);
            leftovers.refused.push(parcel.clone());
        }
    }
}

impl Leftovers {
    fn add(&mut self, failure: Failure<'_>, entries: &[Entry]) {
        let (is_final, rows) = (failure.is_final(), failure.rows);
        let (awaited, spooled): (Vec<&Held<'_>>, Vec<_>) =
            rows.iter().map(|keyed| keyed.held).partition(|held| entries[held.entry].has_sender());
        for held in awaited {
            let refusal = Error::invalid("ClickHouse refused a row of this request for good; the others are stored");
            // If any of its rows may yet be taken, the sender must try again.
            let answer = self.answers.entry(held.entry).or_insert(refusal);
            if !is_final {
                *answer = Error::Storage;
            }
        }
        if let Some(first) = spooled.first() {
            let mut packer = Packer::new(first.row.site.clone(), usize::MAX);
            spooled.iter().for_each(|held| packer.push(&held.row.data));
            if is_final { &mut self.refused } else { &mut self.postponed }.extend(packer.finish());
        }
    }
}

/// Puts the leftovers on disk, so that their stretches can be retired. Returns the answers.
fn keep(ingest: &Arc<Ingest>, leftovers: Leftovers) -> Result<HashMap<usize, Error>, String> {
    let Leftovers { refused, postponed, answers } = leftovers;
    let unwritable = |error| format!("the rows that ClickHouse refused cannot be kept: {error}");
    ingest.spool.set_aside(&Contents { parcels: refused, damaged: Vec::new() }).map_err(unwritable)?;
    if !postponed.is_empty() {
        let (stretch, queue) = (ingest.spool.postpone(&postponed).map_err(unwritable)?, ingest.queue.clone());
        ingest.monitor.spool_postponed.inc_by(postponed.iter().map(|parcel| parcel.row_count as u64).sum());
        tokio::spawn(async move {
            tokio::time::sleep(POSTPONEMENT).await;
            queue.spill(stretch, None);
        });
    }
    Ok(answers)
}
