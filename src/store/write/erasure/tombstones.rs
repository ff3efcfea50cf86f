//! What is erased, and when each erasure last did something, as writers ask for it across sites.

use std::collections::{BTreeSet, HashMap};

use crate::model::{SiteId, Timestamp};
use crate::store::client::codec::{Column, columns, named_enum, read_all};
use crate::store::client::number_list;
use crate::store::{Result, Store};

/// Well within `max_query_size`, however many spans a sender puts into one request.
const HASHES_PER_LOOKUP: usize = 50_000;

named_enum! {
    /// What a tombstone's hash is of.
    pub enum Target {
        /// Its hash is 0.
        Site = "site",
        User = "user",
        /// Another id of an erased user, which may be a device that others have used too.
        Alias = "alias",
        /// Its hash is its `group_hash`.
        Group = "group",
        Conversation = "conversation",
        /// The scores on a conversation as a whole, which name no user and no run.
        ConversationScores = "conversation_scores",
        Run = "run",
        /// One span of a run that stays, with the logs that came apart from it. Its hash is its `span_key`.
        Span = "span",
        /// A run that stays, and is assembled again without the records that it lost.
        SharedRun = "shared_run",
    }
}

/// Data of the target that was received up to `erased_at` must not exist. For a run or a span that holds for
/// later data too, which can only be a repeat or a straggler, and may not name its user.
#[derive(Clone, Debug)]
pub struct Tombstone {
    pub site: SiteId,
    pub target: Target,
    pub hash: u64,
    /// Also tells the site's erasures apart.
    pub erased_at: Timestamp,
}
columns!(TOMBSTONE: Tombstone { site as "site_id", target, hash, erased_at });

/// Of the sites in which anything was ever erased.
#[derive(Default)]
pub struct ErasureLog(HashMap<SiteId, SiteLog>);

struct SiteLog {
    last_change: Timestamp,
    /// Of each erasure that has changed since the time that was asked for, by its `erased_at`.
    recent: HashMap<Timestamp, Timestamp>,
}

impl ErasureLog {
    pub fn sites(&self) -> impl Iterator<Item = &SiteId> {
        self.0.keys()
    }

    /// When any of the site's erasures last recorded or deleted something.
    pub fn last_change(&self, site: &SiteId) -> Option<Timestamp> {
        self.0.get(site).map(|log| log.last_change)
    }

    /// The same for one erasure, if that was recent.
    pub fn changed_at(&self, site: &SiteId, erased_at: Timestamp) -> Option<Timestamp> {
        self.0.get(site)?.recent.get(&erased_at).copied()
    }

    pub fn recent_erasures(&self, site: &SiteId) -> impl Iterator<Item = Timestamp> {
        self.0.get(site).into_iter().flat_map(|log| log.recent.keys().copied())
    }
}

impl Store {
    /// The erasures that have changed `since` count as recent.
    pub async fn erasure_log(&self, sites: &BTreeSet<&SiteId>, since: Timestamp) -> Result<ErasureLog> {
        self.erasure_log_where(&is_of(sites), since).await
    }

    /// None counts as recent.
    pub async fn erasure_log_of_all_sites(&self) -> Result<ErasureLog> {
        self.erasure_log_where("true", Timestamp::MAX).await
    }

    async fn erasure_log_where(&self, condition: &str, since: Timestamp) -> Result<ErasureLog> {
        let sql = format!(
            "SELECT site_id, max(changed_at), arraySort(groupArrayIf((erased_at, changed_at), changed_at >= {}))
             FROM erasure_log
             WHERE {condition}
             GROUP BY site_id",
            since.0
        );
        let log = |(site, last_change, recent): (_, _, Vec<_>)| {
            (site, SiteLog { last_change, recent: recent.into_iter().collect() })
        };
        Ok(ErasureLog(read_all(&self.look_up(&sql, &[]).await?)?.into_iter().map(log).collect()))
    }

    /// Those of the sites that have one of these hashes.
    pub async fn tombstones(&self, sites: &BTreeSet<&SiteId>, mut hashes: Vec<u64>) -> Result<Vec<Tombstone>> {
        hashes.sort_unstable();
        hashes.dedup();
        let mut found = Vec::new();
        for hashes in hashes.chunks(HASHES_PER_LOOKUP) {
            let (sites, hashes) = (is_of(sites), number_list(hashes.iter().copied()));
            let sql = format!("SELECT {TOMBSTONE} FROM tombstones WHERE {sites} AND hash IN {hashes}");
            found.extend(read_all(&self.look_up(&sql, &[]).await?)?);
        }
        Ok(found)
    }
}

/// A site's id has no character that would need escaping.
fn is_of(sites: &BTreeSet<&SiteId>) -> String {
    format!("site_id IN ('{}')", Vec::from_iter(sites.iter().map(|site| site.as_str())).join("', '"))
}
