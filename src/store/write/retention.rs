//! Deleting what is past a site's retention.

use super::erase::HASHES_PER_MUTATION;
use crate::model::Timestamp;
use crate::store::client::number_list;
use crate::store::query::age::{PROLONGS, is_old, newer_of_mixed_runs};
use crate::store::{Result, SiteStore};

impl SiteStore {
    pub async fn delete_before(&self, cutoff: Timestamp) -> Result<()> {
        let query = self.query();
        let sql = format!(
            "SELECT run_hash, toBool(max({PROLONGS}))
             FROM {}
             GROUP BY run_hash
             ORDER BY run_hash",
            newer_of_mixed_runs(cutoff, "true", &query.raw_rows_of("spans"))
        );
        let mixed: Vec<(u64, bool)> = query.decode(&sql).await?;
        let with = |wanted| mixed.iter().filter(|(_, goes_on)| *goes_on == wanted).map(|(run, _)| *run).collect();
        let (going_on, only_commented): (Vec<_>, Vec<_>) = (with(true), with(false));
        self.delete_runs("spans", &only_commented).await?;
        for others in all_runs_but(&going_on) {
            for table in ["spans", "ledger", "runs"] {
                self.delete(table, &format!("{} AND {others}", is_old(table, cutoff))).await?;
            }
        }
        self.erase_alert_groups(&format!("toUnixTimestamp64Nano(time) < {}", cutoff.0)).await?;
        self.delete("events", &is_old("events", cutoff)).await
    }
}

/// Conditions that together select every run but the `spared`, which are sorted. One statement holds only so many.
fn all_runs_but(spared: &[u64]) -> Vec<String> {
    let chunks: Vec<_> = spared.chunks(HASHES_PER_MUTATION).collect();
    let condition = |index: usize| {
        let from = if index == 0 { 0 } else { chunks[index][0] };
        let to = chunks.get(index + 1).map_or(u64::MAX, |next| next[0] - 1);
        format!("run_hash BETWEEN {from} AND {to} AND run_hash NOT IN {}", number_list(chunks[index].iter().copied()))
    };
    if spared.is_empty() { vec!["true".to_owned()] } else { (0..chunks.len()).map(condition).collect() }
}
