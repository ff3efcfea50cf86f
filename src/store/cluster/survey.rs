//! Asking a cluster what its nodes are, and each node how it is.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::join_all;
use serde::Deserialize;
use tokio::time::timeout;

use super::{Node, Replicas, State, View};
use crate::store::client::connection::Connection;
use crate::store::client::health::SILENT_AFTER;
use crate::store::schema::statements::MIGRATIONS;
use crate::store::{Address, Result, Store, StoreError, Table};

const INTERVAL: Duration = Duration::from_secs(1);
/// ClickHouse counts a replica's delay in whole seconds, so a part that is just being fetched can make it 1.
const MAX_DELAY_SECONDS: u64 = 2;

/// A row of `system.clusters`.
#[derive(Deserialize, clickhouse::Row)]
struct Member {
    shard_num: u32,
    shard_weight: u32,
    host_name: String,
    internal_replication: u8,
}

#[derive(Deserialize, clickhouse::Row)]
struct Report {
    version: u64,
    replicated_tables: u64,
    delay_seconds: u64,
    is_read_only: bool,
}

/// What a cluster's definition comes to.
struct Definition {
    addresses: Vec<Address>,
    replicas: Replicas,
}

impl Store {
    /// Never returns.
    pub(in crate::store) async fn watch_cluster(&self) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            // The view records a failure.
            let _ = self.survey().await;
        }
    }

    /// Brings the view up to date. Fails if no node can say what the cluster is, or we cannot work with that.
    pub(in crate::store) async fn survey(&self) -> Result<()> {
        let Some(cluster) = &self.layout.cluster else { return Ok(()) };
        let _turn = self.surveying.lock().await;
        let earlier = self.view();
        let known = earlier.nodes.iter().map(|node| node.connection.clone()).collect();
        let (listed, nodes) = tokio::join!(members(&self.entry, cluster), self.probe_all(known, earlier.replicas));
        let mut view = View { route: self.entry.clone(), nodes, problem: None, ..View::clone(&earlier) };
        let outcome = async {
            let listed = match (listed, stand_in(&view.nodes, &earlier.route)) {
                (Err(StoreError::Unavailable(_)), Some(stand_in)) => {
                    view.route = stand_in.connection.clone();
                    members(&view.route, cluster).await?
                }
                (listed, _) => listed?,
            };
            view.weights = shards(&listed).map(|shard| shard[0].shard_weight).collect();
            if !earlier.weights.is_empty() && view.weights != earlier.weights {
                // Nothing is written until the nodes have been checked again.
                self.is_migrated.store(false, Ordering::Relaxed);
                self.migrated.lock().clear();
            }
            let Definition { addresses, replicas } = self.definition(cluster, &listed)?;
            let is_as_known = addresses.iter().map(Address::to_string).eq(view.nodes.iter().map(Node::url));
            if replicas != view.replicas || !is_as_known {
                view.nodes = self.probe_all(addresses.iter().map(Connection::to).collect(), replicas).await;
                view.replicas = replicas;
            }
            // A node that was replaced answers, but may lack the tables for long.
            let is_empty = |node: &Node| node.state == State::Unmigrated;
            if view.nodes.iter().any(|node| is_empty(node) && node.url() == view.route.address.to_string())
                && let Some(stand_in) = stand_in(&view.nodes, &earlier.route).filter(|node| !is_empty(node))
            {
                view.route = stand_in.connection.clone();
            }
            Ok(())
        };
        let outcome: Result<()> = outcome.await;
        view.problem = outcome.as_ref().err().map(|error| format!("the cluster's nodes are not known: {error}"));
        self.publish(view, &earlier);
        outcome
    }

    fn definition(&self, cluster: &str, members: &[Member]) -> Result<Definition> {
        let shards = || shards(members);
        let (Some(fewest), Some(most)) = (shards().map(<[_]>::len).min(), shards().map(<[_]>::len).max()) else {
            return Err(StoreError::Setup(format!(
                "ClickHouse has no cluster named `{cluster}`; see system.clusters."
            )));
        };
        if let Some([member, ..]) = shards().find(|shard| shard.len() > 1 && shard[0].internal_replication == 0) {
            return Err(StoreError::Setup(format!(
                "Shard {} of the cluster `{cluster}` would get each row once for each of its replicas; \
                 set its internal_replication to true.",
                member.shard_num
            )));
        }
        let entry = &self.layout.address;
        let mut addresses: Vec<_> = match &self.layout.nodes[..] {
            [] => members.iter().filter_map(|member| entry.on_host(&member.host_name)).collect(),
            given => given.iter().map(|node| node.in_database_of(entry)).collect(),
        };
        let mut seen = HashSet::new();
        addresses.retain(|address| seen.insert(address.to_string()));
        if addresses.len() != members.len() {
            return Err(StoreError::Setup(format!(
                "The cluster `{cluster}` has {} nodes but {} HTTP addresses are known; \
                 give each with --clickhouse-node.",
                members.len(),
                addresses.len()
            )));
        }
        Ok(Definition { addresses, replicas: Replicas { fewest, most } })
    }

    async fn probe_all(&self, connections: Vec<Connection>, replicas: Replicas) -> Vec<Node> {
        let probe = async |connection| Node { state: self.probe(&connection, replicas).await, connection };
        join_all(connections.into_iter().map(probe)).await
    }

    async fn probe(&self, node: &Connection, replicas: Replicas) -> State {
        // Plain shards need no grant on `system.replicas`.
        let tables = if replicas.exist() {
            "system.replicas WHERE database = currentDatabase()"
        } else {
            "(SELECT 0 AS absolute_delay, 0 AS is_readonly)"
        };
        let sql = format!(
            "SELECT
                 toUInt64(ifNull((SELECT max(version) FROM migrations), 0)) AS version,
                 count() AS replicated_tables,
                 toUInt64(max(absolute_delay)) AS delay_seconds,
                 toBool(max(is_readonly)) AS is_read_only
             FROM {tables}"
        );
        let asking = self.client_of(node, Vec::new()).query_raw(&sql).fetch_one::<Report>();
        let Ok(report) = timeout(SILENT_AFTER, asking).await else { return State::Silent };
        let url = node.address.to_string();
        match report.map_err(StoreError::from) {
            Err(StoreError::Unavailable(cause)) => State::Unreachable(cause),
            Ok(report) if report.version >= MIGRATIONS.len() as u64 && self.migrated.lock().contains(&url) => {
                report.state(replicas)
            }
            // Migrating it mends that, or logs what is wrong.
            _ => {
                self.migrated.lock().remove(&url);
                State::Unmigrated
            }
        }
    }

    fn publish(&self, mut view: View, earlier: &View) {
        for node in &view.nodes {
            let was = earlier.nodes.iter().find(|known| known.url() == node.url());
            let was = was.map_or(&State::Current, |known| &known.state);
            match node.absence() {
                _ if node.state == *was || node.state == State::Unmigrated => {}
                Some(absence) => tracing::warn!("{absence}"),
                None if *was == State::Unmigrated => {}
                None => tracing::info!("the node {} is up to date again", node.url()),
            }
            view.silences += u64::from(node.state == State::Silent && *was != State::Silent);
        }
        let route = view.route.address.to_string();
        if route != earlier.route.address.to_string() {
            tracing::info!("statements now go to {route}");
            view.silences += u64::from(route != self.entry.address.to_string());
        }
        if let Some(problem) = view.problem.as_ref().filter(|_| earlier.problem.is_none() && self.is_migrated()) {
            tracing::warn!("{problem}");
        }
        // They lasted until now.
        self.note_absences(earlier.absences());
        self.view.send_replace(Arc::new(view));
    }
}

impl Report {
    fn state(&self, replicas: Replicas) -> State {
        if replicas.exist() && self.replicated_tables < Table::ALL.len() as u64 {
            State::Behind("has not loaded all its replicated tables")
        } else if self.is_read_only {
            State::Behind("is read-only, as it has no session with Keeper")
        } else if self.delay_seconds > MAX_DELAY_SECONDS {
            State::Behind("lacks writes that another replica has taken")
        } else {
            State::Current
        }
    }
}

fn shards(members: &[Member]) -> impl Iterator<Item = &[Member]> {
    members.chunk_by(|one, other| one.shard_num == other.shard_num)
}

/// The node that takes statements while `--clickhouse-url` does not: the same one for as long as it can.
fn stand_in<'n>(nodes: &'n [Node], route: &Connection) -> Option<&'n Node> {
    let answering = nodes.iter().filter(|node| node.answers());
    answering.min_by_key(|node| (node.state == State::Unmigrated, node.url() != route.address.to_string()))
}

async fn members(server: &Connection, cluster: &str) -> Result<Vec<Member>> {
    let sql = "SELECT shard_num, shard_weight, host_name, internal_replication
               FROM system.clusters
               WHERE cluster = {cluster:String}
               ORDER BY shard_num, replica_num";
    let asking = server.bare.query_raw(sql).param("cluster", cluster).fetch_all();
    Ok(timeout(SILENT_AFTER, asking).await.map_err(|_| StoreError::no_answer(SILENT_AFTER))??)
}
