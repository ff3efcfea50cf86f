//! Making an event count once, though its copies differ in time or name and so lie apart.
//!
//! Each collector inserts first and asks then, so of two that store copies at once, at least one sees both.

use std::time::Duration;

use crate::model::{SiteId, Timestamp, Version};
use crate::store::client::codec::{Column, columns};
use crate::store::client::long_list;
use crate::store::{Result, Store, Table};

const TIMEOUT: Duration = Duration::from_secs(30);
const IDS_PER_LOOKUP: usize = 100_000;
/// ClickHouse refuses an insert into more than 100 partitions, and each is a month.
const RECEIPTS_PER_INSERT: i64 = 4 * 365 * Timestamp::DAY;

/// A row that replaces a copy. It has only hashes.
struct Mark {
    site_id: SiteId,
    period: i32,
    name_hash: u64,
    time: Timestamp,
    id_hash: u64,
    version: Version,
    received_at: Timestamp,
    superseded: bool,
    user_hash: u64,
}
columns!(MARK: Mark { site_id, period, name_hash, time, id_hash, version, received_at, superseded, user_hash });

impl Store {
    /// Of the events with these `id_hash`es of their ids, in any site, hides all but the best copy.
    pub async fn supersede_event_copies(&self, ids: &[u64]) -> Result<()> {
        for ids in ids.chunks(IDS_PER_LOOKUP) {
            let mut marks = self.marks_for(ids).await?;
            let years = |(_, mark): &(u64, Mark)| mark.received_at.0 / RECEIPTS_PER_INSERT;
            marks.sort_unstable_by_key(years);
            for marks in marks.chunk_by(|one, other| years(one) == years(other)) {
                let (mut rows, mut notes) = (Vec::new(), Vec::new());
                marks.iter().for_each(|(_, mark)| mark.write(&mut rows));
                self.insert(Table::Events, MARK, rows).await?;
                // Else an id that keeps coming would have all its copies marked each time.
                marks.iter().for_each(|note| note.write(&mut notes));
                self.insert(Table::EventCopies, &format!("lookup_hash, {MARK}"), notes).await?;
            }
        }
        Ok(())
    }

    /// Each after its `lookup_hash`.
    async fn marks_for(&self, ids: &[u64]) -> Result<Vec<(u64, Mark)>> {
        // Most ids come once, which one column shows.
        let sql = format!(
            "SELECT lookup_hash FROM event_copies WHERE lookup_hash IN {} GROUP BY lookup_hash HAVING count() > 1",
            long_list(ids)
        );
        let repeated: Vec<u64> = self.look_up_keys(&sql, TIMEOUT).await?;
        if repeated.is_empty() {
            return Ok(Vec::new());
        }
        let sql = format!(
            "SELECT lookup_hash, site_id, period, name_hash, time, id_hash, version + 1, received_at, true, user_hash
             FROM event_copies FINAL
             WHERE lookup_hash IN {} AND NOT superseded
             ORDER BY version DESC, time, name_hash
             LIMIT 1, {} BY lookup_hash, site_id, id_hash",
            long_list(&repeated),
            u32::MAX
        );
        self.look_up_keys(&sql, TIMEOUT).await
    }
}
