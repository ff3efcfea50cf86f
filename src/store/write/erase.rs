//! Deleting for good: a user or a site.
//!
//! Statements name users and runs by hash, because ClickHouse keeps the text of a mutation.

use std::ops::Range;
use std::time::Duration;

use foldhash::HashMap;

use crate::model::{SiteId, Timestamp, id_hash};
use crate::store::client::codec::{Column, columns, read_all, write_text};
use crate::store::client::{SHORT_TIMEOUT, number_list};
use crate::store::cluster::{Node, State};
use crate::store::query::scope::Query;
use crate::store::query::spans::SPAN_KEY;
use crate::store::{Result, SiteStore, Store, StoreError, Table};

const MUTATION_TIMEOUT: Duration = Duration::from_secs(3600);
/// A statement with a parameter may have 128 KiB, and one of ours holds its list twice.
pub(super) const HASHES_PER_MUTATION: usize = 2500;
/// Well within `max_query_size`, however many spans a sender puts into one request.
const HASHES_PER_LOOKUP: usize = 50_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    User = 0,
    Run = 1,
    Site = 2,
    /// A run's assembled row alone, after it lost some of its records.
    Totals = 3,
    /// One span of a run that stays, with the content that came apart from it. The hash is its `span_key`.
    Span = 4,
    /// The scores on a conversation as a whole, which name no user and no run.
    Conversation = 5,
}

/// Data of the target that was received up to `erased_at` must not exist. For a run or a span that holds for
/// later data too, which can only be a repeat or a straggler, and may not name its user.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Erasure {
    pub site: SiteId,
    pub target: Target,
    pub hash: u64,
    pub erased_at: Timestamp,
}

/// Enough of a site's erasures to tell that a round need not read them.
pub struct ErasureSummary {
    site_id: String,
    /// No record that came later is among `erasures_covering`.
    pub covers_until: Timestamp,
    /// Whether any holds for later data too.
    pub has_runs: bool,
    digest: u64,
}
columns!(SUMMARY: ErasureSummary {
    site_id,
    covers_until as "max(if(target = 'site', toInt64(9223372036854775807), erased_at))",
    has_runs as "toBool(max(target NOT IN ('user', 'conversation')))",
    digest as "sum(cityHash64(toUInt8(target), hash, erased_at))",
});

/// Of the sites that have erasures.
#[derive(Default)]
pub struct ErasureSummaries(HashMap<String, ErasureSummary>);

impl ErasureSummaries {
    pub fn of(&self, site: &SiteId) -> Option<&ErasureSummary> {
        self.0.get(site.as_str())
    }

    /// Changes with each erasure that is recorded for the site, and sometimes without.
    pub fn digest_of(&self, site: &SiteId) -> Option<u64> {
        self.of(site).map(|summary| summary.digest)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Which of the spans and sign-ins that tie runs and aliases to a user are deleted with them.
#[derive(Clone, Copy)]
pub enum Links<'r> {
    All,
    /// Those of these runs and of known aliases. An absent replica carries out the deletion too when it is back, and
    /// must keep the links that only it has until they have been followed.
    Followed {
        runs: &'r [u64],
    },
}

impl Store {
    /// Notes that these are erased, for every collector's drain to see.
    pub async fn record_erasures(&self, erasures: &[Erasure]) -> Result<()> {
        let mut out = Vec::new();
        for Erasure { site, target, hash, erased_at } in erasures {
            write_text(site.as_str(), &mut out);
            (*target as u8, *hash, *erased_at).write(&mut out);
        }
        self.within(SHORT_TIMEOUT, self.insert(Table::Erasures, "site_id, target, hash, erased_at", out)).await
    }

    pub async fn erasures_within(&self, times: Range<Timestamp>) -> Result<Vec<Erasure>> {
        self.erasures(&format!("erased_at >= {} AND erased_at < {}", times.start.0, times.end.0)).await
    }

    /// Those that may cover a record which came at `since` or later. A site's does so whenever it was made, since a
    /// collector that is cut off goes on taking the site's writes.
    pub async fn erasures_covering(&self, since: Timestamp) -> Result<Vec<Erasure>> {
        self.erasures(&format!("erased_at >= {} OR target = 'site'", since.0)).await
    }

    pub async fn erasure_summaries(&self) -> Result<ErasureSummaries> {
        let answer = self.look_up(&format!("SELECT {SUMMARY} FROM erasures GROUP BY site_id"), &[]).await?;
        let by_site = read_all::<ErasureSummary>(&answer)?.into_iter().map(|one| (one.site_id.clone(), one));
        Ok(ErasureSummaries(by_site.collect()))
    }

    pub async fn sites_with_erasures(&self) -> Result<Vec<String>> {
        let query = self.single_threaded().query_raw("SELECT DISTINCT site_id FROM erasures");
        self.within(SHORT_TIMEOUT, async { Ok(query.fetch_all().await?) }).await
    }

    /// Those of any site and time that have one of these hashes.
    pub async fn erasures_of(&self, hashes: impl IntoIterator<Item = u64>) -> Result<Vec<Erasure>> {
        let mut found = Vec::new();
        for hashes in Vec::from_iter(hashes).chunks(HASHES_PER_LOOKUP) {
            found.extend(self.erasures(&format!("hash IN {}", number_list(hashes.iter().copied()))).await?);
        }
        Ok(found)
    }

    /// The parts of the embedded engine that have been replaced, and whose files it has yet to remove. None for a
    /// user's server, which keeps them for minutes.
    pub async fn replaced_parts(&self) -> Result<Vec<String>> {
        if !self.layout.is_embedded {
            return Ok(Vec::new());
        }
        // Naming the state also shows the parts that are being removed.
        let query = self.single_threaded().query_raw(
            "SELECT concat(table, '/', name)
             FROM system.parts
             WHERE database = currentDatabase() AND _state IN ('Outdated', 'Deleting')",
        );
        self.within(SHORT_TIMEOUT, async { Ok(query.fetch_all().await?) }).await
    }

    async fn erasures(&self, condition: &str) -> Result<Vec<Erasure>> {
        let sql = format!("SELECT site_id, toUInt8(target), hash, erased_at FROM erasures WHERE {condition}");
        let query = self.single_threaded().query_raw(&sql);
        let rows: Vec<(String, u8, u64, i64)> =
            self.within(SHORT_TIMEOUT, async { Ok(query.fetch_all().await?) }).await?;
        let erasure = |(site, target, hash, erased_at): (String, u8, u64, i64)| {
            let target = [Target::User, Target::Run, Target::Site, Target::Totals, Target::Span, Target::Conversation]
                .into_iter()
                .find(|known| *known as u8 == target)?;
            Some(Erasure { site: site.try_into().ok()?, target, hash, erased_at: Timestamp(erased_at) })
        };
        Ok(rows.into_iter().filter_map(erasure).collect())
    }
}

impl SiteStore {
    /// When a site with this id was last deleted. What came for it until then is never stored again.
    pub async fn last_deletion(&self) -> Result<Option<Timestamp>> {
        let deletions = self.store.erasures("target = 'site'").await?;
        Ok(deletions.into_iter().filter(|one| one.site == self.site).map(|one| one.erased_at).max())
    }

    pub async fn delete_users(&self, users: &[u64], until: Timestamp, links: Links<'_>) -> Result<()> {
        for users in users.chunks(HASHES_PER_MUTATION).map(|chunk| number_list(chunk.iter().copied())) {
            let named = format!("xxh3(distinct_id) IN {users} AND {}", received_by(until));
            let theirs = match links {
                Links::All => {
                    self.delete("spans", &named).await?;
                    format!("(id_hash IN {users} OR linked_hash IN {users})")
                }
                Links::Followed { runs } => {
                    for runs in [runs, &[id_hash("")]].concat().chunks(HASHES_PER_MUTATION) {
                        let runs = number_list(runs.iter().copied());
                        self.delete("spans", &format!("{named} AND run_hash IN {runs}")).await?;
                    }
                    format!("id_hash IN {users} AND (linked_hash = 0 OR linked_hash IN {users})")
                }
            };
            for table in ["events", "runs"] {
                self.delete(table, &named).await?;
            }
            self.delete("changes", &format!("group_key = '' AND {theirs} AND {}", received_by(until))).await?;
            let folded = format!("group_key = '' AND (xxh3(id) IN {users} OR xxh3(person) IN {users})");
            self.delete("profiles", &format!("{folded} AND toUnixTimestamp64Nano(updated_at) <= {}", until.0)).await?;
        }
        self.erase_alert_groups_of(users).await
    }

    /// Deletes the runs' rows from `spans` or from `runs`.
    pub async fn delete_runs(&self, table: &str, runs: &[u64]) -> Result<()> {
        self.delete_by(table, "run_hash", runs).await
    }

    pub async fn delete_spans(&self, keys: &[u64]) -> Result<()> {
        self.delete_by("spans", SPAN_KEY, keys).await
    }

    pub(super) async fn delete_by(&self, table: &str, key: &str, hashes: &[u64]) -> Result<()> {
        for hashes in hashes.chunks(HASHES_PER_MUTATION).map(|chunk| number_list(chunk.iter().copied())) {
            self.delete(table, &format!("{key} IN {hashes}")).await?;
        }
        Ok(())
    }

    pub async fn delete_site_data(&self, until: Timestamp) -> Result<()> {
        for table in ["spans", "runs", "events", "changes", "alert_events"] {
            self.delete(table, &received_by(until)).await?;
        }
        // The ledger knows only the second, and must keep what came later within it.
        self.delete("ledger", &format!("toUInt32(first_received) < {}", until.0 / Timestamp::SECOND)).await?;
        self.delete("profiles", &format!("toUnixTimestamp64Nano(updated_at) <= {}", until.0)).await
    }

    /// Rewrites the parts that hold such rows. A node that is absent shows in `Store::absences_since`.
    pub(super) async fn delete(&self, table: &str, condition: &str) -> Result<()> {
        let view = self.store.view();
        for node in view.nodes.iter().filter(|node| matches!(node.state, State::Current | State::Behind(_))) {
            match self.delete_on(node, &self.store.local(table), condition).await {
                Err(StoreError::Unavailable(cause)) if self.store.is_cluster() => {
                    let lost = Node { state: State::Unreachable(cause), ..node.clone() };
                    self.store.note_absences(lost.absence().into_iter().collect());
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    async fn delete_on(&self, node: &Node, table: &str, condition: &str) -> Result<()> {
        let query = self.query().on(&node.connection);
        let count = format!("SELECT count() FROM {} AND {condition}", query.raw_rows_of(table));
        if query.decode::<u64>(&count).await?.iter().all(|rows| *rows == 0) {
            return Ok(());
        }
        // A replica cannot finish before it has fetched what it lacks. Only behind one URL must we wait for others.
        let replicas_awaited = match node.state {
            State::Current if self.store.is_cluster() => "1",
            State::Current => "2",
            _ => "0",
        };
        let client =
            self.store.client_of(&node.connection, Vec::new()).with_setting("mutations_sync", replicas_awaited);
        let sql = format!("ALTER TABLE {table} DELETE WHERE site_id = {{site:String}} AND {condition}");
        let deleting = async { Ok(client.query_raw(&sql).param("site", self.site.as_str()).execute().await?) };
        tokio::select! {
            outcome = self.store.within(MUTATION_TIMEOUT, deleting) => outcome,
            () = self.store.until_absent(node), if node.state == State::Current => Ok(()),
        }
    }
}

pub(super) fn received_by(until: Timestamp) -> String {
    format!("toUnixTimestamp64Nano(received_at) <= {}", until.0)
}

/// For a row of `spans`. What the users send after `until` is theirs to keep, unless it is for one of the runs.
pub(super) fn is_in_runs_or_of_users(users: &[u64], runs: &[u64], until: Timestamp, query: &mut Query<'_>) -> String {
    let [users, runs] = [users, runs].map(|hashes| query.hashes(hashes.iter().copied()));
    format!("(run_hash IN {runs} OR (xxh3(distinct_id) IN {users} AND {}))", received_by(until))
}
