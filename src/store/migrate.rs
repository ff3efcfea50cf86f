//! Bringing the database to this binary's version.
//!
//! A cluster's nodes are visited one by one, because `ON CLUSTER` needs Keeper and a cluster of plain shards has none.

use std::sync::atomic::Ordering;

use clickhouse::Client;

use super::schema::{Cluster, MIGRATIONS, statements};
use super::{Result, SHORT_TIMEOUT, Store, StoreError};

impl Store {
    /// Brings the database to this binary's version. A newer one is refused, untouched.
    pub async fn migrate(&self) -> Result<()> {
        self.read_profile().await?;
        self.profile.read().check()?;
        let server = &self.entry.bare;
        let nodes = self.within(SHORT_TIMEOUT, self.nodes()).await?;
        let mut versions = Vec::new();
        for node in &nodes {
            versions.push(self.within(SHORT_TIMEOUT, self.version_of(node)).await?);
        }
        let mut cluster = None;
        if let Some(name) = &self.layout.cluster {
            let replicas =
                server.query_raw("SELECT max(replica_num) FROM system.clusters WHERE cluster = {name:String}");
            cluster = Some(Cluster { name, replicated: replicas.param("name", name).fetch_one::<u32>().await? > 1 });
        }
        for (node, version) in nodes.into_iter().zip(versions) {
            self.migrate_node(node, version, cluster.as_ref()).await?;
        }
        self.is_migrated.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub fn is_migrated(&self) -> bool {
        self.is_migrated.load(Ordering::Relaxed)
    }

    async fn version_of(&self, node: &Client) -> Result<usize> {
        let database = &self.layout.address.database;
        let exists =
            node.query_raw("SELECT count() FROM system.tables WHERE database = {name:String} AND name = 'migrations'");
        if exists.param("name", database).fetch_one::<u64>().await? == 0 {
            return Ok(0);
        }
        let latest = format!("SELECT version, cluster FROM `{database}`.migrations ORDER BY version DESC LIMIT 1");
        let Some((version, cluster)) = node.query_raw(&latest).fetch_optional::<(u32, String)>().await? else {
            return Ok(0);
        };
        if version as usize > MIGRATIONS.len() {
            return Err(StoreError::Setup(format!(
                "The database `{database}` has schema version {version}, newer than the {} of this Spanloom; upgrade Spanloom.",
                MIGRATIONS.len()
            )));
        }
        if cluster != self.layout.cluster.clone().unwrap_or_default() {
            let made = if cluster.is_empty() {
                "without --clickhouse-cluster".into()
            } else {
                format!("with --clickhouse-cluster {cluster}")
            };
            return Err(StoreError::Setup(format!(
                "The database `{database}` was made {made}; start the same way or name another database."
            )));
        }
        Ok(version as usize)
    }

    async fn migrate_node(&self, node: Client, version: usize, cluster: Option<&Cluster<'_>>) -> Result<()> {
        let database = &self.layout.address.database;
        if version == 0 {
            // A user may own a database without the right to create one.
            let exists = node.query_raw("SELECT count() FROM system.databases WHERE name = {name:String}");
            if exists.param("name", database).fetch_one::<u64>().await? == 0 {
                execute(&node, &format!("CREATE DATABASE IF NOT EXISTS `{database}`")).await?;
            }
        }
        let node = node.with_database(database);
        for (number, migration) in (1u32..).zip(MIGRATIONS).skip(version) {
            let history = "CREATE TABLE IF NOT EXISTS migrations (version UInt32, cluster String, applied_at DateTime DEFAULT now()) \
                           ENGINE = ReplacingMergeTree ORDER BY version SETTINGS fsync_after_insert = 1";
            execute(&node, history).await?;
            for statement in statements(migration, database, cluster) {
                execute(&node, &statement).await?;
            }
            let record =
                node.query_raw("INSERT INTO migrations (version, cluster) SELECT {version:UInt32}, {cluster:String}");
            record
                .param("version", number)
                .param("cluster", cluster.map_or("", |cluster| cluster.name))
                .execute()
                .await?;
        }
        self.set_fsync(&node).await
    }

    async fn set_fsync(&self, node: &Client) -> Result<()> {
        let flag = u8::from(self.layout.fsync);
        for table in
            ["spans", "ledger", "runs", "pending", "events", "changes", "profiles"].map(|table| self.local(table))
        {
            let current = "SELECT engine_full LIKE '%fsync_after_insert = 1%' FROM system.tables \
                           WHERE database = currentDatabase() AND name = {name:String}";
            if node.query_raw(current).param("name", &table).fetch_one::<u8>().await? != flag {
                let settings = format!(
                    "fsync_after_insert = {flag}, fsync_part_directory = {flag}, min_rows_to_fsync_after_merge = {flag}"
                );
                execute(node, &format!("ALTER TABLE {table} MODIFY SETTING {settings}")).await?;
            }
        }
        Ok(())
    }

    /// The same for every collector of this database, and not to be guessed.
    pub async fn database_uuid(&self) -> Result<String> {
        let nodes = self.nodes().await?;
        let first = nodes.first().unwrap_or(&self.entry.bare);
        let query = first.query_raw("SELECT toString(uuid) FROM system.databases WHERE name = {name:String}");
        Ok(query.param("name", &self.layout.address.database).fetch_one().await?)
    }
}

/// Two collectors that create one table at the same instant can both pass `IF NOT EXISTS`; the loser tries again.
async fn execute(node: &Client, statement: &str) -> Result<()> {
    if node.query_raw(statement).execute().await.is_err() {
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        node.query_raw(statement).execute().await?;
    }
    Ok(())
}
