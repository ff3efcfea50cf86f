//! Deleting and rewriting a site's rows for good.
//!
//! ClickHouse keeps the text of a mutation, so conditions name users and runs by hash alone.

use std::time::Duration;

use crate::store::client::number_list;
use crate::store::client::settings::Setting;
use crate::store::cluster::{Node, State};
use crate::store::{Result, SiteStore, StoreError, Table};

const TIMEOUT: Duration = Duration::from_secs(3600);
const RESERVE_TIME: Duration = Duration::from_secs(3);
/// Beyond so much memory, an insert groups its rows on disk.
const GROUPING_BYTES: u64 = 256 << 20;
/// A replicated table keeps each mutation in Keeper, which takes 1 MB.
const STATEMENT_BYTES: usize = 800_000;
/// So that a condition with two such lists fits a statement.
pub(super) const HASHES_PER_LIST: usize = 18_000;

/// Conditions that together select the rows whose `key` is one of the hashes.
pub(super) fn among(key: &str, hashes: &[u64]) -> Vec<String> {
    hashes.chunks(HASHES_PER_LIST).map(|chunk| format!("{key} IN {}", number_list(chunk.iter().copied()))).collect()
}

/// Joins conditions by `OR`, as far as a statement holds them.
fn joined(conditions: Vec<String>) -> Vec<String> {
    let mut joined: Vec<String> = Vec::new();
    for condition in conditions {
        match joined.last_mut().filter(|last| last.len() + condition.len() <= STATEMENT_BYTES) {
            Some(last) => *last += &format!(" OR ({condition})"),
            None => joined.push(format!("({condition})")),
        }
    }
    joined
}

impl SiteStore {
    /// Rewrites the parts that hold rows which meet any of the conditions, and returns whether there were some. A node
    /// that is left out shows in `Store::absences_since`.
    pub(super) async fn delete(&self, table: Table, conditions: Vec<String>) -> Result<bool> {
        // A statement with a parameter may have only 128 KiB. A site's id has no character that would need escaping.
        let of_site = |condition| {
            let rows = self.query().select_raw(table).and(condition);
            rows.condition().replacen("{site:String}", &format!("'{}'", self.site), 1)
        };
        let conditions = Vec::from_iter(joined(conditions).into_iter().map(of_site));
        let (view, mut has_found) = (self.store.view(), false);
        for node in view.nodes.iter().filter(|node| matches!(node.state, State::Current | State::Behind(_))) {
            let deleting = async {
                match self.delete_on(node, table, &conditions).await {
                    // On a full disk, it is this mutation that makes the engine's reserve give up its room.
                    Err(StoreError::Failed(_)) if self.store.is_embedded() => tokio::time::sleep(RESERVE_TIME).await,
                    outcome => return outcome,
                }
                self.delete_on(node, table, &conditions).await.map(|_| true)
            };
            let outcome = tokio::select! {
                outcome = self.store.within(TIMEOUT, deleting) => outcome,
                () = self.store.until_absent(node), if node.state == State::Current => Ok(false),
            };
            match outcome {
                Err(StoreError::Unavailable(cause)) if self.store.is_cluster() => {
                    let lost = Node { state: State::Unreachable(cause), ..node.clone() };
                    self.store.note_absences(lost.absence().into_iter().collect());
                }
                outcome => has_found |= outcome?,
            }
        }
        Ok(has_found)
    }

    async fn delete_on(&self, node: &Node, table: Table, conditions: &[String]) -> Result<bool> {
        let (client, table) = (self.store.client_of(&node.connection, Vec::new()), self.store.local(table.name()));
        let statement = |sql: String| client.query_raw(&sql);
        let mut needed = Vec::new();
        for condition in conditions {
            if statement(format!("SELECT count() FROM {table} WHERE {condition}")).fetch_one::<u64>().await? > 0 {
                needed.push(condition);
            }
        }
        // A replica cannot finish before it has fetched what it lacks. Only behind one URL must we wait for others.
        let replicas_awaited = match node.state {
            State::Current if self.store.is_cluster() => "1",
            State::Current => "2",
            _ => "0",
        };
        for (number, condition) in (1..).zip(&needed) {
            // Mutations run in order, and those that wait together share one rewrite of each part.
            let awaited = if number == needed.len() { replicas_awaited } else { "0" };
            let mutation = statement(format!("ALTER TABLE {table} DELETE WHERE {condition}"));
            mutation.with_setting("mutations_sync", awaited).execute().await?;
        }
        Ok(!needed.is_empty())
    }

    /// Runs an `INSERT … SELECT` whose only parameter is the site.
    pub(super) async fn insert_selected(&self, sql: &str) -> Result<()> {
        let insert = || async {
            // Else each shard would ignore the sharding key.
            let mut settings =
                [self.store.quorum_settings(), vec![Setting::new("parallel_distributed_insert_select", 0)]].concat();
            settings.push(Setting::new("max_bytes_before_external_group_by", GROUPING_BYTES));
            let statement = self.store.client_with(settings).query_raw(sql);
            Ok(statement.param("site", self.site.as_str()).execute().await?)
        };
        self.store.within(TIMEOUT, self.store.despite_quorum(insert)).await
    }
}
