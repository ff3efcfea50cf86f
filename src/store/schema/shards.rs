//! Holding a cluster to the shards that its tables were made on.
//!
//! Rows are placed by their hash and never moved, and copies replace each other only within a shard. So with other
//! shards, weights or order, a run that gets more spans would count twice.

use clickhouse::Client;

use crate::store::client::connection::Connection;
use crate::store::{Result, Store, StoreError};

/// Such as `number 2 of shards with the weights [1,1]`. A single shard's weight makes no difference.
const PLACE: &str = "
    SELECT concat(
        'number ', toString(maxIf(shard_num, is_here)), ' of shards with the weights ',
        toString(if(count() = 1, [1], arrayMap(shard -> shard.2, arraySort(groupArray((shard_num, weight))))))
    ) AS place
    FROM (
        SELECT shard_num, any(shard_weight) AS weight, max(is_local) = 1 AS is_here
        FROM system.clusters
        WHERE cluster = {cluster:String}
        GROUP BY shard_num
    )";
/// A node that does not find itself in the cluster has the number 0.
const UNKNOWN_NUMBER: &str = "number 0 ";

impl Store {
    /// For a node that has tables.
    pub(super) async fn check_shard(&self, node: &Connection) -> Result<()> {
        let Some(cluster) = &self.layout.cluster else { return Ok(()) };
        let (database, client) = (&self.layout.address.database, &node.bare);
        let Some(then) = self.recorded_place(client).await? else { return Ok(()) };
        let now: String = client.query_raw(PLACE).param("cluster", cluster).fetch_one().await?;
        let weights = |place: &str| place.split_once('[').map(|(_, weights)| weights.to_owned());
        let is_unknown = [&then, &now].iter().any(|place| place.starts_with(UNKNOWN_NUMBER));
        if then == now || is_unknown && weights(&then) == weights(&now) {
            return Ok(());
        }
        Err(StoreError::Setup(format!(
            "The shards of `{cluster}` have changed, and runs would count twice: the tables of `{database}` on {} were \
             made as {then}, which is now {now}. Put the cluster back as it was. To grow, define a second cluster, \
             start a collector on it with a new database, and move each site with `spanloom export` and `import`.",
            node.address
        )))
    }

    pub(super) async fn record_shard(&self, node: &Client) -> Result<()> {
        let Some(cluster) = &self.layout.cluster else { return Ok(()) };
        if self.recorded_place(node).await?.is_none() {
            let table = "CREATE TABLE IF NOT EXISTS shard (place String)
                         ENGINE = ReplacingMergeTree ORDER BY place SETTINGS fsync_after_insert = 1";
            node.query_raw(table).execute().await?;
            node.query_raw(&format!("INSERT INTO shard {PLACE}")).param("cluster", cluster).execute().await?;
        }
        Ok(())
    }

    async fn recorded_place(&self, node: &Client) -> Result<Option<String>> {
        let table = format!("`{}`.shard", self.layout.address.database);
        if node.query_raw(&format!("EXISTS TABLE {table}")).fetch_one::<u8>().await? == 0 {
            return Ok(None);
        }
        Ok(node.query_raw(&format!("SELECT place FROM {table} LIMIT 1")).fetch_optional().await?)
    }
}
