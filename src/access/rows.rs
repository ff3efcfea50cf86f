//! The kinds of rows in the `access` table.

use std::fmt::Display;

use serde::de::DeserializeOwned;

use crate::store::AccessRow;

pub const SITE: &str = "site";
pub const KEY: &str = "key";
pub const TEAM: &str = "team";
pub const ACCOUNT: &str = "account";
pub const MEMBER: &str = "member";
pub const INVITATION: &str = "invitation";
pub const SIGN_IN: &str = AccessRow::EXPIRING[0];
/// Of a session that was started with a key. Its id is the SHA-256 of the cookie.
pub const SIGN_OUT: &str = AccessRow::EXPIRING[1];

/// Those that are not deleted.
pub fn of_kind<T: DeserializeOwned>(rows: &[AccessRow], kind: &'static str) -> impl Iterator<Item = T> {
    standing(rows, kind).filter_map(|row| logged(row, serde_json::from_str(&row.body)))
}

pub fn standing<'r>(rows: &'r [AccessRow], kind: &'static str) -> impl Iterator<Item = &'r AccessRow> {
    rows.iter().filter(move |row| row.kind == kind && !row.body.is_empty())
}

/// What was read from the row, unless that failed.
pub fn logged<T>(AccessRow { kind, id, .. }: &AccessRow, read: Result<T, impl Display>) -> Option<T> {
    let remedy = "if a later Spanloom wrote it, upgrade this one, and otherwise mend its row in the table `access`";
    read.inspect_err(|error| tracing::error!("the {kind} {id:?} cannot be read ({error}); {remedy}")).ok()
}

/// No later change can undo it, such as a rename through another collector at the same moment.
pub fn final_deletion(kind: &str, id: &str) -> AccessRow {
    AccessRow { kind: kind.into(), id: id.into(), version: u64::MAX, body: String::new() }
}
