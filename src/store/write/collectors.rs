//! What each collector tells the others of itself. Times are ClickHouse's.

use crate::model::SiteId;
use crate::store::client::SHORT_TIMEOUT;
use crate::store::client::codec::{Column, columns, read_all};
use crate::store::{Result, Store, Table};

/// What a collector has acknowledged, and reads do not show.
#[derive(Clone, Default, PartialEq)]
pub struct Holdings {
    /// Whether its spool may have anything, of any site, that ClickHouse lacks.
    pub uses_spool: bool,
    /// The sites whose data is late.
    pub behind: Vec<SiteId>,
    /// Those with data that it cannot store or assemble.
    pub set_aside: Vec<SiteId>,
}
columns!(HOLDINGS: Holdings { uses_spool, behind, set_aside });

impl Store {
    pub async fn write_holdings(&self, collector: &str, holdings: &Holdings) -> Result<()> {
        let mut out = Vec::new();
        collector.to_owned().write(&mut out);
        holdings.write(&mut out);
        self.within(SHORT_TIMEOUT, self.insert(Table::Collectors, &format!("id, {HOLDINGS}"), out)).await
    }

    /// Those of the last day, each with its age in seconds.
    pub async fn holdings_of_others(&self, collector: &str) -> Result<Vec<(i64, Holdings)>> {
        let sql = format!(
            "SELECT dateDiff('second', renewed_at, now64(9)) AS age, {HOLDINGS}
             FROM collectors FINAL
             WHERE id != {{id:String}} AND age < 86400"
        );
        read_all(&self.look_up(&sql, &[("id", collector)]).await?)
    }
}
