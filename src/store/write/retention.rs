//! Deleting what is past a site's retention.

use super::delete::{HASHES_PER_LIST, among};
use crate::model::Timestamp;
use crate::store::client::number_list;
use crate::store::query::age::{PROLONGS, is_before, newer_of_mixed};
use crate::store::{Result, SiteStore, Table};

impl SiteStore {
    pub async fn delete_before(&self, cutoff: Timestamp) -> Result<()> {
        let query = self.query();
        let newer = newer_of_mixed(cutoff, query.select_raw(Table::Spans));
        let sql = format!("SELECT run_hash, toBool(max({PROLONGS})) FROM {newer} GROUP BY run_hash ORDER BY run_hash");
        let mixed: Vec<(u64, bool)> = query.decode(&sql).await?;
        let with = |wanted| mixed.iter().filter(|(_, goes_on)| *goes_on == wanted).map(|(run, _)| *run).collect();
        let (going_on, only_commented): (Vec<_>, Vec<_>) = (with(true), with(false));
        let of_old_runs = |table| {
            let is_old = |others| format!("{} AND {others}", is_before(table, cutoff));
            Vec::from_iter(all_runs_but(&going_on).into_iter().map(is_old))
        };
        for &table in Table::ALL {
            let conditions = match table {
                Table::Runs | Table::Texts | Table::Ledger | Table::Responses => of_old_runs(table),
                // First the later scores of old runs, which nothing would tell from others afterwards.
                Table::Scores | Table::Spans => [among("run_hash", &only_commented), of_old_runs(table)].concat(),
                Table::Events | Table::EventCopies => vec![is_before(table, cutoff)],
                // They go below, once their rows have.
                Table::RunTotals | Table::Words => continue,
                Table::AlertEvents => {
                    self.erase_alert_groups("true", cutoff).await?;
                    continue;
                }
                // Profiles are the present state, and are folded from all their changes.
                Table::Changes | Table::Profiles => continue,
                // What somebody has defined stays until they delete it.
                Table::Catalog => continue,
                // They hold only hashes.
                Table::Jobs | Table::Tombstones | Table::ErasureLog => continue,
                // They are the team's, not a site's.
                Table::Access
                | Table::KeyUses
                | Table::AuditLog
                | Table::Attempts
                | Table::Leases
                | Table::Collectors => continue,
            };
            self.delete(table, conditions).await?;
        }
        self.delete_outdated_summaries().await
    }
}

/// Conditions that together select every run but the `spared`, which are sorted. One statement holds only so many.
fn all_runs_but(spared: &[u64]) -> Vec<String> {
    let chunks: Vec<_> = spared.chunks(HASHES_PER_LIST).collect();
    let condition = |index: usize| {
        let from = if index == 0 { 0 } else { chunks[index][0] };
        let to = chunks.get(index + 1).map_or(u64::MAX, |next| next[0] - 1);
        format!("run_hash BETWEEN {from} AND {to} AND run_hash NOT IN {}", number_list(chunks[index].iter().copied()))
    };
    if spared.is_empty() { vec!["true".to_owned()] } else { (0..chunks.len()).map(condition).collect() }
}
