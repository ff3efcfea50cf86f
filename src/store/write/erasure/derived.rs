//! Replacing the runs and profiles that stay, but were built from something that is erased.
//!
//! The new row is written before the old one is deleted, so that nobody else's run or profile is missing meanwhile.

use std::collections::HashSet;

use super::extent::{Erasure, PEOPLE};
use super::people::group_hash_of;
use super::tombstones::Target;
use crate::model::{ERASURE_MARK, GENERATION_SHIFT, Timestamp};
use crate::store::write::delete::among;
use crate::store::{CallSearch, Result, Table, periods_around};

const PROFILE: &str = "cityHash64(group_key, id)";
const CALL_MARK: &str = "cityHash64(run_hash, call_id)";
/// An alert that was being evaluated as the data went may still name it.
const EVALUATION_TIME: i64 = 60 * Timestamp::SECOND;

/// Rows of `runs` or `profiles` that must go, once the things with these `hashes` are assembled again.
pub struct Outdated {
    pub hashes: Vec<u64>,
    table: Table,
    conditions: Vec<String>,
}

impl Erasure {
    /// The searches that settle anew which run counts each call that a run shares with one that has lost records.
    pub async fn calls_to_match(&self) -> Result<Vec<CallSearch>> {
        if !self.has(Target::Run) && !self.has(Target::SharedRun) {
            return Ok(Vec::new());
        }
        let marks = self.rows(Table::Spans).and(self.marks_naming(&[Target::Run, Target::SharedRun]));
        let sql = format!(
            "SELECT min(started_at), groupUniqArray(xxh3(part_id)) FROM {marks} GROUP BY toStartOfHour(started_at)"
        );
        let search = |(started_at, responses): (Timestamp, Vec<u64>)| CallSearch {
            first_period: periods_around(started_at)[0],
            // A mark tells only when its call began.
            last_period: periods_around(started_at.plus(Timestamp::DAY))[1],
            responses: Some(responses),
        };
        Ok(self.ask(sql).await?.into_iter().map(search).collect())
    }

    /// Deletes the marks by which other runs name an erased one. Those runs count as shared from then on.
    pub async fn delete_marks_of_calls(&mut self) -> Result<()> {
        let marks = self.rows(Table::Spans).and(self.marks_naming(&[Target::Run]));
        let found = self.ask::<(u64, u64)>(format!("SELECT DISTINCT run_hash, {CALL_MARK} FROM {marks}")).await?;
        if found.is_empty() {
            return Ok(());
        }
        let (runs, marks): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        self.add(runs.into_iter().map(|run| (Target::SharedRun, run)).collect()).await?;
        let is_mark = |condition| format!("part = 'shared_call' AND {condition}");
        self.store.delete(Table::Spans, among(CALL_MARK, &marks).into_iter().map(is_mark).collect()).await?;
        self.note_change().await
    }

    fn marks_naming(&self, runs: &[Target]) -> String {
        format!("part = 'shared_call' AND {}", self.takes("xxh3(call_id)", runs))
    }

    /// Gives each shared run a mark that begins a new generation, whose rows outrank those made from more records.
    /// The mark also keeps the minute of the run's present row, which its remaining records may not have.
    pub async fn outdate_shared_runs(&self) -> Result<Outdated> {
        let hashes = self.hashes(&[Target::SharedRun]);
        if hashes.is_empty() {
            return Ok(Outdated { hashes, table: Table::Runs, conditions: Vec::new() });
        }
        let is_shared = self.takes("run_hash", &[Target::SharedRun]);
        let (records, rows) = (self.rows(Table::Spans).and(is_shared.clone()), self.rows(Table::Runs).and(is_shared));
        let is_mark = format!("superseded AND part = 'run_ended' AND part_id = '{ERASURE_MARK}'");
        let generation_of_row = format!("toUInt64(bitShiftRight(version, {GENERATION_SHIFT}))");
        let latest = format!(
            "SELECT max(version) FROM {} UNION ALL SELECT max({generation_of_row}) FROM {rows}",
            records.clone().and(is_mark.clone())
        );
        let generation = 1 + self.ask::<u64>(latest).await?.into_iter().max().unwrap_or(0);
        let marking = format!(
            "INSERT INTO spans
             (site_id, run_hash, run_id, minute, part, part_id, version, superseded, started_at, ended_at, received_at)
             SELECT
                 site_id, run_hash, run_id, argMin(minute, is_record) AS marked, 'run_ended', '{ERASURE_MARK}',
                 {generation}, true, toDateTime64(60 * toInt64(marked), 9, 'UTC') AS began, began AS ended,
                 minIf(received_at, is_record)
             FROM (
                 SELECT site_id, run_hash, run_id, minute, received_at, 1 AS is_record FROM {}
                 UNION ALL SELECT site_id, run_hash, run_id, minute, received_at, 0 FROM {}
             )
             GROUP BY site_id, run_hash, run_id
             HAVING max(is_record)",
            records.and(format!("NOT ({is_mark})")),
            rows.deduplicated().and("NOT moved")
        );
        self.store.insert_selected(&marking).await?;
        let older = |condition| format!("{condition} AND {generation_of_row} < {generation}");
        let conditions = among("run_hash", &hashes).into_iter().map(older).collect();
        Ok(Outdated { hashes, table: Table::Runs, conditions })
    }

    /// Those of the erased users and groups, and of the groups' members.
    pub async fn outdate_profiles(&self) -> Result<Outdated> {
        let is_erased = |key, id| self.takes(&group_hash_of(key, id), &[Target::Group]);
        let profiles = self.rows(Table::Profiles).and(format!(
            "if(group_key = '', {} OR {} OR arrayExists(stay -> {}, memberships), {})",
            self.takes("xxh3(id)", PEOPLE),
            self.takes("xxh3(person)", PEOPLE),
            is_erased("stay.1", "stay.2"),
            is_erased("group_key", "id"),
        ));
        let version = self.store.clock().await?;
        let found = self.ask::<(u64, u64)>(format!("SELECT DISTINCT xxh3(id), {PROFILE} FROM {profiles}")).await?;
        let (hashes, rows): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        let older = |condition| format!("{condition} AND version <= {version}");
        Ok(Outdated {
            hashes,
            table: Table::Profiles,
            conditions: among(PROFILE, &rows).into_iter().map(older).collect(),
        })
    }

    /// Returns the hashes that are left without a row.
    pub async fn delete_outdated(&self, Outdated { mut hashes, table, conditions }: Outdated) -> Result<Vec<u64>> {
        if hashes.is_empty() {
            return Ok(hashes);
        }
        self.store.delete(table, conditions).await?;
        let (mut query, key) = (self.store.query(), if table == Table::Runs { "run_hash" } else { "xxh3(id)" });
        let rows = query.select(table).and(format!("{key} IN {}", query.hashes(hashes.iter().copied())));
        let present: HashSet<u64> = query.decode(&format!("SELECT {key} FROM {rows}")).await?.into_iter().collect();
        hashes.retain(|hash| !present.contains(hash));
        Ok(hashes)
    }

    pub async fn erase_from_alerts(&self) -> Result<()> {
        let until = self.changed_at.unwrap_or(self.erased_at).plus(EVALUATION_TIME);
        self.store.erase_alert_groups_of(&self.hashes(PEOPLE), until).await
    }
}
