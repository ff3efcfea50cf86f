//! The table behind the catalog.

use serde::{Deserialize, Serialize};

use crate::model::{SiteId, Timestamp};
use crate::store::client::SHORT_TIMEOUT;
use crate::store::client::codec::{Column, columns, read_all};
use crate::store::{Result, Store, Table};

/// A site, told from a deleted one that had its id.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CatalogOwner {
    pub site: SiteId,
    pub created_at: Timestamp,
}
columns!(OWNER: CatalogOwner { site as "site_id", created_at as "site_created_at" });

/// Of two rows with one owner, kind and id, the greater version stands.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CatalogRow {
    pub kind: String,
    pub id: String,
    pub version: u64,
    /// JSON, or empty once deleted.
    pub body: String,
}
columns!(ROW: CatalogRow { kind, id, version, body });

impl Store {
    /// For each owner, the wrapping sum of its rows' versions, which any change alters.
    pub async fn catalog_checksums(&self) -> Result<Vec<(CatalogOwner, u64)>> {
        read_all(&self.look_up(&format!("SELECT {OWNER}, sum(version) FROM catalog FINAL GROUP BY ALL"), &[]).await?)
    }

    pub async fn catalog_rows(&self, CatalogOwner { site, created_at }: &CatalogOwner) -> Result<Vec<CatalogRow>> {
        let sql = format!(
            "SELECT {ROW}
             FROM catalog FINAL
             WHERE site_id = {{site:String}} AND toUnixTimestamp64Nano(site_created_at) = {}",
            created_at.0
        );
        read_all(&self.look_up(&sql, &[("site", site.as_str())]).await?)
    }

    pub async fn write_catalog(&self, owner: &CatalogOwner, row: &CatalogRow) -> Result<()> {
        let mut out = Vec::new();
        owner.write(&mut out);
        row.write(&mut out);
        self.within(SHORT_TIMEOUT, self.insert(Table::Catalog, &format!("{OWNER}, {ROW}"), out)).await
    }
}
