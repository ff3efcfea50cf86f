//! What must hold of a server before its tables are touched. Each refusal names its remedy.

use std::collections::HashSet;

use futures_util::future::join_all;

use super::statements::MIGRATIONS;
use crate::store::client::answer::Question;
use crate::store::client::connection::Connection;
use crate::store::cluster::Replicas;
use crate::store::{Result, Store, StoreError};

/// Sent at once, so that a balancer spreads them whether it goes by request or by connection.
const BALANCER_PROBES: usize = 6;

impl Store {
    /// Without a cluster, tables are made on whichever server answers, and nothing copies their rows.
    pub(super) async fn check_single_server(&self) -> Result<()> {
        if self.is_cluster() || self.profile.read().is_cloud() {
            return Ok(());
        }
        let probe = |_| self.entry.bare.query_raw("SELECT toString(serverUUID())").fetch_one::<String>();
        let servers: HashSet<_> = join_all((0..BALANCER_PROBES).map(probe)).await.into_iter().flatten().collect();
        if servers.len() > 1 {
            return Err(StoreError::Setup(
                "--clickhouse-url leads to more than one server; name their cluster with --clickhouse-cluster.".into(),
            ));
        }
        Ok(())
    }

    /// Returns the node's schema version.
    pub(super) async fn check_node(&self, node: &Connection, replicas: Replicas) -> Result<usize> {
        let version = self.version_of(node).await?;
        let database = &self.layout.address.database;
        let count = async |rows: &str| {
            let sql = format!("SELECT count() FROM {rows}");
            node.bare.query_raw(&sql).param("database", database).fetch_one::<u64>().await
        };
        if version == 0
            && !self.profile.read().is_cloud()
            && count("system.databases WHERE name = {database:String} AND engine = 'Replicated'").await? > 0
        {
            return Err(StoreError::Setup(format!(
                "The database `{database}` has the Replicated engine, but Spanloom makes its tables node by node; \
                 name a new or Atomic database, and your cluster with --clickhouse-cluster."
            )));
        }
        if replicas.exist() {
            // The survey needs this grant.
            count("system.replicas WHERE database = {database:String}").await?;
            let plain = "system.tables WHERE database = {database:String} AND endsWith(name, '_local')
                         AND engine = 'ReplacingMergeTree'";
            if count(plain).await? > 0 {
                return Err(StoreError::Setup(format!(
                    "The tables of `{database}` on {} were made before the cluster had replicas, and are not \
                     replicated; name a new database, or a cluster without replicas.",
                    node.address
                )));
            }
        }
        self.check_shard(node).await?;
        Ok(version)
    }

    pub(super) async fn version_of(&self, node: &Connection) -> Result<usize> {
        let database = &self.layout.address.database;
        let exists = node
            .bare
            .query_raw("SELECT count() FROM system.tables WHERE database = {name:String} AND name = 'migrations'");
        if exists.param("name", database).fetch_one::<u64>().await? == 0 {
            return Ok(0);
        }
        let latest = format!("SELECT version, cluster FROM `{database}`.migrations ORDER BY version DESC LIMIT 1");
        let Some((version, cluster)) = node.bare.query_raw(&latest).fetch_optional::<(u32, String)>().await? else {
            return Ok(0);
        };
        if version as usize > MIGRATIONS.len() {
            return Err(StoreError::Setup(format!(
                "The database `{database}` has schema version {version}, newer than the {} of this Spanloom; \
                 upgrade Spanloom.",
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

    /// Any other missing grant stops the start or the first write. This one would show only when it is needed.
    pub(super) async fn warn_if_unable_to_delete(&self, node: &Connection) {
        let sql = format!("CHECK GRANT ALTER DELETE ON `{}`.{}", self.layout.address.database, self.local("spans"));
        let question = Question { sql: &sql, parameters: &[], settings: Vec::new(), format: "TSV", max_bytes: 16 };
        if node.ask(question).await.is_ok_and(|answer| answer.starts_with(b"0")) {
            tracing::warn!("ClickHouse's user lacks the grant ALTER DELETE, so nothing can be erased or expire");
        }
    }
}
