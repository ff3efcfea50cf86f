//! The records of runs that are likely to get more, kept so that a later round need not read them back.
//!
//! They count only if the ledger knows of no others, and if nothing in their site was erased since.

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::ingest::parcel::{Packer, Parcel};
use crate::model::{Record, SiteId, Timestamp};
use crate::store::{Data, ErasureLog};

/// An entry lasts one or two of these. Exporters mostly send every 5 seconds.
const GENERATION: Duration = Duration::from_secs(30);
/// For an entry's key and parcel, beside its bytes.
const ENTRY_BYTES: usize = 256;
/// No run takes more than one part in so many of a generation.
const MIN_ENTRIES: usize = 16;

pub struct RunCache {
    generation_bytes: usize,
    generations: Mutex<Generations>,
}

#[derive(Default)]
struct Generations {
    young: HashMap<Key, Entry>,
    /// Entries that were replaced included.
    young_bytes: usize,
    old: HashMap<Key, Entry>,
}

#[derive(PartialEq, Eq, Hash)]
struct Key {
    site: SiteId,
    run_hash: u64,
}

struct Entry {
    parcel: Parcel,
    /// When the round that made it began.
    made_at: Timestamp,
}

/// One round's use of the cache.
pub struct Visit<'v> {
    cache: &'v RunCache,
    /// From before the round chose which rows to store.
    began: Timestamp,
    /// From after the insert, during which another collector may have erased. Only these sites' runs are handed out.
    erasures: Option<(BTreeSet<&'v SiteId>, ErasureLog)>,
    /// More would only push out what this round has put in.
    bytes_left: usize,
}

impl Generations {
    fn get(&self, site: &SiteId, run_hash: u64) -> Option<&Entry> {
        let key = Key { site: site.clone(), run_hash };
        self.young.get(&key).or_else(|| self.old.get(&key))
    }

    fn age(&mut self) {
        self.old = std::mem::take(&mut self.young);
        self.young_bytes = 0;
    }
}

impl RunCache {
    pub fn new(max_bytes: usize) -> Self {
        Self { generation_bytes: max_bytes / 2, generations: Mutex::default() }
    }

    /// Never returns.
    pub async fn expire(&self) {
        loop {
            tokio::time::sleep(GENERATION).await;
            self.generations.lock().age();
        }
    }

    pub fn holds(&self, site: &SiteId, run_hash: u64) -> bool {
        self.generations.lock().get(site, run_hash).is_some()
    }

    pub fn visit<'v>(&'v self, began: Timestamp, erasures: Option<(BTreeSet<&'v SiteId>, ErasureLog)>) -> Visit<'v> {
        Visit { cache: self, began, erasures, bytes_left: self.generation_bytes }
    }
}

impl Visit<'_> {
    pub fn get(&self, site: &SiteId, run_hash: u64) -> Option<Parcel> {
        let generations = self.cache.generations.lock();
        let entry = generations.get(site, run_hash)?;
        let (sites, log) = self.erasures.as_ref()?;
        (sites.contains(site) && log.last_change(site) < Some(entry.made_at)).then(|| entry.parcel.clone())
    }

    /// Does nothing if there is no room.
    pub fn put<'r>(&mut self, site: &SiteId, run_hash: u64, records: impl Iterator<Item = Record<'r>>) {
        let max_bytes = self.bytes_left.min(self.cache.generation_bytes / MIN_ENTRIES).saturating_sub(ENTRY_BYTES);
        let Some(parcel) = packed(site, records, max_bytes) else { return };
        let bytes = parcel.encoded_bytes() + ENTRY_BYTES;
        self.bytes_left -= bytes;
        let mut generations = self.cache.generations.lock();
        if generations.young_bytes + bytes > self.cache.generation_bytes {
            generations.age();
        }
        generations.young_bytes += bytes;
        let entry = Entry { parcel, made_at: self.began };
        generations.young.insert(Key { site: site.clone(), run_hash }, entry);
    }
}

/// In one buffer of just their size.
fn packed<'r>(site: &SiteId, records: impl Iterator<Item = Record<'r>>, max_bytes: usize) -> Option<Parcel> {
    let mut packer = Packer::new(site.clone(), usize::MAX);
    for record in records {
        if packer.stored_bytes() + record.payload.bytes() >= max_bytes {
            return None;
        }
        packer.push(&Data::Record(record));
    }
    let message = packer.finish().pop()?.chunks.concat();
    (message.len() <= max_bytes).then(|| Parcel::from_message(message.into()))?
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAX_BYTES: usize = 1 << 20;

    fn site(id: &str) -> SiteId {
        id.to_owned().try_into().unwrap()
    }

    fn with_input(bytes: usize) -> impl Iterator<Item = Record<'static>> {
        let mut record = Record::default();
        record.payload.input = "x".repeat(bytes).into();
        std::iter::once(record)
    }

    #[test]
    fn it_holds_the_latest_runs_that_fit_and_each_for_its_own_site() {
        let (cache, sites, now) = (RunCache::new(MAX_BYTES), [site("a"), site("b")], Timestamp::now());
        (0..1000).for_each(|run| cache.visit(now, None).put(&site("a"), run, with_input(10_000)));
        cache.visit(now, None).put(&site("a"), 1000, with_input(MAX_BYTES / MIN_ENTRIES));
        let visit = cache.visit(now, Some((sites.iter().collect(), ErasureLog::default())));
        let held = Vec::from_iter((0..=1000).filter(|&run| visit.get(&site("a"), run).is_some()));
        assert!((MAX_BYTES / 22_000..=MAX_BYTES / 10_000).contains(&held.len()), "{}", held.len());
        assert_eq!(held, Vec::from_iter(1000 - held.len() as u64..1000));
        assert_eq!(visit.get(&site("b"), 999), None);
    }
}
