//! Deleting what an erasure takes.
//!
//! A row that leads to others is deleted by its signature, which was read before its links were followed. So a link
//! that arrives meanwhile, or that only an absent replica has, stays until a later pass has followed it.

use serde::{Deserialize, Serialize};

use super::extent::{Erasure, PEOPLE, received_by};
use super::people::change_signature;
use super::records::{DoomedRecords, IS_SCORE, RECORD_SIGNATURE, links_signature};
use super::tombstones::Target;
use crate::model::Timestamp;
use crate::store::client::number_list;
use crate::store::query::columns::SPAN_KEY;
use crate::store::write::delete::{HASHES_PER_LIST, among};
use crate::store::{Result, SiteStore, StoreError, Table};

/// The records and changes that are stored now and must go.
pub struct Doomed {
    pub records: Vec<DoomedRecords>,
    pub changes: Vec<u64>,
    /// If not, their links have led to more.
    pub is_all: bool,
}

/// How much an erasure takes.
#[derive(Debug, Default, Deserialize, Serialize)]
pub struct Counts {
    pub runs: u64,
    pub spans: u64,
    pub feedback: u64,
    pub events: u64,
    pub profile_changes: u64,
    pub aliases: u64,
    pub groups: u64,
}

impl Doomed {
    /// The tombstones that must be recorded before these are deleted.
    pub fn links(&self) -> Vec<(Target, u64)> {
        self.records.iter().flat_map(DoomedRecords::links).collect()
    }

    fn record_conditions(&self) -> Vec<String> {
        let mut conditions = Vec::new();
        for (is_whole_run, signature) in [(true, &*links_signature()), (false, RECORD_SIGNATURE)] {
            let records = self.records.iter().filter(|records| records.is_whole_run == is_whole_run);
            let mut pairs = Vec::from_iter(records.map(|records| (records.run, records.signature)));
            // Then each statement reads its own range of the table.
            pairs.sort_unstable();
            conditions.extend(pairs.chunks(HASHES_PER_LIST).map(|pairs| {
                let runs = number_list(pairs.chunk_by(|one, other| one.0 == other.0).map(|of_run| of_run[0].0));
                format!("run_hash IN {runs} AND {signature} IN {}", number_list(pairs.iter().map(|pair| pair.1)))
            }));
        }
        conditions
    }
}

impl Erasure {
    /// Of the rows that are current.
    pub async fn count(&self) -> Result<Counts> {
        let query = self.store.query();
        let is_theirs = format!("{} AND {}", self.takes("xxh3(distinct_id)", PEOPLE), self.is_older());
        let sql = format!(
            "SELECT *, {} AS aliases
             FROM (
                 SELECT
                     uniqExactIf(run_hash, {}) AS runs,
                     countIf(part = 'span') AS spans,
                     countIf(part = 'feedback') AS feedback
                 FROM {}
             ) AS r
             CROSS JOIN (SELECT count() AS events FROM {}) AS e
             CROSS JOIN (SELECT count() AS profile_changes, uniqExactArray({}) AS groups FROM {}) AS c",
            self.hashes(&[Target::Alias]).len(),
            self.takes("run_hash", &[Target::Run]),
            query.select(Table::Spans).and(self.takes_record(SPAN_KEY, IS_SCORE)),
            query.select(Table::Events).and(is_theirs),
            self.erased_groups(),
            query.select(Table::Changes).and(self.takes_change(&["id_hash"])),
        );
        query.fetch(&sql).await?.pop().ok_or_else(StoreError::misfit)
    }

    /// Returns whether there was anything to delete.
    pub async fn delete(&self, doomed: &Doomed) -> Result<bool> {
        let older = |conditions: Vec<String>| {
            conditions.into_iter().map(|condition| format!("{condition} AND {}", self.is_older())).collect()
        };
        let mut has_found = false;
        for &table in Table::ALL {
            let conditions = match table {
                Table::Runs => among("run_hash", &self.hashes(&[Target::Run])),
                Table::Scores => self.doomed_scores().await?,
                Table::Texts => self.doomed_texts().await?,
                Table::Spans => doomed.record_conditions(),
                Table::Events => older(among("if(superseded, user_hash, xxh3(distinct_id))", &self.hashes(PEOPLE))),
                Table::EventCopies => older(among("user_hash", &self.hashes(PEOPLE))),
                Table::Changes => older(among(&change_signature(), &doomed.changes)),
                // They are derived from the above, and replaced once those are gone.
                Table::Profiles | Table::AlertEvents | Table::RunTotals | Table::Words => continue,
                // They hold only hashes.
                Table::Ledger | Table::Responses | Table::Jobs | Table::Tombstones | Table::ErasureLog => continue,
                // They are about the team, not about the site's users.
                Table::Catalog => continue,
                Table::Access
                | Table::KeyUses
                | Table::AuditLog
                | Table::Attempts
                | Table::Leases
                | Table::Collectors => continue,
            };
            has_found |= self.store.delete(table, conditions).await?;
        }
        Ok(has_found)
    }
}

impl SiteStore {
    /// Deletes all that the site had received by then, and returns whether there was anything.
    pub async fn delete_all(&self, until: Timestamp) -> Result<bool> {
        let mut has_found = false;
        for &table in Table::ALL {
            let condition = match table {
                Table::Runs
                | Table::Scores
                | Table::Texts
                | Table::Spans
                | Table::Events
                | Table::EventCopies
                | Table::Changes
                | Table::AlertEvents => received_by(until),
                // They know only the second, and must keep what came later within it.
                Table::Ledger | Table::Responses => {
                    format!("toUInt32(first_received) < {}", until.0 / Timestamp::SECOND)
                }
                // Those of a later site with this id are made again.
                Table::RunTotals | Table::Words => "true".to_owned(),
                Table::Profiles => format!("toUnixTimestamp64Nano(updated_at) <= {}", until.0),
                Table::Catalog => format!("toUnixTimestamp64Nano(site_created_at) < {}", until.0),
                // They hold only hashes, and keep the data from coming back.
                Table::Jobs | Table::Tombstones | Table::ErasureLog => continue,
                // They are the team's. The site's keys go with its own row.
                Table::Access
                | Table::KeyUses
                | Table::AuditLog
                | Table::Attempts
                | Table::Leases
                | Table::Collectors => continue,
            };
            has_found |= self.delete(table, vec![condition]).await?;
        }
        Ok(has_found)
    }
}
