//! Which rows are past a site's retention, in SQL. A run goes whole, once its last record is that old.

use crate::model::{Timestamp, id_hash};

/// Scores and files come after their run, and do not keep it.
pub const PROLONGS: &str = "part NOT IN ('feedback', 'media')";

/// The same as `Facts::active_at`, in nanoseconds.
fn active_at(sender_s_time: &str) -> String {
    let [sent, received] = [sender_s_time, "received_at"].map(|time| format!("toUnixTimestamp64Nano({time})"));
    format!("if({sent} < {}, {received}, least({sent}, {received}))", Timestamp::PLAUSIBLE_FROM.0)
}

/// Whether a row of the table is, by itself, from before `cutoff`.
pub fn is_old(table: &str, cutoff: Timestamp) -> String {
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

/// `spans WHERE …` for the newer records of the runs that have old ones too. `among` narrows the site's `spans`.
pub fn newer_of_mixed_runs(cutoff: Timestamp, among: &str, spans: &str) -> String {
    let (records, is_old) = (format!("{spans} AND {among}"), is_old("spans", cutoff));
    let old_runs = format!("SELECT run_hash FROM {records} AND run_hash != {} AND {is_old}", id_hash(""));
    format!("{records} AND NOT {is_old} AND run_hash IN ({old_runs})")
}

/// Whether a row of the table is still shown. For `spans`, `among` narrows the runs to look at.
pub(super) fn is_kept(table: &str, since: Timestamp, among: &str, spans: &str) -> String {
    let is_new = format!("NOT {}", is_old(table, since));
    match table {
        _ if since == Timestamp(0) => "true".to_owned(),
        "spans" => {
            let newer = newer_of_mixed_runs(since, among, spans);
            format!("({is_new} OR run_hash IN (SELECT run_hash FROM {newer} AND {PROLONGS}))")
        }
        _ => is_new,
    }
}
