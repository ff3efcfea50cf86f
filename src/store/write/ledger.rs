//! Which runs have records besides those in hand. The `ledger` table notes every insert into `spans`.
//!
//! Each collector inserts first and asks then, so of two that do so at once, at least one sees the other.

use std::time::Duration;

use foldhash::HashMap;

use crate::model::{Facts, SiteId, Timestamp, id_hash};
use crate::store::client::codec::{Column, columns};
use crate::store::client::long_list;
use crate::store::{Result, Store};

const TIMEOUT: Duration = Duration::from_secs(30);

/// What the ledger holds on one run of one site.
#[derive(Debug)]
pub struct Entry {
    site_id: String,
    run_hash: u64,
    least_digest: u64,
    greatest_digest: u64,
    digest_of_all: u64,
    /// Repeats included.
    pub records: u64,
    /// None of its records came earlier.
    pub since: Timestamp,
}
columns!(ENTRY: Entry {
    site_id,
    run_hash,
    least_digest as "min(digest)",
    greatest_digest as "max(digest)",
    digest_of_all as "sum(digest)",
    records as "sum(records)",
    since as "toDateTime64(min(first_received), 9, 'UTC')",
});

/// The entries of some runs.
pub struct Ledger(HashMap<u64, Vec<Entry>>);

impl Store {
    pub async fn ledger_of(&self, run_hashes: &[u64]) -> Result<Ledger> {
        let runs = long_list(run_hashes);
        let sql = format!("SELECT {ENTRY} FROM ledger WHERE run_hash IN {runs} GROUP BY run_hash, site_id");
        let mut entries: HashMap<u64, Vec<Entry>> = HashMap::default();
        for entry in self.look_up_keys::<Entry>(&sql, TIMEOUT).await? {
            entries.entry(entry.run_hash).or_default().push(entry);
        }
        Ok(Ledger(entries))
    }
}

impl Ledger {
    pub fn entry(&self, site: &SiteId, run_hash: u64) -> Option<&Entry> {
        self.0.get(&run_hash)?.iter().find(|entry| entry.site_id == site.as_str())
    }
}

impl Entry {
    /// Whether these records, inserted together, are all that the run ever got.
    pub fn is_only<'r>(&self, records: impl Iterator<Item = &'r Facts<'r>>) -> bool {
        self.is_one_insert() && self.least_digest == digest(records)
    }

    /// The same for records of any number of inserts. False where an insert was repeated and is noted twice.
    pub fn consists_of<'r>(&self, records: impl ExactSizeIterator<Item = &'r Facts<'r>>) -> bool {
        self.records == records.len() as u64 && self.digest_of_all == digest(records)
    }

    /// Or repeats of one.
    pub fn is_one_insert(&self) -> bool {
        self.least_digest == self.greatest_digest
    }
}

/// The same as in the view `ledger_feed`.
fn digest<'r>(records: impl Iterator<Item = &'r Facts<'r>>) -> u64 {
    records
        .map(|record| (record.version.0 ^ id_hash(&record.span_id)).wrapping_add_signed(record.received_at.0))
        .fold(0, u64::wrapping_add)
}
