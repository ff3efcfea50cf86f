//! Bringing the database to this binary's version.
//!
//! A cluster's nodes are visited one by one, because `ON CLUSTER` needs Keeper and a cluster of plain shards has none.

use std::cmp::Reverse;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use clickhouse::Client;

use super::statements::{Cluster, MIGRATIONS, SCHEMA, statements, views};
use crate::store::client::SHORT_TIMEOUT;
use crate::store::client::connection::Connection;
use crate::store::client::settings::{Setting, with_settings};
use crate::store::cluster::{Node, State, View};
use crate::store::{Result, Store, StoreError, Table};

const LATECOMER_INTERVAL: Duration = Duration::from_secs(2);
/// A migration may read a whole table.
const NODE_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
/// After so long the replica is stuck rather than busy, and counts as a node that cannot be migrated yet.
const ALTER_PATIENCE: Duration = Duration::from_secs(30);

/// The tables that `--fsync` is about. The others are always synced, or need not be.
const DRAINED: [Table; 10] = [
    Table::Spans,
    Table::Texts,
    Table::Scores,
    Table::Ledger,
    Table::Responses,
    Table::Runs,
    Table::Events,
    Table::EventCopies,
    Table::Changes,
    Table::Profiles,
];

impl Store {
    /// Migrates each node that answers. A database that is newer than this binary is refused, untouched.
    pub async fn migrate(&self) -> Result<()> {
        let _one_at_a_time = self.migrating.lock().await;
        if self.is_migrated() {
            return Ok(());
        }
        self.survey().await?;
        self.read_profile().await?;
        self.follow_clock().await?;
        let quorum = self.view().replicas.full_quorum();
        self.profile.read().check(quorum)?;
        self.within(SHORT_TIMEOUT, self.check_single_server()).await?;
        let mut failures = self.migrate_nodes().await?;
        // A migration may read a new table on all shards, which the later nodes have only now.
        if !failures.is_empty() && !self.migrated.lock().is_empty() {
            failures = self.migrate_nodes().await?;
        }
        if self.migrated.lock().is_empty() {
            let none_answers = || StoreError::Unavailable(self.absences().join("; "));
            return Err(failures.into_iter().next().map_or_else(none_answers, |failure| failure.error));
        }
        failures.iter().for_each(Failure::log);
        self.survey().await?;
        self.is_migrated.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub fn is_migrated(&self) -> bool {
        self.is_migrated.load(Ordering::Relaxed)
    }

    /// For nodes that were down at the start, or have been added or replaced since. Never returns.
    pub(in crate::store) async fn migrate_latecomers(&self) {
        let mut logged = Vec::new();
        loop {
            tokio::time::sleep(LATECOMER_INTERVAL).await;
            if !self.is_migrated() || self.view().nodes.iter().all(|node| node.state != State::Unmigrated) {
                continue;
            }
            let failures = self.migrate_nodes().await;
            let failures = failures.unwrap_or_else(|error| vec![Failure { node: "a node".into(), error }]);
            failures.iter().filter(|failure| !logged.contains(&failure.node)).for_each(Failure::log);
            logged = failures.into_iter().map(|failure| failure.node).collect();
        }
    }

    /// Fails as a whole only for what the operator must mend.
    async fn migrate_nodes(&self) -> Result<Vec<Failure>> {
        let (view, mut owed, mut failures) = (self.view(), Vec::new(), Vec::new());
        let mut note = |node: &Node, error| match error {
            StoreError::Setup(_) | StoreError::Credentials => Err(error),
            error => {
                failures.push(Failure { node: node.url(), error });
                Ok(())
            }
        };
        for node in view.nodes.iter().filter(|node| node.answers() && !self.has_migrated(node)) {
            match self.within(SHORT_TIMEOUT, self.check_node(&node.connection, view.replicas)).await {
                Ok(version) => owed.push((node, version)),
                Err(error) => note(node, error)?,
            }
        }
        // Keeper admits a new replica only once its table has today's columns.
        owed.sort_by_key(|(_, version)| Reverse(*version));
        for (node, version) in owed {
            match self.within(NODE_TIMEOUT, self.migrate_node(&node.connection, version, &view)).await {
                Ok(()) => _ = self.migrated.lock().insert(node.url()),
                Err(error) => note(node, error)?,
            }
        }
        Ok(failures)
    }

    fn has_migrated(&self, node: &Node) -> bool {
        self.migrated.lock().contains(&node.url())
    }

    async fn migrate_node(&self, connection: &Connection, version: usize, view: &View) -> Result<()> {
        let database = &self.layout.address.database;
        let cluster = self.layout.cluster.as_deref().map(|name| Cluster { name, replicated: view.replicas.exist() });
        let cluster = cluster.as_ref();
        let node = with_settings(connection.bare.clone(), self.settings(vec![Setting::new("max_execution_time", 0)]));
        if version == 0 {
            // A user may own a database without the right to create one.
            let exists = node.query_raw("SELECT count() FROM system.databases WHERE name = {name:String}");
            if exists.param("name", database).fetch_one::<u64>().await? == 0 {
                execute(&node, &format!("CREATE DATABASE IF NOT EXISTS `{database}`")).await?;
            }
        }
        let node = node.with_database(database);
        let history = "CREATE TABLE IF NOT EXISTS migrations
                       (version UInt32, cluster String, applied_at DateTime DEFAULT now())
                       ENGINE = ReplacingMergeTree
                       ORDER BY version
                       SETTINGS fsync_after_insert = 1";
        let scripts = match version {
            0 => vec![(MIGRATIONS.len(), SCHEMA)],
            _ => (1..).zip(MIGRATIONS).skip(version).collect(),
        };
        for (number, script) in scripts {
            execute(&node, history).await?;
            let statements = statements(script, database, cluster);
            for (step, statement) in (1..).zip(&statements) {
                let step = format!("{}, migration {number}, step {step} of {}", connection.address, statements.len());
                let outcome = tokio::select! {
                    outcome = execute(&node, statement) => outcome,
                    never = self.report_progress(&node, &step) => never,
                };
                if let Err(error) = outcome {
                    // Through another replica a later migration has given the enum more values than this one lists.
                    let is_overtaken = matches!(error, StoreError::AlterForbidden(_)) && number < MIGRATIONS.len();
                    // Another collector may have gone ahead, and dropped what the statement reads.
                    if !is_overtaken && self.version_of(connection).await? < number {
                        return Err(error);
                    }
                }
            }
            let record =
                node.query_raw("INSERT INTO migrations (version, cluster) SELECT {version:UInt32}, {cluster:String}");
            record
                .param("version", number)
                .param("cluster", cluster.map_or("", |cluster| cluster.name))
                .execute()
                .await?;
        }
        restore_views(&node).await?;
        self.record_shard(&node).await?;
        self.warn_if_unable_to_delete(connection).await;
        self.set_fsync(&node).await
    }

    async fn set_fsync(&self, node: &Client) -> Result<()> {
        // Its tables lie in object storage, which has nothing to sync.
        if self.profile.read().is_cloud() {
            return Ok(());
        }
        let flag = u8::from(self.layout.fsync);
        let tables = DRAINED.map(|table| self.local(table.name()));
        let differing = format!(
            "SELECT name
             FROM system.tables
             WHERE database = currentDatabase()
                 AND name IN ('{}')
                 AND (engine_full LIKE '%fsync_after_insert = 1%') != {flag}",
            tables.join("', '")
        );
        let settings = format!(
            "fsync_after_insert = {flag}, fsync_part_directory = {flag}, min_rows_to_fsync_after_merge = {flag}"
        );
        for table in node.query_raw(&differing).fetch_all::<String>().await? {
            execute(node, &format!("ALTER TABLE {table} MODIFY SETTING {settings}")).await?;
        }
        Ok(())
    }

    /// The same for every collector of this database, and not to be guessed.
    pub async fn database_uuid(&self) -> Result<String> {
        let first = self.view().first_current().bare.clone();
        let query = first.query_raw("SELECT toString(uuid) FROM system.databases WHERE name = {name:String}");
        Ok(query.param("name", &self.layout.address.database).fetch_one().await?)
    }
}

/// Of one node. It is tried again while the others serve.
struct Failure {
    node: String,
    error: StoreError,
}

impl Failure {
    fn log(&self) {
        tracing::warn!("{} cannot be migrated yet: {}", self.node, self.error);
    }
}

/// A collector may be killed between dropping a view and creating it, after another has recorded the migration.
/// `CREATE OR REPLACE` has no such gap, but fails on NFS and some other file systems.
async fn restore_views(node: &Client) -> Result<()> {
    let listing = node.query_raw("SELECT name FROM system.tables WHERE database = currentDatabase()");
    let present = listing.fetch_all::<String>().await?;
    for (name, statement) in views() {
        if !present.iter().any(|table| table == name) {
            execute(node, statement).await?;
        }
    }
    Ok(())
}

/// Other collectors may be running the same statements.
async fn execute(node: &Client, statement: &str) -> Result<()> {
    let (started, mut has_failed) = (Instant::now(), false);
    loop {
        let Err(error) = node.query_raw(statement).execute().await else { return Ok(()) };
        match error.into() {
            // Replicas take one change of a table at a time, and each collector has several to make.
            StoreError::AlterPending(_) if started.elapsed() < ALTER_PATIENCE => {}
            error @ StoreError::AlterPending(_) => return Err(StoreError::NotReady(error.to_string())),
            // Two that create one table at the same instant can both pass `IF NOT EXISTS`.
            _ if !has_failed => has_failed = true,
            error => return Err(error),
        }
        // At random, so that the losers do not meet again.
        tokio::time::sleep(Duration::from_millis(rand::random_range(100..400))).await;
    }
}
