//! Reading the history of users and groups, within a bound on memory.

use crate::model::{Change, Subject, Text, Timestamp};
use crate::store::client::codec::{Column, columns, read_all};
use crate::store::{Result, SiteStore, StoreError, Table};

/// What a change takes once it is read and folded, beside its text.
const CHANGE_OVERHEAD_BYTES: usize = 256;
/// The same for each value in its properties.
const VALUE_OVERHEAD_BYTES: usize = 128;
const IS_ABOUT_IDENTITY: &str = r#"(linked_hash != 0 OR startsWith(operation, '{"op":"session_started"'))"#;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum About {
    /// Sign-ins and sessions, which are small.
    Identity,
    /// All others.
    Profile,
}

pub struct Changes {
    pub list: Vec<Change>,
    bytes_left: usize,
}

impl Changes {
    pub fn up_to(max_bytes: usize) -> Self {
        Self { list: Vec::new(), bytes_left: max_bytes }
    }
}

struct Stored<'a> {
    group_key: String,
    id: String,
    change_id: String,
    received_at: Timestamp,
    operation: Text<'a>,
}
columns!(STORED: Stored<'a> { group_key, id, change_id, received_at, operation });

impl SiteStore {
    /// Adds the changes of the subjects with these hashes, or of all. Fails with `OverCap` if they do not fit.
    pub async fn add_changes(&self, changes: &mut Changes, about: About, hashes: Option<&[u64]>) -> Result<()> {
        let mut query = self.query();
        let rows = query
            .select(Table::Changes)
            .and(format!("{IS_ABOUT_IDENTITY} = {}", about == About::Identity))
            .and_all(hashes.map(|hashes| format!("id_hash IN {}", query.hashes(hashes.iter().copied()))));
        let answer = query.bytes_up_to(&format!("SELECT {STORED} FROM {rows}"), changes.bytes_left / 2).await?;
        tokio::task::block_in_place(|| {
            let stored: Vec<Stored<'_>> = read_all(&answer)?;
            let values = if about == About::Identity { 0 } else { stored.iter().map(Stored::count_values).sum() };
            let bytes = 2 * answer.len() + stored.len() * CHANGE_OVERHEAD_BYTES + values * VALUE_OVERHEAD_BYTES;
            changes.bytes_left = changes.bytes_left.checked_sub(bytes).ok_or(StoreError::OverCap)?;
            changes.list.extend(stored.into_iter().filter_map(Stored::into_change));
            Ok(())
        })
    }
}

impl Stored<'_> {
    /// Never too few: each value follows one of these.
    fn count_values(&self) -> usize {
        memchr::memchr3_iter(b',', b'[', b'{', self.operation.as_bytes()).count()
    }

    /// `None` for an operation of a later version.
    fn into_change(self) -> Option<Change> {
        let Self { group_key, id, change_id, received_at, operation } = self;
        let operation = serde_json::from_str(&operation).ok()?;
        Some(Change { subject: Subject { group_key, id }, change_id, at: received_at, operation })
    }
}
