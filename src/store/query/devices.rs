//! Finding who uses a device.

use crate::model::{Event, Timestamp, id_hash};
use crate::store::client::codec::{Column, tuple};
use crate::store::{Result, SiteStore, Table};

#[derive(Clone)]
pub struct CurrentUser {
    pub device_hash: u64,
    pub distinct_id: String,
    pub since: Timestamp,
}
tuple!(CurrentUser { device_hash, distinct_id, since });

impl SiteStore {
    /// The latest of each device that has had one.
    pub async fn current_users(&self, device_hashes: &[u64]) -> Result<Vec<CurrentUser>> {
        let mut query = self.query();
        let keys = query.hashes(device_hashes.iter().map(|&hash| id_hash(&Event::handover_prefix(hash))));
        let handovers =
            query.select_raw(Table::Events).deduplicated().and(format!("period = -1 AND name_hash IN {keys}"));
        let sql = format!(
            "SELECT {}[indexOf({keys}, name_hash)] AS device_hash, argMax(distinct_id, time), max(time)
             FROM {}
             GROUP BY device_hash",
            query.hashes(device_hashes.iter().copied()),
            handovers.and("is_handover AND NOT superseded"),
        );
        query.decode(&sql).await
    }
}
