//! Which rows are past a site's retention, in SQL. A run goes whole, once its last record is that old.

use super::select::{ANY, Select};
use crate::model::{Timestamp, id_hash};
use crate::store::Table;

/// Scores and files come after their run, and do not keep it.
pub const PROLONGS: &str = "part NOT IN ('feedback', 'media')";

/// The same as `Facts::active_at`, in nanoseconds.
fn active_at(sender_s_time: &str) -> String {
    let [sent, received] = [sender_s_time, "received_at"].map(|time| format!("toUnixTimestamp64Nano({time})"));
    format!("if({sent} < {}, {received}, least({sent}, {received}))", Timestamp::PLAUSIBLE_FROM.0)
}

/// Whether a row of the table is, by itself, from before `cutoff`.
pub fn is_before(table: Table, cutoff: Timestamp) -> String {
    let time = match table {
        Table::Runs | Table::RunTotals | Table::Texts => "toUnixTimestamp64Nano(active_at)".to_owned(),
        Table::Spans => active_at("ended_at"),
        Table::Scores => active_at("given_at"),
        Table::Events | Table::EventCopies => active_at("time"),
        Table::Ledger | Table::Responses => format!("toInt64(first_received) * {}", Timestamp::SECOND),
        // `delete_before` says why each of these stays.
        Table::Changes | Table::Profiles | Table::AlertEvents | Table::Catalog | Table::Words => {
            return "false".to_owned();
        }
        Table::Jobs | Table::Tombstones | Table::ErasureLog => return "false".to_owned(),
        Table::Access | Table::KeyUses | Table::AuditLog | Table::Attempts | Table::Leases | Table::Collectors => {
            return "false".to_owned();
        }
    };
    format!("({time} < {})", cutoff.0)
}

/// Of these rows of `spans`, the newer records of the runs that have old ones too.
pub fn newer_of_mixed(cutoff: Timestamp, records: Select) -> Select {
    let is_old = is_before(Table::Spans, cutoff);
    let old_runs = records.clone().and(format!("run_hash != {}", id_hash(""))).and(&is_old).subquery("run_hash");
    records.and(format!("NOT {is_old}")).and(format!("run_hash IN {old_runs}"))
}

/// Whether one of these `rows` of the table is still shown. Those of `spans` are whole runs.
pub(super) fn is_kept(table: Table, since: Timestamp, rows: &Select) -> String {
    let is_new = format!("NOT {}", is_before(table, since));
    match table {
        _ if since == Timestamp(0) => ANY.to_owned(),
        Table::Spans => {
            let going_on = newer_of_mixed(since, rows.clone()).and(PROLONGS).subquery("run_hash");
            format!("{is_new} OR run_hash IN {going_on}")
        }
        Table::Scores => {
            let runs = Select::new(Table::Runs.to_string()).and(format!("NOT {}", is_before(Table::Runs, since)));
            format!("{is_new} OR run_hash IN {}", runs.subquery("run_hash"))
        }
        _ => is_new,
    }
}
