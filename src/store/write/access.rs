//! Sites, keys, teams and accounts. They are few, and every collector holds them all.

use serde::{Deserialize, Serialize};

use crate::model::Timestamp;
use crate::store::client::SHORT_TIMEOUT;
use crate::store::client::codec::{Column, columns};
use crate::store::{Result, Store, Table};

/// One of them as JSON. Of two rows with one kind and id, the greater version stands.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, clickhouse::Row)]
pub struct AccessRow {
    pub kind: String,
    pub id: String,
    pub version: u64,
    /// Empty once deleted.
    pub body: String,
}
columns!(ACCESS: AccessRow { kind, id, version, body });

impl AccessRow {
    /// The kinds whose version is the time from which the row no longer matters.
    pub const EXPIRING: [&str; 2] = ["sign_in", "sign_out"];
}

impl Store {
    pub async fn access_rows(&self) -> Result<Vec<AccessRow>> {
        let sql = format!(
            "SELECT {ACCESS}
             FROM access FINAL
             WHERE kind NOT IN ('{}') OR version > {}
             ORDER BY kind, id",
            AccessRow::EXPIRING.join("', '"),
            Timestamp::now().0
        );
        self.within(SHORT_TIMEOUT, async { Ok(self.client().query_raw(&sql).fetch_all().await?) }).await
    }

    pub async fn write_access(&self, rows: &[AccessRow]) -> Result<()> {
        let mut out = Vec::new();
        rows.iter().for_each(|row| row.write(&mut out));
        self.within(SHORT_TIMEOUT, self.insert(Table::Access, ACCESS, out)).await
    }

    /// Each key's id and last use, in nanoseconds.
    pub async fn key_uses(&self) -> Result<Vec<(String, i64)>> {
        let sql = "SELECT key_id, max(used_at) FROM key_uses GROUP BY key_id";
        self.within(SHORT_TIMEOUT, async { Ok(self.client().query_raw(sql).fetch_all().await?) }).await
    }

    pub async fn write_key_uses(&self, uses: &[(String, i64)]) -> Result<()> {
        let mut out = Vec::new();
        uses.iter().for_each(|row| row.write(&mut out));
        self.within(SHORT_TIMEOUT, self.insert(Table::KeyUses, "key_id, used_at", out)).await
    }
}
