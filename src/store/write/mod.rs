//! Inserting and deleting rows, and the collector's own bookkeeping.

mod access;
pub(super) mod alerts;
mod attempts;
mod audit;
mod catalog;
mod collectors;
mod delete;
mod erasure;
mod event_copies;
mod jobs;
mod leases;
mod ledger;
mod native;
mod parts;
mod profiles;
mod responses;
mod retention;
pub(super) mod rows;
pub(super) mod runs;
pub(super) mod scores;
mod sink;
mod texts;
mod usage;

pub use access::AccessRow;
pub use attempts::{Attempt, AttemptKind};
pub use audit::{AuditQuery, AuditRow};
pub use catalog::{CatalogOwner, CatalogRow};
pub use collectors::Holdings;
pub use erasure::{Counts, Doomed, Erasure, ErasureLog, Outdated, Target, Tombstone, group_hash};
pub use jobs::{Job, JobId, JobKind, Taker};
pub use leases::Lease;
pub use ledger::{Entry as LedgerEntry, Ledger};
pub use parts::PartUse;
pub use responses::{CallRecord, CallSearch, periods_around};
pub use rows::{ChangeRow, Data, EventRow, Row, RowKey};
pub use runs::RunRow;
