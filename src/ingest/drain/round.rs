//! One round: the rows of many parcels into ClickHouse, and their runs.

use std::time::Duration;

use foldhash::HashMap;
use tokio::task::block_in_place;
use tokio::time::Instant;

use super::insert::{self, Failure, Held};
use super::queue::Entry;
use super::state::Drain;
use super::{responses, runs};
use crate::error::Error;
use crate::ingest::lag::LATE;
use crate::ingest::parcel::{Packer, Parcel};
use crate::model::Timestamp;
use crate::store::StoreError;
use crate::system::delay::delay;
use crate::system::tasks::spawn;
use crate::tombstones::Sifted;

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
pub async fn run(drain: &Drain, entries: Vec<Entry>, scratch: &mut Scratch) -> Result<(), String> {
    let stored = store(drain, &entries, scratch).await.map_err(|error| error.to_string());
    block_in_place(|| match stored.and_then(|leftovers| keep(drain, leftovers)) {
        Ok(mut answers) => {
            for (index, entry) in entries.into_iter().enumerate() {
                drain.finish(entry, answers.remove(&index).map_or(Ok(()), Err));
            }
            Ok(())
        }
        Err(failure) => {
            let (awaited, spooled): (Vec<_>, Vec<_>) = entries.into_iter().partition(Entry::has_sender);
            awaited.into_iter().for_each(|entry| drain.finish(entry, Err(Error::Storage)));
            drain.queue.push(spooled);
            Err(failure)
        }
    })
}

async fn store(drain: &Drain, entries: &[Entry], scratch: &mut Scratch) -> Result<Leftovers, StoreError> {
    let (began, parcels) = (Timestamp::now(), Vec::from_iter(entries.iter().map(|entry| &entry.parcel)));
    let mut leftovers = Leftovers::default();
    let mut rows = std::mem::take(&mut scratch.0);
    block_in_place(|| unpack(&parcels, &mut rows, &mut leftovers));
    let tombstones = drain.registry.tombstones_for(&Vec::from_iter(rows.iter().map(Held::row))).await?;
    let is_dropped = |held: &mut Held<'_>| {
        held.sifted = tombstones.sift(&mut held.row);
        held.sifted == Sifted::Dropped
    };
    let dropped = block_in_place(|| Vec::from_iter(rows.extract_if(.., is_dropped)));
    let sorted = block_in_place(|| insert::sorted(&rows));

    let started = Instant::now();
    let (stored, failures) = insert::all(&drain.store, &sorted).await?;
    // If no row at all is taken, the fault is more likely ClickHouse's. But they must not block the queue for good.
    let doubtful = failures.iter().find(|failure| !failure.is_final());
    if let Some(failure) = doubtful.filter(|_| stored.is_empty() && drain.queue.failing_for() < delay(POSTPONEMENT)) {
        return Err(failure.error.clone());
    }
    drain.monitor.insert_seconds.observe(started.elapsed().as_secs_f64());
    let is_partial = drain.store.has_inserted_partially(started);
    let events = Vec::from_iter(stored.iter().filter_map(|keyed| keyed.held.row.event_hash()));
    let (built, looked, superseded) = tokio::join!(
        runs::build(drain, &stored, began, is_partial),
        responses::look_for_copies(drain, &stored, is_partial),
        drain.store.supersede_event_copies(&events)
    );
    built.and(looked).and(superseded)?;
    let stubs = Vec::from_iter(rows.iter().filter(|held| held.sifted == Sifted::Stub).map(Held::row));
    drain.registry.reopen_for(&Vec::from_iter(rows.iter().chain(&dropped).map(Held::row)), &stubs).await?;
    drain.monitor.erased_on_arrival.inc_by((dropped.len() + stubs.len()) as u64);
    failures.into_iter().for_each(|failure| leftovers.add(failure, entries));
    // Collecting in place keeps the allocation, and frees it from the parcels' lifetime.
    scratch.0 = block_in_place(|| rows.into_iter().map_while(|_| None).collect());
    Ok(leftovers)
}

fn unpack<'p>(parcels: &[&'p Parcel], rows: &mut Vec<Held<'p>>, leftovers: &mut Leftovers) {
    let count = parcels.iter().map(|parcel| parcel.row_count).sum();
    if rows.capacity() < count {
        // With room for the next round to be a little larger.
        *rows = Vec::with_capacity(count + count / 8);
    }
    for (entry, &parcel) in parcels.iter().enumerate() {
        let before = rows.len();
        let unpacked = parcel.unpack(|row| rows.push(Held::new(entry, row, rows.last())));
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
fn keep(drain: &Drain, leftovers: Leftovers) -> Result<HashMap<usize, Error>, String> {
    let Leftovers { refused, postponed, answers } = leftovers;
    let unwritable = |error| format!("the rows that ClickHouse refused cannot be kept: {error}");
    drain.spool.set_aside(&refused).map_err(unwritable)?;
    for of_site in postponed.chunk_by(|one, other| one.site == other.site) {
        let (stretch, queue) = (drain.spool.postpone(of_site).map_err(unwritable)?, drain.queue.clone());
        let site = of_site[0].site.clone();
        drain.monitor.spool_postponed.inc_by(of_site.iter().map(|parcel| parcel.row_count as u64).sum());
        // From then on the queue tells that the site is behind.
        drain.builder.lag.note(&site, delay(POSTPONEMENT) + LATE);
        spawn(async move {
            tokio::time::sleep(delay(POSTPONEMENT)).await;
            queue.spill(stretch, Some(&site));
        });
    }
    Ok(answers)
}
