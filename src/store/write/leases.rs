//! Which collectors offer to evaluate alerts. Times are ClickHouse's, so that the collectors' clocks do not matter.

use crate::model::Timestamp;
use crate::store::client::SHORT_TIMEOUT;
use crate::store::client::codec::{Column, columns, read_all};
use crate::store::{Result, Store, StoreError, Table};

pub struct Lease {
    pub holder: String,
    pub since: Timestamp,
    pub until: Timestamp,
    pub renewed_at: Timestamp,
}
columns!(LEASE: Lease { holder, since, until, renewed_at });

impl Store {
    /// The time, and those whose lease has not ended by then, the longest-standing first.
    pub async fn lease_holders(&self) -> Result<(Timestamp, Vec<String>)> {
        let sql =
            "SELECT now64(9), arrayMap(lease -> lease.2, arraySort(groupArrayIf((since, holder), until > now64(9))))
                   FROM leases FINAL";
        read_all(&self.look_up(sql, &[]).await?)?.pop().ok_or_else(StoreError::misfit)
    }

    pub async fn write_lease(&self, lease: &Lease) -> Result<()> {
        let mut out = Vec::new();
        lease.write(&mut out);
        self.within(SHORT_TIMEOUT, self.insert(Table::Leases, LEASE, out)).await
    }
}
