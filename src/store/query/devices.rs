//! Finding who uses a device.

use crate::model::{Event, Timestamp};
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
        let query = self.query();
        let of_device = |&hash: &u64| format!("startsWith(event_id, '{}')", Event::handover_prefix(hash));
        let conditions = Vec::from_iter(device_hashes.iter().map(of_device));
        let hashes = Vec::from_iter(device_hashes.iter().map(|hash| format!("toUInt64({hash})")));
        let handovers = query.select_raw(Table::Events).and(conditions.join(" OR ")).and("is_handover");
        let sql = format!(
            "SELECT [{}][indexOf([{}], 1)] AS device_hash, argMax(distinct_id, time), max(time)
             FROM {handovers}
             GROUP BY device_hash",
            hashes.join(", "),
            conditions.join(", "),
        );
        query.decode(&sql).await
    }
}
