//! Hiding and deleting what is past a site's retention. A run goes whole, once its last record is that old.

use super::erase::HASHES_PER_MUTATION;
use super::scope::Query;
use super::{Result, SiteStore, number_list};
use crate::model::{Timestamp, id_hash};

/// The same as `Facts::active_at`, in nanoseconds.
fn active_at(sender_s_time: &str) -> String {
    let [sent, received] = [sender_s_time, "received_at"].map(|time| format!("toUnixTimestamp64Nano({time})"));
    format!("if({sent} < {}, {received}, least({sent}, {received}))", Timestamp::PLAUSIBLE_FROM.0)
}

/// Whether a row of the table is, by itself, from before `cutoff`.
fn is_old(table: &str, cutoff: Timestamp) -> String {
    let time = match table {
        "runs" => "toUnixTimestamp64Nano(active_at)".to_owned(),
        "spans" => active_at("ended_at"),
        "events" => active_at("time"),
        "ledger" => format!("toInt64(first_received) * {}", Timestamp::SECOND),
        // Profiles stay: they are the present state.
        _ => return "false".to_owned(),
    };
    format!("({time} < {})", cutoff.0)
}

/// `spans WHERE …` for the newer records of the runs that have old ones too. `among` narrows the runs.
fn newer_of_mixed_runs(cutoff: Timestamp, among: &str, query: &Query<'_>) -> String {
    let (records, is_old) = (format!("{} AND {among}", query.raw_rows_of("spans")), is_old("spans", cutoff));
    let old_runs = format!("SELECT run_hash FROM {records} AND run_hash != {} AND {is_old}", id_hash(""));
    format!("{records} AND NOT {is_old} AND run_hash IN ({old_runs})")
}

/// Whether a row of the table is still shown. For `spans`, `among` narrows the runs to look at.
pub(super) fn is_kept(table: &str, since: Timestamp, among: &str, query: &Query<'_>) -> String {
    let is_new = format!("NOT {}", is_old(table, since));
    match table {
        _ if since == Timestamp(0) => "true".to_owned(),
        "spans" => {
            let newer = newer_of_mixed_runs(since, among, query);
            format!("({is_new} OR run_hash IN (SELECT run_hash FROM {newer} AND part != 'feedback'))")
        }
        _ => is_new,
    }
}

impl SiteStore {
    pub async fn delete_before(&self, cutoff: Timestamp) -> Result<()> {
        let query = self.query();
        let sql = format!(
            "SELECT run_hash, toBool(max(part != 'feedback'))
             FROM {}
             GROUP BY run_hash
             ORDER BY run_hash",
            newer_of_mixed_runs(cutoff, "true", &query)
        );
        let mixed: Vec<(u64, bool)> = query.decode(&sql).await?;
        let with = |wanted| mixed.iter().filter(|(_, goes_on)| *goes_on == wanted).map(|(run, _)| *run).collect();
        // Feedback alone keeps no run.
        let (going_on, only_commented): (Vec<_>, Vec<_>) = (with(true), with(false));
        self.delete_runs("spans", &only_commented).await?;
        for others in all_runs_but(&going_on) {
            for table in ["spans", "ledger", "runs"] {
                self.delete(table, &format!("{} AND {others}", is_old(table, cutoff))).await?;
            }
        }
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
