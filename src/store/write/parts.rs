//! The files in which the embedded engine keeps the tables.

use crate::store::client::codec::{Column, read_all, tuple};
use crate::store::{Result, Store, StoreError};

#[derive(Default)]
pub struct PartUse {
    pub largest_bytes: u64,
    /// Whether a mutation has yet to write some of them anew.
    pub is_deleting: bool,
}
tuple!(PartUse { largest_bytes, is_deleting });

impl Store {
    pub async fn part_use(&self) -> Result<PartUse> {
        let sql = "SELECT
                       assumeNotNull((SELECT max(bytes_on_disk) FROM system.parts WHERE active)),
                       toBool(count() > 0)
                   FROM system.mutations
                   WHERE NOT is_done";
        read_all(&self.look_up(sql, &[]).await?)?.pop().ok_or_else(StoreError::misfit)
    }

    /// Those that have been replaced, and whose files it has yet to remove. None for a user's server, which keeps them
    /// for minutes.
    pub async fn replaced_parts(&self) -> Result<Vec<String>> {
        if !self.layout.is_embedded {
            return Ok(Vec::new());
        }
        // Naming the state also shows the parts that are being removed.
        let sql = "SELECT concat(table, '/', name)
                   FROM system.parts
                   WHERE database = currentDatabase() AND _state IN ('Outdated', 'Deleting')";
        read_all(&self.look_up(sql, &[]).await?)
    }
}
