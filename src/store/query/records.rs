//! Reading whole records in the order of their table: first a page of keys, and then as many records as fit in memory.

use bytes::Bytes;

use super::scope::Query;
use super::select::Select;
use crate::model::{Facts, Payload, Record, Text};
use crate::store::client::codec::{Column, columns, read_all};
use crate::store::write::rows::{FACTS, PAYLOAD};
use crate::store::{Result, SiteStore};

pub(super) const ROWS_PER_PAGE: usize = 20_000;
/// Of the records that are read at once, unless one is larger.
const READ_BYTES: u64 = 8 << 20;
const RECORDS_PER_READ: usize = 4000;
/// The same for all copies of a record.
const RECORD: &str = "cityHash64(run_id, span_id, toUInt8(part), part_id)";

#[derive(Clone)]
pub struct RecordKey {
    run_hash: u64,
    span_id: String,
    record: u64,
    pub bytes: u64,
}
columns!(KEY: RecordKey { run_hash, span_id, record, bytes });

/// Whole records, as ClickHouse sent them.
pub struct StoredRecords(pub(super) Bytes);

impl StoredRecords {
    pub fn decode(&self) -> Result<Vec<Record<'_>>> {
        let rows: Vec<(Facts<'_>, Text<'_>, Payload<'_>)> = read_all(&self.0)?;
        let record =
            |(facts, resource_metadata, payload)| Record { facts: Facts { resource_metadata, ..facts }, payload };
        Ok(rows.into_iter().map(record).collect())
    }
}

/// Those to give `records_with` at a time.
pub fn in_reads(keys: Vec<RecordKey>) -> Vec<Vec<RecordKey>> {
    let (mut reads, mut bytes): (Vec<Vec<_>>, _) = (Vec::new(), 0);
    for key in keys {
        bytes += key.bytes;
        match reads.last_mut().filter(|last| bytes <= READ_BYTES && last.len() < RECORDS_PER_READ) {
            Some(last) => last.push(key),
            None => {
                bytes = key.bytes;
                reads.push(vec![key]);
            }
        }
    }
    reads
}

impl Query<'_> {
    /// The page of these rows of `spans` that follows the key. The last page is empty.
    pub(super) async fn record_keys(mut self, mut rows: Select, after: Option<&RecordKey>) -> Result<Vec<RecordKey>> {
        if let Some(RecordKey { run_hash, span_id, record, .. }) = after {
            let last = format!("({run_hash}, {}, {record})", self.text(span_id));
            rows = rows.and(format!("run_hash >= {run_hash} AND (run_hash, span_id, {RECORD}) > {last}"));
        }
        let sql = format!(
            "WITH {RECORD} AS record, toUInt64(payload_bytes + length(metadata)) AS bytes
             SELECT {KEY} FROM {rows} ORDER BY run_hash, span_id, record LIMIT {ROWS_PER_PAGE}"
        );
        let mut keys: Vec<RecordKey> = self.decode(&sql).await?;
        // Copies with different start minutes are all current to ClickHouse.
        keys.dedup_by_key(|key| key.record);
        Ok(keys)
    }
}

impl SiteStore {
    pub async fn keys_of_runs(&self, runs: &[u64], after: Option<&RecordKey>) -> Result<Vec<RecordKey>> {
        let mut query = self.query();
        let rows = query.records_of(runs.iter().copied()).and("part != 'media'");
        query.record_keys(rows, after).await
    }

    /// The current copy of each, unless it has been erased meanwhile.
    pub async fn records_with(&self, keys: &[RecordKey]) -> Result<StoredRecords> {
        let mut query = self.query();
        let runs = keys.chunk_by(|one, next| one.run_hash == next.run_hash).map(|run| run[0].run_hash);
        let records = query.hashes(keys.iter().map(|key| key.record));
        let rows = query.raw_records_of(runs).and(format!("{RECORD} IN {records} AND NOT superseded"));
        let sql = format!(
            "SELECT {FACTS}, resource_metadata, {PAYLOAD}
             FROM {rows}
             ORDER BY run_hash, version DESC
             LIMIT 1 BY {RECORD}"
        );
        query.bytes(&sql, "RowBinary").await.map(StoredRecords)
    }
}
