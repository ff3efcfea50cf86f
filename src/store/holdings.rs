//! What is a user's, for erasing it. Users, runs and spans are named by their hashes.

use serde::{Deserialize, Serialize};

use super::erase::received_by;
use super::spans::SPAN_KEY;
use super::{Result, SiteStore, StoreError, Target};
use crate::model::Timestamp;

/// How much is stored of a user.
#[derive(Debug, Deserialize, Serialize)]
pub struct Holdings {
    pub runs: u64,
    pub spans: u64,
    pub feedback: u64,
    pub events: u64,
    pub profile_changes: u64,
}

impl SiteStore {
    /// The runs with a record that names one of the users: those that are theirs, and those that are somebody else's.
    pub async fn runs_naming(&self, users: &[u64], until: Timestamp) -> Result<(Vec<u64>, Vec<u64>)> {
        let mut query = self.query();
        let users = query.hashes(users.iter().copied());
        let naming = format!(
            "{} AND run_id != '' AND xxh3(distinct_id) IN {users} AND received_at <= {}",
            query.raw_rows_of("spans"),
            query.time(until)
        );
        let of_others = format!(
            "SELECT run_hash FROM {} AND distinct_id != '' AND xxh3(distinct_id) NOT IN {users} AND run_hash IN (SELECT run_hash FROM {naming})",
            query.rows_of("runs")
        );
        let sql = format!(
            "SELECT run_hash, toBool(owns AND run_hash NOT IN ({of_others})) \
             FROM (SELECT run_hash, max(part != 'feedback') AS owns FROM {naming} GROUP BY run_hash)"
        );
        let runs: Vec<(u64, bool)> = query.decode(&sql).await?;
        let with = |wanted: bool| runs.iter().filter(|(_, theirs)| *theirs == wanted).map(|(run, _)| *run).collect();
        Ok((with(true), with(false)))
    }

    /// The keys of the spans in these runs that name one of the users.
    pub async fn spans_naming(&self, users: &[u64], runs: &[u64], until: Timestamp) -> Result<Vec<u64>> {
        let mut query = self.query();
        let sql = format!(
            "SELECT DISTINCT {SPAN_KEY}
             FROM {} AND run_hash IN {} AND part = 'span' AND xxh3(distinct_id) IN {} AND {}",
            query.raw_rows_of("spans"),
            query.hashes(runs.iter().copied()),
            query.hashes(users.iter().copied()),
            received_by(until)
        );
        query.decode(&sql).await
    }

    /// What erasing the users takes, `runs` being theirs.
    pub async fn holdings(&self, users: &[u64], runs: &[u64]) -> Result<Holdings> {
        let mut query = self.query();
        let (users, runs) = (query.hashes(users.iter().copied()), query.hashes(runs.iter().copied()));
        let [spans, events, changes] = ["spans", "events", "changes"].map(|table| query.rows_of(table));
        let records = format!("{spans} AND (run_hash IN {runs} OR xxh3(distinct_id) IN {users})");
        let sql = format!(
            "SELECT
                 length({runs}) AS runs,
                 (SELECT count() FROM {records} AND part = 'span') AS spans,
                 (SELECT count() FROM {records} AND part = 'feedback') AS feedback,
                 (SELECT count() FROM {events} AND xxh3(distinct_id) IN {users}) AS events,
                 (SELECT count() FROM {changes} AND group_key = '' AND id_hash IN {users}) AS profile_changes"
        );
        query.fetch(&sql).await?.pop().ok_or_else(StoreError::misfit)
    }

    /// Whose these runs or ids are known to be: each one's hash, and its user's.
    pub async fn owners(&self, target: Target, hashes: &[u64]) -> Result<Vec<(u64, u64)>> {
        let mut query = self.query();
        let hashes = query.hashes(hashes.iter().copied());
        let sql = if target == Target::Run {
            format!(
                "SELECT run_hash, xxh3(distinct_id) FROM {} AND distinct_id != '' AND run_hash IN {hashes}",
                query.rows_of("runs")
            )
        } else {
            format!(
                r#"SELECT xxh3(id) AS hash, xxh3(person)
                   FROM {} AND group_key = '' AND id != person AND hash IN {hashes}
                   UNION ALL
                   SELECT id_hash, id_hash
                   FROM {} AND id_hash IN {hashes}
                   AND (linked_hash = id_hash OR startsWith(operation, '{{"op":"identified_from"'))"#,
                query.rows_of("profiles"),
                query.raw_rows_of("changes")
            )
        };
        query.decode(&sql).await
    }
}
